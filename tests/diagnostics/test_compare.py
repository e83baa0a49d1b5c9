"""lisampi compare"""

import json

import numpy as np
import pytest
from helpers import cli, command, mixed_table, with_constants
from scipy import integrate, stats

import lisampi
from lisampi.diagnostics.comparison import cramer_von_mises

SIZES = {"trees": 6, "chains": 1, "burn": 30, "draws": 17}
SMALL_BATCHES = with_constants({"prediction.predictor.BATCH_BYTES": 1})


def saved_fit(path, frame, target, **options):
    lisampi.fit(frame.drop(columns="y"), target, **SIZES, **options).save(path)
    return path


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """Its features, bins, levels and number of draws all differ from `small_store`'s."""
    frame = mixed_table(400, seed=1).drop(columns="step").query("colour != 'green'")
    return saved_fit(tmp_path_factory.mktemp("compare") / "other.h5", frame, frame.y, method="full")


def test_the_distance_matches_the_integral():
    shares = (np.arange(4000) + 0.5) / 4000
    own, other = stats.norm(0.5, 2), stats.norm()
    exact, _ = integrate.quad(lambda x: (own.cdf(x) - other.cdf(x)) ** 2 * other.pdf(x), -9, 9)
    wide, narrow = own.ppf(shares[None, 1::3]), other.ppf(shares[None])
    assert cramer_von_mises(wide, narrow) == pytest.approx(exact, rel=0.01)
    assert cramer_von_mises(narrow, wide) == pytest.approx(exact, rel=0.01)  # ∫ (G-F)² d(G-F) = 0
    assert cramer_von_mises(narrow + 99, narrow) == pytest.approx(1 / 3, rel=0.01)
    assert cramer_von_mises(narrow.round(), narrow.round()) == 0  # ties


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_stores_that_differ_in_every_way(small_store, reference, train_csv, ranks):
    frame = mixed_table(1003)
    own, other = (lisampi.load(path).draws(frame) for path in (small_store, reference))
    gaps = (own[:, None] <= other).mean(axis=0) - (other[:, None] <= other).mean(axis=0)

    arguments = ("compare", small_store, reference, train_csv, "--json")
    done = cli(*arguments, ranks=ranks, prelude=SMALL_BATCHES)
    expected = {"rows": 1003, "cramer_von_mises": pytest.approx(np.mean(gaps**2))}
    assert json.loads(done.stdout) == expected
    assert done.stderr.count("never seen in training") == 1


def test_a_store_is_at_no_distance_from_itself(small_store, train_csv):
    done = command("compare", small_store, small_store, train_csv)
    assert done.stdout == "Rows: 1,003\nCramér-von Mises distance: 0\n"


@pytest.mark.mpi
def test_different_outcomes_are_refused_once(small_store, train_csv, tmp_path):
    frame = mixed_table(200)
    binary = saved_fit(tmp_path / "binary.h5", frame, frame.y > 4)
    done = cli("compare", small_store, binary, train_csv, ranks=2, status=1)
    assert done.stderr.count("compare two fits of the same target") == 1
    assert "Traceback" not in done.stderr


def test_a_table_without_rows_is_refused(small_store, tmp_path):
    mixed_table(0).to_csv(tmp_path / "empty.csv", index=False)
    done = command("compare", small_store, small_store, tmp_path / "empty.csv", status=1)
    assert "no rows" in done.stderr
