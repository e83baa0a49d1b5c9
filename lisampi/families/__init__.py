"""One module for each kind of outcome. No code outside this folder asks which one it has."""

from importlib import import_module

from lisampi.families.family import Family
from lisampi.spec.schema import Target
from lisampi.spec.specification import Specification

__all__ = ["Family", "family_for", "family_named", "family_of"]


def family_named(outcome: str) -> Family:
    """`outcome` is one of OUTCOMES in spec/options.py."""
    return import_module(f"{__name__}.{outcome}").FAMILY


def family_of(spec: Specification) -> Family:
    return family_named(spec.outcome)


def family_for(target: Target, outcome: str | None) -> Family:
    """The family that the user named, or else the one that the target's values suggest."""
    return family_named(outcome or ("binary" if target.classes else "continuous"))
