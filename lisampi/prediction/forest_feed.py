"""Rank 0 reads the forests that a prediction needs, and every rank gets them piece by piece."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.parallel.comm import Comm
from lisampi.spec.forests import Forests, Piece
from lisampi.spec.specification import Specification

if TYPE_CHECKING:
    from lisampi.store import Store

CACHED_FOREST_BYTES = 1 << 27  # a larger store is read again for each batch
FEW_ROWS_A_REGION = 4  # below this, many regions have no row, and their forests are not read

Fed = tuple[Piece, NDArray[np.int64] | None]  # with the offsets of a regional tier's forests


class ForestFeed:
    """Every call is collective."""

    def __init__(
        self,
        comm: Comm,
        store: "Store | None",
        spec: Specification,
        draws: NDArray[np.intp],
        shards: list[int] | None,
    ) -> None:
        self._comm, self._store, self._spec = comm, store, spec
        self._draws, self._shards = draws, shards
        self.cacheable: bool = comm.broadcast(
            store and store.forest_bytes * len(draws) < CACHED_FOREST_BYTES * spec.options.draws
        )
        self._cache: dict[bool, list[Fed]] = {}

    def pieces(self, bins: NDArray[np.uint8] | None, evenly: bool) -> Iterator[Fed]:
        """For the rows `bins` of rank 0. `evenly` gives all shards the same weight."""
        if evenly in self._cache:
            yield from self._cache[evenly]
            return
        most_regions = max(tier.regions for tier in self._spec.tiers)
        few_rows = self._comm.broadcast(
            bins is not None
            and most_regions > 1
            and bins.shape[1] < FEW_ROWS_A_REGION * most_regions
        )
        seen = []
        for read in self._comm.follow(self._read(bins if few_rows else None, evenly)):
            piece = self._broadcast(read)
            tier = self._spec.tiers[piece.tier]
            fed = piece, piece.forests.offsets(tier.trees) if tier.regions > 1 else None
            if self.cacheable:
                seen.append(fed)
            yield fed
        if self.cacheable and not few_rows:
            self._cache[evenly] = seen

    def _read(self, only_for: NDArray[np.uint8] | None, evenly: bool) -> Iterator[Piece]:
        store = self._store
        assert store is not None  # only rank 0 iterates
        yield from self._read_shards(store, evenly or self._shards is not None)
        for index, tier in enumerate(self._spec.tiers[1:], 1):
            chosen = np.zeros((tier.regions, *store.weights.shape[1:]), bool)
            for chain, partition in enumerate(store.partitions[index]):
                regions = np.arange(tier.regions)
                if only_for is not None:
                    regions = partition.regions_of(only_for, only_for.shape[1]).astype(int)
                chosen[regions[:, None], chain, self._draws] = True
            yield from store.pieces(chosen, index)

    def _read_shards(self, store: "Store", evenly: bool) -> Iterator[Piece]:
        shards = np.array(self._shards or range(len(store.weights)))
        chosen = np.zeros(store.weights.shape, bool)
        chosen[shards[:, None], :, self._draws] = True
        if self._spec.options.algorithm.combination == "pool" and not evenly:
            chosen &= store.weights > 0
        for piece in store.pieces(chosen):
            even = np.full(len(piece.draws), 1 / len(shards))
            yield piece._replace(weights=even) if evenly else piece

    def _broadcast(self, piece: Piece | None) -> Piece:
        *labels, _ = self._comm.broadcast(piece and (*piece[:-1], None))
        arrays = [None] * len(Forests._fields) if piece is None else piece.forests
        return Piece._make([*labels, Forests(*map(self._comm.broadcast_array, arrays))])
