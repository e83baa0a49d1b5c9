"""Predictions with regions against the store's arrays, evaluated from first principles."""

import json
from functools import cache

import h5py
import numpy as np
import pytest
from helpers import cli, command
from regional_fits import KINDS, brief_fit, table
from scipy import special, stats

import lisampi


def binned(X, features):
    """(features, rows). A level that the fit never saw counts as missing."""
    lines = []
    for feature in features:
        cells = X[feature["name"]]
        if feature["categorical"]:
            bin_of = {level: bin for bin, level in enumerate(feature["levels"], 1)}
            lines.append([bin_of.get(cell, 0) for cell in cells])
        else:
            below = (cells.to_numpy(float)[:, None] > feature.get("cuts", [])).sum(axis=1)
            gap = 0 if feature["has_missing"] else feature["median_bin"]
            lines.append(np.where(cells.isna(), gap, 1 + below))
    return np.array(lines)


def has_bit(packed, bins):
    return np.isin(bins, np.flatnonzero(np.unpackbits(packed, bitorder="little")))


def tree_values(group, bins):
    """(trees, rows), for every tree of the group in the stored order."""
    values, splits, sets = (
        iter(group[name][...].tolist()) for name in ("values", "splits", "sets")
    )
    by_tree = []
    for leaves in group["leaves"][...].tolist():
        leaf = np.zeros(bins.shape[1], int)
        for _ in range(leaves - 1):
            low_byte, high_byte, left, right, low, high = next(splits)
            line = bins[low_byte + 256 * high_byte]
            passes = (low <= line) & (line <= high)
            if low == 255:
                passes = has_bit(np.uint8([next(sets) for _ in range(high)]), line)
            leaf[(leaf == left) & ~passes] = right
        by_tree.append(np.array([next(values) for _ in range(leaves)])[leaf])
    return np.array(by_tree)


def regions_of(group, chain, bins):
    region = np.zeros(bins.shape[1], int)
    if "parents" in group:
        cuts = zip(
            *(group[name][chain] for name in ("parents", "features", "staying")), strict=True
        )
        for new, (parent, feature, staying) in enumerate(cuts, 1):
            region[(region == parent) & ~has_bit(staying, bins[feature])] = new
    return region


def naive_f(path, X):
    """(pooled draws, rows)"""
    with h5py.File(path) as file:
        about = json.loads(file.attrs["description"])
        bins, weights = binned(X, about["schema"]["features"]), file["shards/weights"][...]
        _, chains, draws = weights.shape
        by_shard = (
            tree_values(file["forests"], bins).reshape(*weights.shape, -1, len(X)).sum(axis=3)
        )
        total = (weights[..., None] * by_shard).sum(axis=0)
        for index, tier in enumerate(about["tiers"][1:], 1):
            group, shape = file[f"tiers/{index}"], (chains, tier["regions"], draws, -1, len(X))
            by_region = tree_values(group, bins).reshape(shape).sum(axis=3)
            for chain in range(chains):
                region = regions_of(group, chain, bins)
                total[chain] += by_region[chain, region, :, np.arange(len(X))].T
    return about["scale"]["center"] + about["scale"]["unit"] * total.reshape(-1, len(X))


def naive_noise_variance(path, X, mean):
    with h5py.File(path) as file:
        features = json.loads(file.attrs["description"])["schema"]["features"]
        label = json.loads(file.attrs["findings"])["noise_forest"]
        by_prediction = 1 + (mean[:, None] > label["prediction_cuts"]).sum(axis=1)
        bins = np.vstack([binned(X, features)[label["features"]], by_prediction])
        logs = tree_values(file["noise"], bins).sum(axis=0) / label["draws"] / 2**20
    return label["level"] * np.exp(logs)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    @cache
    def saved(shards, outcome):
        path = tmp_path_factory.mktemp("regional") / "model.h5"
        brief_fit(*table(outcome), shards=shards, regions=(1, 3, 11)).save(path)
        return path

    return saved


def new_rows(rows=300):
    """With values beyond the fit's, gaps where it saw none, and a level that it never saw."""
    X, _ = table(rows=rows, seed=1)
    X.loc[::7, "size"] = X["size"] * 4 - 2
    X.loc[::11, ["size", "colour"]] = np.nan
    X.loc[::13, "colour"] = "mauve"
    return X


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_draws_are_the_stored_trees_of_each_rows_regions(store, kind):
    X, path = new_rows(), store(*kind)
    expected = special.ndtr(naive_f(path, X)) if kind[1] == "binary" else naive_f(path, X)
    model = lisampi.load(path)
    np.testing.assert_allclose(model.draws(X), expected, rtol=0, atol=1e-11)
    np.testing.assert_allclose(model.predict(X), expected.mean(axis=0), rtol=0, atol=1e-11)


