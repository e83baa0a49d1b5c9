"""Explanations of fits with offsets, weights, classes or a treatment."""

import numpy as np
import pandas as pd
import pytest
from helpers import command

import lisampi

QUICK = {"trees": 15, "chains": 2, "burn": 80, "draws": 15, "thin": 1, "threads": 1}
RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(500), "b": RNG.random(500), "idle": RNG.random(500)})
NOISE, EXPOSURE = RNG.normal(size=500), RNG.uniform(0, 2, 500)


def total(columns):
    return columns["base"] + sum(columns[f"shap_{name}"] for name in X)


def curve_of(result, name):
    return result["partial_dependence"]["features"][name]


def test_an_offset_goes_into_the_base_and_the_dependence():
    model = lisampi.fit(X, 4 * X["a"] + EXPOSURE + 0.2 * NOISE, offset=EXPOSURE, **QUICK)
    found = model.shapley(X, offset=EXPOSURE, background=X[:50])
    assert np.allclose(total(found), model.predict(X, offset=EXPOSURE))
    assert np.allclose(found["base"] - EXPOSURE, model.predict(X[:50], offset=np.zeros(50)).mean())
    low, high = (curve_of(model.explain(X, offset=EXPOSURE + more), "a") for more in (0, 3))
    assert np.allclose(np.subtract(high["mean"], low["mean"]), 3)


def test_a_count_adds_up_to_its_logarithm():
    y = np.random.default_rng(1).poisson(np.exp(2 * X["a"] + EXPOSURE))
    model = lisampi.fit(X, y, outcome="count", offset=EXPOSURE, **QUICK)
    logarithms = np.log(model.draws(X, offset=EXPOSURE)).mean(axis=0)
    assert np.allclose(total(model.shapley(X, offset=EXPOSURE)), logarithms)
    permutation = model.explain(X, y, offset=EXPOSURE)["permutation"]
    assert permutation["measure"] == "deviance" and next(iter(permutation["importance"])) == "a"


def test_survival_adds_up_to_the_log_time():
    times = np.exp(2 * X["a"] + 0.3 * NOISE)
    y, event = np.minimum(times, 5), times < 5
    model = lisampi.fit(X, y, event=event, **QUICK)
    assert np.allclose(total(model.shapley(X)), model.predict(X))
    assert next(iter(model.explain(X, y, event=event)["permutation"]["importance"])) == "a"


def test_rows_count_by_their_weights():
    weights = np.where(X["a"] > 0.5, 9.0, 1.0)
    model = lisampi.fit(X, 4 * X["a"] + 0.2 * NOISE, weights=weights, **QUICK)
    mean = np.average(model.predict(X), weights=weights)
    assert abs(mean - model.predict(X).mean()) > 0.5
    assert model.shapley(X[:1])["base"] == pytest.approx(mean, abs=0.02)
    for rows in (X, pd.concat([X, X])):  # used whole, and sampled
        curve = curve_of(model.explain(rows, weights=np.resize(weights, len(rows))), "idle")
        assert np.mean(curve["mean"]) == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("outcome", ["classes", "ordered"])
def test_each_class_has_a_curve(outcome):
    y = np.digitize(X["a"] + 0.1 * NOISE, [0.2, 0.5])
    model = lisampi.fit(X, y, outcome=outcome, **QUICK)
    result = model.explain(X, y)
    curve = curve_of(result, "a")
    means = np.array([own["mean"] for own in curve["classes"].values()])
    assert list(curve["classes"]) == ["0", "1", "2"] and np.allclose(means.sum(axis=0), 1)
    assert means[0, 0] > 0.7 and means[2, -1] > 0.7
    assert curve["class"] != "1" and curve["mean"] == curve["classes"][curve["class"]]["mean"]
    for importance in (own["permutation"]["importance"] for own in (result, model.explain(X))):
        assert importance["a"] > 4 * abs(importance["idle"])
    if outcome == "ordered":
        assert np.corrcoef(model.shapley(X)["shap_a"], X["a"])[0, 1] > 0.9
    else:
        with pytest.raises(lisampi.LisampiError, match="--outcome classes has an f for each"):
            model.shapley(X)


def test_the_propensity_is_no_feature_to_explain(tmp_path):
    table = X.assign(z=(X["b"] + 0.4 * NOISE > 0.5).astype(int))
    model = lisampi.fit(table, 2 * table["z"] + X["b"], treatment="z", **QUICK)
    result = model.explain(table)
    assert set(result["permutation"]["importance"]) == set(result["split_shares"]) == set(table)
    assert np.ptp(curve_of(result, "z")["mean"]) == pytest.approx(2, abs=0.2)
    model.save(tmp_path / "model.h5")
    table.to_csv(tmp_path / "rows.csv", index=False)
    words = "explain model.h5 rows.csv --shapley -o out.csv"
    assert "fit without --treatment" in command(*words.split(), cwd=tmp_path, status=2).stderr
