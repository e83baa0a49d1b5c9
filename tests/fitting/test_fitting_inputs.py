"""Awkward training data gives a sensible fit, or a clear error before any sampling."""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import command, friedman
from quick_fits import METHODS, quick_fit, rmse

import lisampi
from lisampi.parallel.dealing import Deal

EVERY_METHOD = pytest.mark.parametrize("method", METHODS)
ENDLESS = 10**9  # sweeps of burn-in: an error that came after sampling would never be seen
CAREFUL = {"trees": 50, "burn": 300, "draws": 100, "thin": 2}


def assert_finite(model, X):
    assert np.isfinite([*model.intervals(X).values()]).all()
    assert 0 < model.summary()["sigma2"]["mean"] < np.inf


@EVERY_METHOD
def test_constant_and_empty_columns_and_rows(method):
    rng = np.random.default_rng(0)
    in_first_shard = Deal(400, 2, seed=0).shard_of(np.arange(400)) == 0
    X = pd.DataFrame({"x": rng.random(400), "constant": 7.0, "empty": np.nan, "word": "same"})
    X["constant in a shard"] = np.where(in_first_shard, 1, rng.random(400))
    X["empty in a shard"] = np.where(in_first_shard, np.nan, rng.random(400))
    y = 10 * X["x"] + rng.normal(size=400)
    X.loc[3] = np.nan
    model = quick_fit(X, y, method)
    assert model.summary()["importance"]["empty"] == 0
    assert_finite(model, X)
    assert model.summary()["rows"] == 400 and rmse(model.predict(X), y) < 0.5 * y.std()


@EVERY_METHOD
def test_nothing_to_split_on_gives_the_mean(method):
    y = np.random.default_rng(0).normal(5, 1, 200)
    model = quick_fit(np.ones((200, 2)), y, method)
    assert model.summary()["tree_nodes"] == 1
    assert model.predict([[1, 1]]) == pytest.approx(y.mean(), abs=0.1)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([3.0] * 10, {}, "constant"),
        ([np.nan] * 10, {}, "missing in every row"),
        (range(10), {"shards": 11}, "10 rows cannot fill 11 shards; lower --shards to 10"),
        (range(10), {"shards": 4, "method": "cmc"}, "lower --shards to 3"),
    ],
)
def test_a_hopeless_fit_is_refused_before_sampling(y, options, cause):
    with pytest.raises(lisampi.LisampiError, match=cause):
        lisampi.fit(np.arange(10.0), list(y), burn=ENDLESS, **options)


@pytest.mark.parametrize(("method", "shards"), [("modlisa", 12), ("lisa", 12), ("cmc", 4)])
def test_the_smallest_shards_allowed(method, shards):
    X, y, _ = friedman(12)
    assert_finite(quick_fit(X, y, method, shards=shards), X)


@EVERY_METHOD
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.random((20, 50)),
        lambda rng: rng.random((200, 1)),
        lambda rng: np.tile(rng.integers(0, 3, (20, 3)), (10, 1)),
    ],
    ids=["wide", "one column", "repeated rows"],
)
def test_odd_shapes(method, make):
    X = make(rng := np.random.default_rng(0))
    f = 10 * X[:, 0]
    y = f + rng.normal(size=len(X))
    model = quick_fit(X, y, method)
    assert_finite(model, X)
    predicted = model.predict(X)
    assert y.min() < predicted.min() < predicted.max() < y.max()
    assert rmse(predicted, f) < (1 if len(X) == 20 else 0.3) * rmse(y.mean(), f)


@EVERY_METHOD
def test_a_target_without_noise(method):
    X = np.tile([0, 1, 2], 100)
    model = quick_fit(X, 10.0 * X, method)
    assert_finite(model, X)
    np.testing.assert_allclose(model.predict([0, 1, 2]), [0, 10, 20], atol=0.3)


@EVERY_METHOD
def test_the_units_of_the_target_do_not_matter(method):
    X, y, _ = friedman(300)
    y = np.round(y * 1024) / 1024  # so that y + 1e9 loses no digit
    expected = quick_fit(X, y, method).intervals(X)
    extremes = [(1e130, 0), (1e-130, 0)] if method == "modlisa" else []
    for factor, shift in [(1e-2, 0), (1e12, 0), (1, 1e9), *extremes]:
        found = quick_fit(X, y * factor + shift, method).intervals(X)
        for name, column in found.items():
            undone = (column - (name != "sd") * shift) / factor
            np.testing.assert_allclose(undone, expected[name], atol=1e-4)
    assert rmse(quick_fit(X, y, method, seed=1).predict(X), expected["mean"]) > 0.1


@EVERY_METHOD
def test_an_outlier_of_a_million_standard_deviations(method):
    X, y, _ = friedman(1000)
    assert not any("outlier" in text for text in quick_fit(X, y, method).summary()["warnings"])
    y[7] += 1e6 * y.std()
    with pytest.warns(lisampi.LisampiWarning, match="outlier has stretched the prior"):
        model = quick_fit(X, y, method)
    assert_finite(model, X)
    # A sum that wrapped around would land 256 ranges away.
    assert np.abs(model.draws(X)).max() < 2 * np.ptp(y)
    assert np.abs(np.median(model.predict(X))) < 0.01 * np.ptp(y)


