"""NumPy's .npy and .npz, read a block of rows at a time. Pickles in them are never loaded."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.tables.formats.datasets import Dataset, DatasetFile, RowReader
from lisampi.tables.formats.libraries import explaining_damage
from lisampi.tables.table import check_width

_PICKLED = "pickled objects (unsafe to load; save text with astype(str))"


class NpyFile(DatasetFile):
    def __init__(self, path: Path, label: str) -> None:
        self._path = path
        with explaining_damage(label, ".npy"), open(path, "rb") as stream:
            dataset, _ = _header(stream)
        if dataset.opaque:
            raise LisampiError(f"{label} holds {dataset.opaque}, not a table")
        super().__init__(label, {"x1": dataset})
        self.named = dataset.dtype.names is not None

    @contextmanager
    def _readers(self, datasets: Sequence[str]) -> Iterator[dict[str, RowReader]]:
        with explaining_damage(self.label, ".npy"), ExitStack() as stack:
            yield {"x1": _row_reader(stack.enter_context(open(self._path, "rb")), stack)}


class NpzFile(DatasetFile):
    def __init__(self, path: Path, label: str) -> None:
        self._path = path
        found = {}
        with explaining_damage(label, ".npz"), zipfile.ZipFile(path) as archive:
            check_width(label, len(archive.namelist()))
            for member in archive.namelist():
                with archive.open(member) as stream:
                    found[member.removesuffix(".npy")], _ = _header(stream)
        super().__init__(label, found)

    @contextmanager
    def _readers(self, datasets: Sequence[str]) -> Iterator[dict[str, RowReader]]:
        with explaining_damage(self.label, ".npz"), ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(self._path))
            streams = {name: stack.enter_context(archive.open(f"{name}.npy")) for name in datasets}
            yield {name: _row_reader(stream, stack) for name, stream in streams.items()}


def _header(stream: IO[bytes]) -> tuple[Dataset, bool]:
    """What the array is, and whether it is stored column by column."""
    npy = np.lib.format
    major, _ = npy.read_magic(stream)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, by_columns, dtype = read(stream)
    if major == 3 and dtype.names:  # the same as version 2, but in UTF-8 for Latin-1
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return Dataset(shape, dtype, _PICKLED if dtype.hasobject else None), by_columns


def _row_reader(stream: IO[bytes], stack: ExitStack) -> RowReader:
    (shape, dtype, _), by_columns = _header(stream)

    def cells(count: int) -> NDArray:
        return np.frombuffer(stream.read(count * dtype.itemsize), dtype, count)

    if not by_columns or len(shape) == 1:
        width = math.prod(shape[1:])
        return lambda start, stop: cells((stop - start) * width).reshape(stop - start, *shape[1:])
    if isinstance(stream, zipfile.ZipExtFile):  # each seek back would unpack it from its start
        member, stream = stream, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(member, stream)
        stream.seek(0)
    origin = stream.tell()

    def column(index: int, start: int, stop: int) -> NDArray:
        stream.seek(origin + (index * shape[0] + start) * dtype.itemsize)
        return cells(stop - start)

    return lambda start, stop: np.stack([column(i, start, stop) for i in range(shape[1])]).T
