"""The kinds of value that an option can take. Each check returns the value in its plain form."""

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from lisampi.support.errors import UsageError


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Whole:
    low: int
    high: int

    def __call__(self, name: str, value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not whole or not self.low <= value <= self.high:
            raise UsageError(
                f"{flag(name)} must be a whole number from {self.low} to {self.high:,}, "
                f"not {value!r}"
            )
        return int(value)


@dataclass(frozen=True)
class Real:
    low: float
    high: float
    closed: bool = False

    def __call__(self, name: str, value: Any) -> float:
        low, high = self.low, self.high
        number = float(value) if isinstance(value, numbers.Real) else math.nan
        if not (low <= number <= high if self.closed else low < number < high):
            span = f"from {low:g} to" if self.closed else f"above {low:g} and below"
            raise UsageError(f"{flag(name)} must be a number {span} {high:g}, not {value!r}")
        return number


@dataclass(frozen=True)
class OneOf:
    choices: Sequence[str]

    def __call__(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise UsageError(f"{flag(name)} {value!r} is unknown; use {', '.join(self.choices)}")
        return value


@dataclass(frozen=True)
class Switch:
    def __call__(self, name: str, value: Any) -> bool:
        if not isinstance(value, Hashable) or value not in (True, False):
            raise UsageError(f"{flag(name)} must be True or False, not {value!r}")
        return bool(value)


@dataclass(frozen=True)
class ColumnNames:
    """The table's reader checks these."""

    def __call__(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Text:
    def __call__(self, name: str, value: Any) -> str:
        return str(value)


@dataclass(frozen=True)
class MoveWeights:
    moves: Sequence[str]
    fewest: int  # later moves may be left out, and then have no weight

    def __call__(self, name: str, value: Any) -> tuple[float, ...]:
        try:
            weights = [float(part) for part in _parts(value)]
        except (TypeError, ValueError):
            weights = []
        usable = self.fewest <= len(weights) <= len(self.moves)
        if not (usable and all(0 <= weight < 1e100 for weight in weights) and min(weights[:2])):
            raise UsageError(
                f"{flag(name)} takes the weights of {','.join(self.moves).upper()}, such as "
                f"0.25,0.25,0.4,0.1; the first two must be positive, not {value!r}"
            )
        return (*weights, *[0.0] * (len(self.moves) - len(weights)))


@dataclass(frozen=True)
class RegionCounts:
    most_tiers: int
    most_regions: int

    def __call__(self, name: str, value: Any) -> str | tuple[int, ...]:
        if isinstance(value, str) and value.strip().lower() == "auto":
            return "auto"
        try:
            parts = [value] if isinstance(value, numbers.Integral) else _parts(value)
            given = [int(part) if isinstance(part, str) else part for part in parts]
            counts = [Whole(0, self.most_regions)(name, count) for count in given]
        except (TypeError, ValueError):
            counts = [0, 0]
        if counts != [0] and (0 in counts or len(counts) > self.most_tiers):
            raise UsageError(
                f"{flag(name)} takes auto, 0, or the regions of up to {self.most_tiers} tiers, "
                f"each from 1 to {self.most_regions:,}, such as 16,128; not {value!r}"
            )
        return tuple(filter(None, counts))


def _parts(value: Any) -> list[Any]:
    return value.split(",") if isinstance(value, str) else list(value)
