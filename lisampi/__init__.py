"""Bayesian Additive Regression Trees for tables too large for one core."""

from typing import TYPE_CHECKING, Any

from lisampi.support.errors import LisampiError, LisampiWarning
from lisampi.support.version import __version__ as __version__

if TYPE_CHECKING:
    from lisampi.model import Model, fit, load

__all__ = ["LisampiError", "LisampiWarning", "Model", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `lisampi --help` needs none of the numerical libraries.
    if name in __all__:
        from lisampi import model

        return getattr(model, name)
    raise AttributeError(f"module 'lisampi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
