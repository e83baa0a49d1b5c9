"""The Gibbs steps and the random numbers behind them, on trees that cannot split.

Each draw is put through the distribution function that it should have, and must then be uniform.
"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import friedman
from reference_trees import Column, Problem
from sampler_checks import SHARDS, noise_prior_rate, shards_of
from scipy import special, stats
from small_chains import FAILS, PASSES, density_of, started

import lisampi
from lisampi.families.binary import PROBIT_UNITS
from lisampi.families.continuous import RANGE_UNITS
from lisampi.spec.methods import METHODS

Y = np.array([-0.2, 0.1, 0.4, 0.3])
TAILS = 10.0 ** np.arange(-6, -2, 0.5)


def stump_problem(y):
    return Problem((Column(1),), np.ones((len(y), 1), np.uint8), y)


def uniformity(u):
    """A p-value that is sensitive to the body, to both tails, and to the draw before."""
    tails = TAILS[TAILS * len(u) >= 20]
    edges = np.r_[0, tails, np.linspace(0.01, 0.99, 99), 1 - tails[::-1], 1]
    single = stats.chisquare(np.histogram(u, edges)[0], np.diff(edges) * len(u))
    eighth = np.minimum(u * 8, 7).astype(int)
    pairs = stats.chisquare(np.bincount(8 * eighth[:-1:2] + eighth[1::2], minlength=64))
    return 2 * min(single.pvalue, pairs.pvalue)


@pytest.mark.parametrize("method", METHODS)
def test_noise_and_leaves_follow_each_methods_formulas(method):
    density = density_of(len(Y), shards_of(method), method=method, trees=1, nu=5)
    (_, values, _, _), sigma2 = started(stump_problem(Y), density).run(200_000)
    mu, sigma2 = values / RANGE_UNITS, sigma2 / RANGE_UNITS**2
    n, nu, rate, tau2, K = len(Y), 5, noise_prior_rate(5), 0.25**2, SHARDS

    ssr = ((Y - mu[:-1, None]) ** 2).sum(axis=1)  # a sweep draws σ² first
    noise_draws = {
        "full": ((nu + n) / 2, ssr / 2 + rate),
        "modlisa": ((nu + K * n) / 2, K * ssr / 2 + rate),
        "lisa": ((nu + K * n) / 2, K * ssr / 2 + rate),
        "cmc": (n / 2 + (nu / 2 + 1) / K - 1, ssr / 2 + rate / K),
    }
    seen = sigma2 / K if method == "lisa" else sigma2
    precision = n / seen + 1 / (K * tau2 if method == "cmc" else tau2)
    z = (mu - Y.sum() / seen / precision) * np.sqrt(precision)
    assert uniformity(special.ndtr(z)) > PASSES
    assert uniformity(special.ndtr(z * 1.03)) < FAILS
    for shape, scale in noise_draws.values():
        p = uniformity(special.gammainc(shape, scale / sigma2[1:]))
        assert p > PASSES if shape == noise_draws[method][0] else p < FAILS


@pytest.mark.slow
def test_normal_numbers():
    density = density_of(1, trees=1).with_noise_pinned(0.25**2)
    (_, values, _, _), _ = started(stump_problem([0.0]), density).run(4_000_000)
    z = values / RANGE_UNITS / (0.25 / np.sqrt(2))
    assert uniformity(special.ndtr(z)) > PASSES
    assert uniformity(special.ndtr(np.clip(z, -3.65, 3.65))) < FAILS  # a ziggurat with no tail


@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 1e6])
def test_gamma_numbers(shape):
    density = density_of(1, trees=1).with_noise(shape=shape, rate=1.0, ssr_weight=0.0)
    gamma = 1 / started(stump_problem([0.0]), density).run(200_000)[1]
    assert uniformity(special.gammainc(shape, gamma)) > PASSES
    assert uniformity(special.gammainc(shape + 0.05 * np.sqrt(shape), gamma)) < FAILS


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("bound", [-30, -2, 0, 0.5, 1, 2.5, 5, 10, 30])
def test_probit_latents(bound, positive):
    """f is held `bound` standard deviations on the wrong side of 0."""
    rows, sign = 20_001, 1 if positive else -1
    density = density_of(rows, outcome="binary", trees=1).with_prior(leaf_variance=1e-6)
    density = replace(density, offset=round(-sign * bound * PROBIT_UNITS))
    sampler = started(stump_problem(np.full(rows, float(positive))), density)
    latents = []
    for _ in range(10):
        sampler.run(1)
        latents.append(sampler.likelihood.response * (sign / PROBIT_UNITS))
    beyond = np.array(latents)
    assert beyond.min() > 0

    def survival(noise):
        return np.exp(special.log_ndtr(-np.maximum(noise, bound)) - special.log_ndtr(-bound))

    u = survival(beyond + bound)
    assert uniformity(u.ravel()) > PASSES  # pairs of neighbouring rows
    assert uniformity(u.T.ravel()) > PASSES  # pairs of one row's draws
    assert uniformity(survival(beyond * 1.05 + bound).ravel()) < FAILS


def test_with_one_shard_the_four_methods_give_identical_draws():
    X, y, _ = friedman(300)

    def fitted(method, shards):
        sizes = {"trees": 8, "chains": 2, "burn": 30, "draws": 10}
        model = lisampi.fit(X, y, method=method, shards=shards, moves=(1, 1, 1, 1), **sizes)
        return model.draws(X).tobytes(), model.summary()["sigma2"]["mean"]

    assert len({fitted(method, 1) for method in METHODS}) == 1
    assert len({fitted(method, shards_of(method)) for method in METHODS}) == len(METHODS)
