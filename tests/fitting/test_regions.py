"""--regions with the other options and commands, and on awkward tables."""

import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import command
from regional_fits import BRIEF, as_flags, brief_fit, table

import lisampi
from lisampi.spec.options import MAX_REGIONS, FitOptions


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({}, "auto"),
        ({"method": "modlisa"}, ()),
        ({"method": "full", "regions": " Auto "}, "auto"),
        ({"method": "lisa", "regions": 0}, ()),
        ({"regions": "0"}, ()),
        ({"regions": "16, 128"}, (16, 128)),
        ({"regions": np.int64(5)}, (5,)),
        ({"regions": np.array([1, MAX_REGIONS])}, (1, MAX_REGIONS)),
    ],
    ids=str,
)
def test_spellings(given, meant):
    assert FitOptions(**given).regions == meant


@pytest.mark.parametrize(
    "regions", ["", "many", "4,", "4,0", "0,0", "2.5", 2.5, -1, True, MAX_REGIONS + 1, [2] * 20]
)
def test_bad_regions_are_refused(regions):
    with pytest.raises(lisampi.LisampiError, match="--regions"):
        FitOptions(regions=regions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lisa"}, "lisa takes no --regions"),
        ({"method": "cmc", "regions": "auto"}, "cmc takes no --regions"),
        ({"regions": 504}, "503 rows cannot fill 504 regions"),
        ({"regions": MAX_REGIONS, "draws": 40_000}, "too many draws"),
    ],
    ids=str,
)
def test_impossible_fits_are_refused(options, message):
    with pytest.raises(lisampi.LisampiError, match=message):
        brief_fit(*table(), **options)


def test_the_default_has_regions_unless_the_table_is_small_or_a_method_is_named():
    X, y = table(rows=5000)
    brief = {"regions": None, "burn": 0, "draws": 1, "chains": 1}
    assert brief_fit(X, y, **brief).summary()["regions"]
    assert not brief_fit(X[:50], y[:50], **brief).summary()["regions"]
    named = brief_fit(X, y, **brief, method="modlisa", shards=2)
    without = brief_fit(X, y, **brief | {"regions": 0}, shards=2)
    assert not named.summary()["regions"]
    np.testing.assert_array_equal(named.draws(X[:9]), without.draws(X[:9]))


@pytest.fixture(
    scope="module",
    params=[(3, "continuous"), pytest.param((1, "binary"), marks=pytest.mark.slow)],
    ids=str,
)
def fitted(request, tmp_path_factory):
    """The words of a fit, its table and its store."""
    (shards, outcome), folder = request.param, tmp_path_factory.mktemp("regional")
    X, y = table(outcome)
    X.assign(y=y).to_parquet(data := folder / "table.parquet")
    words = ["fit", data, "--target", "y", *as_flags(BRIEF), "--shards", shards, "--test", data]
    command(*words, "-o", folder / "model.h5")
    return words, data, folder / "model.h5"


def test_a_dry_run_names_the_tiers_and_writes_nothing(fitted, tmp_path):
    said = command(*fitted[0], "--dry-run", cwd=tmp_path).stdout
    assert "3 regions" in said and "7 regions" in said
    assert not list(tmp_path.iterdir())


def test_resuming_knows_the_regions(fitted):
    words, _, store = fitted
    assert "already holds this fit" in command(*words, "-o", store, "--resume").stderr
    refusal = command(*words, "--regions", 4, "-o", store, "--resume", status=1).stderr
    assert "--regions was 3,7 and is now 4" in refusal


def test_the_summary(fitted):
    summary = json.loads(command("summary", fitted[2], "--json").stdout)
    assert summary["regions"] == [3, 7] and summary["heldout_rmse"] > 0
    for shares in (*summary["region_features"], summary["importance"]):
        assert set(shares) <= set(table()[0]) and sum(shares.values()) == pytest.approx(1)
    assert "7 regions" in command("summary", fitted[2]).stdout


def test_explain_report_and_compare(fitted, tmp_path):
    _, data, store = fitted
    assert "size" in command("explain", store, data).stdout
    command("report", store, data, "-o", tmp_path / "report.html")
    assert "7 regions" in (tmp_path / "report.html").read_text()
    rows = pd.read_parquet(data)
    brief_fit(rows, rows.pop("y"), regions=0).save(tmp_path / "plain.h5")
    itself, other = (
        json.loads(command("compare", store, reference, data, "--json").stdout)
        for reference in (store, tmp_path / "plain.h5")
    )
    assert itself.keys() == other.keys() and itself != other


