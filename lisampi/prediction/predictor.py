"""Combined draws at any number of rows, on all ranks and threads, in bounded memory.

Rank 0 divides each batch of rows among the ranks and sends everyone the forests, piece by piece.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import draws_by_row
from lisampi.families import family_of
from lisampi.parallel.comm import Comm, as_bytes
from lisampi.parallel.placement import even_slice
from lisampi.prediction.draw_sums import ConsensusDrawSums, DrawSums, HeldOutDrawSums
from lisampi.prediction.forest_feed import Fed, ForestFeed
from lisampi.prediction.reducers import Reducer, RowData, keep_draws
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Partition
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block

BATCH_BYTES = 1 << 26  # of draws and bins on one rank
# Regional forests that are read anew for each batch need more rows to repay it, and the room of
# the cache is free then.
UNCACHED_REGIONS_FACTOR = 3
REDUCED_VALUES = 1 << 17  # given to a reducer at a time, so that they stay in the cache
THREAD_ROWS = 256  # fewer are not worth a thread
OFFSET = "offset"  # as a given column: add it to f
OWN_SHARD = "own_shard"  # as a given column: leave that shard out of the row's draws


class Predictor:
    """Every call is collective. Only rank 0 gives the store and rows, and only it gets results."""

    def __init__(
        self,
        comm: Comm,
        store: "Store | None",
        threads: int,
        *,
        draws: NDArray[np.intp] | None = None,
        shards: Iterable[int] | None = None,
    ) -> None:
        """`draws` picks some of each chain's draws, in order; `shards` averages only those."""
        self._comm, self._threads = comm, threads
        self.spec: Specification = comm.broadcast(store and store.spec)
        self._partitions: list[list[Partition]] = comm.from_root(
            lambda: store.partitions if store else []
        )
        self._propensity = comm.on_root(lambda: store.propensity if store else None)
        options = self.spec.options
        self._draws = np.arange(options.draws) if draws is None else draws
        widest = max(self.spec.outputs, len(family_of(self.spec).labels))
        self._row_values = widest * options.chains * len(self._draws)  # once reduced, at the most
        only = None if shards is None else list(shards)
        self._feed = ForestFeed(comm, store, self.spec, self._draws, only)
        self._combination = options.algorithm.combination
        if options.shard_count == 1 or only is not None:
            self._combination = "average"

    def batch_rows(self, gathering_draws: bool = False) -> int:
        """How many rows to give `evaluate` at a time."""
        summed = self.spec.chains * len(self._draws)
        row_bytes = 8 * (self._row_values if gathering_draws else summed)
        rows = BATCH_BYTES // (row_bytes + len(self.spec.schema.features) + 64)
        if self.spec.regional and not (self._feed.cacheable or gathering_draws):
            rows *= UNCACHED_REGIONS_FACTOR
        rows = min(max(rows // 64 * 64, 64), 1 << 16)
        return rows if gathering_draws else min(rows * self._comm.size, 1 << 20)

    def stream(
        self,
        blocks: "Iterable[Block] | None",
        reduce: Reducer,
        consume: "Callable[[Block, Floats], object]",
        gathering_draws: bool = False,
        given: "Callable[[Block], dict[str, Floats]]" = lambda _: {},
    ) -> None:
        """Rank 0 calls `consume` with each batch of rows and its results, in order."""
        if blocks is not None:
            from lisampi.prediction.batches import in_batches  # only rank 0 loads Arrow

            blocks = in_batches(blocks, self.batch_rows(gathering_draws))
        for batch in self._comm.follow(blocks):
            rows = None if batch is None else RowData(batch.bins, offset_of(batch) | given(batch))
            results = self._evaluate_batch(rows, reduce)
            with self._comm.together():
                if batch is not None:
                    consume(batch, results)

    def evaluate(
        self,
        bins: NDArray[np.uint8] | None,
        reduce: Reducer = keep_draws,
        given: dict[str, Floats] | None = None,
    ) -> Floats:
        """(rows, results) for bins (features, rows)."""
        rows, step = None if bins is None else RowData(bins, given or {}), self.batch_rows()
        count = self._comm.broadcast(rows and rows.rows)
        batches = [slice(start, start + step) for start in range(0, max(count, 1), step)]
        return np.concatenate(
            [self._evaluate_batch(rows and rows.take(batch), reduce) for batch in batches]
        )

    def _evaluate_batch(self, batch: RowData | None, reduce: Reducer) -> Floats:
        if batch and self._propensity:
            batch = batch._replace(bins=batch.bins.copy())
            self._propensity.fill(batch.bins, batch.rows)
        mine = self._my_rows(batch)
        threads = min(self._threads, -(-mine.rows // THREAD_ROWS))
        parts = [mine.take(_slice_of(mine.rows, threads, thread)) for thread in range(threads)]
        sums = [self._new_sums(part) for part in parts]
        evenly = OWN_SHARD in mine.given and self._combination == "pool"
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            spread = pool.map if threads > 1 else map
            for fed in self._feed.pieces(batch and batch.bins, evenly):
                list(spread(partial(self._add, fed), sums))
            results = list(spread(partial(self._reduced, reduce), sums, parts))
        no_draws = np.empty((0, self.spec.chains * len(self._draws)))
        none = reduce(no_draws, mine.take(slice(0)))
        own = np.concatenate([none, *(part for parts in results for part in parts)])
        return self._comm.gather(as_bytes(own)).view(np.float64).reshape(-1, none.shape[1])

    def _my_rows(self, batch: RowData | None) -> RowData:
        bins = self._my_columns(batch and batch.bins, np.uint8, len(self.spec.schema.features))
        names = self._comm.broadcast(batch and list(batch.given))
        if not names:
            return RowData(bins, {})
        lines = batch and np.array(list(batch.given.values()), np.float64)
        return RowData(
            bins, dict(zip(names, self._my_columns(lines, float, len(names)), strict=True))
        )

    def _my_columns(self, array: NDArray | None, dtype: type, lines: int) -> NDArray:
        comm, parts = self._comm, None
        if array is not None:
            cuts = (_slice_of(array.shape[1], comm.size, rank) for rank in range(comm.size))
            parts = [as_bytes(array[:, cut]) for cut in cuts]
        return comm.scatter(parts).view(dtype).reshape(lines, -1)

    def _new_sums(self, rows: RowData) -> DrawSums:
        chains, own = self.spec.chains, rows.given.get(OWN_SHARD, np.full(rows.rows, -1))
        if self._combination == "consensus":
            return ConsensusDrawSums(rows.bins, chains, self._draws, own)
        if OWN_SHARD in rows.given:
            return HeldOutDrawSums(rows.bins, chains, self._draws, own)
        return DrawSums(rows.bins, chains, self._draws)

    def _add(self, fed: Fed, sums: DrawSums) -> None:
        piece, offsets = fed
        if offsets is None:
            sums.add(piece)
        else:
            sums.add_regional(piece, offsets, self._partitions[piece.tier][piece.chain])

    def _reduced(self, reduce: Reducer, sums: DrawSums, rows: RowData) -> list[Floats]:
        combined, scale = sums.combined(), self.spec.scale
        step = max(REDUCED_VALUES // self._row_values, 8)
        results = []
        for part in (slice(start, start + step) for start in range(0, rows.rows, step)):
            # With a row's draws side by side, NumPy sums them alike in a batch of any size.
            draws = draws_by_row(combined[:, part], scale.unit, scale.center)
            if scale.centers:
                draws += np.repeat(scale.centers, len(combined) // len(scale.centers))
            if OFFSET in rows.given:
                draws += rows.given[OFFSET][part, None]
            results.append(reduce(draws, rows.take(part)))
        return results


def offset_of(block: "Block") -> dict[str, Floats]:
    """As given columns. `stream` takes them by itself."""
    return {OFFSET: block.numbers[OFFSET]} if OFFSET in block.numbers else {}


def _slice_of(count: int, parts: int, part: int) -> slice:
    rows = even_slice(count, parts, part)
    return slice(rows.start, rows.stop)
