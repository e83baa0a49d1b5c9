"""The two checks of the sampler, each of which gives a p-value.

`spoil` changes the density that the sampler gets, and `sampler_type` replaces the sampler;
the reference hears of neither. They are for the negative controls.
"""

from functools import cache, partial

import numpy as np
from reference_trees import leaf_likelihood, tree_probabilities
from scipy import special, stats
from small_chains import (
    PRIOR,
    PROBLEMS,
    TARGET_SD,
    batch_means,
    density_of,
    p_value,
    started,
    tree_frequency_errors,
    with_noise_pinned,
)

from lisampi._ext.sampler import Sampler
from lisampi.spec.forests import Forests
from lisampi.spec.specification import PROBIT_UNITS, RANGE_UNITS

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


def enumeration(name, method, mix, *, draws=150_000, spoil=lambda d: d, sampler_type=Sampler):
    """Do the frequencies of one chain's trees match the exact posterior?"""
    problem, thin = PROBLEMS[name], 10
    options = {"method": method, "trees": 1, "moves": MIXES[mix], **PRIOR}
    density = density_of(len(problem.y), shards_of(method), **options)
    sampler = started(problem, spoil(with_noise_pinned(density, NOISE_VARIANCE)), sampler_type)
    sampler.run(1000)
    forests = Forests(*sampler.run(draws * thin, 0, thin)[0])
    accepted = sampler.move_counts[4:8]
    assert np.array_equal(accepted > 0, np.array(MIXES[mix]) > 0), "a move was never accepted"
    return p_value(tree_frequency_errors(forests, problem, exact_posterior(name, method)))


def joint_distribution(
    name, method, *, binary=False, rounds=15_000, spoil=lambda d: d, sampler_type=Sampler
):
    """Geweke's (2004) test: draw y given the parameters, then sweep, again and again.

    If the sweep keeps the posterior, the parameters keep their prior, which is known exactly,
    and y - f stays noise. Only `full` and `cmc` have a model that y can be drawn from.
    """
    problem, trees, sweeps, nu, positive_share = PROBLEMS[name], 4, 10, 30, 0.3
    rows, shards = len(problem.y), shards_of(method)
    options = {"method": method, "trees": trees, "moves": MIXES["all four"], "nu": nu, **PRIOR}
    density = density_of(rows, shards, positive_share if binary else None, **options)
    sampler = started(problem, spoil(density), sampler_type)

    unit = PROBIT_UNITS if binary else RANGE_UNITS
    leaf_sd = unit * (3 if binary else 0.5) / 2 * np.sqrt(shards / trees)
    forests, sigma2, f, residual = _alternate(sampler, rows, rounds, sweeps, binary)
    noise = residual / np.sqrt(sigma2)[:, None]
    tree_prior = tree_probabilities(problem, **PRIOR, power=1 / shards)
    errors = [
        tree_frequency_errors(forests, problem, tree_prior),
        _normal_moment_errors(forests.values / leaf_sd),
        _normal_moment_errors(noise),
        batch_means(noise * np.tanh(f / unit)),
    ]
    if binary:
        centred = (f / unit - special.ndtri(positive_share)) / (leaf_sd / unit * np.sqrt(trees))
        surprise = (f + residual > 0) - special.ndtr(f / unit)
        errors += [batch_means(surprise), batch_means(surprise * centred)]
    else:
        centred = f / (leaf_sd * np.sqrt(trees))
        prior = stats.invgamma((nu / 2 + 1) / shards - 1, scale=noise_prior_rate(nu) / shards)
        errors.append(_normal_moment_errors(special.ndtri(prior.cdf(sigma2 / unit**2))))
    return p_value(np.column_stack([*errors, _normal_moment_errors(centred)]))


def _alternate(sampler, rows, rounds, sweeps, binary, burn=200):
    """The sampler knows y only as y - f and as the latents' signs, so y is replaced there."""
    noise = np.random.default_rng(0).standard_normal((burn + rounds, rows))
    forests, sigma2 = [], np.empty(len(noise))
    f, residual = np.empty((2, *noise.shape), np.int64)
    outcome = sampler.latent if binary else sampler.residual.copy()  # stumps start at 0
    for index in range(len(noise)):
        forest, (sigma2[index],) = sampler.run(sweeps, sweeps - 1)
        forests.append(forest)
        residual[index] = sampler.residual
        f[index] = outcome - sampler.residual
        sampler.residual[:] = noise[index] * sigma2[index] ** 0.5
        outcome[:] = f[index] + sampler.residual
    return Forests.join(forests[burn:]), sigma2[burn:], f[burn:], residual[burn:]


def _normal_moment_errors(z):
    return np.column_stack([batch_means(z), batch_means(z**2 - 1)])
