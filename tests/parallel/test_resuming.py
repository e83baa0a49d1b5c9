import itertools
import json
import os
import shutil
import time

import numpy as np
import pandas as pd
import pytest
from cluster_tools import ONE_TASK, SMALL, checkpoint_of, fit_here, names_in
from helpers import TINY, cli, command, friedman, stored_arrays

from lisampi.sampling import checkpoint, lock
from lisampi.support.errors import LisampiError, Stopped


@pytest.fixture
def store(tmp_path, train_csv):
    """The output of a fit that has stopped after one of its six tasks."""
    path = tmp_path / "model.h5"
    with pytest.raises(Stopped, match="reached the time limit at 17%"):
        fit_here(train_csv, *SMALL, *ONE_TASK, "-o", path)
    return path


def saved(store):
    return {path.name: path.read_bytes() for path in checkpoint_of(store).iterdir()}


def test_every_run_makes_progress_and_only_appends(store, train_csv, small_store):
    for percent in (33, 50, 67, 83):
        earlier = saved(store)["journal"]
        with pytest.raises(Stopped, match=f"at {percent}%"):
            fit_here(train_csv, *SMALL, *ONE_TASK, "-o", store, "--resume")
        assert saved(store)["journal"].startswith(earlier)
    fit_here(train_csv, *SMALL, *ONE_TASK, "-o", store, "--resume")
    assert stored_arrays(store) == stored_arrays(small_store)
    assert names_in(store.parent) == ["model.h5"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--seed", 5], "--seed was 0 and is now 5"),
        (["--shards", 2, "--trees", 9], "--shards was 3 and is now 2, and --trees was 8"),
        (["--draws", 13], "--draws was 12 and is now 13"),
        (["--drop", "step"], "--features was size,gappy,colour,step and is now size,gappy,colour"),
        (["--target", "size"], "--target was y and is now size"),
    ],
)
def test_other_options_are_refused_by_name(store, train_csv, options, message):
    before = saved(store)
    with pytest.raises(LisampiError, match=message):
        fit_here(train_csv, *SMALL, *options, "-o", store, "--resume")
    assert saved(store) == before


def swap_two_colours(table):
    """Leaves the rows' number, the bins and the target as they were."""
    rows = [table.colour.eq(colour)[::-1].idxmax() for colour in ("red", "blue")]
    table.loc[rows, "colour"] = ["blue", "red"]
    return table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[:-1], "had 1,003 rows and now has 1,002"),
        (swap_two_colours, "the values in the data differ"),
    ],
)
def test_other_data_is_refused(store, train_csv, small_store, change, message):
    other, before = store.with_name("other.csv"), saved(store)
    change(pd.read_csv(train_csv, dtype=str)).to_csv(other, index=False)
    with pytest.raises(LisampiError, match=f"cannot resume .*{message}"):
        fit_here(other, *SMALL, "-o", store, "--resume")
    assert saved(store) == before

    finished = shutil.copy(small_store, store.with_name("finished.h5"))
    with pytest.raises(LisampiError, match=f"does not hold this fit: .*{message}"):
        fit_here(other, *SMALL, "-o", finished, "--resume")


def test_the_checkpoint_and_the_table_may_move(store, train_csv, small_store):
    moved = store.parent / "elsewhere" / "renamed.h5"
    moved.parent.mkdir()
    checkpoint_of(store).rename(checkpoint_of(moved))
    table = shutil.copy(train_csv, moved.parent)
    with pytest.raises(Stopped, match="at 33%"):
        fit_here(table, *SMALL, *ONE_TASK, "-o", moved, "--resume")
    fit_here(table, *SMALL, "-o", moved, "--resume")
    assert stored_arrays(moved) == stored_arrays(small_store)


def test_a_checkpoint_is_dropped_only_on_request(store, train_csv):
    before = saved(store)
    with pytest.raises(LisampiError, match="unfinished fit; add --resume"):
        fit_here(train_csv, *SMALL, "-o", store)
    assert saved(store) == before
    fit_here(train_csv, *SMALL, "--seed", 5, "-o", store, "--overwrite")
    assert names_in(store.parent) == ["model.h5"]


