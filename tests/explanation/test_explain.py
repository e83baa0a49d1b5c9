"""Importance and partial dependence recover known functions."""

import json

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
from helpers import cli, friedman
from trust_fits import (
    MARKUP,
    QUICK,
    binary_model,
    binary_table,
    friedman_model,
    varied_model,
    varied_table,
)

import lisampi
from lisampi.explanation import overview as explanation
from lisampi.explanation import row_sample as sample
from lisampi.prediction import predictor
from lisampi.store import Store
from lisampi.tables import open_files

REAL = {"x1", "x2", "x3", "x4", "x5"}


def curves_of(result):
    return result["partial_dependence"]["features"]


def top_five(values):
    return set(sorted(values, key=values.get)[-5:])


def line_through(curve):
    """The slope, and the root mean square distance from the line."""
    line = np.polyfit(curve["values"], curve["mean"], 1)
    return line[0], np.std(curve["mean"] - np.polyval(line, curve["values"]))


def check_friedman(model, slope_error):
    X, y, _ = friedman(1000, seed=9)
    result = model.explain(X, y, features=["x4", "x3", "x9"])
    assert top_five(result["split_shares"]) == top_five(result["permutation"]["importance"]) == REAL
    assert result["permutation"]["measure"] == "rmse"
    slope, bend = line_through(curves_of(result)["x4"])
    assert slope == pytest.approx(10, abs=slope_error) and bend < 0.3
    # Controls: x3 is a parabola, and x9 has no effect.
    assert line_through(curves_of(result)["x3"])[1] > 1
    assert abs(line_through(curves_of(result)["x9"])[0]) < slope_error


def test_friedman():
    check_friedman(friedman_model(), slope_error=0.5)  # least squares has a standard error of 0.13


@pytest.mark.slow
def test_friedman_with_the_defaults_on_eight_shards():
    check_friedman(lisampi.fit(*friedman(20_000)[:2], shards=8), slope_error=0.3)


def test_without_a_target_importance_is_the_change_in_the_predictions():
    permutation = friedman_model().explain(friedman(2000, 9)[0], features=[])["permutation"]
    assert permutation["measure"] == "prediction" and top_five(permutation["importance"]) == REAL
    # The difference of two uniforms has the variance 1/6.
    assert permutation["importance"]["x4"] == pytest.approx(10 / 6**0.5, rel=0.08)
    assert permutation["importance"]["x9"] < 0.5


def test_dependence_and_its_band_equal_those_from_the_models_draws(monkeypatch):
    monkeypatch.setattr(predictor, "BATCH_BYTES", 1)  # batches then cut through a point's rows
    X = friedman(50, seed=9)[0]
    curve = curves_of(friedman_model().explain(X, features="x1"))["x1"]
    for point in (0, 7, -1):
        X[:, 0] = curve["values"][point]
        draws = friedman_model().draws(X).mean(axis=1)
        expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
        assert [curve[key][point] for key in ("mean", "lower", "upper")] == pytest.approx(expected)


def test_dates_levels_gaps_and_constants():
    result = varied_model().explain(varied_table(seed=1))
    curves = curves_of(result)
    when, gappy, colour = curves["when"], curves["gappy"], curves[MARKUP]
    assert [curve["kind"] for curve in (when, gappy, colour)] == ["date", "numeric", "categorical"]
    days = (pd.to_datetime(when["values"]) - pd.Timestamp("2020-01-01")).days
    assert np.polyfit(days, when["mean"], 1)[0] == pytest.approx(0.01, rel=0.1)
    assert gappy["values"][-1] is None
    assert gappy["mean"][-1] - np.mean(gappy["mean"][:-1]) == pytest.approx(5, abs=0.2)
    assert colour["values"][:2] == ["red", "grey"]
    assert np.array(colour["mean"][1:]) - colour["mean"][0] == pytest.approx([3, 0], abs=0.2)
    assert (
        curves["constant"]["values"] == [7] and not result["permutation"]["importance"]["constant"]
    )


