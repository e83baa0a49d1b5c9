"""What each kind of weight means, and what an offset does."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import TINY, command
from outcome_tables import credible, simulated
from quick_fits import quick_fit, rmse
from sklearn.metrics import log_loss, roc_auc_score

import lisampi


@pytest.mark.parametrize("kind", ["offset", "student", "classes", "ordered", "count", "survival"])
def test_a_frequency_of_two_is_a_doubled_row(kind):
    """The rows with a high target are doubled, so ignoring the weights shows."""
    data = simulated(kind, 400)
    table, options = data.table, {"features": "colour", "trees": 5, "draws": 200}  # these mix well
    high = (table["y"] - table.get("known", 0) if kind == "offset" else table["y"]).rank(
        pct=True
    ) > 0.6
    doubled = data._replace(table=pd.concat([table, table[high]])).fit(**options)
    weighted = data.fit(weights=1 + high.to_numpy(), weight_kind="frequency", **options)
    wanted = doubled.predict(table)
    assert rmse(weighted.predict(table), wanted) < 0.15 * rmse(
        data.fit(**options).predict(table), wanted
    )


@pytest.mark.parametrize("binary", [False, True])
def test_frequencies_narrow_the_intervals_and_sampling_weights_do_not(binary):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, 300)
    y = x + 2 * rng.normal(size=300)
    y = y > 1 if binary else y

    def width(x, y, **options):
        return quick_fit(x, y, "full", draws=400, **options).intervals([0, 1, 2])["sd"].mean()

    fours = np.full(300, 4)
    repeated = width(np.tile(x, 4), np.tile(y, 4))
    assert width(x, y, weights=fours, weight_kind="frequency") == pytest.approx(repeated, rel=0.15)
    assert width(x, y, weights=fours) == pytest.approx(2 * repeated, rel=0.15)


@pytest.mark.parametrize("kind", ["precision", "weighted binary"])
def test_a_weight_of_zero_is_a_dropped_row(kind):
    data = simulated(kind, 300)
    table = data.table.assign(w=data.table["w"] * (np.arange(300) % 3 > 0))
    zeros = data._replace(table=table).fit()
    dropped = data._replace(table=table[table["w"] > 0]).fit()
    assert np.array_equal(zeros.draws(table), dropped.draws(table))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("layout", [{"regions": 0}, {"shards": 2, "regions": 2}])
def test_sampling_weights_recover_the_population(binary, layout):
    rng = np.random.default_rng(0)
    x = rng.random(20_000)
    y = x + rng.normal(size=len(x))
    chance = np.where(y > 1, 0.4, 0.08)
    taken, y = rng.random(len(x)) < chance, y > 1 if binary else y

    def fit(**options):
        return quick_fit(x[taken], y[taken], **{"shards": 1} | layout | options)

    model = fit(weights=1 / chance[taken])
    assert model.predict(x).mean() == pytest.approx(y.mean(), abs=0.06 * y.std())
    assert fit().predict(x).mean() > y.mean() + 0.5 * y.std()
    assert "mean" not in model.summary()["diagnostics"]["problems"]
    if not binary:
        ends = model.intervals(x, level=0.8)
        inside = (ends["pred_lower"] < y) & (y < ends["pred_upper"])
        assert inside.mean() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("layout", [{}, {"regions": 2}, {"method": "modlisa", "shards": 2}])
def test_precisions_set_each_row_s_noise(layout):
    train, new = simulated("precision", 3000), simulated("precision", 2000, seed=1)
    model = train.fit(**{"regions": 0} | layout)
    ends, y = model.intervals(new.table), new.table["y"]
    inside = (ends["pred_lower"] < y) & (y < ends["pred_upper"])
    assert inside.groupby(new.table["w"]).mean().between(0.92, 0.98).all()
    assert model.summary()["sigma2"]["mean"] == pytest.approx(9, rel=0.15)


def test_the_scores_are_weighted_and_the_summary_is_plain(tmp_path):
    data = simulated("weighted binary", 600)
    table = data.table.assign(w=np.random.default_rng(0).lognormal(5, 1.5, 600))
    table.to_csv(path := tmp_path / "data.csv", index=False)
    said = command("fit", path, *data.flags(), *TINY, "-o", store := tmp_path / "model.h5").stderr
    size = table["w"].sum() ** 2 / (table["w"] ** 2).sum()
    assert f"effective sample size of {size:.0f}" in said and "pseudo-posterior" in said
    model = lisampi.load(store)
    assert model.summary()["weights"]["effective_sample_size"] == pytest.approx(size)

    chance, scores = (
        model.predict(table),
        json.loads(command("score", store, path, "--json").stdout),
    )
    for name, measure in (("log_loss", log_loss), ("auc", roc_auc_score)):
        assert scores[name] == pytest.approx(measure(table["y"], chance, sample_weight=table["w"]))
        assert scores[name] != pytest.approx(measure(table["y"], chance), abs=0.002)


@pytest.mark.parametrize(
    ("heaviest", "others", "kind", "warning"),
    [
        (1e7, 1, "sampling", "a few rows hold most"),
        (1e7, 1, "frequency", "a few rows hold most"),
        (0.01, 0.01, "frequency", "300 rows count as 3;"),
        (20, 1, "frequency", None),
        (0.01, 0.01, "sampling", None),
    ],
)
def test_odd_weights_are_warned_of(heaviest, others, kind, warning, tmp_path):
    table = simulated("student", 300).table.assign(w=[heaviest] + [others] * 299)
    table.to_csv(path := tmp_path / "data.csv", index=False)
    words = ["--target", "y", "--weights", "w", "--weight-kind", kind, "--dry-run"]
    said = command("fit", path, *words).stderr
    assert warning in said if warning else "weight" not in said


def test_an_offset_is_added_to_f():
    data = simulated("count", 300)
    model, table = data.fit(), data.table
    twice = table.assign(years=2 * table["years"])
    np.testing.assert_allclose(model.predict(twice), 2 * model.predict(table))
    np.testing.assert_allclose(
        credible(model.intervals(twice), "upper"), 2 * model.intervals(table)["upper"]
    )


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("classes", {"offset": "a"}, "--offset does not go with this outcome .classes"),
        ("count", {"offset": "y2"}, r"too far.*log\(COLUMN\)"),
        ("count", {"errors": "student"}, "--errors student does not go"),
        ("count", {"weight_kind": "sampling"}, "--weight-kind needs --weights"),
        ("ordered", {"weights": "a", "weight_kind": "precision"}, "precision does not go"),
        ("survival", {"outcome": "continuous"}, "--event"),
        ("survival", {"outcome": "survival", "event": None}, "needs --event"),
        ("precision", {"method": "cmc"}, "cmc takes no --weights"),
        ("student", {"method": "lisa"}, "lisa takes no --errors student"),
        ("count", {"method": "lisa"}, "does not fit.*count"),
        ("precision", {"weights": "y2", "weight_kind": "frequency"}, "beyond the limit"),
    ],
)
def test_refusals(kind, options, cause):
    data = simulated(kind, 60)
    data.table["y2"] = 1e9 * np.arange(1, 61)
    with pytest.raises(lisampi.LisampiError, match=cause):
        data.fit(**options)