def test_resuming_a_finished_fit_does_nothing(tmp_path, train_csv, small_store):
    store = shutil.copy(small_store, tmp_path)
    before = os.stat(store)
    assert "already holds" in command("fit", train_csv, *SMALL, "-o", store, "--resume").stderr
    assert (os.stat(store).st_ino, os.stat(store).st_mtime) == (before.st_ino, before.st_mtime)
    assert names_in(tmp_path) == ["model.h5"]


@pytest.mark.slow
@pytest.mark.mpi
def test_the_default_shards_outlast_a_change_of_ranks(tmp_path):
    x, y, _ = friedman(5000)
    pd.DataFrame(x).add_prefix("x").assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    fit, store = [tmp_path / "t.csv", "--target", "y", *TINY], tmp_path / "model.h5"
    stopped = cli("fit", *fit, *ONE_TASK, "-o", store, ranks=2, status=75)
    assert stopped.stderr.count("Stopped: reached the time limit at") == 1
    assert "2 shards" in stopped.stderr
    fit_here(*fit, "-o", store, "--resume")  # alone, it would choose one shard
    fit_here(*fit, "-o", store, "--resume")  # and it knows the store for its own
    fit_here(*fit, "--shards", 2, "-o", tmp_path / "undisturbed.h5")
    assert stored_arrays(store) == stored_arrays(tmp_path / "undisturbed.h5")


def flip(place):
    return lambda data: data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


def setting(name, value):
    return lambda data: json.dumps(json.loads(data) | {name: value}).encode()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("journal", lambda data: data[:-1]),
        ("journal", lambda data: bytes(len(data))),
        *(("journal", flip(place)) for place in (0, 8, 29, 200, -3)),
        ("manifest.json", lambda data: data[:100]),
        ("manifest.json", lambda data: b"[]"),
        ("manifest.json", setting("version", 99)),
        ("manifest.json", setting("journal_bytes", 70)),
        ("manifest.json", setting("journal_bytes", float("inf"))),
    ],
)
def test_damage_is_reported_before_any_sampling(store, train_csv, name, damage):
    path = checkpoint_of(store) / name
    path.write_bytes(damage(path.read_bytes()))
    before = saved(store)
    with pytest.raises(LisampiError, match=r"cannot be used .*remove it to start afresh"):
        fit_here(train_csv, *SMALL, *ONE_TASK, "-o", store, "--resume")
    assert saved(store) == before


@pytest.fixture(params=["flock locks all hosts", "flock locks one"])
def either_file_system(request, monkeypatch):
    if request.param == "flock locks one":  # as on GPFS; each job is then on a host of its own
        hosts = (f"node{number}" for number in itertools.count())
        monkeypatch.setattr(checkpoint.fcntl, "flock", lambda *_: None)
        monkeypatch.setattr(lock, "process_space", lambda: f"{next(hosts)}@0")


@pytest.mark.usefixtures("either_file_system")
@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_second_job_on_one_output_is_refused(store, train_csv, monkeypatch, flag):
    monkeypatch.setattr(lock, "WAIT_SECONDS", 0.1)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    first, before = checkpoint.Checkpoint(store), saved(store)
    first.lock()
    with pytest.raises(LisampiError, match="another fit is using"):
        fit_here(train_csv, *SMALL, "-o", store, flag)
    first.close()
    assert saved(store) == before
    fit_here(train_csv, *SMALL, "-o", store, flag)


@pytest.mark.usefixtures("either_file_system")
def test_a_job_that_waited_for_the_lock_spares_the_new_store(tmp_path, train_csv, monkeypatch):
    store = tmp_path / "model.h5"
    first = checkpoint.Checkpoint(store)
    first.lock()

    def first_job_ends(_seconds):
        store.write_text("the first job's store")
        first.close()

    monkeypatch.setattr(checkpoint.time, "sleep", first_job_ends)
    with pytest.raises(LisampiError, match="exists; add --overwrite"):
        fit_here(train_csv, *SMALL, "-o", store)
    assert store.read_text() == "the first job's store"


def test_a_job_that_has_lost_its_lock_leaves_the_checkpoint_alone(store, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.0001)
    before, late = saved(store), checkpoint.Checkpoint(store)
    late.lock()
    (claim,) = checkpoint_of(store).glob("lock@*")
    claim.unlink()  # as the job that takes over does
    time.sleep(0.001)
    with pytest.raises(LisampiError, match="taken over by another fit"):
        late.write_ahead(0, np.ones(100, np.uint8))
    late.discard()
    late.close()
    assert saved(store) == before
