"""Reading a store, of any released format."""

import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from lisampi.families import family_of
from lisampi.spec.forests import Forests, Piece
from lisampi.spec.noise import NoiseInputs, VaryingNoise
from lisampi.spec.options import MOVES
from lisampi.spec.propensity import Propensity
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Partition
from lisampi.store import arrays as stored
from lisampi.store.checked_file import CheckedFile
from lisampi.store.forest_arrays import ForestArrays
from lisampi.store.measurements import Measurements, PropensityLabel
from lisampi.store.upgrade import upgrade
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError


class Store:
    measurements: Measurements  # absent while the store is being written

    def __init__(self, file: CheckedFile, spec: Specification) -> None:
        self.name, self.spec, self._file = file.name, spec, file
        features = len(spec.schema.features)
        with file.explaining_damage():
            self._tiers = [
                ForestArrays(
                    file,
                    stored.tier_group(index),
                    tier.forests * spec.forest_draws,
                    tier.trees,
                    features,
                )
                for index, tier in enumerate(spec.tiers)
            ]
            self.shard_rows: NDArray[np.int64] = self._read("shards/rows", 1, 2**62)
            self.shard_sigma2: Floats = self._read("shards/sigma2", 0, 1e300)
            self.weights: Floats = self._read("shards/weights", 0, 1)
            self.moves: NDArray[np.int64] = self._read("shards/moves", 0, 2**62)
            self.sigma2: Floats = self._read("posterior/sigma2", 0, 1e300)
            if sum(self.shard_rows.tolist()) != spec.rows:
                raise ValueError("the shards' rows do not add up")
            if not np.allclose(self.weights.sum(axis=0), 1):
                raise ValueError("the shards' weights do not add up to 1")
            if self.moves.shape[2] not in range(1, 2 * len(MOVES) + 2, 2):
                raise ValueError("shards/moves has the wrong shape")

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        return cls._of_finished(CheckedFile.open(path))

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Store":
        return cls._of_finished(CheckedFile.from_bytes(data, name))

    @classmethod
    def _of_finished(cls, file: CheckedFile) -> "Store":
        version = _format_version(file)
        with file.explaining_damage():
            description, findings = file.json("description"), file.json("findings")
            upgrade(version, description, findings)
            spec = Specification.from_json(description)
            if not family_of(spec).is_possible():
                raise ValueError("its outcome's parameters are impossible")
            measurements = Measurements.from_json(findings, spec)
        store = cls(file, spec)
        store.measurements = measurements
        return store

    @cached_property
    def probe_draws(self) -> Floats:
        """(chains, draws, probe rows): f at a sample of training rows."""
        with self._file.explaining_damage():
            return self._read("posterior/f", -1e300, 1e300)

    @cached_property
    def background(self) -> NDArray[np.uint8] | None:
        """(features, rows): the bins of a few training rows. Format 1 has none."""
        if not (rows := self.measurements.background_rows):
            return None
        features, path = self.spec.schema.features, "background/bins"
        sizes, highest = {"feature": len(features), "row": rows}, [[own.bins] for own in features]
        with self._file.explaining_damage():
            return self._file.read(path, stored.ARRAYS[path], sizes, 0, np.array(highest))

    @cached_property
    def partitions(self) -> list[list[Partition]]:
        """By tier and chain."""
        with self._file.explaining_damage():
            return [self._partitions_of(tier) for tier in range(len(self.spec.tiers))]

    @cached_property
    def varying_noise(self) -> VaryingNoise | None:
        if (label := self.measurements.noise_forest) is None:
            return None
        inputs = NoiseInputs(tuple(label.features), tuple(label.prediction_cuts))
        forests = self._draws(stored.NOISE_GROUP, label.draws, label.trees, len(label.features) + 1)
        return VaryingNoise(label.level, inputs, label.draws, forests)

    @cached_property
    def propensity(self) -> Propensity | None:
        if "treatment" not in self.spec.schema.companions:
            return None
        with self._file.explaining_damage():
            label = msgspec.convert(self._file.json("propensity_scale"), PropensityLabel)
        features = len(self.spec.schema.features)
        forests = self._draws(stored.PROPENSITY_GROUP, label.draws, label.trees, features)
        return Propensity(label.center, label.unit, label.draws, forests)

    @property
    def move_counts(self) -> dict[str, tuple[float, float]]:
        """Proposed and accepted in the first tier; a move newer than the store has neither."""
        totals = self.moves.sum(axis=(0, 1), dtype=np.float64)[:-1].reshape(2, -1).T.tolist()
        return dict.fromkeys(MOVES, (0.0, 0.0)) | dict(zip(MOVES, totals, strict=False))

    @property
    def forest_bytes(self) -> int:
        return sum(tier.nbytes for tier in self._tiers)

    def file_pieces(self) -> Iterator[bytes]:
        """The file itself, for copying."""
        return self._file.pieces()

    def pieces(self, chosen: NDArray[np.bool_], tier: int = 0) -> Iterator[Piece]:
        """A tier's forests marked in `chosen`, (shards or regions, chains, draws), checked."""
        chains, options, own = self.spec.chains, self.spec.options, self.spec.tiers[tier]
        chosen = chosen.reshape(own.shards, own.regions, chains, options.draws)
        for shard, chain in np.argwhere(chosen.any(axis=(1, 3))).tolist():
            first = (shard * chains + chain) * own.regions * options.draws
            wanted = first + np.flatnonzero(chosen[shard, :, chain])
            for numbers, forests in self._tiers[tier].read(wanted):
                regions, draws = np.divmod(numbers - first, options.draws)
                weights = np.ones(len(draws)) if tier else self.weights[shard, chain, draws]
                yield Piece(tier, shard, chain, regions, draws, weights, forests)

    def _draws(self, group: str, draws: int, trees: int, features: int) -> Forests:
        """All of one small forest's."""
        with self._file.explaining_damage():
            arrays = ForestArrays(self._file, group, draws, trees, features)
        return Forests.join([piece for _, piece in arrays.read(np.arange(draws))])

    def _partitions_of(self, index: int) -> list[Partition]:
        tier = self.spec.tiers[index]
        if tier.regions == 1:
            return [Partition.undivided(1)] * self.spec.chains
        sizes, group = stored.partition_sizes(self.spec, tier), stored.tier_group(index)
        highest = np.arange(tier.regions - 1), len(self.spec.schema.features) - 1, 255
        arrays = [
            self._file.read(f"{group}/{name}", kind, sizes, 0, high)
            for (name, kind), high in zip(stored.PARTITION_ARRAYS.items(), highest, strict=True)
        ]
        return [Partition(*own) for own in zip(*arrays, strict=True)]

    def _read(self, path: str, low: float, high: float) -> NDArray[Any]:
        sizes = stored.fixed_sizes(self.spec)
        return self._file.read(path, stored.ARRAYS[path], sizes, low, high)


def _format_version(file: CheckedFile) -> int:
    with file.explaining_damage():
        marked = file.attribute("format", "S") == stored.FORMAT.encode()
        version = file.attribute("format_version", "iu")
    if not marked:
        raise LisampiError(
            f"{file.name} is an HDF5 file but not a lisampi store; "
            "give the file that `lisampi fit` wrote"
        )
    if version is not None and version > stored.FORMAT_VERSION:
        raise LisampiError(
            f"{file.name} has the newer format version {version}, and this lisampi reads up to "
            f"{stored.FORMAT_VERSION}; upgrade lisampi"
        )
    with file.explaining_damage():
        if version is None or version < 1:
            raise ValueError("it has no valid format version")
    return int(version)
