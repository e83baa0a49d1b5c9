"""Forests as flat arrays; docs/store.md describes them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import take_runs

SPLIT_BYTES = 6  # feature (2), left leaf, right leaf, low bin, high bin
SET_MARK = 255  # as the low bin: the rule is a set of levels, and the high bin is its size in bytes


class Forests(NamedTuple):
    leaves: NDArray[np.uint8]  # (trees,)
    values: NDArray[np.int32]  # (leaves,)
    splits: NDArray[np.uint8]  # (splits, SPLIT_BYTES)
    sets: NDArray[np.uint8]

    @classmethod
    def stumps(cls, trees: int, value: int) -> "Forests":
        no_splits = np.zeros((0, SPLIT_BYTES), np.uint8)
        values = np.full(trees, value, np.int32)
        return cls(np.ones(trees, np.uint8), values, no_splits, np.zeros(0, np.uint8))

    @classmethod
    def join(cls, parts: Sequence["Forests"]) -> "Forests":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def among(cls, named: Mapping[str, NDArray]) -> "Forests":
        return cls(*(named[name] for name in cls._fields))

    @property
    def arrays(self) -> tuple[NDArray, ...]:
        return self

    def take(self, offsets: NDArray[np.int64], chosen: NDArray[np.intp]) -> "Forests":
        """Some of the forests, in any order, given their `offsets`."""
        starts, stops = offsets[chosen].T, offsets[chosen + 1].T
        return Forests(*map(take_runs, self.arrays, starts, stops))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def split_features(self) -> NDArray[np.uint16]:
        return self.splits.view("<u2")[:, 0]

    def offsets(self, trees: int) -> NDArray[np.int64]:
        """(forests + 1, 4): where each forest starts in each array."""
        leaves = self.leaves.reshape(-1, trees).sum(axis=1, dtype=np.int64)
        starts = np.zeros((len(leaves) + 1, 4), np.int64)
        starts[:, 0] = np.arange(len(starts)) * trees
        starts[1:, 1] = np.cumsum(leaves)
        starts[:, 2] = starts[:, 1] - starts[:, 0]
        if len(self.sets):
            with_sets = np.flatnonzero(self.splits[:, 4] == SET_MARK)
            set_ends = np.r_[0, np.cumsum(self.splits[with_sets, 5], dtype=np.int64)]
            starts[:, 3] = set_ends[np.searchsorted(with_sets, starts[:, 2])]
        return starts


class Piece(NamedTuple):
    """Some forests of one chain on one shard of a tier. The arrays have an entry for each."""

    tier: int
    shard: int
    chain: int
    regions: NDArray[np.int64]  # ascending
    draws: NDArray[np.int64]  # ascending within a region
    weights: NDArray[np.float64]  # in the combined draw
    forests: Forests
