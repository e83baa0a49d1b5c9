"""A fit that is killed again and again, and resumed each time, gives the same draws."""

import random
import re
from pathlib import Path

import pytest
from cluster_tools import checkpoint_of, fit_here, names_in
from helpers import cli, mixed_table, stored_arrays

pytestmark = [pytest.mark.mpi, pytest.mark.slow]

WHILE_SAMPLING = ["journal", "manifest", "sampling", "start"]
WHILE_STORING = ["store", "before rename", "after rename"]
SHARDED = ["--method", "modlisa", "--shards", 3, "--chains", 2], 6  # options, tasks
REGIONAL = ["--shards", 1, "--regions", "3", "--chains", 1], 1
JOINT = ["--method", "full", "--chains", 1], 1


def plan_kills(rng, moments):
    for moment in moments:
        ranks = rng.randint(1, 3)
        # Killing another rank alone would let rank 0 finish the write that is to be torn.
        one = rng.randrange(ranks) if moment in ("start", "sampling") else 0
        victims = rng.choice([[one], list(range(ranks))])
        yield ranks, (moment, victims, rng.randint(4, 12), rng.random())


def kill_and_resume(folder, binary, method, moments, seed):
    rng = random.Random(seed)
    table = mixed_table(1003)
    table.assign(y=table.y > 3.5 if binary else table.y).to_csv(folder / "t.csv", index=False)
    kills, (options, tasks) = list(plan_kills(rng, moments)), method
    sweeps = sum((kill[2] + 2) * min(ranks, tasks) for ranks, kill in kills) // tasks
    fit = [folder / "t.csv", "--target", "y", "--trees", 8, *options]
    fit += ["--burn", sweeps // 5, "--draws", sweeps * 2 // 5 + 2, "--thin", 2]
    fit_here(*fit, "-o", folder / "undisturbed.h5")

    store, resumed_at = folder / "model.h5", []
    for ranks, kill in kills:
        moment = kill[0]
        every = rng.choice([0, 0.002]) if moment in ("start", "sampling") else 0
        result = cli(
            *["fit", *fit, "-o", store, "--resume", "--threads", 1],
            *["--checkpoint-every", 300 if moment in WHILE_STORING else every],
            prelude=f"import sys; sys.path.append({str(Path(__file__).parent)!r})\n"
            f"import saboteur; saboteur.arm{kill}",
            ranks=ranks,
            env={"OMPI_MCA_odls_base_sigkill_timeout": "0"},
            status=None,
        )
        assert result.returncode != 0, (kill, result.stderr)
        # A team mate may notice before the launcher does.
        assert not re.search("Error(?!.* has died)", result.stderr), (kill, result.stderr)
        assert store.exists() == (moment == "after rename")
        assert (checkpoint_of(store) / "manifest.json").exists() or moment in WHILE_SAMPLING
        resumed_at += map(int, re.findall(r"Resuming .* at (\d+)%", result.stderr))

    fit_here(*fit, "-o", store, "--resume")
    assert stored_arrays(store) == stored_arrays(folder / "undisturbed.h5")
    assert names_in(folder) == ["model.h5", "t.csv", "undisturbed.h5"]
    # Starting afresh each time would also give the same draws.
    assert resumed_at == sorted(resumed_at)
    assert len(set(resumed_at)) >= len(kills) // 3
    return resumed_at


def test_a_joint_binary_fit_survives_kills(tmp_path):
    moments = ["manifest", "start", "sampling", "journal", "before rename"]
    kill_and_resume(tmp_path, True, JOINT, moments, seed=2)


def test_a_fit_with_regions_survives_kills(tmp_path):
    kill_and_resume(tmp_path, False, REGIONAL, ["journal", "sampling", "manifest"], seed=5)


def test_a_fit_survives_twenty_kills(tmp_path):
    moments = random.Random(3).choices(WHILE_SAMPLING, [2, 2, 4, 1], k=15)
    moments += ["store", "store", *WHILE_STORING]
    resumed_at = kill_and_resume(tmp_path, False, SHARDED, moments, seed=4)
    print("Killed at:", moments, "\nResumed at (%):", resumed_at)
