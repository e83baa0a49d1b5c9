"""Counts and Student errors: their predictive distributions, and their ordinary extremes."""

import numpy as np
import pytest
from outcome_tables import DEGREES, SIGMA, SIZE, simulated
from quick_fits import quick_fit, rmse
from scipy import stats

from lisampi.families.count_mixture import CountMixture
from lisampi.families.mixture import Mixture, Shape
from lisampi.families.pictures import Rootogram


def mixture_of(draws):
    return Mixture.of(np.sort(draws), draws.mean(axis=1))


@pytest.mark.parametrize("size", [0.3, 5, 1e6])
def test_the_mixture_of_counts_is_that_of_all_the_draws(size):
    spread = np.random.default_rng(0).lognormal(0, 0.3, (4, 500))
    draws = np.array([[0.01], [2], [40], [5000]]) * spread
    each, new = stats.nbinom(size, size / (size + draws)), CountMixture.of(mixture_of(draws), size)

    def cdf(counts):
        return each.cdf(counts[:, None]).mean(axis=1)

    for share in (0.025, 0.5, 0.975):
        found = new.quantile(share)
        assert (cdf(found) > share - 0.004).all() and (cdf(found - 1) < share + 0.004).all()
    y = np.array([1.0, 0, 45, 5200])
    exact = np.log(each.pmf(y[:, None]).mean(axis=1))
    assert new.log_density(y)[:3] == pytest.approx(exact[:3], abs=0.01)


def test_the_mixture_of_student_errors_is_that_of_all_the_draws():
    draws = np.random.default_rng(0).normal([[0], [50]], 0.5, (2, 500))
    new, each = mixture_of(draws).with_noise(4.0)._replace(shape=Shape(2.5)), stats.t(2.5, draws, 2)
    assert each.cdf(new.quantile(0.01)[:, None]).mean(axis=1) == pytest.approx(0.01, rel=0.01)
    y = np.array([30.0, 50])
    assert new.log_density(y) == pytest.approx(np.log(each.pdf(y[:, None]).mean(axis=1)), abs=0.01)


def test_the_dispersion_is_found_and_the_intervals_are_whole():
    train, new = simulated("count", 3000), simulated("count", 2000, seed=1)
    model = train.fit()
    assert model.summary()["parameters"]["dispersion r"]["median"] == pytest.approx(SIZE, rel=0.2)
    ends = model.intervals(new.table)
    assert not (ends["pred_lower"] % 1).any() and not (ends["pred_upper"] % 1).any()
    assert 0.95 < new.table["y"].between(ends["pred_lower"], ends["pred_upper"]).mean() < 0.99


@pytest.mark.parametrize(
    ("mean", "size", "tolerance"), [(0.01, 1, 0.6), (3000, 5, 0.1), (3000, 1e7, 0.01)]
)
@pytest.mark.parametrize("layout", [{"shards": 1}, {"regions": 2}])
def test_rare_events_and_counts_in_the_thousands(mean, size, tolerance, layout):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 6000 if mean < 1 else 1000)
    truth = mean * np.array([0.3, 1.7])
    y = rng.negative_binomial(size, size / (size + truth[x]))
    found = quick_fit(x, y, outcome="count", burn=200, **layout).predict([0, 1])
    assert found == pytest.approx(truth, rel=tolerance) and found[1] > 2 * found[0]


def test_a_rootogram_shows_excess_zeros():
    y = np.random.default_rng(0).poisson(4, 4000).astype(float)
    new = CountMixture.of(mixture_of(np.full((4000, 2), 4.0)), 1e6)

    def gaps(counts):
        found = Rootogram.of(new, counts, np.ones(4000))
        return np.sqrt(found.observed) - np.sqrt(found.expected)

    assert abs(gaps(y)).max() < 1.5 and gaps(y * (np.arange(4000) % 10 > 0))[0] > 10


def test_student_errors_learn_their_tails_and_resist_outliers():
    train, new = simulated("student", 2000), simulated("student", 2000, seed=1)
    model = train.fit(burn=200)
    summary, ends = model.summary(), model.intervals(new.table)
    assert summary["parameters"]["degrees of freedom"]["median"] == pytest.approx(DEGREES, rel=0.25)
    assert summary["sigma2"]["mean"] == pytest.approx(SIGMA**2, rel=0.2)
    assert 0.935 < new.table["y"].between(ends["pred_lower"], ends["pred_upper"]).mean() < 0.965

    train.table.loc[::50, "y"] += 100
    robust, plain = (
        train.fit(errors=e, burn=200).predict(new.table) for e in ("student", "normal")
    )
    assert rmse(robust, new.truth) < 0.25 and rmse(plain, new.truth) > 1.5
