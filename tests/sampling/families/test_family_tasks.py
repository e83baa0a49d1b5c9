"""Whole fits: a task's state holds all that it needs, and teams of ranks change nothing."""

import numpy as np
import pytest
from helpers import cli, command, stored_arrays, with_constants
from outcome_tables import simulated

import lisampi
from lisampi.sampling import starting
from lisampi.sampling.records import parse_records

BRIEF = ["--trees", 8, "--chains", 1, "--burn", 12, "--draws", 3, "--thin", 1, "--threads", 1]


def forgetful(kind):
    """A task that starts anew from its state before every sweep."""

    class Forgetful:
        def __init__(self, *arguments):
            *self.arguments, saved = arguments
            self.task, self.draws = kind(*self.arguments, saved), b""

        def __getattr__(self, name):
            return getattr(self.task, name)

        def advance(self, sweeps):
            for _ in range(sweeps):
                self.task.advance(1)
                self.draws += self.task.take_draws()
                self.task = kind(*self.arguments, *parse_records(self.task.state()))
            return 0

        def take_draws(self):
            draws, self.draws = self.draws, b""
            return draws

    return Forgetful


def fit_words(kind, folder):
    train = simulated(kind, 400)
    train.table.to_csv(data := folder / "data.csv", index=False)
    return ["fit", data, *train.flags(), *BRIEF, "--shards", 2, "--regions", 3, "--sparse"]


@pytest.mark.parametrize(
    "kind", ["student", "precision", "classes", "ordered", "count", "survival"]
)
def test_a_restart_before_every_sweep(kind, tmp_path, monkeypatch):
    words = fit_words(kind, tmp_path)
    command(*words, "-o", tmp_path / "whole.h5")
    for name in ("ShardTask", "TieredTask"):
        monkeypatch.setattr(starting, name, forgetful(getattr(starting, name)))
    command(*words, "-o", tmp_path / "pieces.h5")
    assert stored_arrays(tmp_path / "pieces.h5") == stored_arrays(tmp_path / "whole.h5")


@pytest.mark.mpi
@pytest.mark.slow
def test_a_team_of_ranks_exchanges_precisions(tmp_path):
    words = fit_words("count", tmp_path)
    command(*words, "-o", tmp_path / "alone.h5")
    teams = with_constants({"parallel.placement.TEAM_MEMBER_ROWS": 50})
    cli(*words, "-o", tmp_path / "team.h5", ranks=3, prelude=teams)
    assert stored_arrays(tmp_path / "team.h5") == stored_arrays(tmp_path / "alone.h5")


def test_sparse_trees_pass_over_useless_features():
    rng = np.random.default_rng(0)
    X = rng.random((600, 60))
    f = 4 * X[:, 7] + 3 * np.sin(5 * X[:, 40])
    y, errors = f + rng.standard_normal(len(f)), {}
    for sparse in (False, True):
        sizes = {"trees": 50, "chains": 2, "burn": 600, "draws": 50, "threads": 1}
        errors[sparse] = np.std(lisampi.fit(X, y, sparse=sparse, **sizes).predict(X) - f)
    assert errors[True] < 0.8 * errors[False]