@EVERY_METHOD
def test_missingness_itself_can_predict(method):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(1000) < 0.3, np.nan, rng.random(1000))
    y = 5 * np.isnan(x) + rng.normal(size=1000)

    def jump(x):
        means = quick_fit(x, y, method).predict([np.nan, *np.linspace(0, 1, 50)])
        return means[0] - means[1:].mean()

    assert jump(x) == pytest.approx(5, abs=0.3)
    assert abs(jump(rng.permutation(x))) < 1


@pytest.mark.slow
def test_a_sorted_table_is_as_accurate_as_a_shuffled_one():
    (X, y, _), (X_new, _, f) = friedman(4000), friedman(2000, seed=1)
    order = np.argsort(y)

    def predicted(rows, shards):
        return quick_fit(X[rows], y[rows], shards=shards, **CAREFUL).predict(X_new)

    shuffled = rmse(predicted(slice(None), 4), f)
    assert rmse(predicted(order, 4), f) < 1.15 * shuffled
    # The control cuts the sorted table into consecutive shards.
    in_runs = np.mean([predicted(rows, 1) for rows in np.split(order, 4)], axis=0)
    assert rmse(in_runs, f) > 2 * shuffled


def read_only(array):
    return np.broadcast_to(array, array.shape)


@pytest.fixture(scope="module")
def whole_numbers():
    """X, y and their draws."""
    X, y, _ = friedman(100)
    X, y = np.round(X * 100), np.round(y + 20)
    return X, y, quick_fit(X, y).draws(X)


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.float16),
        lambda a: a.astype(np.int64),
        lambda a: a.astype(np.uint8),
        lambda a: a.astype(">f8"),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        read_only,
        np.ndarray.tolist,
    ],
)
def test_any_array_of_the_same_numbers_gives_the_same_draws(whole_numbers, convert):
    X, y, expected = whole_numbers
    found = quick_fit(convert(X), convert(y)).draws(convert(X))
    assert np.array_equal(found, expected)


def test_boolean_features():
    rng = np.random.default_rng(0)
    X = rng.random((400, 3)) < 0.5
    model = quick_fit(X, 5 * X[:, 1] + rng.normal(size=400))
    assert rmse(model.predict(X), 5 * X[:, 1]) < 0.3


def test_a_noise_column_with_200_levels_costs_little():
    rng = np.random.default_rng(0)
    X, y, _ = friedman(15_000)
    X = pd.DataFrame(X).add_prefix("x")
    level = rng.integers(200, size=len(X))
    X["noise"] = [f"level {number}" for number in level]

    def error_and_shares(y, **options):
        model = quick_fit(X[:5000], y[:5000], "full", **CAREFUL | {"chains": 4}, **options)
        return rmse(model.predict(X[5000:]), y[5000:]), model.summary()["importance"]

    error, shares = error_and_shares(y)
    assert error < 1.01 * error_and_shares(y, drop=["noise"])[0]
    assert shares["noise"] < 0.6 * min(shares[f"x{i}"] for i in range(5))
    # The control: once the levels matter, the same column ranks first.
    _, shares = error_and_shares(y + rng.normal(0, 4, 200)[level])
    assert max(shares, key=shares.get) == "noise"


@EVERY_METHOD
@pytest.mark.parametrize(
    ("burn", "thin", "draws", "chains"), [(0, 1, 1, 1), (0, 3, 1, 3), (7, 5, 3, 2), (1, 1, 37, 1)]
)
def test_exactly_the_draws_asked_for(method, burn, thin, draws, chains):
    X, y, _ = friedman(60)
    model = quick_fit(X, y + 1000, method, burn=burn, thin=thin, draws=draws, chains=chains)
    found = model.draws(X)
    assert found.shape == (chains * draws, 60) and model.summary()["draws"] == len(found)
    assert (np.abs(found - 1000) < 100).all() and len(np.unique(found, axis=0)) == len(found)
    assert_finite(model, X)


def test_burn_in_and_thinning_pick_sweeps_of_one_chain():
    X, y, _ = friedman(60)
    every = quick_fit(X, y, "full", chains=1, burn=0, thin=1, draws=19).draws(X)
    some = quick_fit(X, y, "full", chains=1, burn=7, thin=3, draws=4).draws(X)
    assert np.array_equal(some, every[9::3])


@pytest.mark.parametrize("folder", ["absent", "file", "locked"])
def test_a_bad_output_folder_is_refused_before_sampling(train_csv, tmp_path, folder):
    (tmp_path / "file").touch()
    (tmp_path / "locked").mkdir(mode=0o500)
    if folder == "locked" and os.access(tmp_path / folder, os.W_OK):
        pytest.skip("this user may write anywhere")
    output = tmp_path / folder / "model.h5"
    run = command("fit", train_csv, "--target", "y", "--burn", ENDLESS, "-o", output, status=1)
    [line] = run.stderr.splitlines()
    assert str(output.parent) in line
