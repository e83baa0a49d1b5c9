"""The table of options. The command, `lisampi.fit`, the estimators and the store all follow it.

It loads nothing heavy, because --help uses it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from lisampi.spec.checks import (
    ColumnNames,
    MoveWeights,
    OneOf,
    Real,
    RegionCounts,
    Switch,
    Text,
    Whole,
)
from lisampi.spec.methods import METHODS, Method
from lisampi.support.errors import UsageError

T = TypeVar("T")

# Each names its module in lisampi/families.
OUTCOMES = ("continuous", "binary", "classes", "ordered", "count", "survival")
ERRORS = ("normal", "student")
WEIGHT_KINDS = ("sampling", "frequency", "precision")
MOVES = ("grow", "prune", "change", "swap")  # in the order of ext/moves/kinds.pxd
THREADS = Whole(1, 4096)
SMALL_SHARD_ROWS = 2500
MAX_POOLED_DRAWS = 100_000  # chains × draws
MAX_FORESTS = 20_000_000  # in a tier: shards or regions × chains × draws
MAX_REGIONS = 4096


def option(default: T, check: Callable[[str, Any], Any], text: str, metavar: str = "") -> T:
    """A default of None stands for a choice made later, which `text` should describe."""
    return field(default=default, metadata={"check": check, "help": text, "metavar": metavar})


@dataclass(kw_only=True, eq=False, repr=False)
class ModelOptions:
    """The model and its sampling. The estimators take these as they are."""

    method: str | None = option(
        None,
        OneOf(list(METHODS)),
        "A published method, exactly: full is BART on one shard; lisa and cmc are baselines.  "
        "[default: modlisa with regions]",
    )
    regions: str | int | Sequence[int] | None = option(
        None,
        RegionCounts(most_tiers=4, most_regions=MAX_REGIONS),
        "Regions in each regional tier.  [default: auto, or 0 with --method]",
        "auto|0|N[,N]",
    )
    shards: int | None = option(
        None, Whole(1, 100_000), "K.  [default: the ranks, keeping 2,500 rows a shard]"
    )
    trees: int = option(200, Whole(1, 10_000), "Trees; with regions, the tiers share them.")
    chains: int = option(4, Whole(1, 1_000), "Independent chains on each shard.")
    burn: int = option(1000, Whole(0, 10**9), "Burn-in sweeps of each chain.")
    draws: int = option(250, Whole(1, 100_000), "Draws kept from each chain.")
    thin: int = option(2, Whole(1, 10**6), "Sweeps for each kept draw.")
    alpha: float = option(
        0.95, Real(0, 1), "A node at depth d splits with probability alpha (1 + d)^-beta."
    )
    beta: float = option(2.0, Real(0, 50, closed=True), "See --alpha.")
    k: float = option(
        2.0,
        Real(0.1, 1000, closed=True),
        "Prior standard deviations of f in half the target's range.",
    )
    nu: float = option(
        3.0, Real(0.1, 1e9, closed=True), "Degrees of freedom of the prior on the noise variance."
    )
    q: float = option(
        0.9, Real(0, 1), "Prior probability that the noise is smaller than the target's spread."
    )
    moves: Sequence[float] = option(
        (0.25, 0.25, 0.4, 0.0),
        MoveWeights(MOVES, fewest=3),
        "Weights of the moves GROW, PRUNE, CHANGE and SWAP.",
        "G,P,C,S",
    )
    sparse: bool | None = option(
        None,
        Switch(),
        "Learn which features to split on.  [default: with regions, but not with --treatment]",
    )
    errors: str = option("normal", OneOf(ERRORS), "The noise; student resists outliers.")


@dataclass(kw_only=True, eq=False, repr=False)
class SeededOptions(ModelOptions):
    seed: int = option(0, Whole(0, 2**64 - 1), "Seed of the random numbers.")
    weight_kind: str | None = option(
        None, OneOf(WEIGHT_KINDS), "What the --weights mean.  [default: sampling]"
    )


@dataclass(kw_only=True, eq=False, repr=False)
class FeatureOptions:
    """Which columns are features. The estimators take these too."""

    features: Sequence[Any] | None = option(
        None, ColumnNames(), "Columns to predict from.  [default: all others]"
    )
    drop: Sequence[Any] = option((), ColumnNames(), "Columns to leave out.")
    categorical: Sequence[Any] = option((), ColumnNames(), "Columns of codes; text always is.")
    numeric: Sequence[Any] = option(
        (), ColumnNames(), "Columns of quantities, whatever their zeros or labels."
    )


def _as_given(_name: str, value: Any) -> Any:
    """One column, or in Python an array; the table's reader checks it."""
    return value


@dataclass(kw_only=True, eq=False, repr=False)
class ColumnOptions(FeatureOptions):
    """What the table's columns are for. The store keeps what came of them, as the schema."""

    outcome: str | None = option(
        None,
        OneOf(OUTCOMES),
        "[default: binary for two values, classes for more of text, else continuous]",
    )
    positive: Any = option(None, Text(), "The class whose probability is given.")
    weights: Any = option(None, _as_given, "The rows' weights.", "COLUMN")
    offset: Any = option(None, _as_given, "Added to f; may be log(COLUMN).", "COLUMN")
    event: Any = option(None, _as_given, "1 where the event was seen, 0 if censored.", "COLUMN")
    treatment: Any = option(None, _as_given, "A treatment of two values.", "COLUMN")


def values_of(table: type, given: Any) -> dict[str, Any]:
    """The checked values of one table's options, from an object that has them as attributes."""
    values = {}
    for entry in fields(table):
        value = getattr(given, entry.name)
        unset = value is None and entry.default is None
        values[entry.name] = None if unset else entry.metadata["check"](entry.name, value)
    return values


@dataclass(kw_only=True)
class FitOptions(SeededOptions):
    """Everything that, with the data, decides the draws; checked. Stores keep it."""

    def __post_init__(self) -> None:
        vars(self).update(values_of(SeededOptions, self))
        if self.regions is None:
            self.regions = "auto" if self.method is None else ()
        if self.sparse is None and not self.regions:
            self.sparse = False
        self.method = self.method or "modlisa"
        if self.method == "full" and self.shards not in (None, 1):
            raise UsageError("--method full has one shard; leave out --shards or use modlisa")
        if self.regions and METHODS[self.method].baseline:
            raise UsageError(f"--method {self.method} takes no --regions; use modlisa or full")
        most_forests = self.pooled_draws * max(self.shard_count, *self.region_counts, 1)
        if self.pooled_draws > MAX_POOLED_DRAWS or most_forests > MAX_FORESTS:
            raise UsageError(
                f"too many draws to keep: --chains × --draws may be {MAX_POOLED_DRAWS:,}, and "
                f"times --shards or --regions {MAX_FORESTS:,}; lower --draws and raise --thin"
            )

    @property
    def algorithm(self) -> Method:
        return METHODS[self.method or ""]

    @property
    def shard_count(self) -> int:
        return self.shards or 1

    @property
    def region_counts(self) -> tuple[int, ...]:
        """Of each regional tier, once `auto` has been settled."""
        return self.regions if isinstance(self.regions, tuple) else ()

    @property
    def tasks(self) -> int:
        return self.shard_count * self.chains

    @property
    def sweeps(self) -> int:
        return self.burn + self.draws * self.thin

    @property
    def pooled_draws(self) -> int:
        return self.chains * self.draws


@dataclass(frozen=True)
class RunOptions:
    """How a fit is run. None of this changes the draws."""

    threads: int | None = None
    checkpoint_every: float = 300.0
    resume: bool = False
    overwrite: bool = False
    dry_run: bool = False
