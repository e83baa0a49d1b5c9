"""Rank 0 chooses each chain's regions, from a sample of the rows.

A short pilot fit shows what one forest misses. Sets of features are scored by how much of that
the means of their regions explain, and each chain keeps the best of a few partitions of its own.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.partition import grow_partition
from lisampi._ext.sampler import Sampler
from lisampi._ext.vector import padded_zeros
from lisampi.families import family_of
from lisampi.families.family import Numbers
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Share
from lisampi.sampling.records import PARTITIONS, Label, Record, part_of, under
from lisampi.sampling.shards import ShardRows, cells_of
from lisampi.sampling.stage import joint_tiers
from lisampi.sampling.task import Setting, explaining_overflow, first_state
from lisampi.spec.forests import Forests
from lisampi.spec.propensity import TREATMENT
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Partition
from lisampi.support.arrays import Floats

PILOT_TREES, PILOT_SWEEPS = 50, 60
CANDIDATE_FEATURES = 10  # those on which the pilot splits most
LARGEST_SET, EXTENDED_SETS = 5, 3  # sets grow a feature at a time, from the best few of each size
FINALISTS, TRIES = 6, 6  # sets, and partitions on them for each chain
JITTER = 0.2  # cuts lie within this share of the median, so that chains have no seam in common
LEVEL_SHRINKAGE_ROWS = 10


class Partitions(NamedTuple):
    by_tier: dict[int, list[Partition]]  # one for each chain
    residual_sds: list[float]  # of each output's pilot, in fixed-point units

    def to_record(self) -> Record:
        arrays = {"residual_sds": np.array(self.residual_sds)}
        for tier, partitions in self.by_tier.items():
            for chain, partition in enumerate(partitions):
                arrays |= under(f"{tier}.{chain}", partition._asdict())
        return Record(Label(PARTITIONS), arrays)

    @classmethod
    def from_record(cls, record: Record, spec: Specification) -> "Partitions":
        chains = range(spec.chains)
        by_tier = {
            tier: [Partition(**part_of(record.arrays, f"{tier}.{chain}")) for chain in chains]
            for tier in joint_tiers(spec)[1:]
        }
        return cls(by_tier, record.arrays["residual_sds"].tolist())


def search_partitions(
    setting: Setting, bins: NDArray[np.uint8], target: Floats, numbers: Numbers | None = None
) -> Partitions:
    spec, rows, numbers = setting.spec, len(target), numbers or {}
    padded = padded_zeros(len(bins), rows, np.uint8)
    padded[:, :rows] = bins
    sample = ShardRows(Share(0, 0, rows), padded, cells_of(spec, target, numbers))
    found = Partitions({tier: [] for tier in joint_tiers(spec)[1:]}, [])
    for output in range(spec.outputs):
        seeds = np.random.SeedSequence(spec.options.seed, spawn_key=(0, 0, 0, 1))
        pilot = _pilot(setting, sample, output, seeds)
        errors = _errors(spec, pilot, target, numbers, output)
        found.residual_sds.append(_residual_sd(pilot))
        counts = np.bincount(Forests(*pilot.packed()).split_features(), minlength=len(bins))
        if any(tier.of_effect for tier in spec.tiers):
            counts = counts[:TREATMENT]  # regions that it divided would hold effects too
        candidates = np.argsort(-counts, kind="stable")[:CANDIDATE_FEATURES]
        own_target = target if spec.outputs == 1 else (target == output).astype(float)
        search = _Search(spec, candidates, bins, own_target, np.random.default_rng(seeds))
        # A later tier looks for what the chain's earlier tiers leave.
        by_chain = [errors] * spec.options.chains
        for tier, partitions in found.by_tier.items():
            if spec.tiers[tier].of_effect:
                partitions += [Partition.by_treatment(len(bins))] * spec.options.chains
                continue
            regions = spec.tiers[tier].regions
            finalists = search.best_sets(regions, sum(by_chain[1:], by_chain[0]) / len(by_chain))
            best = [search.best_partition(regions, finalists, left) for left in by_chain]
            partitions += [partition for partition, _ in best]
            by_chain = [left for _, left in best]
    return found


def _pilot(
    setting: Setting, sample: ShardRows, output: int, seeds: np.random.SeedSequence
) -> Sampler:
    rows = sample.share.rows
    sampler = setting.sampler(sample, rows, setting.prior(PILOT_TREES, rows), Comm(), output)
    with explaining_overflow():
        sampler.start(first_state(seeds, 1, PILOT_TREES, setting.starting_level()))
        for sweep in range(PILOT_SWEEPS):
            sampler.search_rules(sweep % 3 < 2)
            sampler.run(1, 1)
    return sampler


def _errors(
    spec: Specification, pilot: Sampler, target: Floats, numbers: Numbers, output: int
) -> Floats:
    likelihood = pilot.likelihood
    family = family_of(spec).knowing(likelihood.parameters, likelihood.sigma2)
    errors = family.misses(likelihood.response - pilot.residual, target, numbers, output)
    if (weights := numbers.get("weight")) is not None:
        errors = errors * weights / weights.mean()
    return errors - errors.mean()


def _residual_sd(pilot: Sampler) -> float:
    if pilot.likelihood.steps is None:
        return float(pilot.residual.std())
    return pilot.likelihood.sigma2**0.5  # the residuals of light rows are mostly imputed noise


class _Search:
    """Features are numbered by their place among the candidates."""

    def __init__(
        self,
        spec: Specification,
        candidates: NDArray[np.intp],
        bins: NDArray[np.uint8],
        target: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._candidates, self._rng = candidates, rng
        # Levels are put in the order of their mean target, so that a cut keeps like with like.
        self._code_of_bin = np.tile(np.arange(256, dtype=np.uint8), (len(candidates), 1))
        self._codes = bins[candidates]
        for feature, code_of_bin, codes in zip(
            candidates, self._code_of_bin, self._codes, strict=True
        ):
            if spec.schema.features[feature].categorical:
                sums = np.bincount(codes, target - target.mean(), 256)
                means = sums / (np.bincount(codes, minlength=256) + LEVEL_SHRINKAGE_ROWS)
                code_of_bin[np.argsort(means, kind="stable")] = np.arange(256)
                codes[:] = code_of_bin[codes]

    def best_sets(self, regions: int, errors: Floats) -> list[tuple[int, ...]]:
        features = range(len(self._candidates))
        gains: dict[tuple[int, ...], float] = {}
        sets = list(combinations(features, min(2, len(features))))
        while sets and len(sets[0]) <= LARGEST_SET:
            gains |= {one: _gain(self._grow(one, (), regions)[1], errors) for one in sets}
            best = sorted(sets, key=gains.__getitem__, reverse=True)[:EXTENDED_SETS]
            larger = (tuple(sorted((*one, n))) for one in best for n in features if n not in one)
            sets = list(dict.fromkeys(larger))
        return sorted(gains, key=gains.__getitem__, reverse=True)[:FINALISTS]

    def best_partition(
        self, regions: int, finalists: list[tuple[int, ...]], errors: Floats
    ) -> tuple[Partition, Floats]:
        """With the errors that its regions' means leave."""
        tried = []
        for index in [0, *self._rng.integers(len(finalists), size=TRIES - 1)]:
            chosen = finalists[index]
            others = [n for n in self._rng.permutation(len(self._candidates)) if n not in chosen]
            tried.append(self._grow(chosen, tuple(others), regions))
        cuts, region = max(tried, key=lambda grown: _gain(grown[1], errors))
        parents, features, last_staying = cuts.T
        partition, used = Partition.undivided(regions), slice(len(cuts))
        partition.parents[used], partition.features[used] = parents, self._candidates[features]
        staying = self._code_of_bin[features] <= last_staying[:, None]
        partition.staying[used] = np.packbits(staying, axis=1, bitorder="little")
        means = np.bincount(region, errors) / np.maximum(np.bincount(region), 1)
        return partition, errors - means[region]

    def _grow(
        self, favoured: tuple[int, ...], others: tuple[int, ...], regions: int
    ) -> tuple[NDArray[np.int32], NDArray[np.uint16]]:
        stream = int(self._rng.integers(2**63))
        return grow_partition(self._codes, favoured, others, regions, JITTER, stream)


def _gain(region: NDArray[np.uint16], errors: Floats) -> float:
    """The sum of squares between regions, less what noise alone would put there."""
    index = region.astype(np.intp)
    products = np.bincount(index, errors) ** 2 - np.bincount(index, errors * errors)
    return float((products / np.maximum(np.bincount(index), 1)).sum())
