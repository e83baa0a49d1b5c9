"""A failure on any rank ends the whole job with one message, and leaves no store."""

import re
import sys

import pytest
from helpers import TINY, cli, command, python, with_constants

FAIL_IN_MID_RUN = """
from lisampi.support.errors import LisampiError
from lisampi.parallel.launcher import launcher_rank
from lisampi.sampling.task import ShardTask
advance = ShardTask.advance
def failing(task, sweeps):
    if launcher_rank() == {rank} and task.sweeps > 35:
        raise {error}("the planted " + "fault")
    return advance(task, sweeps)
ShardTask.advance = failing
""" + with_constants(
    {"parallel.placement.TEAM_MEMBER_ROWS": 50, "sampling.worker.SLICE_NANOSECONDS": 1}
)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("rank", "error", "options"),
    [
        (1, "RuntimeError", []),
        (0, "RuntimeError", []),
        (1, "LisampiError", []),
        (1, "RuntimeError", ["--method", "full", "--chains", 1]),
    ],
)
def test_a_rank_that_raises(train_csv, tmp_path, rank, error, options):
    store = tmp_path / "model.h5"
    prelude = FAIL_IN_MID_RUN.format(rank=rank, error=error)
    words = ["fit", train_csv, "--target", "y", *TINY, *options, "-o", store]
    done = cli(*words, ranks=2, prelude=prelude, status=None)
    assert done.returncode != 0
    assert done.stderr.count("the planted fault") == 1
    assert ("Traceback" in done.stderr) == (error == "RuntimeError")
    assert not store.exists()


@pytest.mark.mpi
def test_a_failed_fit_leaves_the_earlier_store(train_csv, small_store, tmp_path):
    store = tmp_path / "model.h5"
    store.write_bytes(small_store.read_bytes())
    prelude = FAIL_IN_MID_RUN.format(rank=1, error="LisampiError")
    words = ["fit", train_csv, "--target", "y", *TINY, "-o", store, "--overwrite"]
    cli(*words, ranks=2, prelude=prelude, status=1)
    assert store.read_bytes() == small_store.read_bytes()
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.parametrize(
    ("table", "options", "status", "named"),
    [
        ("absent.csv", [], 1, "absent.csv"),
        (None, ["--target", "sise"], 1, "size"),
        (None, ["--target", "colour", "--outcome", "continuous"], 1, "colour"),
        (None, ["--trees", 0], 2, "--trees"),
        (None, ["--trees", "many"], 2, "--trees"),
        (None, ["--method", "full", "--shards", 2], 2, "--shards"),
        (None, ["--moves", "0,1,1,1"], 2, "--moves"),
        (None, ["--time-limit", "soon"], 2, "--time-limit"),
        (None, ["--test", "absent.csv"], 1, "absent.csv"),
    ],
)
def test_bad_input_gets_one_line(train_csv, tmp_path, table, options, status, named):
    words = ["fit", table or train_csv, "--target", "y", *options, "-o", "model.h5"]
    [line] = command(*words, status=status, cwd=tmp_path).stderr.splitlines()
    assert named in line
    assert not list(tmp_path.iterdir())


@pytest.mark.mpi
@pytest.mark.parametrize(("options", "status"), [(["--target", "z"], 1), (["--trees", "x"], 2)])
def test_bad_input_is_reported_once_on_many_ranks(train_csv, tmp_path, options, status):
    words = ["fit", train_csv, "--target", "y", *options, "-o", tmp_path / "model.h5"]
    assert cli(*words, ranks=2, status=status).stderr.count("Error:") == 1


def test_a_store_is_not_replaced_unasked(train_csv, small_store):
    before = small_store.read_bytes()
    done = command("fit", train_csv, "--target", "y", "-o", small_store, status=1)
    assert "--overwrite" in done.stderr
    assert (
        "also an input"
        in command("predict", small_store, train_csv, "-o", small_store, status=2).stderr
    )
    assert small_store.read_bytes() == before


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_fit_too_large_for_memory_is_refused_at_the_start():
    """The limit is set from what is in use, so that the machine's size does not matter."""
    script = """
import numpy as np, lisampi, resource
X = np.random.default_rng(0).random((900_000, 1))
def fit(trees):
    lisampi.fit(X, X[:, 0], method="modlisa", trees=trees, chains=1, burn=0, draws=1, threads=1)
fit(1)
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2 * 10**9
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
fit(10)
for trees in (5000, 10_000):
    try:
        fit(trees)
    except lisampi.LisampiError as error:
        print(error)
"""
    for trees, line in zip((5000, 10_000), python("-c", script).stdout.splitlines(), strict=True):
        # A tree keeps one byte for each row, which here outweighs all else.
        least = 900_000 * trees / 1e9
        assert least <= float(re.search(r"needs ([\d.]+) GB", line)[1]) < 1.2 * least
        assert "--shards" in line
