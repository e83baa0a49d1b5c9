"""The held-out error, and the prediction intervals that are calibrated with it."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command, friedman
from scipy.stats import norm

import lisampi
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.intervals import Intervals
from lisampi.prediction.predictor import Predictor
from lisampi.prediction.reducers import RowData
from lisampi.sampling.shards import deal_of
from lisampi.store import Store
from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import Encoder, wrap_arrays

QUICK = {"method": "modlisa", "trees": 10, "chains": 2, "burn": 40, "draws": 8, "threads": 1}
SHORT = {
    "method": "modlisa",
    "trees": 50,
    "chains": 1,
    "burn": 400,
    "draws": 50,
    "thin": 2,
    "threads": 1,
}


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def fitted_store(folder, X, y, **options):
    lisampi.fit(X, y, **options).save(folder / "model.h5")
    return Store.open(folder / "model.h5")


def draws_without(store, X, left_out):
    """(rows, draws) of the outcome: the shards' average, without shard `left_out[row]`."""
    bins = np.hstack([block.bins for block in Encoder(store.spec.schema, wrap_arrays(X))])
    shards = np.arange(len(store.weights))
    f = np.array([Predictor(Comm(), store, 1, shards=[j]).evaluate(bins) for j in shards])
    weights = store.weights.reshape(len(shards), 1, -1) * (shards[:, None] != left_out)[..., None]
    average = (weights * f).sum(axis=0) / weights.sum(axis=0)
    return norm.cdf(average) if store.spec.outcome == "binary" else average


def own_shards(store):
    return deal_of(store.spec).shard_of(np.arange(store.spec.rows))


@pytest.mark.parametrize("binary", [False, True])
def test_heldout_error_equals_a_direct_calculation(tmp_path, binary):
    X, y, _ = friedman(601)
    y = (y > 14) * 1.0 if binary else y
    store = fitted_store(tmp_path, X, y, shards=3, **QUICK)  # so few draws that all are used

    f = draws_without(store, X, own_shards(store))
    error = rmse(y - f.mean(axis=1))
    assert store.measurements.heldout_rmse == pytest.approx(error, rel=1e-9)
    if not binary:
        noise = error**2 - f.var(axis=1).mean()
        assert store.measurements.calibrated_sigma2 == pytest.approx(noise, rel=1e-9)

    wrong_shard_left_out = draws_without(store, X, (own_shards(store) + 1) % 3)
    assert rmse(y - wrong_shard_left_out.mean(axis=1)) < 0.95 * error


def test_the_error_of_using_few_draws_is_taken_out(tmp_path, monkeypatch):
    X, y, f = friedman(1000)
    y = f + (y - f) / 10  # with little noise, the spread of the draws matters
    monkeypatch.setattr("lisampi.diagnostics.heldout.HELDOUT_DRAWS", 2)
    # The draws of tiny shards are nearly independent, so that a few of them err the most.
    store = fitted_store(tmp_path, X, y, shards=10, **SHORT | {"draws": 40, "thin": 20})

    f = draws_without(store, X, own_shards(store))
    from_all = pytest.approx(rmse(y - f.mean(axis=1)), rel=0.02)
    assert store.measurements.heldout_rmse == from_all
    assert rmse(y - f[:, [10, 30]].mean(axis=1)) != from_all


def test_heldout_error_foretells_test_error_and_training_error_does_not():
    (X, y, f), (X_test, y_test, f_test) = friedman(8000), friedman(10_000, seed=1)
    model = lisampi.fit(X, y, shards=8, **SHORT | {"trees": 200})
    # Each error is relative to the noise that its rows happened to get.
    on_test = rmse(y_test - model.predict(X_test)) / rmse(y_test - f_test)
    assert model.summary()["heldout_rmse"] / rmse(y - f) == pytest.approx(on_test, rel=0.015)
    assert rmse(y - model.predict(X)) / rmse(y - f) != pytest.approx(on_test, rel=0.015)


@pytest.mark.slow
@pytest.mark.skipif("LISAMPI_DATA" not in os.environ, reason="needs the real tables")
def test_heldout_error_is_unbiased_over_five_splits_of_california_housing():
    X = pd.read_csv(Path(os.environ["LISAMPI_DATA"]) / "california_housing.csv.gz")
    y = np.log(X.pop("median_house_value").to_numpy())
    errors = []
    for fold in range(5):
        test = np.arange(len(y)) % 5 == fold
        model = lisampi.fit(
            X[~test], y[~test], shards=8, **SHORT | {"burn": 1000, "draws": 100, "thin": 5}
        )
        on_test, on_training = (rmse(y[rows] - model.predict(X[rows])) for rows in (test, ~test))
        errors.append([model.summary()["heldout_rmse"], on_test, on_training])
    heldout, on_test, on_training = np.mean(errors, axis=0)
    assert heldout == pytest.approx(on_test, rel=0.02)
    assert on_training != pytest.approx(on_test, rel=0.02)


