"""What a release wrote opens, whole, and gives what it gave then. See scripts/pin-release."""

import hashlib
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command
from sklearn.base import clone

import lisampi
from lisampi.store.arrays import FORMAT_VERSION

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

RELEASED = Path(__file__).with_name("released")
STORES = sorted(RELEASED.glob("*/*.h5"))
FOLDERS = sorted(RELEASED.glob("format-*"))
each_store = pytest.mark.parametrize("store", STORES, ids=lambda s: f"{s.parent.name}/{s.stem}")
each_format = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
each_estimator = pytest.mark.parametrize("name", ["regressor", "classifier"])


def assert_holds(found, expected):
    """Later releases may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for found_item, item in zip(found, expected, strict=True):
            assert_holds(found_item, item)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


def beside(store, ending):
    return store.with_name(f"{store.stem}-{ending}")


def rows_of(store):
    own = beside(store, "rows.csv")
    return own if own.exists() else store.with_name("rows.csv")


def unpickled(folder, name):
    """The object, and what it gave in its release."""
    results = json.loads((folder / f"{name}-results.json").read_text())
    return pickle.loads((folder / f"{name}.pickle").read_bytes()), results


def features_and_target(path, name):
    table = pd.read_csv(path)
    return table.drop(columns=["y", "grade"]), table["grade" if name == "classifier" else "y"]


def test_every_format_is_pinned():
    assert {store.parent.name for store in STORES} == {
        f"format-{version}" for version in range(1, FORMAT_VERSION + 1)
    }


@each_store
def test_a_store_predicts_and_scores_as_it_did(store):
    before, rows = hashlib.sha256(store.read_bytes()).digest(), rows_of(store)
    predicted = pd.read_csv(io.StringIO(command("predict", store, rows, "-o", "-").stdout))
    expected = pd.read_csv(beside(store, "predictions.csv"))
    pd.testing.assert_frame_equal(predicted, expected, rtol=1e-7)
    for name, tables in {"summary": [], "score": [rows]}.items():
        printed = json.loads(command(name, store, *tables, "--json").stdout)
        assert_holds(printed, json.loads(beside(store, f"{name}.json").read_text()))
    assert hashlib.sha256(store.read_bytes()).digest() == before


@each_store
def test_a_store_serves_every_other_use(store, tmp_path):
    rows, page, copy = rows_of(store), tmp_path / "report.html", tmp_path / "copy.h5"
    command("report", store, rows, "--features", "size", "-o", page)
    assert "<svg" in page.read_text()
    lisampi.load(store).save(copy)
    assert lisampi.load(copy).summary() == lisampi.load(store).summary()
    distance = json.loads(command("compare", copy, store, rows, "--json").stdout)
    assert distance["cramer_von_mises"] == 0


@each_format
def test_a_pickled_model_gives_what_it_did(folder):
    model, expected = unpickled(folder, "model")
    X, _ = features_and_target(folder / "rows.csv", "model")
    for each in (model, pickle.loads(pickle.dumps(model))):
        found = {"predict": each.predict(X), "draws": each.draws(X)[:, :3]}
        assert_holds(found | {"intervals": each.intervals(X), "summary": each.summary()}, expected)


@each_format
@each_estimator
def test_a_pickled_estimator_gives_what_it_did(folder, name):
    estimator, expected = unpickled(folder, name)
    X, y = features_and_target(folder / "rows.csv", name)
    found = {"predict": estimator.predict(X), "score": estimator.score(X, y)}
    if name == "classifier":
        found["proba"] = estimator.predict_proba(X)
    else:
        found["std"] = estimator.predict(X, return_std=True)[1]
    found |= {"params": estimator.get_params(), "importances": estimator.feature_importances_}
    assert_holds(found, expected)


@each_format
@each_estimator
def test_a_pickled_estimator_has_todays_parameters_and_refits(folder, name):
    estimator, expected = unpickled(folder, name)
    defaults = type(estimator)().get_params()
    later = {key: defaults[key] for key in defaults.keys() - expected["params"].keys()}
    assert_holds(estimator.get_params(), later)
    assert "trees=6" in repr(estimator)
    X, y = features_and_target(folder / "train.csv", name)
    new, _ = features_and_target(folder / "rows.csv", name)
    before = estimator.model_.draws(new)
    for refitted in (clone(estimator).fit(X, y), estimator.fit(X, y)):
        np.testing.assert_allclose(refitted.model_.draws(new), before, rtol=1e-9)
    assert estimator.set_params(trees=3).fit(X, y).model_.summary()["trees"] == 3
