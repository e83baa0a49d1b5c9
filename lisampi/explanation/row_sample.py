"""A seeded sample of a table's rows, and how much of it an analysis can afford."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.heldout import spread_draws
from lisampi.explanation.background import case_weights
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError
from lisampi.tables import Encoder, Table
from lisampi.tables.survey.matching import match_schema

if TYPE_CHECKING:
    from lisampi.store import Store

MOST_ROWS = 4096
MOST_BYTES = 1 << 24
TREE_VISITS = 2e10  # (row, tree) pairs that one analysis may evaluate: a few seconds of one core


class RowSample(NamedTuple):
    """The rows are in random order, so the first few are a random sample too."""

    bins: NDArray[np.uint8]  # (features, rows)
    target: Floats  # NaN where a row has none
    table_rows: int
    warnings: list[str]
    numbers: dict[str, Floats]  # as in a Block: any "weight", "offset" and "event"

    @property
    def rows(self) -> int:
        return len(self.target)

    def take(self, rows: slice | NDArray[Any]) -> "RowSample":
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return self._replace(bins=self.bins[:, rows], target=self.target[rows], numbers=numbers)

    def with_target(self) -> "RowSample":
        return self.take(~np.isnan(self.target))


def sample_table(spec: Specification, table: Table, with_target: bool = True) -> RowSample:
    """Give each row a random key and keep the smallest keys, in one pass."""
    schema = spec.schema
    has_target = with_target and schema.target.column in match_schema(
        schema, table, with_target=False
    )
    weighted = spec.weighting is not None and not spec.weighting.of_precisions
    encoder = Encoder(schema, table, target=has_target, weights=weighted)
    count = min(MOST_ROWS, MOST_BYTES // len(schema.features))
    rng = np.random.default_rng(spec.options.seed)
    bins = np.empty((len(schema.features), 0), np.uint8)
    keys: Floats = np.empty(0)
    columns: dict[str, Floats] = {}
    table_rows = 0
    for block in encoder:
        rows: int = block.bins.shape[1]
        table_rows += rows
        new_keys = rng.random(rows)
        new_target = np.full(rows, np.nan) if block.target is None else block.target
        worst_key = keys.max() if len(keys) == count else 1
        if (weights := case_weights(spec, block.numbers)) is not None:
            new_keys[~(weights > 0)] = np.inf
        entering = np.flatnonzero(new_keys < worst_key)
        keys = np.concatenate([keys, new_keys[entering]])
        kept = np.argsort(keys, kind="stable")[:count]
        bins = np.concatenate([bins, block.bins[:, entering]], axis=1)[:, kept]
        keys = keys[kept]
        for name, values in {**block.numbers, "target": new_target}.items():
            columns[name] = np.concatenate([columns.get(name, []), values[entering]])[kept]
    if not table_rows:
        raise LisampiError(f"{table.label} has no rows; give a table like the one that was fitted")
    if not len(keys):
        raise LisampiError(f"no row of {table.label} has a weight above 0; give rows that count")
    target = columns.pop("target")
    return RowSample(bins, target, table_rows, encoder.warnings, columns)


class Budget(NamedTuple):
    """How many draws and rows an analysis uses."""

    draws: NDArray[np.intp]  # of each chain
    pooled_draws: int
    rows: int

    @classmethod
    def within_budget(
        cls, spec: Specification, passes: int, draws: tuple[int, int], rows: tuple[int, int]
    ) -> "Budget":
        """For so many passes over the rows; `draws` and `rows` are each (fewest, most).

        Both shrink by the same factor. Shards are never left out: that would widen the bands.
        """
        options = spec.options
        (fewest_draws, most_draws), (fewest_rows, most_rows) = draws, rows
        affordable = TREE_VISITS / (
            max(passes, 1) * spec.outputs * sum(tier.shards * tier.trees for tier in spec.tiers)
        )
        shrink = min(affordable / (most_draws * most_rows), 1) ** 0.5
        chosen = spread_draws(spec, max(int(most_draws * shrink), fewest_draws))
        pooled = len(chosen) * options.chains
        return cls(chosen, pooled, min(max(int(affordable / pooled), fewest_rows), most_rows))

    def predictor(self, store: "Store", threads: int) -> Predictor:
        return Predictor(Comm(), store, threads, draws=self.draws)
