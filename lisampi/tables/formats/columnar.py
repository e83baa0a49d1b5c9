"""Files that store typed columns: Parquet, and HDF5 or .npz with one dataset a column."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import first_line, quoted
from lisampi.tables import limits
from lisampi.tables.formats.arrays import numpy_to_arrow
from lisampi.tables.formats.streams import DAMAGE
from lisampi.tables.names import natural_order
from lisampi.tables.table import Batch, Part, check_width

_DAMAGE = (*DAMAGE, KeyError, ValueError, TypeError, RuntimeError, SyntaxError, TokenError)


@contextmanager
def _explaining_damage(label: str, kind: str) -> Iterator[None]:
    try:
        yield
    except LisampiError:
        raise
    except _DAMAGE as error:
        raise LisampiError(
            f"{label} is a cut-off or damaged {kind} file ({first_line(error)}); "
            "copy or write it again"
        ) from error


class ParquetFile(Part):
    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path, label
        with self._open() as file:
            schema = file.schema_arrow
            self._stored_names = schema.names
        super().__init__(label, schema.names, schema.types)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import pyarrow.parquet

        with _explaining_damage(self.label, "Parquet"), pa.OSFile(bytes(self._path)) as source:
            # Without a buffer size, Arrow reads whole row groups, which can be whole files.
            yield pyarrow.parquet.ParquetFile(source, buffer_size=1 << 16, pre_buffer=False)

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        stored = {name: self._stored_names[self.positions[name]] for name in names}
        start, step = 0, limits.block_rows(len(names))
        with self._open() as file:
            for batch in file.iter_batches(step, columns=[*stored.values()], use_threads=False):
                batch.validate(full=True)
                columns = {name: batch.column(own) for name, own in stored.items()}
                yield self.batch_from(start, columns, len(batch))
                start += len(batch)


class _Datasets(Part):
    """A file of named NumPy arrays."""

    def __init__(self, label: str, found: dict[str, tuple[tuple[int, ...], np.dtype]]) -> None:
        if not found:
            raise LisampiError(f"{label} holds no columns; save one dataset for each column")
        self._stored_names = list(found)
        first = self._stored_names[0]
        for name, (shape, dtype) in found.items():
            if not shape or shape[1:] not in ((), (1,)) or dtype.names or dtype.subdtype:
                raise LisampiError(
                    f"{label}: {quoted(name)} is not a single column (its shape is {shape}); "
                    "save one 1-dimensional dataset for each column"
                )
            if shape[0] != found[first][0][0]:
                raise LisampiError(
                    f"{label}: {quoted(name)} has {shape[0]:,} rows but {quoted(first)} has "
                    f"{found[first][0][0]:,}; save columns of equal length"
                )
            if dtype.itemsize > 4 * limits.MAX_CELL_CHARACTERS:
                raise LisampiError(
                    f"{label}: the cells of {quoted(name)} are longer than the limit of "
                    f"{limits.MAX_CELL_CHARACTERS:,} characters; save the file without it"
                )
        self._rows = found[first][0][0]
        self._step = limits.block_rows(sum(-(-d.itemsize // 8) for _, d in found.values()))
        empty = (np.empty(0, "S1" if dtype.kind == "O" else dtype) for _, dtype in found.values())
        types = [
            numpy_to_arrow(cells, label, n).type for n, cells in zip(found, empty, strict=True)
        ]
        super().__init__(label, self._stored_names, types)

    def _batches(self, readers: dict[str, Any]) -> Iterator[Batch]:
        """`readers` map a column's name to a function of the first and last-plus-one row."""
        for start in range(0, self._rows, self._step):
            stop = min(start + self._step, self._rows)
            columns = {
                name: numpy_to_arrow(read(start, stop).reshape(stop - start), self.label, name)
                for name, read in readers.items()
            }
            yield self.batch_from(start, columns, stop - start)


class Hdf5File(_Datasets):
    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path, label
        with self._open() as file:
            check_width(label, len(file))
            datasets = {name: self._dataset(file, name) for name in file}
            names = _in_order_of_creation(file, datasets)
            super().__init__(label, {n: (datasets[n].shape, datasets[n].dtype) for n in names})

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import h5py

        with _explaining_damage(self.label, "HDF5"), h5py.File(self._path, locking=False) as file:
            yield file

    def _dataset(self, file: Any, name: str) -> Any:
        import h5py

        inside = isinstance(file.get(name, getlink=True), h5py.HardLink)
        found = file[name] if inside else None
        if isinstance(found, h5py.Dataset) and not found.is_virtual and not found.external:
            if not _is_written(found):
                fault = "was not written in full"
            elif found.dtype.kind == "O" and not h5py.check_string_dtype(found.dtype):
                fault = "holds neither numbers nor text"
            else:
                return found
        else:
            fault = "is a group" if isinstance(found, h5py.Group) else "is a link to other data"
        raise LisampiError(
            f"{self.label} is not a table: {quoted(name)} {fault}; an HDF5 table has one dataset "
            "for each column, at its top level"
        )

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        with self._open() as file:
            stored = {n: self._dataset(file, self._stored_names[self.positions[n]]) for n in names}
            yield from self._batches(
                {name: lambda start, stop, d=d: d[start:stop] for name, d in stored.items()}
            )


def _in_order_of_creation(file: Any, datasets: dict[str, Any]) -> list[str]:
    """The order of the features decides the draws, and HDF5 keeps it only on request."""
    import h5py

    if file["/"].id.get_create_plist().get_link_creation_order():
        return list(datasets)
    if len(datasets) > 32:  # HDF5 then reuses freed space, so addresses no longer tell
        return sorted(datasets, key=natural_order)
    return sorted(datasets, key=lambda name: h5py.h5o.get_info(datasets[name].id).addr)


def _is_written(dataset: Any) -> bool:
    """HDF5 makes up zeros for whatever a dataset claims and does not hold."""
    if dataset.chunks is None:
        return not dataset.size or dataset.id.get_storage_size() > 0
    chunks = (-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() >= math.prod(chunks)


class NpzFile(_Datasets):
    def __init__(self, path: Path, label: str) -> None:
        self._path = path
        found = {}
        with _explaining_damage(label, ".npz"), zipfile.ZipFile(path) as archive:
            check_width(label, len(archive.namelist()))
            for member in archive.namelist():
                with archive.open(member) as stream:
                    shape, dtype = found[member.removesuffix(".npy")] = _npy_header(stream)
                if dtype.hasobject or min(shape, default=0) < 0:
                    raise LisampiError(
                        f"{label}: {quoted(member)} holds pickled objects, which are not safe to "
                        "load; save text with array.astype(str)"
                    )
            super().__init__(label, found)

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        with _explaining_damage(self.label, ".npz"), ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(self._path))

            def reader(name: str) -> Any:
                member = self._stored_names[self.positions[name]] + ".npy"
                stream = stack.enter_context(archive.open(member))
                _, dtype = _npy_header(stream)

                def read(start: int, stop: int) -> NDArray:
                    return np.frombuffer(stream.read((stop - start) * dtype.itemsize), dtype)

                return read

            yield from self._batches({name: reader(name) for name in names})


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    major, _ = npy.read_magic(stream)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(
        stream
    )
    return shape, dtype