def test_calibrated_intervals_cover_on_small_shards_and_posterior_ones_do_not():
    (X, y, _), (X_test, y_test, _) = friedman(6000), friedman(5000, seed=1)
    model = lisampi.fit(X, y, shards=40, **SHORT)

    def coverage(**options):
        columns = model.intervals(X_test, **options)
        return np.mean((columns["pred_lower"] <= y_test) & (y_test <= columns["pred_upper"]))

    assert coverage() == pytest.approx(0.95, abs=0.015)
    assert coverage(level=0.8) == pytest.approx(0.8, abs=0.025)
    assert coverage(noise="posterior") < 0.92


@cache
def continuous_family():
    return family_of(lisampi.fit(*friedman(50)[:2], **QUICK)._store.spec)


def columns_of(draws, level, noise_variance):
    intervals = Intervals(continuous_family(), level, noise_variance)
    rows = RowData(np.zeros((1, len(draws)), np.uint8), {})
    return intervals.named(intervals(draws.copy(), rows))


def shaped_draws(count):
    """Three rows: normal, skewed and with two modes."""
    rng = np.random.default_rng(0)
    two_modes = rng.normal(size=count) / 4 + 3 * (rng.random(count) < 0.3)
    return np.array([rng.normal(size=count), rng.exponential(size=count), two_modes])


@pytest.mark.parametrize("count", [10, 100, 1000])
@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("noise_sd", [0.5, 2])
def test_prediction_interval_ends_at_the_quantiles_of_the_normal_mixture(count, level, noise_sd):
    draws, tail = shaped_draws(count), (1 - level) / 2

    def tails(lower, upper):
        below, above = norm.cdf(lower, draws.T, noise_sd), norm.sf(upper, draws.T, noise_sd)
        return np.r_[below.mean(axis=0), above.mean(axis=0)]

    columns = columns_of(draws, level, noise_sd**2)
    found = tails(columns["pred_lower"], columns["pred_upper"])
    # Beyond 16 draws, neighbours are merged. The worst case is a group that spans two modes.
    exact = pytest.approx(tail, abs=1e-6 if count <= 16 else 0.005)
    assert found == exact
    if noise_sd < 1:
        one_normal = norm.interval(level, columns["mean"], np.hypot(columns["sd"], noise_sd))
        assert tails(*one_normal) != exact


@pytest.mark.parametrize("count", [1, 2, 1000])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.95])
def test_prediction_interval_holds_the_credible_interval(count, level):
    columns = columns_of(shaped_draws(count), level, 1.0)
    ends = [columns[name] for name in ("pred_lower", "lower", "upper", "pred_upper")]
    assert (np.diff(ends, axis=0) >= 0).all()


def test_credible_interval_and_moments_are_those_of_the_draws():
    draws = shaped_draws(333)
    columns = columns_of(draws, 0.9, 1.0)
    expected = [draws.mean(axis=1), draws.std(axis=1, ddof=1), *np.quantile(draws, [0.05, 0.95], 1)]
    np.testing.assert_allclose([columns[n] for n in ("mean", "sd", "lower", "upper")], expected)


@pytest.mark.parametrize(
    ("method", "default"), [("modlisa", "calibrated"), ("lisa", "posterior"), ("cmc", "posterior")]
)
def test_only_modlisa_is_calibrated_by_default(tmp_path, method, default):
    store = fitted_store(tmp_path, *friedman(300)[:2], shards=3, **QUICK | {"method": method})
    variances = {
        "calibrated": store.measurements.calibrated_sigma2,
        "posterior": store.sigma2.mean(),
    }
    assert variances["calibrated"] != variances["posterior"]
    for noise, variance in variances.items():
        assert Intervals.of(store, noise=noise).noise == variance
    assert Intervals.of(store).noise == variances[default]


@pytest.mark.parametrize("method", ["full", "modlisa"])
def test_one_shard_has_nothing_held_out(tmp_path, method):
    store = fitted_store(tmp_path, *friedman(300)[:2], shards=1, **QUICK | {"method": method})
    assert store.measurements.heldout_rmse is None
    assert Intervals.of(store).noise == store.sigma2.mean()
    with pytest.raises(LisampiError, match=r"2 or more shards.*--noise posterior"):
        Intervals.of(store, noise="calibrated")
    with pytest.raises(UsageError, match="calibrated or posterior"):
        Intervals.of(store, noise="wide")


def test_the_noise_option_reaches_the_command_line(small_store, train_csv):
    table = pd.read_csv(train_csv)

    def coverage(noise):
        columns = lisampi.load(small_store).intervals(table, level=0.5, noise=noise)
        return table["y"].between(columns["pred_lower"], columns["pred_upper"]).mean()

    scored = command(
        "score", small_store, train_csv, "--json", "--level", 0.5, "--noise", "posterior"
    )
    reported = json.loads(scored.stdout)["prediction_coverage"]
    assert reported == coverage("posterior")
    assert reported != coverage("calibrated")
