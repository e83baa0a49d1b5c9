"""Cases in which the textbook samplers would need far more than the default burn-in."""

from dataclasses import replace

import numpy as np
import pytest
from reference_outcomes import UNIT, fixed
from scipy.special import ndtri
from small_chains import bins_of, density_of, stumps

from lisampi._ext.sampler import NegativeBinomial, OrderedProbit, Sampler


def started(likelihood, groups, trees, offset):
    prior = replace(density_of(1, trees=trees).prior, leaf_variance=(1.5 * UNIT) ** 2 / trees)
    features = np.uint8([[groups.max() + 1, 0, 0]])
    sampler = Sampler(bins_of(groups[:, None] + 1), features, prior, likelihood, offset=offset)
    sampler.start(stumps(1, trees))
    return sampler


def lag_correlation(draws, lag):
    return np.corrcoef(draws[lag:], draws[:-lag])[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("level", "r", "rows"),
    [(-5, 1e6, 10_000), (8, 5, 2000), (8, 1e6, 2000)],
    ids=["99% zeros", "thousands", "thousands, Poisson"],
)
def test_counts_settle_in_a_third_of_burn_in(level, r, rows):
    rng, groups = np.random.default_rng(0), np.arange(rows) % 2
    mean = np.exp(level + 2.0 * groups - 1)
    counts = np.int32(rng.poisson(rng.gamma(r, mean / r)))
    likelihood = NegativeBinomial(counts, 0, unit=UNIT)
    sampler = started(likelihood, groups, 20, round(np.log(counts.mean()) * UNIT))
    sampler.run(300, 300)
    f = []
    for _ in range(1000):
        sampler.run(1, 1)
        f.append((likelihood.response[:2] - sampler.residual[:2]) / UNIT)
    for group, draws in enumerate(np.transpose(f)):
        total = counts[groups == group].sum()
        sd = np.sqrt(1 / total + 2 / rows / r)
        assert draws.mean() == pytest.approx(np.log(2 * total / rows), abs=0.6 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.3)
        assert lag_correlation(draws, 25) < 0.4


@pytest.mark.slow
def test_thresholds_mix_on_many_rows_and_beside_a_class_of_three():
    """Given the latents, a threshold could move by 10^-5 in a sweep."""
    rng, rows = np.random.default_rng(0), 100_000
    f = rng.standard_normal(rows)
    latents = f + rng.standard_normal(rows)
    true = np.array([-1, 0, 1.5, np.sort(latents)[-4:-2].mean()])
    labels = np.int32(np.searchsorted(true, latents))
    shares = np.bincount(labels).cumsum()[:-1] / rows
    likelihood = OrderedProbit(labels, 0, unit=UNIT, thresholds=ndtri(shares))
    sampler = started(likelihood, np.zeros(rows, int), 1, fixed(f))
    sampler.run(400, 50)
    for index in (0, 2, 3):
        draws = sampler.kept_parameters[:, index]
        assert abs(draws.mean() - true[index]) < 4 * draws.std() < (1.5 if index == 3 else 0.04)
        assert lag_correlation(draws, 15) < 0.4
