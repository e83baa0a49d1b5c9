"""One tree's chain against the exact posterior over all trees."""

from dataclasses import replace

import pytest
from reference_trees import Column, Problem, has_twin_children, tree_probabilities
from sampler_checks import MIXES, enumeration, exact_posterior
from small_chains import FAILS, PASSES, PROBLEMS

from lisampi.spec.methods import METHODS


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


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("method", METHODS)
def test_each_method_and_mix_of_moves(method, mix):
    assert enumeration("mixed", method, mix) > PASSES


@pytest.mark.parametrize("mix", ["default", "swap"])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "mixed"])
def test_each_kind_of_feature(name, mix):
    draws = 40_000 if name.startswith("levels ") else 150_000  # nearly every set of levels is new
    assert enumeration(name, "full", mix, draws=draws) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize("method", ["modlisa", "lisa", "cmc"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_method_on_each_kind_of_feature(name, method):
    draws = 40_000 if name.startswith("levels ") else 500_000
    assert enumeration(name, method, "all four", draws=draws) > PASSES


WRONG_TERMS = {
    "prior ratio": lambda d: replace(d, splits=d.splits * 1.05),
    # PRUNE is still proposed with what GROW leaves, 0.4, but the ratio now says 0.42.
    "transition ratio": lambda d: replace(d, moves=(0.6, 0.42, 0, 0)),
    "likelihood ratio": lambda d: replace(d, tree_share=d.tree_share * 1.2),
}


@pytest.mark.parametrize("term", WRONG_TERMS)
def test_a_wrong_term_is_caught(term):
    assert enumeration("mixed", "lisa", "grow and prune", spoil=WRONG_TERMS[term]) < FAILS
