"""HDF5 files whose datasets, at the top level, are the columns."""

import math
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.formats.datasets import Dataset, DatasetFile, RowReader
from lisampi.tables.formats.libraries import damaged, explaining_damage
from lisampi.tables.names import natural_order
from lisampi.tables.table import check_width

_TRIAL = Path(__file__).with_name("hdf5_trial.py")


class Hdf5File(DatasetFile):
    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path, label
        with self._open() as file:
            check_width(label, len(file))
            stored = {name: self._dataset(file, name) for name in file}
            found = {name: _described(stored[name]) for name in _in_order_of_creation(file, stored)}
        texts = [n for n, d in found.items() if d.dtype.hasobject and d.shape and not d.opaque]
        if texts:
            self._try_reading(texts)
        super().__init__(label, found)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import h5py

        with explaining_damage(self.label, "HDF5"), h5py.File(self._path, locking=False) as file:
            yield file

    def _dataset(self, file: Any, name: str) -> Any:
        import h5py

        inside = isinstance(file.get(name, getlink=True), h5py.HardLink)
        found = file[name] if inside else None
        if isinstance(found, h5py.Dataset) and not found.is_virtual and not found.external:
            if _is_written(found):
                return found
            fault = "was not written in full"
        else:
            fault = "is a group" if isinstance(found, h5py.Group) else "is a link to other data"
        raise LisampiError(
            f"{self.label} is not a table: {quoted(name)} {fault}; an HDF5 table has its columns "
            "as datasets at its top level (from pandas, use to_parquet and not to_hdf)"
        )

    def _try_reading(self, texts: list[str]) -> None:
        """On damaged variable-length text, HDF5 can loop for ever or take all the memory.

        No signal handler can interrupt it, so a process that may be killed goes first.
        """
        trial = subprocess.run(
            [sys.executable, _TRIAL, self._path],
            input="\0".join(texts).encode(),
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each would count against its memory
        )
        if trial.returncode and (started := trial.stdout.decode().splitlines()):
            name = quoted(texts[int(started[-1])])
            raise damaged(self.label, "HDF5", f"the text of {name} cannot be read")

    @contextmanager
    def _readers(self, datasets: Sequence[str]) -> Iterator[dict[str, RowReader]]:
        def reader(dataset: Any) -> RowReader:
            return lambda start, stop: dataset[start:stop]

        with self._open() as file:
            yield {name: reader(self._dataset(file, name)) for name in datasets}


def _described(dataset: Any) -> Dataset:
    import h5py

    dtype = dataset.dtype
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    plain = all(not field.hasobject or h5py.check_string_dtype(field) for field in fields)
    return Dataset(dataset.shape or (), dtype, None if plain else "arrays or references")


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
