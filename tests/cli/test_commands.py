import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import termios

import h5py
import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
from helpers import TINY, cli, command, friedman, python

import lisampi


def test_the_papers_headline_result():
    (X, y, _), (X_test, _, f) = friedman(20_000), friedman(5000, seed=1)
    settings = {"shards": 30, "trees": 50, "chains": 1, "burn": 4000, "draws": 1000, "thin": 1}

    def result(method):
        model = lisampi.fit(X, y, method=method, **settings)
        error = np.sqrt(np.mean((model.predict(X_test) - f) ** 2))
        return 0.52 <= error <= 0.63, 7.7 <= model.summary()["sigma2"]["mean"] <= 8.2

    assert result("modlisa") == (True, True)
    settings |= {"burn": 500, "draws": 100}
    assert result("lisa") == (False, False), "without the modification, both should be missed"


def test_help_loads_nothing_heavy():
    imports = python("-X", "importtime", "-m", "lisampi", "fit", "--help").stderr
    assert "click" in imports
    assert not [name for name in ("numpy", "mpi4py", "h5py", "pyarrow") if name in imports]


def test_one_process_needs_no_mpi(train_csv, tmp_path):
    no_mpi = "import sys; sys.modules['mpi4py'] = None"
    cli("fit", train_csv, "--target", "y", *TINY, "-o", tmp_path / "m.h5", prelude=no_mpi)
    assert lisampi.load(tmp_path / "m.h5").summary()["rows"] == 1003


@pytest.mark.parametrize(
    ("function", "features", "noise", "mean"),
    [("friedman", 10, 3, 14.41), ("piecewise", 10, 3, 3), ("interaction", 4, 1, 2 - 2 / 3 + 1.25)],
)
def test_simulate(function, features, noise, mean, tmp_path):
    command("simulate", function, "--rows", 70_000, "--truth", "-o", tmp_path / "t.parquet")
    table = pd.read_parquet(tmp_path / "t.parquet")
    assert list(table) == [*(f"x{i + 1}" for i in range(features)), "y", "f"]
    assert len(table) == 70_000
    assert (table.y - table.f).std() == pytest.approx(noise, rel=0.01)
    assert table.f.mean() == pytest.approx(mean, rel=0.01)


def test_every_output_format_and_python_agree(small_store, train_csv, tmp_path):
    table = pyarrow.csv.read_csv(train_csv)
    model = lisampi.load(small_store)
    expected = pd.DataFrame(model.intervals(table, level=0.8))
    for name in ("p.csv", "p.parquet", "p.h5"):
        command("predict", small_store, train_csv, "--level", 0.8, "-o", tmp_path / name)
    assert pyarrow.csv.read_csv(tmp_path / "p.csv").to_pandas().equals(expected)
    assert pd.read_parquet(tmp_path / "p.parquet").equals(expected)
    draws = model.draws(table)
    with h5py.File(tmp_path / "p.h5") as file:
        assert pd.DataFrame({name: file[name][...] for name in expected}).equals(expected)
        np.testing.assert_array_equal(file["draws"], draws)
    np.testing.assert_allclose(
        expected[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0)
    )
    np.testing.assert_allclose(expected.sd, draws.std(axis=0, ddof=1))
    np.testing.assert_array_equal(expected["mean"], model.predict(table))


def test_score_against_the_predictions(small_store, train_csv):
    table = pd.read_csv(train_csv)
    columns = pd.DataFrame(lisampi.load(small_store).intervals(table))
    score = json.loads(command("score", small_store, train_csv, "--truth", "y", "--json").stdout)
    error = np.sqrt(((columns["mean"] - table.y) ** 2).mean())
    missed = np.maximum(columns.pred_lower - table.y, table.y - columns.pred_upper).clip(lower=0)
    assert np.isfinite(score.pop("log_score"))
    assert score == pytest.approx(
        {
            "rows": 1003,
            "rmse": error,
            "prediction_coverage": table.y.between(columns.pred_lower, columns.pred_upper).mean(),
            "interval_score": (columns.pred_upper - columns.pred_lower + 2 / 0.05 * missed).mean(),
            "truth_rmse": error,
            "credible_coverage": table.y.between(columns.lower, columns.upper).mean(),
        }
    )


def test_log_target_and_stored_test_draws(train_csv, tmp_path):
    table = pd.read_csv(train_csv).assign(y=lambda t: np.exp(t.y))
    path, store = tmp_path / "t.csv.gz", tmp_path / "m.h5"
    table.to_csv(path, index=False)
    command("fit", path, "--target", "log(y)", "--shards", 2, *TINY, "--test", path, "-o", store)
    draws = lisampi.load(store).draws(table)
    assert np.sqrt(np.mean((draws.mean(axis=0) - np.log(table.y)) ** 2)) < 1.3
    with h5py.File(store) as file:
        np.testing.assert_array_equal(file["predictions/f"][...].reshape(draws.shape), draws)


def test_a_dry_run_estimates_and_writes_nothing(train_csv, tmp_path):
    output = command(
        "fit", train_csv, "--target", "y", "--shards", 4, "--dry-run", cwd=tmp_path
    ).stdout
    for expected in ("1,003 rows", "colour", "4 shards", "Memory:", "Time:", "Store:"):
        assert expected in output
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_a_progress_bar(train_csv, tmp_path):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = ["-m", "lisampi", "fit", train_csv, "--target", "y", *TINY, "-o", tmp_path / "m.h5"]
    subprocess.run([sys.executable, *words], stderr=terminal, check=True, timeout=120)
    assert b"Sampling:   0%|" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


@pytest.mark.mpi
@pytest.mark.parametrize(("rows", "shards"), [(4999, 1), (5000, 2)])
def test_python_fit_is_collective_and_shards_follow_the_ranks(rows, shards):
    script = f"""
import numpy as np, lisampi
from mpi4py import MPI
comm, X = MPI.COMM_WORLD, np.random.default_rng(0).random(({rows}, 2))
sizes = dict(method="modlisa", trees=3, burn=5, draws=4)
model = lisampi.fit(*((X, X[:, 0]) if comm.rank == 0 else (None, None)), comm=comm, **sizes)
assert (model is None) == (comm.rank > 0)
if model:
    alone = lisampi.fit(X, X[:, 0], shards={shards}, **sizes)
    print(model.summary()["shards"], (model.draws(X) == alone.draws(X)).all())
"""
    assert python("-c", script, ranks=2).stdout == f"{shards} True\n"


@pytest.mark.mpi
def test_under_a_launcher_a_command_prints_once(small_store):
    assert json.loads(cli("summary", small_store, "--json", ranks=2).stdout)["shards"] == 3
    assert cli("--help", ranks=2).stdout.count("Usage:") == 1
