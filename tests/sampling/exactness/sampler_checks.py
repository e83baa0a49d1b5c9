"""The two checks of the sampler, each of which gives a p-value.

`spoil` changes the density that the sampler gets, and `module` replaces the sampler;
the reference hears of neither. They are for the negative controls.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from geweke import NormalNoise, OneForest, ProbitLatents, joint_p_value
from reference_trees import leaf_likelihood, tree_probabilities
from scipy import stats
from small_chains import (
    PRIOR,
    PROBLEMS,
    TARGET_SD,
    density_of,
    p_value,
    started,
    tree_frequency_errors,
)

from lisampi._ext import sampler as compiled
from lisampi.spec.forests import Forests

MIXES = {
    "grow and prune": (0.6, 0.4, 0, 0),
    "default": (0.25, 0.25, 0.4, 0),
    "swap": (0.15, 0.25, 0, 0.6),
    "all four": (0.25, 0.25, 0.4, 0.1),
}
SHARDS = 3
NOISE_VARIANCE = 0.3**2


def shards_of(method):
    return 1 if method == "full" else SHARDS


def noise_prior_rate(nu, q=0.9):
    """νλ/2, such that P(σ < sd(y)) = q."""
    return TARGET_SD**2 * stats.chi2.ppf(1 - q, nu) / 2


@cache
def exact_posterior(name, method):
    """Of one tree, given σ²."""
    likelihood = partial(
        leaf_likelihood,
        noise_variance=NOISE_VARIANCE / (SHARDS if method == "lisa" else 1),
        leaf_variance=(0.5 / 2) ** 2 * (SHARDS if method == "cmc" else 1),
    )
    power = 1 / SHARDS if method == "cmc" else 1
    return tree_probabilities(PROBLEMS[name], **PRIOR, power=power, likelihood=likelihood)


def enumeration(name, method, mix, *, draws=150_000, spoil=lambda d: d, module=compiled):
    """Do the frequencies of one chain's trees match the exact posterior?"""
    problem, thin = PROBLEMS[name], 10
    options = {"method": method, "trees": 1, "moves": MIXES[mix], **PRIOR}
    density = density_of(len(problem.y), shards_of(method), **options)
    sampler = started(problem, spoil(density.with_noise_pinned(NOISE_VARIANCE)), module)
    sampler.run(1000)
    forests = Forests(*sampler.run(draws * thin, 0, thin)[0])
    accepted = sampler.state()["accepted"]
    assert np.array_equal(accepted > 0, np.array(MIXES[mix]) > 0), "a move was never accepted"
    return p_value(tree_frequency_errors(forests, problem, exact_posterior(name, method)))


def reference_outcome(name, nu, shards=1):
    """Under `cmc` the prior of σ² is tempered by the number of shards."""
    if name == "binary":
        return ProbitLatents()
    return NormalNoise(
        stats.invgamma((nu / 2 + 1) / shards - 1, scale=noise_prior_rate(nu) / shards)
    )


def joint_distribution(
    name, method, outcome="continuous", *, rounds=15_000, spoil=lambda d: d, module=compiled
):
    """Geweke's test of one forest. Only `full` and `cmc` have a model that y can be drawn from."""
    problem, shards, trees, nu = PROBLEMS[name], shards_of(method), 4, 30
    reference = reference_outcome(outcome, nu, shards)
    options = {"method": method, "trees": trees, "moves": MIXES["all four"], "nu": nu, **PRIOR}
    offset = round(-reference.unit / 2)
    density = replace(density_of(len(problem.y), shards, outcome, **options), offset=offset)
    chain = OneForest(
        started(problem, spoil(density), module),
        problem,
        tree_probabilities(problem, **PRIOR, power=1 / shards),
        leaf_sd=reference.half_range / 2 * np.sqrt(shards / trees),
        offset=offset,
    )
    return joint_p_value(chain, reference, rounds)
