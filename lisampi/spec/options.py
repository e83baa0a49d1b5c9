"""The options of a fit, with their defaults and limits. Loads nothing heavy: --help uses it."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lisampi.spec.methods import METHODS
from lisampi.support.errors import UsageError

MOVES = ("grow", "prune", "change", "swap")
SMALL_SHARD_ROWS = 2500

# The least and the greatest value of each whole-number option.
LIMITS = {
    "shards": (1, 100_000),
    "trees": (1, 10_000),
    "chains": (1, 1_000),
    "burn": (0, 10**9),
    "draws": (1, 100_000),
    "thin": (1, 10**6),
    "seed": (0, 2**64 - 1),
    "threads": (1, 4096),
}
MAX_POOLED_DRAWS = 100_000  # chains × draws
MAX_FORESTS = 20_000_000  # shards × chains × draws


@dataclass(frozen=True)
class FitOptions:
    """Everything that, with the data, decides the draws."""

    method: str = "modlisa"
    shards: int | None = None
    trees: int = 200
    chains: int = 4
    burn: int = 1000
    draws: int = 250
    thin: int = 2
    seed: int = 0
    alpha: float = 0.95
    beta: float = 2.0
    k: float = 2.0
    nu: float = 3.0
    q: float = 0.9
    moves: Sequence[float] = (0.25, 0.25, 0.4, 0.0)

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise UsageError(f"--method {self.method!r} is unknown; use {', '.join(METHODS)}")
        for name in LIMITS:
            if name != "threads" and not (name == "shards" and self.shards is None):
                self._set(name, whole_number(name, getattr(self, name)))
        self._set("alpha", real_number("alpha", self.alpha, 0, 1))
        self._set("beta", real_number("beta", self.beta, 0, 50, closed=True))
        self._set("k", real_number("k", self.k, 0.1, 1000, closed=True))
        self._set("nu", real_number("nu", self.nu, 0.1, 1e9, closed=True))
        self._set("q", real_number("q", self.q, 0, 1))
        self._set("moves", _move_weights(self.moves))
        if self.method == "full" and self.shards not in (None, 1):
            raise UsageError("--method full has one shard; leave out --shards or use modlisa")
        if self.pooled_draws > MAX_POOLED_DRAWS or self.forests > MAX_FORESTS:
            raise UsageError(
                f"too many draws to keep: --chains × --draws may be {MAX_POOLED_DRAWS:,}, and "
                f"times --shards {MAX_FORESTS:,}; lower --draws and raise --thin"
            )

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @property
    def shard_count(self) -> int:
        return self.shards or 1

    @property
    def tasks(self) -> int:
        return self.shard_count * self.chains

    @property
    def sweeps(self) -> int:
        return self.burn + self.draws * self.thin

    @property
    def pooled_draws(self) -> int:
        return self.chains * self.draws

    @property
    def forests(self) -> int:
        return self.tasks * self.draws


@dataclass(frozen=True)
class RunOptions:
    """How a fit is run. None of this changes the draws."""

    threads: int | None = None
    checkpoint_every: float = 300.0
    resume: bool = False
    overwrite: bool = False
    dry_run: bool = False


def whole_number(name: str, value: Any) -> int:
    low, high = LIMITS[name]
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise UsageError(f"--{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, low: float, high: float, closed: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not (low <= number <= high if closed else low < number < high):
        span = f"from {low:g} to {high:g}" if closed else f"above {low:g} and below {high:g}"
        raise UsageError(f"--{name} must be a number {span}, not {value!r}")
    return number


def _move_weights(given: Any) -> tuple[float, ...]:
    try:
        weights = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        weights = []
    if len(weights) == len(MOVES) - 1:
        weights.append(0.0)
    usable = len(weights) == len(MOVES) and all(0 <= weight < 1e100 for weight in weights)
    if not usable or min(weights[:2]) == 0:
        raise UsageError(
            "--moves takes the weights of GROW,PRUNE,CHANGE,SWAP, such as 0.25,0.25,0.4,0.1; "
            f"the first two must be positive, not {given!r}"
        )
    return tuple(weights)
