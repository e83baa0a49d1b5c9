"""The combined draws of f at one thread's rows, built up piece by piece."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import add_forests, add_regional_forests
from lisampi._ext.vector import VECTOR_ROWS, padded_zeros
from lisampi.spec.combination import inverse_variance
from lisampi.spec.forests import Piece
from lisampi.spec.tiers import Partition
from lisampi.support.arrays import Floats


class _ByRegion(NamedTuple):
    """Rows sorted by region, with each region starting on a whole vector."""

    partition: Partition
    bins: NDArray[np.uint8]
    row_of_column: NDArray[np.int64]
    runs: NDArray[np.int64]  # (regions, 2): where each starts and stops

    @classmethod
    def of(cls, bins: NDArray[np.uint8], rows: int, partition: Partition) -> "_ByRegion":
        region = partition.regions_of(bins, rows)
        counts = np.bincount(region, minlength=len(partition.parents) + 1)
        padding = -counts % VECTOR_ROWS
        starts = np.cumsum(counts + padding) - counts - padding
        columns = np.arange(rows) + np.repeat(np.cumsum(padding) - padding, counts)
        row_of_column = np.zeros(rows + padding.sum(), np.int64)
        row_of_column[columns] = np.argsort(region, kind="stable")
        runs = np.column_stack([starts, starts + counts])
        return cls(partition, bins.take(row_of_column, axis=1), row_of_column, runs)


class DrawSums:
    """A shard has the same weight at every row. Sums are in fixed-point units."""

    def __init__(self, bins: NDArray[np.uint8], chains: int, draws: NDArray[np.intp]) -> None:
        features, rows = bins.shape
        self._bins = padded_zeros(features, rows, np.uint8)
        self._bins[:, :rows] = bins
        self._draws = draws
        self._sums = np.zeros((chains, len(draws), rows))
        self._by_region: _ByRegion | None = None

    def add(self, piece: Piece) -> None:
        self._evaluate(piece, piece.weights, self._sums[piece.chain])

    def add_regional(self, piece: Piece, offsets: NDArray[np.int64], partition: Partition) -> None:
        """Each forest is added at the rows of its own region. A chain's pieces come together."""
        if self._by_region is None or self._by_region.partition is not partition:
            self._by_region = _ByRegion.of(self._bins, self._sums.shape[2], partition)
        _, bins, row_of_column, runs = self._by_region
        lines, out = self._lines(piece), self._sums[piece.chain]
        add_regional_forests(
            *piece.forests, offsets, runs[piece.regions], lines, bins, row_of_column, out
        )

    def combined(self) -> Floats:
        """(pooled draws, rows)"""
        return self._sums.reshape(-1, self._sums.shape[2])

    def _lines(self, piece: Piece) -> NDArray[np.int64]:
        return np.searchsorted(self._draws, piece.draws)

    def _evaluate(self, piece: Piece, weights: Floats, out: Floats) -> None:
        add_forests(*piece.forests, weights, self._lines(piece), self._bins, out)


class HeldOutDrawSums(DrawSums):
    """Each row is predicted without the shard that it was dealt to."""

    def __init__(
        self, bins: NDArray[np.uint8], chains: int, draws: NDArray[np.intp], own: Floats
    ) -> None:
        super().__init__(bins, chains, draws)
        self._own = own
        self._weight_left = np.ones_like(self._sums)

    def add(self, piece: Piece) -> None:
        own_rows = np.ix_(self._lines(piece), np.flatnonzero(self._own == piece.shard))
        sums = self._sums[piece.chain]
        without_this_shard = sums[own_rows]
        super().add(piece)
        sums[own_rows] = without_this_shard
        self._weight_left[piece.chain][own_rows] -= piece.weights[:, None]

    def combined(self) -> Floats:
        self._sums /= np.maximum(self._weight_left, 1e-12)
        return super().combined()


class ConsensusDrawSums(DrawSums):
    """A shard's weight at a row is its inverse variance there, or 0 if the row is its `own`."""

    def __init__(
        self, bins: NDArray[np.uint8], chains: int, draws: NDArray[np.intp], own: Floats
    ) -> None:
        super().__init__(bins, chains, draws)
        self._own = own
        self._task_draws = np.zeros_like(self._sums[0])
        self._total_weight = np.zeros((chains, 1, bins.shape[1]))

    def add(self, piece: Piece) -> None:
        self._evaluate(piece, np.ones(len(piece.draws)), self._task_draws)
        if piece.draws[-1] == self._draws[-1]:
            weights = inverse_variance(self._task_draws) * (self._own != piece.shard)
            self._task_draws *= weights
            self._sums[piece.chain] += self._task_draws
            self._total_weight[piece.chain] += weights
            self._task_draws[:] = 0

    def combined(self) -> Floats:
        self._sums /= self._total_weight
        return super().combined()
