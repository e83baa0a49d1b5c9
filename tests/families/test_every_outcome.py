"""Each outcome, through everything that a continuous one goes through."""

import io
import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import TINY, cli, command, stored_arrays
from outcome_tables import KINDS, credible, simulated
from quick_fits import rmse

import lisampi

each_kind = pytest.mark.parametrize("kind", KINDS)
LAYOUTS = {
    "shards": {"method": "modlisa", "shards": 2},
    "shards and regions": {"regions": 2, "shards": 2},
}
SIX = ["mean", "sd", "lower", "upper", "pred_lower", "pred_upper"]
SCORES = {
    "weighted binary": {"log_loss", "auc"},
    "classes": {"log_loss", "accuracy"},
    "ordered": {"log_loss", "accuracy"},
    "count": {"deviance", "log_score", "prediction_coverage"},
    "survival": {"concordance", "log_score"},
}
PICTURES = {"count": "Rootogram", "survival": "Survival curves"}


def columns_of(kind):
    labels = {"classes": ["ash", "elm", "oak"], "ordered": [1, 2, 3, 4]}.get(kind)
    if labels:
        return ["class", *(f"{part}_{own}" for own in labels for part in ("p", "lower", "upper"))]
    return SIX[:4] if kind == "weighted binary" else SIX


@each_kind
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_truth_is_found(kind, layout):
    train, new = simulated(kind, 1500), simulated(kind, 300, seed=1)
    model = train.fit(**LAYOUTS[layout])
    predicted, summary = model.predict(new.table), model.summary()
    blind = new.table.assign(a=0.2, b=0.5, colour="blue")  # with the same offsets
    assert rmse(predicted, new.truth) < 0.55 * rmse(model.predict(blind), new.truth)
    np.testing.assert_allclose(model.draws(new.table).mean(axis=0), predicted)
    assert "mean" not in summary["diagnostics"]["problems"]
    assert (summary["heldout_rmse"] is None) == (kind == "survival")
    assert (summary["heldout_loss"] is None) == (kind not in SCORES)


@pytest.mark.slow
@each_kind
def test_intervals_cover_the_truth(kind):
    """Over several tables, since one fit's errors are alike from row to row."""
    covered, narrowed = [], []
    for seed in range(3):
        train, new = simulated(kind, 2000, seed), simulated(kind, 400, seed=9)
        model = train.fit(trees=100, chains=4, burn=200, draws=50, thin=2, seed=seed)
        lower, upper = (credible(model.intervals(new.table), end) for end in ("lower", "upper"))
        covered.append((lower <= new.truth) & (new.truth <= upper))
        narrowed.append(abs(new.truth - (lower + upper) / 2) <= (upper - lower) / 4)
    assert 0.92 <= np.mean(covered) <= 0.99
    assert np.mean(narrowed) < 0.92


@each_kind
def test_the_commands(kind, tmp_path):
    train, new = simulated(kind, 600), simulated(kind, 200, seed=1)
    data, test, store = (tmp_path / name for name in ("data.csv", "test.csv", "model.h5"))
    train.table.to_csv(data, index=False)
    new.table.to_csv(test, index=False)
    command("fit", data, *train.flags(), *TINY, "--regions", 2, "--test", test, "-o", store)
    model = lisampi.load(store)

    written = pd.read_csv(io.StringIO(command("predict", store, test, "-o", "-").stdout))
    assert list(written) == columns_of(kind)
    np.testing.assert_allclose(
        written.filter(regex="^(mean|p_)").squeeze(), model.predict(new.table)
    )
    with h5py.File(store) as file:
        stored = np.moveaxis(np.concatenate(file["predictions/f"]), -1, 1)
    np.testing.assert_allclose(stored, model.draws(new.table))
    command("predict", store, test, "-o", tmp_path / "predictions.h5")
    with h5py.File(tmp_path / "predictions.h5") as file:
        assert np.sort(file["draws"], None) == pytest.approx(np.sort(stored, None))

    scores = json.loads(command("score", store, test, "--json").stdout)
    assert all(np.isfinite(scores[name]) for name in SCORES.get(kind, ["rmse", "log_score"]))
    assert "Verdict" in command("summary", store).stdout
    importance = json.loads(command("explain", store, test, "--json").stdout)["permutation"]
    assert (
        set(importance["importance"]) == {"a", "b", "colour"} and importance["importance"]["b"] > 0
    )
    assert (
        json.loads(command("compare", store, store, test, "--json").stdout)["cramer_von_mises"] == 0
    )
    command("report", store, test, "-o", page := tmp_path / "report.html")
    text = page.read_text("utf-8")
    assert (
        f">{PICTURES.get(kind, 'Predicted against observed')}<" in text and ">Calibration<" in text
    )
    assert "nan" not in text.replace("dominant", "")


@pytest.mark.parametrize("kind", ["classes", "ordered", "count", "survival"])
def test_an_unseen_level_widens_the_intervals(kind):
    train = simulated(kind, 1500)
    model = pickle.loads(pickle.dumps(train.fit()))

    def width(colour):
        columns = model.intervals(train.table[:100].assign(colour=colour))
        ends = credible(columns, "lower"), credible(columns, "upper")
        return np.mean(
            (ends[1] - ends[0]) / (ends[1] + ends[0]) if kind == "count" else ends[1] - ends[0]
        )

    with pytest.warns(UserWarning, match="mauve|not seen|unseen|new level"):
        assert width("mauve") > 1.15 * max(width("red"), width("blue"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weighted binary", "classes", "count", "survival"])
def test_ranks_change_nothing(kind, tmp_path):
    train = simulated(kind, 500)
    train.table.to_csv(data := tmp_path / "data.csv", index=False)
    words = ["fit", data, *train.flags(), *TINY, "--shards", 2, "--regions", 2, "--test", data]
    command(*words, "-o", tmp_path / "alone.h5")
    cli(*words, "-o", tmp_path / "ranks.h5", ranks=3)
    assert stored_arrays(tmp_path / "ranks.h5") == stored_arrays(tmp_path / "alone.h5")


@pytest.mark.slow
@each_kind
def test_a_resumed_fit_is_the_same(kind, tmp_path):
    train = simulated(kind, 300)
    train.table.to_csv(data := tmp_path / "data.csv", index=False)
    words = ["fit", data, *train.flags(), *TINY, "--shards", 2, "--regions", 2, "--threads", 1]
    command(*words, "-o", whole := tmp_path / "whole.h5")
    words += ["-o", pieces := tmp_path / "pieces.h5", "--resume"]
    assert command(*words, "--time-limit", 0, status=None).returncode and not pieces.exists()
    command(*words)
    assert stored_arrays(pieces) == stored_arrays(whole)
    assert lisampi.load(pieces)._store.spec == lisampi.load(whole)._store.spec


def test_a_sparse_fit_says_which_features_are_included():
    data = simulated("student", 500)
    data.table["idle"] = np.random.default_rng(1).random(500)
    inclusion = data.fit(sparse=True, trees=10).summary()["inclusion"]
    assert inclusion["b"] == 1 and inclusion["idle"] < 0.8
    assert data.fit(burn=2).summary()["inclusion"] is None
