"""Combined draws at any number of rows, on all ranks and threads, in bounded memory.

Rank 0 divides each batch of rows among the ranks and sends everyone the forests, piece by piece.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import draws_by_row
from lisampi.parallel.comm import Comm, as_bytes
from lisampi.parallel.placement import even_slice
from lisampi.prediction.draw_sums import ConsensusDrawSums, DrawSums, HeldOutDrawSums
from lisampi.spec.forests import Forests, Piece
from lisampi.spec.methods import METHODS
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block

# From the draws of f at some rows, (rows, draws), which it may overwrite, to (rows, results).
Reducer = Callable[[Floats], Floats]

BATCH_BYTES = 1 << 26  # of draws and bins on one rank
CACHED_FOREST_BYTES = 1 << 27  # a larger store is read again for each batch
REDUCED_VALUES = 1 << 17  # given to a reducer at a time, so that they stay in the cache
THREAD_ROWS = 256  # fewer are not worth a thread


def keep_draws(draws: Floats) -> Floats:
    return draws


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
        self._comm, self._store, self._threads = comm, store, threads
        self.spec: Specification = comm.broadcast(store and store.spec)
        options = self.spec.options
        self._draws = np.arange(options.draws) if draws is None else draws
        self._shards = None if shards is None else list(shards)
        self._cacheable = comm.broadcast(
            store and store.forest_bytes * len(self._draws) < CACHED_FOREST_BYTES * options.draws
        )
        self._cache: dict[bool, list[Piece]] = {}
        self._combination = METHODS[options.method].combination
        if options.shard_count == 1 or self._shards is not None:
            self._combination = "average"

    def batch_rows(self, gathering_draws: bool = False) -> int:
        """How many rows to give `evaluate` at a time."""
        row_bytes = 8 * self.spec.options.chains * len(self._draws)
        rows = BATCH_BYTES // (row_bytes + len(self.spec.schema.features) + 64)
        rows = min(max(rows // 64 * 64, 64), 1 << 16)
        return rows if gathering_draws else min(rows * self._comm.size, 1 << 20)

    def stream(
        self,
        blocks: "Iterable[Block] | None",
        reduce: Reducer,
        consume: "Callable[[Block, Floats], object]",
        gathering_draws: bool = False,
    ) -> None:
        """Rank 0 calls `consume` with each batch of rows and its results, in order."""
        if blocks is not None:
            from lisampi.prediction.batches import in_batches  # only rank 0 loads Arrow

            blocks = in_batches(blocks, self.batch_rows(gathering_draws))
        for batch in self._comm.follow(blocks):
            results = self._evaluate_batch(None if batch is None else batch.bins, None, reduce)
            with self._comm.together():
                if batch is not None:
                    consume(batch, results)

    def evaluate(
        self,
        bins: NDArray[np.uint8] | None,
        reduce: Reducer = keep_draws,
        own_shards: NDArray[np.intp] | None = None,
    ) -> Floats:
        """(rows, results) for bins (features, rows), leaving out each row's own shard if given."""
        step = self.batch_rows()
        rows = self._comm.broadcast(None if bins is None else bins.shape[1])
        batches = [slice(start, start + step) for start in range(0, max(rows, 1), step)]
        results = [
            self._evaluate_batch(
                None if bins is None else bins[:, batch],
                None if own_shards is None else own_shards[batch],
                reduce,
            )
            for batch in batches
        ]
        return np.concatenate(results)

    def _evaluate_batch(
        self, bins: NDArray[np.uint8] | None, own: NDArray[np.intp] | None, reduce: Reducer
    ) -> Floats:
        comm, features = self._comm, len(self.spec.schema.features)
        held_out = comm.broadcast(own is not None)
        my_bins = self._my_columns(bins, np.uint8, features)
        my_own = np.full(my_bins.shape[1], -1)
        if held_out:
            my_own = self._my_columns(None if own is None else own[None], np.intp, 1)[0]

        threads = min(self._threads, -(-len(my_own) // THREAD_ROWS))
        parts = [_slice_of(len(my_own), threads, thread) for thread in range(threads)]
        slabs = [self._slab(my_bins[:, part], my_own[part], held_out) for part in parts]
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            spread = pool.map if threads > 1 else map
            for piece in self._pieces(evenly=held_out and self._combination == "pool"):
                list(spread(lambda slab, piece=piece: slab.add(piece), slabs))  # type: ignore[misc]
            results = list(spread(lambda slab: self._reduced(slab, reduce), slabs))
        none = reduce(np.empty((0, self.spec.options.chains * len(self._draws))))
        mine = np.concatenate([none, *(part for parts in results for part in parts)])
        return comm.gather(as_bytes(mine)).view(np.float64).reshape(-1, none.shape[1])

    def _my_columns(self, array: NDArray | None, dtype: type, lines: int) -> NDArray:
        comm, parts = self._comm, None
        if array is not None:
            cuts = (_slice_of(array.shape[1], comm.size, rank) for rank in range(comm.size))
            parts = [as_bytes(array[:, cut]) for cut in cuts]
        return comm.scatter(parts).view(dtype).reshape(lines, -1)

    def _slab(self, bins: NDArray[np.uint8], own: NDArray[np.intp], held_out: bool) -> DrawSums:
        chains = self.spec.options.chains
        if self._combination == "consensus":
            return ConsensusDrawSums(bins, chains, self._draws, own)
        if held_out:
            return HeldOutDrawSums(bins, chains, self._draws, own)
        return DrawSums(bins, chains, self._draws)

    def _reduced(self, slab: DrawSums, reduce: Reducer) -> list[Floats]:
        sums, scale = slab.combined(), self.spec.scale
        step = max(REDUCED_VALUES // len(sums), 8)
        results = []
        for start in range(0, sums.shape[1], step):
            # With a row's draws side by side, NumPy sums them alike in a batch of any size.
            draws = draws_by_row(sums[:, start : start + step], scale.unit, scale.center)
            results.append(reduce(draws))
        return results

    def _pieces(self, evenly: bool) -> Iterator[Piece]:
        if evenly in self._cache:
            yield from self._cache[evenly]
            return
        seen = []
        for piece in self._comm.follow(self._read_pieces(evenly)):
            piece = self._broadcast(piece)
            if self._cacheable:
                seen.append(piece)
            yield piece
        if self._cacheable:
            self._cache[evenly] = seen

    def _read_pieces(self, evenly: bool) -> Iterator[Piece]:
        store = self._store
        assert store is not None  # only rank 0 iterates
        shards = np.array(self._shards or range(len(store.weights)))
        evenly = evenly or self._shards is not None
        chosen = np.zeros(store.weights.shape, bool)
        chosen[shards[:, None], :, self._draws] = True
        if self._combination == "pool" and not evenly:
            chosen &= store.weights > 0
        for piece in store.pieces(chosen):
            even = np.full(len(piece.draws), 1 / len(shards))
            yield piece._replace(weights=even) if evenly else piece

    def _broadcast(self, piece: Piece | None) -> Piece:
        *labels, _ = self._comm.broadcast(piece and (*piece[:-1], None))
        arrays = [None] * len(Forests._fields) if piece is None else piece.forests
        return Piece._make([*labels, Forests(*map(self._comm.broadcast_array, arrays))])


def _slice_of(count: int, parts: int, part: int) -> slice:
    rows = even_slice(count, parts, part)
    return slice(rows.start, rows.stop)
