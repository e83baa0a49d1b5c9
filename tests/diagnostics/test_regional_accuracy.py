"""What regions are for, on simulated tables. Each claim has a fit or an option that fails it."""

import numpy as np
import pandas as pd
import pytest
from quick_fits import rmse
from scipy import stats

import lisampi

pytestmark = pytest.mark.slow

PUBLISHED = {"method": "modlisa", "regions": None}


def fitted(X, y, **options):
    sizes = {"regions": 16, "trees": 60, "chains": 4, "burn": 200, "draws": 50, "threads": 1}
    return lisampi.fit(X, y, **sizes | options)


def covered(found, y):
    return (found["pred_lower"] <= y) & (y <= found["pred_upper"])


def patchwork(rows, seed):
    """Each of 16 × 16 cells has a level of its own, of sd 1. The noise's sd is 0.5."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(16, size=(rows, 2)), rng.random((rows, 3))])
    f = np.random.default_rng(99).normal(size=(16, 16))[X[:, 0].astype(int), X[:, 1].astype(int)]
    return X, f + rng.normal(0, 0.5, rows), f


@pytest.mark.parametrize("shards", [1, 10])
def test_regions_find_an_intricate_signal_and_know_their_error(shards):
    (X, y, _), (new, new_y, f) = patchwork(6000, 0), patchwork(5000, 1)
    # The held-out error is measured during burn-in, so it is too high if that is short.
    model = fitted(X, y, shards=shards, burn=1000)
    found, heldout = model.intervals(new), model.summary()["heldout_rmse"]
    published = fitted(X, y, shards=shards, burn=1000, **PUBLISHED).predict(new)
    assert rmse(found["mean"], f) < min(0.3, 0.75 * rmse(published, f))
    assert heldout == pytest.approx(rmse(found["mean"], new_y), rel=0.08)
    assert 0.93 < covered(found, new_y).mean() < 0.97


@pytest.mark.parametrize("shards", [1, 4])
def test_the_heldout_error_is_that_of_new_rows_where_the_fit_is_far_closer_to_its_own(shards):
    (X, y, _), (new, new_y, _) = patchwork(2500, 0), patchwork(5000, 1)
    model = fitted(X, y, shards=shards, regions=(16, 64), chains=8, draws=10)
    on_new_rows = pytest.approx(rmse(model.predict(new), new_y), rel=0.08)
    assert model.summary()["heldout_rmse"] == on_new_rows
    assert rmse(model.predict(X), y) != on_new_rows


@pytest.mark.parametrize("shards", [1, 4])
def test_prediction_intervals_follow_the_noise(shards):
    rng = np.random.default_rng(0)
    X = rng.random((16_000, 4))
    y = 5 * X[:, 0] + rng.normal(size=len(X)) * 0.2 * 10 ** X[:, 1]
    model, new, new_y = fitted(X[:6000], y[:6000], shards=shards), X[6000:], y[6000:]
    fifth = (new[:, 1] * 5).astype(int)

    def by_fifth(noise):
        """The coverage, and the width over that which the noise alone needs."""
        found = model.intervals(new, noise=noise)
        width = (found["pred_upper"] - found["pred_lower"]) / (3.92 * 0.2 * 10 ** new[:, 1])
        return (np.bincount(fifth, v) / np.bincount(fifth) for v in (covered(found, new_y), width))

    coverage, width = by_fifth(None)
    assert coverage.min() > 0.92 and 0.94 < coverage.mean() < 0.97 and width.max() < 1.5
    coverage, width = by_fifth("posterior")
    assert coverage.min() < 0.85 and width.max() > 3


@pytest.mark.parametrize("outcome", ["binary", "continuous"], ids=["rare class", "sparse counts"])
def test_many_shards_keep_the_mean_of_a_skewed_target(outcome):
    rng = np.random.default_rng(0)
    X = rng.integers(5, size=(10_000, 2))  # so that no shard can fit its few events one by one
    rate = 0.003 * X[:, 0] ** 2
    y = rng.random(len(X)) < rate if outcome == "binary" else rng.poisson(rate)
    options = {
        "shards": 60,
        "outcome": outcome,
        "regions": 4,
        "trees": 30,
        "chains": 2,
        "draws": 100,
    }
    model, published = fitted(X, y, **options), fitted(X, y, **options | PUBLISHED)
    distinct, counts = np.unique(X, axis=0, return_counts=True)
    right, wrong = (one.predict(distinct) @ counts / len(X) for one in (model, published))
    assert right == pytest.approx(y.mean(), rel=0.05)
    assert "mean" not in model.summary()["diagnostics"]["problems"]
    assert wrong != pytest.approx(y.mean(), rel=0.15)
    assert "on average" in published.summary()["diagnostics"]["verdict"]


def pupils(prefix, schools, each, rng):
    """The effects are evenly spread quantiles, so that a few schools do have an sd of 3."""
    effects = stats.norm.ppf((rng.permutation(schools) + 0.5) / schools)
    school, age = np.repeat(np.arange(schools), each), rng.random(schools * each)
    y = 3 * (effects / effects.std())[school] + 2 * age + rng.normal(0, 0.5, len(age))
    return pd.DataFrame({"school": [f"{prefix}{number}" for number in school], "age": age}), y


@pytest.mark.parametrize(
    "options", [{"regions": 4}, {"regions": 4, "shards": 3}, {"regions": 0}], ids=str
)
def test_prediction_intervals_cover_new_levels(options):
    rng = np.random.default_rng(0)
    model = fitted(*pupils("seen", 20, 150, rng), **options)
    X, y = pupils("new", 200, 10, rng)
    assert 0.92 < covered(model.intervals(X), y).mean() < 0.99
    # A gap goes down the trees as a new level does, but gets no allowance.
    as_gaps = X.assign(school=pd.Series([None] * len(X), dtype="string"))
    assert covered(model.intervals(as_gaps), y).mean() < 0.92


@pytest.mark.parametrize(("shards", "least_share"), [(1, 0.75), (2, 0.6)])
def test_the_monte_carlo_error_bounds_the_spread_over_seeds_from_below(shards, least_share):
    """Chains share their pilot and their shards, which another seed changes too."""
    X, y, _ = patchwork(2000, 0)
    models = [fitted(X, y, shards=shards, trees=30, burn=100, seed=seed) for seed in range(6)]
    draws = np.array([model.draws(X[:500]) for model in models])
    spread = np.sqrt(
        np.mean(draws.mean(axis=1).var(axis=0, ddof=1) / draws.var(axis=1).mean(axis=0))
    )
    reported = np.mean([model.summary()["diagnostics"]["f"]["mc_error"] for model in models])
    assert least_share * spread < reported < spread
    assert draws.shape[1] ** -0.5 < spread / 2  # which independent draws would have
