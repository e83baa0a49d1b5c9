"""Binary outcomes: finite probabilities, of the class that the output names."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, command, mixed_table
from quick_fits import quick_fit, rmse
from scipy.special import ndtr
from sklearn.metrics import log_loss, roc_auc_score

import lisampi
from lisampi.families.ranking import area_under_curve

BOTH_METHODS = pytest.mark.parametrize("method", ["full", "modlisa"])


def probit_data(rows, offset=0.0, seed=0):
    """X, y and the true probability."""
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 3))
    chance = ndtr(offset + 3 * (X[:, 0] - 0.5))
    return X, rng.random(rows) < chance, chance


def checked_probabilities(model, X):
    columns = model.intervals(X)
    assert list(columns) == ["mean", "sd", "lower", "upper"]
    assert all(((column >= 0) & (column <= 1)).all() for column in columns.values())
    assert (columns["lower"] <= columns["upper"]).all()
    np.testing.assert_allclose(model.draws(X).mean(axis=0), columns["mean"])
    return columns["mean"]


@BOTH_METHODS
def test_probabilities_are_recovered(method):
    X, y, chance = probit_data(3000)
    assert rmse(checked_probabilities(quick_fit(X, y, method), X), chance) < 0.06
    assert rmse(quick_fit(X, y[::-1], method).predict(X), chance) > 0.2


@BOTH_METHODS
@pytest.mark.parametrize("mislabelled", [0, 2])
@pytest.mark.parametrize("k", [2, 0.1])
def test_separable_classes(method, mislabelled, k):
    x = np.repeat(np.arange(20), 50)
    y = x >= 10
    y[:mislabelled] = True
    found = checked_probabilities(quick_fit(x, y, method, k=k, burn=1000), x)
    assert found[x < 10].max() < 0.2 and found[x >= 10].min() > 0.8


@BOTH_METHODS
def test_one_percent_positives(method):
    (X, y, _), (X_new, y_new, chance) = (probit_data(8000, -3.05, seed) for seed in (0, 1))
    assert 0.008 < y.mean() < 0.012
    found = checked_probabilities(quick_fit(X, y, method, burn=300), X_new)
    assert found.mean() == pytest.approx(y.mean(), rel=0.25)
    best, constant = log_loss(y_new, chance), log_loss(y_new, np.full(len(y_new), y.mean()))
    assert log_loss(y_new, found) < best + 0.3 * (constant - best)


@pytest.mark.parametrize(
    ("positives", "shards", "warned"),
    [(40, 2, True), (1960, 2, True), (40, 1, False), (900, 2, False)],
)
def test_sharding_a_rare_class_is_warned_of(tmp_path, positives, shards, warned):
    x = np.arange(2000)
    pd.DataFrame({"x": x, "y": x < positives}).to_csv(data := tmp_path / "data.csv", index=False)
    run = command(
        "fit", data, "--target", "y", "--method", "modlisa", "--shards", shards, "--dry-run"
    )
    assert ("about 20 rows of the rare class" in run.stderr) == warned
    assert ("rare class" in run.stderr) == warned


def test_shards_with_only_one_class():
    X, _, _ = probit_data(400)
    y = X[:, 0] >= np.sort(X[:, 0])[-3]  # three positives cannot reach eight shards
    found = checked_probabilities(quick_fit(X, y, shards=8), X)
    assert found.min() > 0 and found.mean() < 0.05 and found[y].mean() > found.mean()


@pytest.mark.parametrize(
    ("low", "high", "named"),
    [(0, 1, "1"), (False, True, "true"), (-1, 1, "1"), (9, 10, "10"), ("no", "yes", "yes")],
)
@pytest.mark.parametrize("first", [False, True])
def test_the_class_does_not_depend_on_the_order_of_rows(low, high, named, first):
    X, y, _ = probit_data(200)
    y[0] = first
    model = quick_fit(X, np.where(y, high, low))
    assert (model.summary()["outcome"], model.summary()["positive"]) == ("binary", named)
    assert np.array_equal(model.draws(X), quick_fit(X, y).draws(X))


@pytest.mark.parametrize(("low", "high"), [(0, 1), (False, True), ("no", "yes"), (1.5, 2.5)])
def test_positive_chooses_the_class(low, high):
    X, y, _ = probit_data(200)
    model = quick_fit(X, np.where(y, high, low), positive=low)
    assert model.summary()["positive"] == str(low).lower()
    assert np.array_equal(model.draws(X), quick_fit(X, ~y).draws(X))


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (["a", "b"], {"positive": "c"}, "not a class.*choose one of"),
        ([0, 1, 2], {"outcome": "binary"}, "more than two values"),
        (["a"], {}, "constant"),
        (["a", "b"], {"outcome": "continuous"}, "cannot be continuous"),
        ([0, 1], {"method": "lisa"}, "use modlisa or full"),
        ([0, 1], {"method": "cmc"}, "use modlisa or full"),
    ],
)
def test_refusals(labels, options, cause):
    with pytest.raises(lisampi.LisampiError, match=cause):
        quick_fit(np.arange(30.0), np.resize(labels, 30), **options)


def test_two_numbers_can_be_continuous():
    X, y, _ = probit_data(200)
    model = quick_fit(X, 100 * y, outcome="continuous")
    assert "pred_lower" in model.intervals(X) and model.predict(X).max() > 50


def test_the_commands_name_the_class_and_score_it_as_scikit_learn_does(tmp_path):
    table = mixed_table(600)
    table["y"] = np.where(table["y"] > 4, "large", "small")
    table.loc[::50, "y"] = None
    table.to_csv(data := tmp_path / "data.csv", index=False)
    store = tmp_path / "model.h5"
    options = ["--target", "y", "--positive", "large", "--shards", 2, *TINY]
    assert "probability of 'large'" in command("fit", data, *options, "-o", store).stderr

    run = command("predict", store, data, "-o", "-")
    found = pd.read_csv(io.StringIO(run.stdout))
    assert list(found) == ["mean", "sd", "lower", "upper"] and "y = 'large'" in run.stderr

    known = table["y"].notna()
    y, chance = table["y"][known] == "large", found["mean"][known]
    score = json.loads(command("score", store, data, "--json").stdout)
    assert (score["rows"], score["positive"]) == (known.sum(), "large")
    assert score["log_loss"] == pytest.approx(log_loss(y, chance))
    assert score["auc"] == pytest.approx(roc_auc_score(y, chance)) and score["auc"] > 0.8


def test_auc_with_ties_and_with_one_class():
    _, y, chance = probit_data(500)
    assert area_under_curve(chance.round(1), y) == pytest.approx(roc_auc_score(y, chance.round(1)))
    assert area_under_curve(chance, np.ones(500)) is None
