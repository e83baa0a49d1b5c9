"""A region's tree against the exact posterior over all the trees that its rows allow."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from reference_trees import Column, Problem, capped, leaf_likelihood, tree_probabilities
from sampler_checks import MIXES, NOISE_VARIANCE
from small_chains import (
    BATCHES,
    FAILS,
    PASSES,
    PRIOR,
    ExcludedTree,
    bins_of,
    density_of,
    features_of,
    in_fixed_point,
    p_value,
    stumps,
    tree_frequency_errors,
)

from lisampi._ext.sampler import RegionSampler
from lisampi.families.continuous import RANGE_UNITS
from lisampi.spec.forests import Forests

COLUMNS = (Column(6, has_missing=True), Column(70, has_missing=True, categorical=True))
REGIONS = {
    # Bin 4 has no row but lies between those that do, so its cut stays open.
    "inner bins": Problem(
        COLUMNS,
        ((2, 1), (3, 65), (3, 1), (5, 65), (5, 1)),
        (-0.4, 0.1, -0.1, 0.5, 0.2),
        regional=True,
    ),
    "missing against one value": Problem(
        COLUMNS, ((0, 0), (4, 0), (4, 2), (0, 70), (4, 70)), (0.4, -0.3, 0, 0.2, 0.3), regional=True
    ),
    "only missing": Problem(COLUMNS, ((0, 3), (0, 4), (0, 5)), (0.3, -0.4, 0.1), regional=True),
    "one level": Problem(
        COLUMNS, ((0, 9), (5, 9), (6, 9), (6, 9)), (0.3, -0.4, 0.1, 0.2), regional=True
    ),
}
NO_RULE = Problem(COLUMNS, ((3, 3), (3, 3)), (0.1, 0.2), regional=True)
NO_ROW = Problem(COLUMNS, (), (), regional=True)
KINDS = [*REGIONS.values(), NO_RULE, NO_ROW]


@cache
def sampled(most_leaves, draws=400, thin=5):
    """The trees of each of KINDS, from one sampler with a copy of each for every batch."""
    problems = KINDS * BATCHES
    rows = [
        (region, *row)
        for region, one in enumerate(problems)
        for row in zip(one.rows, one.y, strict=True)
    ]
    shuffled = [rows[index] for index in np.random.default_rng(0).permutation(len(rows))]
    region_of_row, bins, y = zip(*shuffled, strict=True)
    density = density_of(1, trees=1, moves=MIXES["all four"], **PRIOR)
    prior = replace(density.prior, most_leaves=most_leaves)
    sampler = RegionSampler(
        bins_of(bins), np.uint16(region_of_row), len(problems), features_of(NO_ROW), prior
    )
    residual, kept = in_fixed_point(y), []
    sampler.start(stumps(len(problems), 1), residual)
    for sweep in range(-40 * thin, draws * thin):
        sampler.sweep(residual, NOISE_VARIANCE * RANGE_UNITS**2)
        if sweep >= 0 and sweep % thin == 0:
            kept.append(Forests(*sampler.packed()))
    forests = Forests.join(kept)
    by_kind = np.arange(len(forests.leaves)).reshape(draws, BATCHES, len(KINDS)).T
    return [forests.take(forests.offsets(1), numbers.ravel()) for numbers in by_kind]


def exact_posterior(problem, noise_variance=NOISE_VARIANCE):
    likelihood = partial(leaf_likelihood, noise_variance=noise_variance, leaf_variance=0.25**2)
    return tree_probabilities(problem, **PRIOR, likelihood=likelihood)


def agreement(name, most_leaves, exact):
    forests = sampled(most_leaves)[list(REGIONS).index(name)]
    return p_value(tree_frequency_errors(forests, REGIONS[name], exact))


@pytest.mark.parametrize("most_leaves", [3, pytest.param(16, marks=pytest.mark.slow)])
def test_each_region_keeps_its_own_posterior(most_leaves):
    for name, problem in REGIONS.items():
        exact = capped(exact_posterior(problem), most_leaves)
        assert agreement(name, most_leaves, exact) > PASSES, name

    *_, no_rule, no_row = sampled(most_leaves)
    assert (no_rule.leaves == 1).all() and no_rule.values.std() > 0
    assert (no_row.leaves == 1).all() and not no_row.values.any()

    # Wrong references: more noise, the whole table's cuts, and another cap.
    name, problem = "inner bins", REGIONS["inner bins"]
    table_wide = replace(problem, columns=(Column(6), Column(2, categorical=True)), regional=False)
    for wrong in (exact_posterior(problem, 2 * NOISE_VARIANCE), exact_posterior(table_wide)):
        assert agreement(name, most_leaves, capped(wrong, most_leaves)) < FAILS
    with pytest.raises(ExcludedTree):
        agreement(name, most_leaves, capped(exact_posterior(problem), 2))
    if most_leaves == 3:
        assert agreement(name, most_leaves, exact_posterior(problem)) < FAILS
