"""What a fit learnt about a table's columns: enough to turn any later table into bins."""

from dataclasses import dataclass

MISSING_BIN = 0  # values and levels take the bins from 1 up
MAX_BINS = 255


@dataclass(frozen=True)
class Feature:
    """One predictor. A number x is in bin 1 + (how many cuts are below x)."""

    name: str
    categorical: bool
    bins: int  # not counting the missing bin
    has_missing: bool


@dataclass(frozen=True)
class Target:
    column: str
    log: bool
    classes: tuple[str, str] | None  # of a binary outcome: (coded 0, coded 1)


@dataclass(frozen=True)
class Schema:
    features: tuple[Feature, ...]
    target: Target
