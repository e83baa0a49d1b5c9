"""One group's forests, read and checked a bounded piece at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import check_forests
from lisampi.spec.forests import Forests
from lisampi.store.arrays import FOREST_ARRAYS, OFFSETS, forest_sizes
from lisampi.store.checked_file import CheckedFile

PIECE_BYTES = 1 << 22
ITEM_BYTES = np.array([1, 4, 6, 1])  # of each of FOREST_ARRAYS
MOST_ITEMS_PER_TREE = np.array([1, 255, 254, 254 * 32])
OFFSETS_AT_ONCE = 1 << 17


class ForestArrays:
    def __init__(
        self, file: CheckedFile, group: str, forests: int, trees: int, features: int
    ) -> None:
        self._file, self._trees, self._features = file, trees, features
        sizes = forest_sizes(forests, trees)
        self._arrays = [
            file.array(f"{group}/{name}", kind, sizes) for name, kind in FOREST_ARRAYS.items()
        ]
        self._offsets = file.array(f"{group}/offsets", OFFSETS, sizes)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def read(self, wanted: NDArray[np.int64]) -> Iterator[tuple[NDArray[np.int64], Forests]]:
        """The forests with these ascending numbers, in pieces, each with its numbers."""
        for near in _split_by(wanted, (wanted - wanted[0]) // OFFSETS_AT_ONCE):
            with self._file.explaining_damage():
                starts = self._starts(near[0], near[-1] + 1)
            places = near - near[0]
            for piece in _split_by(
                places, (starts[places] - starts[0]) @ ITEM_BYTES // PIECE_BYTES
            ):
                with self._file.explaining_damage():
                    forests = self._forests(starts[piece[0] : piece[-1] + 2], piece - piece[0])
                yield near[0] + piece, forests

    def _starts(self, first: int, stop: int) -> NDArray[np.int64]:
        starts = self._offsets[first : stop + 1]
        within = (starts >= 0) & (starts <= [len(array) for array in self._arrays])
        sizes = np.diff(starts, axis=0)
        possible = (sizes >= 0) & (sizes <= self._trees * MOST_ITEMS_PER_TREE)
        if not (within.all() and possible.all() and (sizes[:, 0] == self._trees).all()):
            raise ValueError("the forests' offsets are impossible")
        return starts

    def _forests(self, starts: NDArray[np.int64], chosen: NDArray[np.int64]) -> Forests:
        spans = zip(self._arrays, starts[0], starts[-1], strict=True)
        forests = Forests(*(array[start:stop] for array, start, stop in spans))
        if len(chosen) < len(starts) - 1:
            forests = forests.take(starts - starts[0], chosen)
        check_forests(*forests, self._features)
        return forests


def _split_by(items: NDArray[np.int64], keys: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)
