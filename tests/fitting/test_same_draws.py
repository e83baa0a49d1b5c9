"""The promise: the same data, options and seed give the same bits, however the fit is run."""

import numpy as np
import pytest
from helpers import TINY, cli, command, mixed_table, stored_arrays, with_constants

from lisampi._ext.vector import supported_paths
from lisampi.store import Store

SMALL_TEAMS = with_constants({"parallel.placement.TEAM_MEMBER_ROWS": 50})
# Tells the test that ranks really did sum over a team.
COUNT_TEAMS = """
import atexit, sys
from lisampi.parallel.mpi import MpiComm
sizes, add = set(), MpiComm.add_in_place
MpiComm.add_in_place = lambda comm, sums: (sizes.add(comm.size), add(comm, sums))
atexit.register(lambda: print(f"team of {max(sizes)}", file=sys.stderr))
"""
SMALL_PIECES = with_constants(
    {
        "parallel.mpi.PIECE_BYTES": 101,
        "parallel.dealing.SCATTER_BYTES": 9000,
        "sampling.worker.OUTBOX_BYTES": 1,
        "sampling.worker.SLICE_NANOSECONDS": 10_000,
        "store.forest_arrays.PIECE_BYTES": 500,
    }
)
AS_SMALL_STORE = ["--method", "modlisa", "--shards", 3, *TINY]
BRIEF = ["--trees", 4, "--chains", 1, "--burn", 12, "--draws", 5, "--moves", "1,1,1,1"]


@pytest.fixture
def fitted(tmp_path):
    def fit(table, *options, **how):
        store = tmp_path / "model.h5"
        run = cli if how else command
        done = run("fit", table, "--target", "y", *options, "-o", store, "--overwrite", **how)
        return stored_arrays(store), done.stderr

    return fit


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("ranks", "threads"), [pytest.param(1, 1, marks=pytest.mark.slow), (2, 1), (2, 2), (3, 1)]
)
def test_ranks(fitted, train_csv, small_store, ranks, threads):
    arrays, _ = fitted(train_csv, *AS_SMALL_STORE, "--threads", threads, ranks=ranks)
    assert arrays == stored_arrays(small_store)


@pytest.mark.parametrize("threads", [1, 2])
def test_threads(fitted, train_csv, small_store, threads):
    arrays, _ = fitted(train_csv, *AS_SMALL_STORE, "--threads", threads)
    assert arrays == stored_arrays(small_store)


@pytest.mark.parametrize("path", supported_paths())
def test_vector_paths(fitted, train_csv, small_store, path):
    arrays, _ = fitted(train_csv, *AS_SMALL_STORE, env={"LISAMPI_SIMD": path})
    assert arrays == stored_arrays(small_store)


def test_a_logged_target_is_the_same_on_an_older_processor(tmp_path):
    """A requeued job can land on another kind of node, and must not be told its data differ."""
    table = mixed_table(20_000)
    table.assign(y=np.exp(table.y / 10)).to_parquet(data := tmp_path / "t.parquet")
    wider = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    fits = []
    for disabled in ("", wider):
        store = tmp_path / f"{len(fits)}.h5"
        env = {"NPY_DISABLE_CPU_FEATURES": disabled}
        cli("fit", data, "--target", "log(y)", *BRIEF, "-o", store, env=env)
        fits.append((Store.open(store).spec, stored_arrays(store)["forests/values"]))
    assert fits[0] == fits[1]


def test_another_seed_gives_other_draws(fitted, train_csv, small_store):
    arrays, _ = fitted(train_csv, *AS_SMALL_STORE, "--seed", 1)
    assert arrays["forests/values"] != stored_arrays(small_store)["forests/values"]


@pytest.mark.mpi
def test_collectives_cut_into_small_pieces(fitted, train_csv, tmp_path):
    options = [*AS_SMALL_STORE, "--test", train_csv]
    whole, _ = fitted(train_csv, *options)
    assert fitted(train_csv, *options, ranks=2, prelude=SMALL_PIECES)[0] == whole


@pytest.mark.mpi
@pytest.mark.parametrize("binary", [False, True], ids=["continuous", "binary"])
def test_full_sampled_jointly(fitted, tmp_path, binary):
    table = mixed_table(1003)
    table.assign(y=table.y > 4 if binary else table.y).to_csv(tmp_path / "t.csv", index=False)
    options = [tmp_path / "t.csv", "--method", "full", *BRIEF]
    alone, _ = fitted(*options)
    for ranks in (2, 3):
        jointly, messages = fitted(*options, ranks=ranks, prelude=SMALL_TEAMS + COUNT_TEAMS)
        assert messages.count(f"team of {ranks}") == ranks
        assert jointly == alone


@pytest.mark.mpi
@pytest.mark.parametrize("prelude", [SMALL_TEAMS, ""], ids=["uneven teams", "an idle rank"])
def test_more_ranks_than_tasks(fitted, train_csv, prelude):
    options = [train_csv, "--shards", 2, *BRIEF]
    assert fitted(*options, ranks=3, prelude=prelude)[0] == fitted(*options)[0]


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_predictions_do_not_depend_on_ranks(train_csv, small_store, ranks):
    words = ["predict", small_store, train_csv, "-o", "-"]
    cached = {"prediction.forest_feed.CACHED_FOREST_BYTES": 0 if ranks == 2 else 10**9}
    uncached = with_constants(cached | {"prediction.predictor.BATCH_BYTES": 1})
    assert cli(*words, ranks=ranks, prelude=uncached).stdout == command(*words).stdout
