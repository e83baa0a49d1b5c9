"""Writing a store, a bounded piece at a time."""

import json
import math
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from lisampi.spec.combination import shard_weights
from lisampi.spec.forests import Forests
from lisampi.spec.methods import METHODS
from lisampi.spec.specification import Specification
from lisampi.store import arrays as stored
from lisampi.store.measurements import Measurements
from lisampi.store.reader import Store
from lisampi.support.files import deferring_write_errors, replacing
from lisampi.support.version import __version__

CHUNK_BYTES = 1 << 18
# How netCDF-4 marks a dimension without coordinates; xarray needs every dimension to be declared.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class TaskDraws(NamedTuple):
    """Some consecutive draws of one task. σ² is in squared fixed-point units."""

    forests: Forests
    sigma2: NDArray[np.float64]


@contextmanager
def writing_store(path: Path, scratch: Path, spec: Specification) -> Iterator["StoreWriter"]:
    """The store appears at `path` only if the block ends without an exception."""
    with (
        replacing(path, scratch) as target,
        deferring_write_errors(target) as file,
        h5py.File(file, "w", libver=("v110", "v110")) as hdf5,
    ):
        yield StoreWriter(hdf5, str(path), spec)


class StoreWriter:
    def __init__(self, file: h5py.File, name: str, spec: Specification) -> None:
        self._file, self._name, self._description = file, name, spec
        self._sizes = stored.fixed_sizes(spec.options)
        self._test_rows = 0
        file.attrs["format"] = np.bytes_(stored.FORMAT)
        file.attrs["format_version"] = stored.FORMAT_VERSION
        file.attrs["package_version"] = np.bytes_(__version__)
        self._write_json("description", spec.to_json())

    def write_draws(
        self,
        draws: Iterable[TaskDraws],
        *,
        leaves: int,
        set_bytes: int,
        shard_rows: Sequence[int],
        moves: NDArray[Any],
    ) -> list[int]:
        """Takes every task's draws in order, and combines them. Returns the splits by feature."""
        options, scale = self._description.options, self._description.scale
        self._sizes |= {
            "leaf": leaves,
            "split": leaves - self._sizes["tree"],
            "set_byte": set_bytes,
        }
        arrays = [self._create(path) for path in stored.FOREST_ARRAYS]
        offsets = self._create("forests/offsets")
        sigma2 = np.empty(options.forests)
        split_counts = np.zeros(len(self._description.schema.features), np.int64)
        ends, written = np.zeros(len(arrays), np.int64), 0
        for forests, variances in draws:
            for array, part, end in zip(arrays, forests.arrays, ends, strict=True):
                array[end : end + len(part)] = part
            starts = ends + forests.offsets(options.trees)
            offsets[written : written + len(starts)] = starts
            sigma2[written : written + len(variances)] = variances * scale.unit**2
            split_counts += np.bincount(forests.split_features(), minlength=len(split_counts))
            ends, written = starts[-1], written + len(variances)

        rows = np.array(shard_rows)
        by_shard = sigma2.reshape(len(rows), options.chains, options.draws)
        weights = shard_weights(METHODS[options.method], rows, by_shard)
        self._create("shards/rows")[...] = rows
        self._create("shards/sigma2")[...] = by_shard
        self._create("shards/weights")[...] = weights
        self._create("shards/moves")[...] = moves.reshape(len(rows), options.chains, -1)
        self._create("posterior/sigma2")[...] = (weights * by_shard).sum(axis=0)
        return split_counts.tolist()

    def read_back(self) -> Store:
        """The draws written so far, for predicting from; it has no measurements yet."""
        return Store(self._file, self._name)

    def write_probe_draws(self, draws: NDArray[np.float64]) -> None:
        """(chains, draws, probe rows)"""
        self._sizes["probe"] = draws.shape[2]
        self._create("posterior/f")[...] = draws

    def append_test_draws(self, draws: NDArray[np.float64], total_rows: int) -> None:
        """(rows, pooled draws), for the next of `total_rows` rows."""
        if "row" not in self._sizes:
            self._sizes["row"] = total_rows
            self._create("predictions/f")
        array, start = self._file["predictions/f"], self._test_rows
        self._test_rows += len(draws)
        array[:, :, start : self._test_rows] = draws.T.reshape(*array.shape[:2], len(draws))

    def write_measurements(self, measurements: Measurements) -> None:
        self._write_json("findings", asdict(measurements))

    def _write_json(self, name: str, value: Any) -> None:
        self._file.attrs[name] = np.bytes_(json.dumps(value, allow_nan=False))

    def _create(self, path: str) -> h5py.Dataset:
        dtype, dimensions = stored.ARRAYS[path]
        group = self._file.require_group(posixpath.dirname(path))
        shape = tuple(self._sizes[name] for name in dimensions)
        checked = {}
        if all(shape):
            # Chunks run along the dimension that is written piece by piece.
            axis = -1 if dimensions[-1] == "row" else 0
            chunk = list(shape)
            across = math.prod(shape) // shape[axis] * np.dtype(dtype).itemsize
            chunk[axis] = min(max(CHUNK_BYTES // across, 1), shape[axis])
            checked = {"chunks": tuple(chunk), "fletcher32": True}
        array = group.create_dataset(posixpath.basename(path), shape, dtype, **checked)
        for axis, name in enumerate(dimensions):
            array.dims[axis].attach_scale(self._dimension(group, name))
        return array

    def _dimension(self, group: h5py.Group, name: str) -> h5py.Dataset:
        if name not in group:
            size = self._sizes[name]
            if name in stored.COORDINATES:
                group.create_dataset(name, data=np.arange(size)).make_scale(name)
            else:
                group.create_dataset(name, (size,), "u1").make_scale(f"{BARE_DIMENSION}{size:10d}")
        return group[name]