def test_a_binary_outcome_is_explained_as_a_probability():
    result = binary_model().explain(binary_table(seed=1))
    assert result["positive"] == "yes" and result["permutation"]["measure"] == "log_loss"
    assert result["permutation"]["baseline"] == pytest.approx(0.5, abs=0.03)  # the mean entropy
    importance, curves = result["permutation"]["importance"], curves_of(result)
    assert importance["chance"] > 0.3 and abs(importance["noise"]) < 0.02
    assert np.abs(np.subtract(curves["chance"]["mean"], curves["chance"]["values"])).mean() < 0.04
    assert np.abs(np.subtract(curves["noise"]["mean"], 0.5)).mean() < 0.04


def test_rows_without_a_target_are_left_out_of_the_importance():
    X, y, _ = friedman(300, seed=9)
    y[100:] = np.nan
    assert friedman_model().explain(X, y, features=[])["permutation"]["rows"] == 100
    unlabelled = friedman_model().explain(X[100:], y[100:], features=[])
    assert unlabelled["permutation"]["measure"] == "prediction"


def test_the_sample_spans_a_sorted_table_however_it_is_cut_into_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "MOST_ROWS", 400)
    table = binary_table(4000).sort_values("chance")
    paths = [str(tmp_path / f"{name}.csv") for name in ("whole", "start", "end")]
    for path, rows in zip(paths, (table, table[:700], table[700:]), strict=True):
        rows.to_csv(path, index=False)
    binary_model().save(tmp_path / "model.h5")
    description = Store.open(tmp_path / "model.h5").spec
    whole, cut = (sample.sample_table(description, open_files(p)) for p in (paths[:1], paths[1:]))
    assert (whole.rows, whole.table_rows) == (400, 4000) and np.array_equal(whole.bins, cut.bins)
    assert whole.bins[0].mean() == pytest.approx(128, abs=12)


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(sample, "TREE_VISITS", 1)
    monkeypatch.setattr(explanation, "SHUFFLED_FEATURES", 15)
    rng = np.random.default_rng(0)
    X = rng.random((600, 40))
    model = lisampi.fit(X, 5 * X[:, 33] + rng.normal(size=600), **QUICK)
    result = model.explain(X)
    permutation, dependence = result["permutation"], result["partial_dependence"]
    assert (permutation["rows"], permutation["draws"], len(permutation["importance"])) == (
        256,
        8,
        15,
    )
    assert (dependence["rows"], dependence["draws"], len(dependence["features"])) == (32, 40, 12)
    assert next(iter(dependence["features"])) == "x34" and len(result["split_shares"]) == 40
    rarest = min(result["split_shares"], key=result["split_shares"].get)
    assert rarest in model.explain(X, features=[rarest])["permutation"]["importance"]


def test_bad_requests_name_cause_and_remedy():
    table = varied_table()
    with pytest.raises(lisampi.LisampiError, match=r"no feature 'gapy'.*did you mean gappy"):
        varied_model().explain(table, features=["gapy"])
    with pytest.raises(lisampi.LisampiError, match="has no rows"):
        varied_model().explain(table[:0])
    with pytest.raises(lisampi.LisampiError, match="lacks the model's feature when"):
        varied_model().explain(table.drop(columns="when"))
    with pytest.warns(lisampi.LisampiWarning, match="never seen"):
        assert varied_model().explain(table[:1].assign(**{MARKUP: "teal"}))["rows"] == 1


@pytest.mark.mpi
def test_the_command_prints_once_what_the_model_gives(small_store, train_csv):
    printed = cli("explain", small_store, train_csv, "--features", "Colour,size", "--json", ranks=2)
    table = pyarrow.csv.read_csv(train_csv)
    expected = lisampi.load(small_store).explain(table, features=["colour", "size"])
    assert json.loads(printed.stdout) == expected
    assert list(curves_of(expected)) == ["colour", "size"]


def test_the_text_states_the_sample_and_lists_each_point():
    model = varied_model()
    lines = explanation.explanation_lines(model.explain(varied_table(200)), model._store.spec)
    text = "\n".join(lines)
    assert "rise in RMSE when a feature is shuffled, from 200 rows and 64 draws" in text
    assert all(word in text for word in ("(missing)", "grey", "2020-", "95% credible bands"))
