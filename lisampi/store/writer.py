"""Writing a store, a bounded piece at a time."""

import json
import math
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np
from numpy.typing import NDArray

from lisampi.spec.forests import Forests
from lisampi.spec.noise import VaryingNoise
from lisampi.spec.propensity import Propensity
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Partition
from lisampi.store import arrays as stored
from lisampi.store.checked_file import CheckedFile
from lisampi.store.measurements import Measurements, NoiseForestLabel, PropensityLabel
from lisampi.store.reader import Store
from lisampi.support.arrays import Floats
from lisampi.support.files import deferring_write_errors, replacing
from lisampi.support.version import __version__

CHUNK_BYTES = 1 << 18
# How netCDF-4 marks a dimension without coordinates; xarray needs every dimension to be declared.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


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
        self._file, self._name, self._spec = file, name, spec
        self._test_rows = 0
        file.attrs["format"] = np.bytes_(stored.FORMAT)
        file.attrs["format_version"] = stored.FORMAT_VERSION
        file.attrs["package_version"] = np.bytes_(__version__)

    def write_description(self, spec: Specification) -> None:
        """With what the fit has learned, which may be done again."""
        self._spec = spec
        self._write_json("description", spec.to_json())

    def write_tier(
        self, index: int, pieces: Iterable[Forests], leaves: int, set_bytes: int
    ) -> list[int]:
        """Takes the forests by shard, chain, region and draw. Returns the splits by feature."""
        tier, counts = self._spec.tiers[index], np.zeros(len(self._spec.schema.features), np.int64)

        def counted(forests: Forests) -> Forests:
            counts[:] += np.bincount(forests.split_features(), minlength=len(counts))
            return forests

        sizes = tier.forests * self._spec.forest_draws, tier.trees, leaves, set_bytes
        self._write_forests(stored.tier_group(index), map(counted, pieces), *sizes)
        return counts.tolist()

    def write_partitions(self, index: int, by_chain: Sequence[Partition]) -> None:
        for name, kind in stored.PARTITION_ARRAYS.items():
            values = np.array([getattr(partition, name) for partition in by_chain])
            if values.size:
                self._write(f"{stored.tier_group(index)}/{name}", values, kind)

    def write_shards(
        self, rows: Sequence[int], sigma2: Floats, weights: Floats, moves: NDArray[np.int64]
    ) -> None:
        """Each by shard, and then by chain."""
        for name, values in dict(rows=rows, sigma2=sigma2, weights=weights, moves=moves).items():
            self._write(f"shards/{name}", np.asarray(values))

    def write_sigma2(self, sigma2: Floats) -> None:
        self._write("posterior/sigma2", sigma2)

    def write_parameters(self, draws: Floats) -> None:
        """(chains, draws, parameters)"""
        self._write("posterior/parameters", draws)

    def read_back(self) -> Store:
        """The draws written so far, for predicting from; it has no measurements yet."""
        return Store(CheckedFile(self._file, self._name), self._spec)

    def write_probe_draws(self, draws: Floats) -> None:
        """(chains, draws, probe rows)"""
        self._write("posterior/f", draws)

    def write_background(self, bins: NDArray[np.uint8]) -> None:
        self._write("background/bins", bins)

    def write_noise(self, noise: VaryingNoise) -> NoiseForestLabel:
        inputs, trees = (
            noise.inputs,
            self._write_draws(stored.NOISE_GROUP, noise.forests, noise.draws),
        )
        cuts = list(inputs.prediction_cuts)
        return NoiseForestLabel(noise.level, list(inputs.features), cuts, trees, noise.draws)

    def write_propensity(self, own: Propensity) -> None:
        trees = self._write_draws(stored.PROPENSITY_GROUP, own.forests, own.draws)
        label = PropensityLabel(float(own.center), float(own.unit), trees, own.draws)
        self._write_json("propensity_scale", msgspec.to_builtins(label))

    def append_test_draws(self, draws: Floats, total_rows: int) -> None:
        """(rows, [classes,] pooled draws), for the next of `total_rows` rows."""
        path, options = "predictions/f", self._spec.options
        if path not in self._file:
            sizes = {"chain": options.chains, "draw": options.draws, "row": total_rows}
            kind = stored.CLASS_PREDICTIONS if draws.ndim == 3 else stored.ARRAYS[path]
            self._create(path, kind, sizes | {"class": draws.shape[1]})
        array, start = self._file[path], self._test_rows
        self._test_rows += len(draws)
        array[..., start : self._test_rows] = draws.T.reshape(*array.shape[:-1], len(draws))

    def write_measurements(self, measurements: Measurements) -> None:
        self._write_json("findings", measurements.to_json())

    def _write_draws(self, group: str, forests: Forests, draws: int) -> int:
        """Of one small forest. Returns its trees."""
        trees = len(forests.leaves) // draws
        self._write_forests(group, [forests], draws, trees, len(forests.values), len(forests.sets))
        return trees

    def _write_forests(
        self,
        group: str,
        pieces: Iterable[Forests],
        count: int,
        trees: int,
        leaves: int,
        set_bytes: int,
    ) -> None:
        sizes = stored.forest_sizes(count, trees)
        sizes |= {"leaf": leaves, "split": leaves - count * trees, "set_byte": set_bytes}
        arrays = [
            self._create(f"{group}/{name}", kind, sizes)
            for name, kind in stored.FOREST_ARRAYS.items()
        ]
        offsets = self._create(f"{group}/offsets", stored.OFFSETS, sizes)
        ends, written = np.zeros(len(arrays), np.int64), 0
        for forests in pieces:
            for array, part, end in zip(arrays, forests.arrays, ends, strict=True):
                array[end : end + len(part)] = part
            starts = ends + forests.offsets(trees)
            offsets[written : written + len(starts)] = starts
            ends, written = starts[-1], written + len(starts) - 1

    def _write_json(self, name: str, value: Any) -> None:
        # A wide table's schema is large, so each form of it goes as soon as the next is made.
        value = json.dumps(value, allow_nan=False)
        value = value.encode()
        self._file.attrs[name] = np.frombuffer(value, f"S{len(value)}").reshape(())

    def _write(self, path: str, values: NDArray[Any], kind: stored.Array | None = None) -> None:
        kind = kind or stored.ARRAYS[path]
        self._create(path, kind, dict(zip(kind.dimensions, values.shape, strict=True)))[...] = (
            values
        )

    def _create(self, path: str, kind: stored.Array, sizes: stored.Sizes) -> h5py.Dataset:
        group = self._file.require_group(posixpath.dirname(path))
        shape = tuple(sizes[name] for name in kind.dimensions)
        checked = {}
        if all(shape):
            # Chunks run along the dimension that is written piece by piece.
            axis = -1 if kind.dimensions[-1] == "row" else 0
            chunk = list(shape)
            across = math.prod(shape) // shape[axis] * np.dtype(kind.dtype).itemsize
            chunk[axis] = min(max(CHUNK_BYTES // across, 1), shape[axis])
            checked = {"chunks": tuple(chunk), "fletcher32": True}
        array = group.create_dataset(posixpath.basename(path), shape, kind.dtype, **checked)
        for axis, name in enumerate(kind.dimensions):
            array.dims[axis].attach_scale(_dimension(group, name, sizes[name]))
        return array


def _dimension(group: h5py.Group, name: str, size: int) -> h5py.Dataset:
    if name not in group:
        if name in stored.COORDINATES:
            group.create_dataset(name, data=np.arange(size)).make_scale(name)
        else:
            group.create_dataset(name, (size,), "u1").make_scale(f"{BARE_DIMENSION}{size:10d}")
    return group[name]
