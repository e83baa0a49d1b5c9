"""One module for each kind of outcome. No code outside this folder asks which one it has."""

from importlib import import_module

from lisampi.families.family import Family
from lisampi.spec.schema import Target
from lisampi.spec.specification import Specification

__all__ = ["Family", "family_for", "family_named", "family_of", "implied_outcome"]


def family_named(outcome: str) -> type[Family]:
    """`outcome` is one of OUTCOMES in spec/options.py."""
    return import_module(f"{__name__}.{outcome}").FAMILY


def family_of(spec: Specification) -> Family:
    if spec.outcome == "continuous" and spec.options.errors == "student":
        return family_named("student")(spec)
    return family_named(spec.outcome)(spec)


def implied_outcome(outcome: str | None, has_event: bool) -> str | None:
    """What the options say, before the target is seen."""
    return outcome or ("survival" if has_event else None)


def family_for(target: Target, outcome: str | None) -> type[Family]:
    """The family that the user named, or else the one that the target's values suggest."""
    suggested = {0: "continuous", 2: "binary"}.get(len(target.classes or ()), "classes")
    return family_named(outcome or suggested)
