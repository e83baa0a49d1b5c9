"""Treatment effects, from the command and from Python."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cli, command, stored_arrays
from scipy.special import ndtr

import lisampi
from lisampi.prediction import predictor

SHORT = {"trees": 40, "chains": 2, "burn": 200, "draws": 50, "thin": 2, "threads": 1}
FLAGS = [word for name, value in SHORT.items() for word in (f"--{name}", value)]


def study(rows, seed=0, effect=lambda table: 1 + 2 * (table.site == "north"), steepness=2):
    """Ill rows are treated more often and fare worse, so the plain difference is too low."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"illness": rng.random(rows), "site": rng.choice(["north", "south"], rows)}
    )
    treated = rng.random(rows) < ndtr(steepness * (table.illness - 0.5))
    truth = np.broadcast_to(effect(table), rows).astype(float)
    table["drug"] = np.where(treated, "yes", "no")
    table["y"] = -6 * table.illness + truth * treated + rng.normal(0, 0.5, rows)
    return table, truth


def holds(average, value):
    return average["lower"] <= value <= average["upper"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, (table, truth) = tmp_path_factory.mktemp("effects"), study(1500)
    table.to_csv(path := folder / "study.csv", index=False)
    store = folder / "model.h5"
    command("fit", path, "--target", "y", "--treatment", "drug", *FLAGS, "-o", store)
    return store, path, table, truth


def effects_of(store, path, *options):
    return json.loads(command("effects", store, path, "--json", *options).stdout)


def test_confounding_is_removed(fitted):
    store, path, table, truth = fitted
    found, treated = effects_of(store, path, "--by", "site"), table.drug == "yes"
    for name, rows in {"ate": treated | True, "att": treated, "atc": ~treated}.items():
        assert found[name]["mean"] == pytest.approx(truth[rows].mean(), abs=0.1)
    assert not holds(found["ate"], table.y[treated].mean() - table.y[~treated].mean())
    by_site = {site: group["ate"]["mean"] for site, group in found["groups"].items()}
    assert by_site == pytest.approx({"north": 3, "south": 1}, abs=0.15)
    assert (found["treatment"], found["treated"], found["warnings"]) == ("drug", "yes", [])


def test_each_rows_effect_is_the_difference_of_two_predictions(fitted, tmp_path):
    store, path, table, _ = fitted
    found = effects_of(store, path, "-o", tmp_path / "rows.csv", "--keep", "site")
    rows, model = pd.read_csv(tmp_path / "rows.csv"), lisampi.load(store)
    assert list(rows) == ["mean", "sd", "lower", "upper", "propensity", "site"]
    draws = model.draws(table.assign(drug="yes")) - model.draws(table.assign(drug="no"))
    np.testing.assert_allclose(rows["mean"], draws.mean(axis=0))
    np.testing.assert_allclose(rows["upper"], np.quantile(draws, 0.975, axis=0))
    treated_mean = draws[:, table.drug == "yes"].mean(axis=1)
    assert found["att"]["lower"] == pytest.approx(np.quantile(treated_mean, 0.025))
    assert np.abs(rows.propensity - ndtr(2 * (table.illness - 0.5))).mean() < 0.05
    np.testing.assert_allclose(model.effects(table)["each_row"]["mean"], rows["mean"])


def test_averages_do_not_depend_on_the_batches(fitted, monkeypatch):
    store, path, *_ = fitted
    whole = effects_of(store, path, "--by", "site")
    monkeypatch.setattr(predictor, "BATCH_BYTES", 1)
    pieces = effects_of(store, path, "--by", "site")
    assert pieces["ate"] == pytest.approx(whole["ate"])
    assert pieces["groups"]["south"]["att"] == pytest.approx(whole["groups"]["south"]["att"])
    assert pieces["overlap"] == whole["overlap"]


@pytest.mark.parametrize("options", [{}, {"shards": 3, "regions": 4}, {"method": "full"}])
def test_no_effect_shows_none(options):
    table, _ = study(1500, effect=lambda table: 0)
    found = lisampi.fit(table, "y", treatment="drug", **SHORT | options).effects(table)["ate"]
    assert abs(found["mean"]) < 0.1
    unadjusted = lisampi.fit(table, "y", treatment="drug", drop="illness", **SHORT | options)
    assert unadjusted.effects(table)["ate"]["upper"] < -1


def test_a_binary_outcome_has_effects_on_the_probability():
    table, _ = study(4000)
    untreated = 1 - 2 * table.illness.to_numpy()
    chance = ndtr(untreated + 0.8 * (table.drug == "yes"))
    table["y"] = np.random.default_rng(1).random(len(table)) < chance
    found = lisampi.fit(table, "y", treatment="drug", **SHORT).effects(table)["ate"]
    assert found["mean"] == pytest.approx(
        np.mean(ndtr(untreated + 0.8) - ndtr(untreated)), abs=0.04
    )
    assert not holds(found, 0.8)


def test_weights_choose_the_population():
    table, truth = study(1500)
    table["weight"] = np.where(table.site == "north", 9.0, 1.0)
    model = lisampi.fit(table, "y", treatment="drug", weights="weight", **SHORT)
    found = model.effects(table)["ate"]
    assert found["mean"] == pytest.approx(np.average(truth, weights=table.weight), abs=0.15)
    assert not holds(found, truth.mean())


def test_poor_overlap_is_counted():
    table, _ = study(1500, steepness=10)
    with pytest.warns(lisampi.LisampiWarning, match="overlap is poor"):
        model = lisampi.fit(table, "y", treatment="drug", **SHORT)
    with pytest.warns(lisampi.LisampiWarning, match="overlap is poor"):
        found = model.effects(table)
    outside = found["overlap"]["rows_outside"]
    assert outside == pytest.approx((abs(10 * (table.illness - 0.5)) > 1.645).sum(), rel=0.15)
    assert f"{outside:,} rows" in found["warnings"][0]


@pytest.mark.parametrize("values", [["yes"], ["yes", "no", "half"], [0, 1, 2]])
def test_a_treatment_has_two_values(values):
    table, _ = study(60)
    table["drug"] = np.resize(values, len(table))
    with pytest.raises(lisampi.LisampiError, match=r"treatment.*drug"):
        lisampi.fit(table, "y", treatment="drug", **SHORT)


def test_a_fit_without_a_treatment_has_no_effects(small_store, train_csv):
    assert "--treatment" in command("effects", small_store, train_csv, status=1).stderr


def test_rows_of_one_kind_have_no_average_for_the_other(fitted):
    store, _, table, _ = fitted
    found = lisampi.load(store).effects(table[table.drug == "no"])
    assert found["att"]["mean"] is None
    assert found["atc"] == found["ate"]


def test_the_report_shows_overlap_and_effects(fitted, tmp_path):
    store, path, *_ = fitted
    command("report", store, path, "-o", page := tmp_path / "report.html")
    assert "Propensities of treated and untreated rows" in page.read_text()
    assert "Spread of effects" in page.read_text()


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("shards", [1, 2])
def test_ranks_teams_and_restarts_change_nothing(fitted, tmp_path, shards):
    _, path, *_ = fitted
    fit = ["fit", path, "--target", "y", "--treatment", "drug", "--shards", shards, *FLAGS]
    command(*fit, "-o", alone := tmp_path / "alone.h5")
    teams = "import lisampi.parallel.placement as placement; placement.TEAM_MEMBER_ROWS = 50"
    cli(*fit, "-o", resumed := tmp_path / "resumed.h5", "--time-limit", 0, status=75)
    cli(*fit, "-o", resumed, "--resume", ranks=4, prelude=teams)
    assert stored_arrays(resumed) == stored_arrays(alone)
    on_ranks = json.loads(cli("effects", resumed, path, "--json", ranks=2).stdout)
    assert on_ranks == effects_of(alone, path)