def test_the_test_table_python_and_pickles_give_the_same_draws(fitted):
    _, data, store = fitted
    X, loaded = pd.read_parquet(data), lisampi.load(store)
    again = brief_fit(X, X.pop("y"), shards=loaded.summary()["shards"])
    with h5py.File(store) as file:
        stored = file["predictions/f"][...].reshape(-1, len(X))
    for model in (loaded, again, pickle.loads(pickle.dumps(again))):
        np.testing.assert_array_equal(model.draws(X), stored)
        np.testing.assert_equal(model.intervals(X), loaded.intervals(X))


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["continuous", "binary"])
def test_scikit_learn(outcome):
    from sklearn.base import clone

    from lisampi.sklearn import BARTClassifier, BARTRegressor

    (X, y), binary = table(outcome), outcome == "binary"
    estimator = clone((BARTClassifier if binary else BARTRegressor)(**BRIEF, random_state=0))
    estimator = pickle.loads(pickle.dumps(estimator.fit(X, y)))
    assert estimator.model_.summary()["regions"] == [3, 7]
    found = estimator.predict_proba(X)[:, 1] if binary else estimator.predict(X)
    np.testing.assert_array_equal(found, estimator.model_.predict(X))
    assert estimator.score(X, y) > 0.5


def awkward_tables():
    """X, and a signal that is plain to see in it (or 0)."""
    X, rows = table(rows=300)[0], 300
    step = 4.0 * (X["size"] > 0.5)
    flags = pd.DataFrame({"a": step > 0, "b": np.arange(rows) % 2})
    return {
        "one feature": (X[["size"]], step),
        "a constant feature": (X[["size"]].assign(same=1.0), step),
        "more regions than distinct rows": (flags, step),
        "only levels": (
            X[["colour"]].assign(town=[f"t{n % 70}" for n in range(rows)]),
            4.0 * (X["colour"] < "p"),
        ),
        "mostly gaps": (
            X[["gappy"]].where(X["size"] > 0.5).assign(rare=X["size"].where(X.index < 2)),
            4.0 * (X["gappy"].notna() & (step > 0)),
        ),
    }


def check_sound(model, X):
    json.dumps(model.summary(), allow_nan=False)
    found = model.intervals(X)
    assert np.isfinite(list(found.values())).all()
    assert (found["lower"] <= found["upper"]).all()
    if "pred_lower" in found:
        assert (found["pred_lower"] < found["pred_upper"]).all()
    return found["mean"]


@pytest.mark.parametrize(
    ("shards", "noise"),
    [(1, 0), pytest.param(2, 0.5, marks=pytest.mark.slow)],
    ids=["noiseless", "sharded"],
)
@pytest.mark.parametrize("name", awkward_tables())
def test_awkward_tables(name, shards, noise):
    X, f = awkward_tables()[name]
    y = f.to_numpy() + noise * np.random.default_rng(0).normal(size=len(f))
    model = brief_fit(X, y, shards=shards, burn=60, outcome="continuous")
    assert np.std(check_sound(model, X) - f) < 0.5 * np.std(f)


@pytest.mark.parametrize(
    "options",
    [
        {"burn": 0},
        {"burn": 2, "shards": 2},
        {"chains": 1, "draws": 1, "shards": 2},
        {"chains": 3},
        {"chains": 9, "draws": 1},
        {"trees": 1, "shards": 2},
        {"regions": (1, 1, 2, 60), "method": "full"},
        {"shards": 20, "chains": 1, "draws": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("outcome", ["continuous", pytest.param("binary", marks=pytest.mark.slow)])
def test_extreme_options(outcome, options):
    X, y = table(outcome, rows=60)
    check_sound(brief_fit(X, y, **options), X)


@pytest.mark.parametrize("rows", [3, 10])
def test_next_to_no_rows(rows):
    X = np.arange(rows, dtype=float)[:, None]
    check_sound(brief_fit(X, X[:, 0] ** 2, regions=rows), X)