LIMITS = {
    "none": {},
    "small batches": {"prediction.predictor.BATCH_BYTES": 1},
    "small pieces, read anew for each batch": {
        "prediction.predictor.BATCH_BYTES": 1,
        "prediction.forest_feed.CACHED_FOREST_BYTES": 0,
        "store.forest_arrays.PIECE_BYTES": 150,
        "store.forest_arrays.OFFSETS_AT_ONCE": 5,
    },
    "only the regions that have rows": {"prediction.forest_feed.FEW_ROWS_A_REGION": 10**6},
}


@pytest.mark.parametrize("limits", LIMITS)
def test_a_rows_results_do_not_depend_on_its_company(store, limits, monkeypatch):
    X, path = new_rows(), store(3, "continuous")
    expected = lisampi.load(path, threads=1).intervals(X)
    for name, value in LIMITS[limits].items():
        monkeypatch.setattr(f"lisampi.{name}", value)
    model = lisampi.load(path, threads=3)
    for rows in (slice(None), slice(None, None, -1), slice(1), slice(13, 14), slice(60, 125)):
        for name, found in model.intervals(X.iloc[rows]).items():
            np.testing.assert_array_equal(found, expected[name][rows], name)


@pytest.mark.mpi
@pytest.mark.slow
def test_predictions_do_not_depend_on_ranks(store, tmp_path):
    """The last batch has fewer rows than there are ranks."""
    new_rows(3 * 64 * 2 + 2).to_csv(tmp_path / "new.csv", index=False)
    words = ["predict", store(3, "continuous"), tmp_path / "new.csv", "-o", "-"]
    small_batches = "import lisampi.prediction.predictor as p; p.BATCH_BYTES = 1"
    assert cli(*words, ranks=3, prelude=small_batches).stdout == command(*words).stdout


@pytest.mark.parametrize("noise", ["calibrated", "posterior"])
def test_intervals_and_scores_are_those_of_the_predictive_mixture(store, tmp_path, noise):
    """With so few draws, each is a part of the mixture by itself."""
    (X, y), path, level = table(rows=200, seed=2), store(3, "continuous"), 0.8
    f = naive_f(path, X)
    variance = naive_noise_variance(path, X, f.mean(axis=0))
    assert np.ptp(variance) > 0
    if noise == "posterior":
        variance = lisampi.load(path).summary()["sigma2"]["mean"]
    parts = stats.norm(f, np.sqrt(variance))
    found = lisampi.load(path).intervals(X, level, noise)
    lower, upper = found["pred_lower"], found["pred_upper"]
    np.testing.assert_allclose(parts.cdf(lower).mean(axis=0), 0.1, atol=1e-5)
    np.testing.assert_allclose(parts.cdf(upper).mean(axis=0), 0.9, atol=1e-5)

    X.assign(y=y).to_parquet(scored := tmp_path / "scored.parquet")
    words = ["score", path, scored, "--level", level, "--noise", noise, "--json"]
    scores, y = json.loads(command(*words).stdout), y.to_numpy()
    penalty = 10 * ((lower - y) * (y < lower) + (y - upper) * (y > upper))
    assert penalty.any()
    assert scores["interval_score"] == pytest.approx(np.mean(upper - lower + penalty))
    assert scores["log_score"] == pytest.approx(-np.log(parts.pdf(y).mean(axis=0)).mean())


def test_many_draws_merged_into_groups_give_nearly_the_same_mixture(tmp_path):
    (X, y), (new, new_y) = table(rows=80), table(rows=200, seed=2)
    model = brief_fit(X, y, regions=4, draws=200, thin=1)
    model.save(tmp_path / "model.h5")
    f, found = model.draws(new), model.intervals(new)
    variance = naive_noise_variance(tmp_path / "model.h5", new, found["mean"])
    parts = stats.norm(f, np.sqrt(variance))
    np.testing.assert_allclose(parts.cdf(found["pred_lower"]).mean(axis=0), 0.025, atol=1e-3)

    new.assign(y=new_y).to_parquet(scored := tmp_path / "scored.parquet")
    scores = json.loads(command("score", tmp_path / "model.h5", scored, "--json").stdout)
    exact = -np.log(parts.pdf(new_y.to_numpy()).mean(axis=0)).mean()
    assert scores["log_score"] == pytest.approx(exact, abs=2e-3)
