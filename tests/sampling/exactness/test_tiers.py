"""Geweke's test of a forest for all rows with two regional tiers, and their learned leaf scales."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from geweke import joint_p_value
from reference_trees import Column, Problem, capped, tree_probabilities
from sampler_checks import MIXES, reference_outcome
from scipy import special, stats
from small_chains import (
    FAILS,
    PASSES,
    PRIOR,
    batch_means,
    bins_of,
    density_of,
    features_of,
    normal_errors,
    started,
    stumps,
    tree_frequency_errors,
)

from lisampi._ext.sampler import RandomStream
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Share
from lisampi.sampling import tiered_sampler
from lisampi.sampling.hidden_rows import HiddenRows
from lisampi.sampling.regional_tier import RegionalTier
from lisampi.sampling.tiered_sampler import TieredSampler
from lisampi.spec.forests import Forests

PROBLEM = Problem(
    (Column(3), Column(3, categorical=True)),
    ((1, 1), (2, 1), (3, 2), (1, 2), (2, 3), (3, 3)),
    (0,) * 6,
)
NU = 30
DEGREES = 10  # of the prior on τ². With few, its tail is too long for batch means.
OFFSET = np.array([0.3, -0.2, 0, 0.1, -0.4, 0.2])  # in the outcome's unit
HIDDEN = np.array([1, 4])


@dataclass(frozen=True)
class Tier:
    region_of_row: tuple
    regions: int
    trees: int
    leaf_sd: float  # τ₀, as a share of the outcome's half range
    most_leaves: int = 255

    def problem(self, region):
        rows = [
            row for row, own in zip(PROBLEM.rows, self.region_of_row, strict=True) if own == region
        ]
        return replace(PROBLEM, rows=tuple(rows), regional=self.regions > 1)


TIERS = (
    Tier((0,) * 6, regions=1, trees=2, leaf_sd=0.15),
    Tier((0, 0, 0, 1, 1, 0), regions=2, trees=2, leaf_sd=0.1, most_leaves=3),
    Tier((3, 0, 0, 3, 1, 0), regions=4, trees=1, leaf_sd=0.2),  # one has one row, and one has none
)


@dataclass
class TieredChain:
    sampler: TieredSampler
    half_range: float
    offset: np.ndarray
    before_sweep: list = field(default_factory=list)
    sweeps: int = 3

    @property
    def whole(self):
        return self.sampler.whole

    def advance(self):
        for _ in range(self.sweeps):
            for step in self.before_sweep:
                step()
            self.sampler.sweep()
        return [(tier.packed(), tier.leaf_variance) for tier in self.sampler.tiers]

    def errors(self, draws, f):
        errors, variance_of_f = [], 0
        for tier, own in zip(TIERS, zip(*draws, strict=True), strict=True):
            packed, variances = zip(*own, strict=True)
            variance_of_f += tier.trees * np.array(variances)
            errors += self._tier_errors(tier, Forests.join(packed), np.array(variances))
        return [*errors, normal_errors((f - self.offset) / np.sqrt(variance_of_f)[:, None])]

    def _tier_errors(self, tier, forests, variances):
        rate = DEGREES * (tier.leaf_sd * self.half_range) ** 2 / 2
        rank = special.ndtri(stats.invgamma(DEGREES / 2, scale=rate).cdf(variances))
        yield normal_errors(rank)
        offsets = forests.offsets(tier.trees)
        for region in set(tier.region_of_row):
            own = forests.take(offsets, np.arange(region, len(offsets) - 1, tier.regions))
            leaves = own.leaves.reshape(-1, tier.trees).sum(axis=1, dtype=int)
            yield normal_errors(own.values / np.sqrt(variances).repeat(leaves))
            yield batch_means(rank * leaves)  # a priori the scale says nothing of the shapes
            problem = tier.problem(region)
            prior = capped(tree_probabilities(problem, **PRIOR), tier.most_leaves)
            yield tree_frequency_errors(own, problem, prior)


def tiered_chain(outcome, sampler_type=TieredSampler):
    reference = reference_outcome(outcome, NU)
    density = density_of(len(OFFSET), outcome=outcome, nu=NU, moves=MIXES["all four"], **PRIOR)
    densities = [
        density.with_prior(
            trees=tier.trees,
            leaf_variance=(tier.leaf_sd * reference.half_range) ** 2,
            most_leaves=tier.most_leaves,
        )
        for tier in TIERS
    ]
    offset = np.rint(OFFSET * reference.unit).astype(np.int32)
    whole, regional = started(PROBLEM, replace(densities[0], offset=offset)), []
    for seed, (tier, own) in enumerate(zip(TIERS[1:], densities[1:], strict=True), 1):
        rows = bins_of(PROBLEM.rows), np.uint16(tier.region_of_row), tier.regions
        regional.append(RegionalTier(*rows, features_of(PROBLEM), own.prior, Comm()))
        regional[-1].start(stumps(tier.regions, tier.trees, seed), whole.residual)
    sampler = sampler_type(whole, regional, RandomStream(7), Comm())
    return TieredChain(sampler, reference.half_range, offset), reference


def falsify_hidden_rows(chain, reference):
    """Their outcome is made as wrong as can be before each sweep, and must not matter."""
    response, residual = chain.whole.likelihood.response, chain.whole.residual

    def falsify():
        residual[HIDDEN] += reference.unit - response[HIDDEN]
        response[HIDDEN] = reference.unit

    chain.before_sweep.append(falsify)


def hide_rows(chain):
    hidden = HiddenRows(chain.whole, HIDDEN, Share(0, 0, len(OFFSET)), range(1), None)
    chain.before_sweep.append(lambda: hidden.before_sweep(0, chain.sampler.stream.bits()))


@pytest.fixture(autouse=True)
def known_prior(monkeypatch):
    monkeypatch.setattr(tiered_sampler, "LEAF_PRIOR_DEGREES", DEGREES)


@pytest.mark.parametrize("outcome", ["continuous", pytest.param("binary", marks=pytest.mark.slow)])
def test_the_tiers_keep_the_joint_distribution(outcome):
    assert joint_p_value(*tiered_chain(outcome), rounds=10_000) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["continuous", "binary"])
def test_the_outcomes_of_hidden_rows_do_not_matter(outcome):
    chain, reference = tiered_chain(outcome)
    falsify_hidden_rows(chain, reference)
    hide_rows(chain)
    assert joint_p_value(chain, reference, rounds=5000) > PASSES

    chain, reference = tiered_chain(outcome)
    falsify_hidden_rows(chain, reference)
    assert joint_p_value(chain, reference, rounds=1000) < FAILS


class CountsTheEmptyRegion(TieredSampler):
    def _draw_leaf_variance(self, tier, leaves, squares):
        return super()._draw_leaf_variance(tier, leaves + (tier == 2), squares)


class GivesRegionsTooMuchNoise(TieredSampler):
    def __init__(self, whole, regional, *others):
        super().__init__(whole, regional, *others)
        for tier in regional:
            tier.sweep = lambda residual, noise, sweep=tier.sweep: sweep(residual, 2 * noise)


@pytest.mark.parametrize(
    "wrong", [CountsTheEmptyRegion, pytest.param(GivesRegionsTooMuchNoise, marks=pytest.mark.slow)]
)
def test_a_mistake_is_caught(wrong):
    assert joint_p_value(*tiered_chain("continuous", wrong), rounds=4000) < FAILS
