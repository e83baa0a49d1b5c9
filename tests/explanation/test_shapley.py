"""Shapley values equal their definition, and do not depend on how the work is divided."""

import math
from functools import cache
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, command, mixed_table
from scipy.special import ndtr

import lisampi
from lisampi._ext.shapley import MOST_SIDES, Explainer
from lisampi.explanation import shapley
from lisampi.explanation.background import choose_background
from lisampi.explanation.row_sample import sample_table
from lisampi.explanation.shapley_inputs import shapley_columns
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.report.shapley_plots import _tones, shapley_cards
from lisampi.spec.forests import Forests
from lisampi.store import forest_arrays
from lisampi.tables import Encoder, wrap_arrays

RELEASED = Path(__file__).parents[1] / "store/released/format-1"
NAMES = ["size", "gappy", "colour", "step"]
# Deep trees, so that a path meets several features, and one of them twice.
SMALL = {"trees": 12, "chains": 2, "burn": 40, "draws": 6, "beta": 0.7, "threads": 1}
FITS = {
    "one shard": {"method": "modlisa", "shards": 1},
    "modlisa": {"method": "modlisa", "shards": 3},
    "lisa": {"method": "lisa", "shards": 3},
    "cmc": {"method": "cmc", "shards": 3},
    "regions": {"shards": 1, "regions": (3, 9)},
    "shards and regions": {"shards": 2, "regions": 5},
    "binary": {"shards": 2, "regions": 4},
}


def rows_of(count, seed):
    return mixed_table(count, seed)[NAMES]


@cache
def fitted(name):
    table = mixed_table(900)
    y = table["y"] + 6 * table["size"] * table["step"] * (table["colour"] < "h")
    return lisampi.fit(table[NAMES], y > 6 if name == "binary" else y, **SMALL, **FITS[name])


def explained(model, X, background=None, level=0.95, threads=1):
    given = None if background is None else wrap_arrays(background)
    return pd.DataFrame(shapley_columns(model._store, wrap_arrays(X), level, given, threads))


def total(found):
    return found["base"] + found.filter(like="shap_").sum(axis=1)


def bins_of(model, X):
    return np.hstack([block.bins for block in Encoder(model._store.spec.schema, wrap_arrays(X))])


def by_enumeration(model, X, background):
    """(features, rows, draws), from the predictor's f at every mix of a row and the background."""
    rows, others = bins_of(model, X), bins_of(model, background)
    predictor, count = Predictor(Comm(), model._store, 1), len(rows)
    values = np.zeros((*rows.shape, model._store.spec.options.pooled_draws))
    for taken in map(np.array, product([False, True], repeat=count)):
        mixes = np.where(taken[:, None, None], rows[:, :, None], others[:, None, :])
        f = predictor.evaluate(mixes.reshape(count, -1))
        worth, size = f.reshape(len(X), len(background), -1).mean(axis=1), taken.sum()
        if size:
            values[taken] += worth / (count * math.comb(count - 1, size - 1))
        if size < count:
            values[~taken] -= worth / (count * math.comb(count - 1, size))
    return values


@pytest.mark.parametrize("name", [name for name in FITS if name != "cmc"])
def test_values_and_intervals_equal_an_enumeration_and_add_up(name):
    model, X, background = fitted(name), rows_of(25, 1), rows_of(20, 2)
    found, expected = explained(model, X, background, 0.8), by_enumeration(model, X, background)
    assert list(found) == ["base", *(f"{s}_{n}" for n in NAMES for s in ("shap", "lower", "upper"))]
    for feature, draws in zip(NAMES, expected, strict=True):
        own = found[[f"shap_{feature}", f"lower_{feature}", f"upper_{feature}"]].to_numpy().T
        wanted = [draws.mean(axis=1), *np.quantile(draws, [0.1, 0.9], axis=1)]
        assert np.abs(own - wanted).max() < 1e-11 < 0.01 < np.abs(own).max()
    f = Predictor(Comm(), model._store, 1).evaluate(bins_of(model, X))
    assert np.abs(total(found) - f.mean(axis=1)).max() < 1e-11
    on_outcome_scale = ndtr(f).mean(axis=1) if name == "binary" else total(found)
    assert np.abs(on_outcome_scale - model.predict(X)).max() < 1e-11


def test_a_row_has_the_same_bits_alone_and_in_any_batch_on_any_threads(monkeypatch):
    model, X, background = fitted("shards and regions"), rows_of(60, 1), rows_of(40, 2)
    whole = explained(model, X, background)
    assert explained(model, X[17:18], background).iloc[0].equals(whole.iloc[17])
    assert explained(model, X[:0], background).columns.equals(whole.columns)
    monkeypatch.setattr(shapley, "BATCH_BYTES", 7 * 8 * len(NAMES) * 12)
    monkeypatch.setattr(forest_arrays, "PIECE_BYTES", 500)
    assert shapley.Shapley(Comm(), model._store, bins_of(model, X), 1).batch_rows() == 7
    assert explained(model, X, background, threads=4).equals(whole)
    assert not explained(model, X, background[1:]).equals(whole)


def test_the_stored_background_makes_a_row_independent_of_the_table():
    model, X = fitted("regions"), rows_of(30, 1)
    whole, alone = (pd.DataFrame(model.shapley(rows)) for rows in (X, X[4:5]))
    assert alone.iloc[0].equals(whole.iloc[4]) and np.allclose(total(whole), model.predict(X))
    assert whole["base"][0] == pytest.approx(model.predict(rows_of(900, 0)).mean(), abs=0.02)


