"""With data that say nothing, the sampler must keep the sparse prior, whose margins are known.

Two of the three features run out of cuts after one split, and no rule leaves a leaf empty.
"""

from itertools import product

import numpy as np
import pytest
from reference_trees import Column, Problem
from sampler_checks import MIXES
from small_chains import (
    FAILS,
    PASSES,
    PRIOR,
    batch_means,
    bins_of,
    density_of,
    features_of,
    p_value,
    stumps,
)

from lisampi._ext import sampler as compiled
from lisampi.spec.forests import Forests

ROWS = tuple(product((1, 2), (1, 2), range(1, 6)))
PROBLEM, TREES = Problem((Column(2), Column(2), Column(5)), ROWS, (0,) * len(ROWS)), 2


def uninformed_sampler(after):
    density = density_of(len(ROWS), trees=TREES, moves=MIXES["all four"], **PRIOR)
    density = density.with_noise_pinned(1.0).with_prior(leaf_variance=1.0)
    likelihood = density.likelihood(np.zeros(len(ROWS), np.int32), compiled)
    sampler = compiled.Sampler(bins_of(ROWS), features_of(PROBLEM), density.prior, likelihood)
    if after is not None:
        sampler.learn_shares(after)
    sampler.start(stumps(1, TREES))
    return sampler


def share_errors(states, shares):
    """No feature is favoured a priori, and a root splits on each as often as its share."""
    shares = shares / shares.sum(axis=1, keepdims=True)
    forests = Forests.join([Forests.among(state) for state in states])
    grown = forests.leaves > 1
    roots = forests.split_features()[forests.offsets(1)[:-1, 2][grown]]
    at_roots = shares.repeat(TREES, axis=0)[grown]
    surprise = np.eye(3)[roots] - at_roots
    return [batch_means(shares - 1 / 3), batch_means(surprise), batch_means(surprise * at_roots)]


def test_the_prior_is_kept_where_features_run_out_of_cuts():
    sampler, states = uninformed_sampler(after=0), []
    for _ in range(8000):
        sampler.run(40, 40)
        states.append(sampler.state())
    shares = np.array([state["shares"] for state in states])
    theta = np.array([state["concentration"] for state in states])
    rank = np.sqrt(theta / (theta + 3))
    purity = (shares**2).sum(axis=1) / shares.sum(axis=1) ** 2
    errors = [rank - 1 / 2, rank**2 - 1 / 3, purity - (theta / 3 + 1) / (theta + 1)]
    errors = [*map(batch_means, errors), *share_errors(states, shares)]
    assert p_value(np.column_stack(errors)) > PASSES


@pytest.mark.slow
def test_the_usual_dirichlet_draw_is_caught():
    sampler, rng = uninformed_sampler(after=None), np.random.default_rng(0)
    states, shares = [], []
    for _ in range(8000):
        splits = np.bincount(Forests(*sampler.packed()).split_features(), minlength=3)
        shares.append(rng.dirichlet(1 + splits))
        sampler.set_shares(shares[-1])
        sampler.run(10, 10)
        states.append(sampler.state())
    assert p_value(np.column_stack(share_errors(states, np.array(shares)))) < FAILS


def test_the_shares_are_even_until_their_time():
    waiting, plain = uninformed_sampler(after=30), uninformed_sampler(after=None)
    for sampler in (waiting, plain):
        sampler.run(30, 30)
    assert waiting.state()["streams"] == plain.state()["streams"]
    assert "shares" not in waiting.state()
    waiting.run(1, 1)
    assert np.ptp(waiting.state()["shares"]) > 0
