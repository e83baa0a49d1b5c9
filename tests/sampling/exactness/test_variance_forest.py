"""The forest for the noise's variance: one tree by enumeration, and several by Geweke's test."""

from dataclasses import replace
from functools import cache
from math import prod

import numpy as np
import pytest
from reference_trees import leaf_rows, tree_probabilities
from sampler_checks import MIXES
from scipy import special, stats
from small_chains import (
    FAILS,
    PASSES,
    PRIOR,
    PROBLEMS,
    batch_means,
    bins_of,
    density_of,
    distinct_trees,
    features_of,
    normal_errors,
    p_value,
    stumps,
    tree_frequency_errors,
)

from lisampi._ext.variance import VarianceSampler
from lisampi.spec.forests import Forests
from lisampi.spec.noise import LOG_UNITS

SHAPE = 2.0  # of the Gamma prior on a leaf's precision, whose mean is 1
PROBLEM = PROBLEMS["mixed"]
ERRORS = (0.1, -2.5, 0.3, 1.0, -4.0)


def started(trees, shape=SHAPE):
    prior = density_of(1, trees=trees, moves=MIXES["default"], **PRIOR).prior
    rows = bins_of(PROBLEM.rows), features_of(PROBLEM)
    return VarianceSampler(*rows, prior, np.square(ERRORS), shape, stumps(1, trees))


def leaf_likelihood(errors, shape):
    """With the precision integrated out: each error in turn is Student's t, given those before."""
    shapes = shape + np.arange(len(errors)) / 2
    rates = shape + (np.cumsum(np.square(errors)) - np.square(errors)) / 2
    return prod(stats.t.pdf(errors, 2 * shapes, scale=np.sqrt(rates / shapes)))


def test_one_tree_keeps_its_posterior():
    sampler, kept = started(trees=1), []
    for _ in range(30_000):
        sampler.run(10)
        kept.append(sampler.packed())
    forests, problem = Forests.join(kept), replace(PROBLEM, y=ERRORS)

    def agreement(shape):
        likelihood = cache(lambda errors: leaf_likelihood(errors, shape))
        exact = tree_probabilities(problem, **PRIOR, likelihood=lambda e: likelihood(tuple(e)))
        return p_value(tree_frequency_errors(forests, problem, exact))

    assert agreement(SHAPE) > PASSES
    assert agreement(2 * SHAPE) < FAILS


def log_variances(forests, trees):
    """(draws, rows), from the reference's own walk down the trees."""
    shapes, which = distinct_trees(forests, PROBLEM)
    leaf_of_row = np.zeros((len(shapes), len(ERRORS)), int)
    for shape, own in zip(shapes, leaf_of_row, strict=True):
        for leaf, rows in enumerate(leaf_rows(shape, PROBLEM)):
            own[rows] = leaf
    values = forests.values[forests.offsets(1)[:-1, 1:2] + leaf_of_row[which]]
    return values.reshape(-1, trees, len(ERRORS)).sum(axis=1) / LOG_UNITS


def joint_p_value(shape, trees=3, rounds=10_000, burn=100):
    """The sampler knows an error only as its square times its precision: given the trees, χ²."""
    sampler, rng = started(trees, shape), np.random.default_rng(0)
    given, scaled = rng.chisquare(1, (2, burn + rounds, len(ERRORS)))
    kept = []
    for index in range(burn + rounds):
        sampler.scaled[:] = given[index]
        sampler.run(5)
        scaled[index] = sampler.scaled
        kept.append(sampler.packed())

    # Within a round the errors stay as they are, whatever the trees do.
    logs = log_variances(Forests.join(kept), trees)
    assert np.allclose(np.log(scaled[1:]) + logs[1:], np.log(given[1:]) + logs[:-1], atol=1e-9)

    forests = Forests.join(kept[burn:])
    precisions = np.exp(-forests.values / LOG_UNITS)
    z = special.ndtri(stats.chi2.cdf(scaled[burn:], 1))
    errors = [
        tree_frequency_errors(forests, PROBLEM, tree_probabilities(PROBLEM, **PRIOR)),
        normal_errors(special.ndtri(special.gammainc(SHAPE, SHAPE * precisions))),
        normal_errors(z),
        batch_means(z * logs[burn:]),
    ]
    return p_value(np.column_stack(errors))


@pytest.mark.slow
def test_several_trees_keep_the_joint_distribution():
    assert joint_p_value(SHAPE) > PASSES
    assert joint_p_value(1.2 * SHAPE) < FAILS
