"""One tree's chain against the exact posterior over all trees."""

import numpy as np
import pytest
from reference_trees import Column, Problem, has_twin_children, tree_probabilities
from sampler_checks import enumeration, exact_posterior
from small_chains import FAILS, PASSES, PROBLEMS, density_of, started

from lisampi._ext.predictor import check_forests


def test_the_reference_matches_a_prior_worked_out_by_hand():
    problem = Problem((Column(3),), ((1,), (2,), (3,)), (0, 0, 0))
    low, high = (False, 1), (False, 2)
    assert tree_probabilities(problem, alpha=0.8, beta=1) == pytest.approx(
        {
            None: 0.2,
            (0, low, None, None): 0.4 * 0.6,
            (0, high, None, None): 0.4 * 0.6,
            (0, low, None, (0, high, None, None)): 0.4 * 0.4,
            (0, high, (0, low, None, None), None): 0.4 * 0.4,
        }
    )


def test_siblings_often_share_a_rule():
    posterior = exact_posterior("no rule left", "full")
    assert sum(chance for tree, chance in posterior.items() if has_twin_children(tree)) > 0.05


@pytest.mark.parametrize(
    ("method", "mix"),
    [
        ("modlisa", "all four"),
        pytest.param("full", "default", marks=pytest.mark.slow),
        pytest.param("lisa", "grow and prune", marks=pytest.mark.slow),
        pytest.param("cmc", "swap", marks=pytest.mark.slow),
    ],
)
def test_each_method_and_mix_of_moves(method, mix):
    assert enumeration("mixed", method, mix) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "mix"),
    [
        ("unequal cuts", "cmc", "all four"),
        ("no rule left", "full", "swap"),
        ("no rule left", "cmc", "default"),
        ("missing values", "full", "all four"),
        ("levels", "lisa", "all four"),
        ("levels past 64 and 128", "full", "all four"),
        ("levels up to 255", "full", "all four"),
    ],
)
def test_each_kind_of_feature(name, method, mix):
    draws = 40_000 if name.startswith("levels ") else 150_000  # nearly every set of levels is new
    assert enumeration(name, method, mix, draws=draws) > PASSES


WRONG_TERMS = {
    "prior ratio": lambda d: d.with_prior(splits=d.prior.splits * 1.05),
    # PRUNE is still proposed with what GROW leaves, 0.4, but the ratio now says 0.42.
    "transition ratio": lambda d: d.with_prior(moves=(0.6, 0.42, 0, 0)),
    "likelihood ratio": lambda d: d.with_noise(tree_share=d.noise.tree_share * 1.2),
}


@pytest.mark.slow
@pytest.mark.parametrize("term", WRONG_TERMS)
def test_a_wrong_term_is_caught(term):
    assert enumeration("mixed", "lisa", "grow and prune", spoil=WRONG_TERMS[term]) < FAILS


@pytest.mark.parametrize(
    "moves",
    [
        "1e-20,1e-20,0,1",
        "1e-20,1e-20,1,0",
        "1,1e-20,0,0",
        "1e-20,1,0,0",
        "1,1,0,1e-20",
        "5e-324,5e-324,9e99,9e99",
        "0.1,0.2,0.3,0",
    ],
)
def test_lopsided_weights_propose_only_valid_moves(moves):
    """A stump can only GROW, and no other tree is offered a move without weight."""
    problem = PROBLEMS["mixed"]
    density = density_of(len(problem.y), trees=3, moves=moves, alpha=0.99, beta=0.1)
    sampler = started(problem, density.with_noise_pinned(1e-4))
    forests, _ = sampler.run(3000)
    check_forests(*forests, len(problem.columns))

    stumps = 3 + np.count_nonzero(forests[0][:-3] == 1)  # at the start of a sweep
    chosen = sampler.state()["proposed"] - [stumps, 0, 0, 0]
    assert chosen.min() >= 0
    assert not chosen[np.array(density.prior.moves) < 1e-15].any()
