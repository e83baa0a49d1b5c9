"""Calling the libraries that parse binary formats: they may be absent, and a file damaged."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import first_line


def optional_library(module: str, label: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LisampiError(
            f"{label} is in the format of {kind}, which needs the package {module}; "
            "run `pip install 'lisampi[formats]'`, or save it as CSV or Parquet"
        ) from error


@contextmanager
def explaining_damage(label: str, kind: str) -> Iterator[None]:
    """Parsers raise nearly any kind of exception for bytes that make no sense."""
    try:
        yield
    except LisampiError:
        raise
    except MemoryError as error:
        raise LisampiError(
            f"{label} expands to more than the memory holds; if it is not damaged, "
            "save it in smaller pieces, or as CSV"
        ) from error
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's
            raise
        raise damaged(label, kind, first_line(error)) from error


def damaged(label: str, kind: str, sign: str) -> LisampiError:
    return LisampiError(
        f"{label} is a cut-off or damaged {kind} file ({sign}); copy or write it again"
    )
