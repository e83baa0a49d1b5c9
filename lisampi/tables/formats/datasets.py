"""Files of named arrays. A vector is a column; a matrix or an array of records is several."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables import limits
from lisampi.tables.formats.conversion import numpy_to_arrow
from lisampi.tables.table import Batch, Part, UnreadableColumn, check_width

RowReader = Callable[[int, int], NDArray]  # from a first row to before a last; called in order

NAMES_ARRAYS = ("feature_names", "columns", "names")  # may name the columns of the only matrix


class Dataset(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    opaque: str | None = None  # what it holds, if that cannot be read

    @property
    def width(self) -> int:
        return len(self.dtype.names or ()) or (self.shape[1] if self.shape[1:] else 1)


class _Source(NamedTuple):
    dataset: str
    within: int | str | None  # a matrix's column, or a record's field

    def take(self, rows: NDArray) -> NDArray:
        cells = rows[:, self.within] if isinstance(self.within, int) else rows
        return (cells[self.within] if isinstance(self.within, str) else cells).reshape(len(rows))


class DatasetFile(Part):
    def __init__(self, label: str, found: Mapping[str, Dataset]) -> None:
        self.label = label
        found = {name: dataset for name, dataset in found.items() if dataset.shape}  # no scalars
        for name, dataset in found.items():
            _check_dataset(label, name, dataset)
        check_width(label, sum(dataset.width for dataset in found.values()))
        matrices = [name for name, d in found.items() if d.width > 1 and not d.dtype.names]
        given_names = self._take_names(found, found[matrices[0]]) if len(matrices) == 1 else []
        self._rows = _common_length(label, found)
        words = sum(d.width * -(-d.dtype.itemsize // 8) for d in found.values())
        self._step = limits.block_rows(words)
        self._sources: list[_Source] = []
        names: list[str] = []
        for name, dataset in found.items():
            if name in matrices:
                stem = "x" if len(matrices) == 1 else name  # as for an array in Python
                names += given_names or [f"{stem}{i + 1}" for i in range(dataset.width)]
                self._sources += [_Source(name, i) for i in range(dataset.width)]
            else:
                names += dataset.dtype.names or [name]
                self._sources += [_Source(name, field) for field in dataset.dtype.names or [None]]
        self.named = bool(given_names) or list(found) != matrices[:1]
        types = [_type_of(found[source.dataset], source) for source in self._sources]
        super().__init__(label, names, [pa.null() if isinstance(t, str) else t for t in types])
        self.opaque = {n: t for n, t in zip(self.names, types, strict=True) if isinstance(t, str)}

    @abstractmethod
    def _readers(self, datasets: Sequence[str]) -> AbstractContextManager[dict[str, RowReader]]: ...

    def _take_names(self, found: dict[str, Dataset], matrix: Dataset) -> list[str]:
        for name in NAMES_ARRAYS:
            each = found.get(name)
            if each and each.shape == (matrix.width,) and each.dtype.kind in "OSU":
                if found.pop(name).opaque:
                    break
                with self._readers([name]) as readers:
                    cells = numpy_to_arrow(readers[name](0, matrix.width), self.label, name)
                    return cells.cast(pa.large_string()).to_pylist()
        return []

    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        sources = {name: self._sources[self.positions[name]] for name in names}
        datasets = list(dict.fromkeys(source.dataset for source in sources.values()))
        with self._readers(datasets) as readers:
            for start in range(0, self._rows, self._step):
                stop = min(start + self._step, self._rows)
                rows = {dataset: read(start, stop) for dataset, read in readers.items()}
                columns = {
                    name: numpy_to_arrow(source.take(rows[source.dataset]), self.label, name)
                    for name, source in sources.items()
                }
                yield self.batch_from(start, columns, stop - start)


def _check_dataset(label: str, name: str, dataset: Dataset) -> None:
    shape, dtype, _ = dataset
    if len(shape) > (1 if dtype.names else 2) or min(shape) < 0 or 0 in shape[1:]:
        raise LisampiError(
            f"{label}: {quoted(name)} is neither a column nor a matrix (its shape is {shape}); "
            "save arrays of shape (rows,) or (rows, columns)"
        )
    if dtype.itemsize > 4 * limits.MAX_CELL_CHARACTERS * len(dtype.names or "1"):
        raise LisampiError(
            f"{label}: the cells of {quoted(name)} are longer than the limit of "
            f"{limits.MAX_CELL_CHARACTERS:,} characters; save the file without it"
        )


def _common_length(label: str, found: Mapping[str, Dataset]) -> int:
    if not found:
        raise LisampiError(f"{label} holds no columns; save one dataset for each column")
    first = next(iter(found))
    rows = found[first].shape[0]
    for name, dataset in found.items():
        if dataset.shape[0] != rows:
            raise LisampiError(
                f"{label}: {quoted(name)} has {dataset.shape[0]:,} rows but {quoted(first)} has "
                f"{rows:,}; save columns of equal length"
            )
    return rows


def _type_of(dataset: Dataset, source: _Source) -> pa.DataType | str:
    """A column's type, or what it holds instead of cells."""
    dtype = dataset.dtype[source.within] if isinstance(source.within, str) else dataset.dtype
    if dataset.opaque or dtype.subdtype:
        return dataset.opaque or "arrays"
    try:
        return numpy_to_arrow(np.empty(0, "S1" if dtype.kind == "O" else dtype), "", "").type
    except UnreadableColumn as error:
        return error.holds