def test_the_background_has_the_mean_prediction_of_its_candidates():
    model = fitted("one shard")
    predictor, errors = Predictor(Comm(), model._store, 1), []
    for seed in range(4):
        bins = bins_of(model, rows_of(3000, seed))
        chosen, mean = choose_background(model._store, bins, {}), predictor.evaluate(bins).mean()
        errors.append([predictor.evaluate(own).mean() - mean for own in (chosen, bins[:, :256])])
    assert chosen.shape == (4, 256)
    spanning, random = np.abs(errors).max(axis=0)
    assert spanning < 0.02 < 0.1 < random


def chain_of_splits(depth):
    """One tree, which is 1 where the first `depth` features are all in bin 2."""
    splits = np.array([[side, 0, side, side + 1, 0, 1] for side in range(depth)], np.uint8)
    values = np.array([0] * depth + [1], np.int32)
    return Forests(np.array([depth + 1], np.uint8), values, splits, np.zeros(0, np.uint8))


def test_the_deepest_box_is_shared_equally_and_a_deeper_one_is_refused():
    shape = MOST_SIDES + 1, 1
    explainer = Explainer(np.full(shape, 2, np.uint8), np.ones(shape, np.uint8))
    out = np.zeros((1, *shape))
    rest = 1, np.zeros((1, 4), np.int64), np.ones(1), np.zeros(1, np.int64), out
    explainer.add_forests(*chain_of_splits(MOST_SIDES), *rest)
    assert out.ravel() == pytest.approx([1 / MOST_SIDES] * MOST_SIDES + [0])
    with pytest.raises(OverflowError):
        explainer.add_forests(*chain_of_splits(MOST_SIDES + 1), *rest)


def test_consensus_is_refused_by_name():
    with pytest.raises(lisampi.LisampiError, match=r"--method cmc .* fit with another method"):
        explained(fitted("cmc"), rows_of(3, 1))


def test_a_released_store_is_explained_against_the_table_and_says_so():
    store, table = RELEASED / "continuous.h5", RELEASED / "continuous-rows.csv"
    done = command("explain", store, table, "--shapley", "-o", "-")
    found = pd.read_csv(StringIO(done.stdout))
    predicted = pd.read_csv(RELEASED / "continuous-predictions.csv")["mean"]
    assert np.allclose(total(found), predicted) and np.allclose(found["base"], predicted.mean())
    assert "depend on its other rows; give the training table as --background" in done.stderr
    given = command("explain", store, table, "--shapley", "-o", "-", "--background", table)
    assert given.stdout == done.stdout and "--background" not in given.stderr


@pytest.fixture
def folder(tmp_path):
    fitted("binary").save(tmp_path / "model.h5")
    fitted("one shard").save(tmp_path / "other.h5")
    rows_of(2, 1).assign(id=[7, 8]).to_parquet(tmp_path / "rows.parquet")
    rows_of(30, 2).to_parquet(tmp_path / "usual.parquet")
    return tmp_path


@pytest.mark.mpi
def test_the_command_on_more_ranks_than_rows_writes_what_python_gives(folder):
    words = "explain model.h5 rows.parquet --shapley -o out.parquet --background usual.parquet"
    done = cli(*words.split(), "--keep", "id", "--level", 0.5, ranks=3, cwd=folder)
    expected = explained(fitted("binary"), rows_of(2, 1), rows_of(30, 2), level=0.5)
    assert pd.read_parquet(folder / "out.parquet").equals(expected.assign(id=[7, 8]))
    assert done.stderr.count("add up to the latent f") == 1


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--shapley", "name it with -o"),
        ("-o out.csv", "--output is for Shapley values"),
        ("--level 0.95", "--level is for Shapley values"),
        ("--shapley -o out.csv --json", "leave out --json"),
        ("--shapley -o out.csv --features size", "leave out --features"),
        ("--shapley -o out.csv --level nan", "--level"),
        ("--shapley -o rows.parquet", "is also an input"),
        ("--shapley -o model.h5", "is also an input"),
        ("--shapley -o usual.parquet --background usual.parquet", "is also an input"),
        ("--shapley -o other.h5", "holds a fitted model"),
    ],
)
def test_a_bad_command_is_refused_and_changes_no_file(folder, words, complaint):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = command("explain", "model.h5", "rows.parquet", *words.split(), cwd=folder, status=None)
    assert done.returncode and complaint in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_summary_plot_has_a_dot_for_each_row_and_feature():
    def cards_of(name):
        store = fitted(name)._store
        return shapley_cards(store, sample_table(store.spec, wrap_arrays(rows_of(50, 1))), 1)

    [(_, swarms, _), (_, ranking, _)], note = cards_of("binary")
    assert swarms.count("h0") == 50 * len(NAMES) + 1  # and the line at zero
    assert all(f">{name}<" in swarms and f">{name}<" in ranking for name in NAMES)
    assert "latent f" in note and "50 rows and 12 draws" in note
    cards, note = cards_of("cmc")
    assert not cards and "--method cmc" in note


def test_dots_are_coloured_by_the_third_that_their_value_is_in():
    size, _, colour, _ = fitted("one shard")._store.spec.schema.features
    bins = np.array([0, 1, 2, 3, 4, 5, 6], np.uint8)
    assert _tones(size, bins).tolist() == [0, -1, -1, 0, 0, 1, 1]
    assert _tones(size, np.array([1, 1, 1, 1, 2], np.uint8)).tolist() == [-1, -1, -1, -1, 1]
    assert not _tones(colour, bins).any()
