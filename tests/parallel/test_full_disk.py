"""A full disk gives one clear error and leaves the last checkpoint usable."""

import resource
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from cluster_tools import ONE_TASK, SMALL, checkpoint_of, fit_here, names_in
from helpers import cli, stored_arrays

from lisampi.support.errors import LisampiError, Stopped

FULL = r"^cannot write .*{}: .*; free some space or write to another disk$"
PAGE = 4096


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def stop_early(table, store):
    with pytest.raises(Stopped):
        fit_here(table, *SMALL, *ONE_TASK, "-o", store)
    return (checkpoint_of(store) / "journal").stat().st_size


def test_no_room_for_the_journal_and_then_the_store(tmp_path, train_csv, small_store, capsys):
    store = tmp_path / "model.h5"
    resume = [train_csv, *SMALL, "-o", store, "--resume"]
    journal = stop_early(train_csv, store)
    with files_limited_to(journal + 100), pytest.raises(LisampiError, match=FULL.format("point")):
        fit_here(*resume)

    whole = small_store.stat().st_size
    for limit in (whole - 2000, whole * 3 // 4, whole // 2, whole // 10, 100):
        with files_limited_to(limit), pytest.raises(LisampiError, match=FULL.format("model.h5")):
            fit_here(*resume)
        assert not store.exists()
        assert names_in(checkpoint_of(store)) == ["journal", "manifest.json"]
    assert capsys.readouterr().err.count("at 17%") == 2

    fit_here(*resume)
    assert "at 100%" in capsys.readouterr().err
    assert stored_arrays(store) == stored_arrays(small_store)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("full_at", ["model.h5.checkpoint", "model.h5"])
def test_all_ranks_end_with_one_error(tmp_path, train_csv, small_store, full_at):
    store = tmp_path / "model.h5"
    resume = [train_csv, *SMALL, "-o", store, "--resume"]
    journal = stop_early(train_csv, store)
    limit = small_store.stat().st_size - 2000 if full_at == "model.h5" else journal + 100
    prelude = (
        "from mpi4py import MPI; import resource\n"  # MPI first: its shared memory is a file too
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    )
    log = cli("fit", *resume, prelude=prelude, ranks=2, status=1).stderr
    assert log.count("Error") == log.count(f"Error: cannot write {tmp_path / full_at}:") == 1
    fit_here(*resume)
    assert stored_arrays(store) == stored_arrays(small_store)


def test_no_room_for_standard_output(tmp_path, small_store):
    prelude = (
        "import os, resource\n"
        f"os.dup2(os.open({str(tmp_path / 'out')!r}, os.O_CREAT | os.O_WRONLY), 1)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    )
    log = cli("summary", small_store, prelude=prelude, status=1).stderr
    assert log.startswith("Error: cannot write the output: ")
    assert log.count("\n") == 1


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


@pytest.mark.slow
def test_a_real_disk_that_is_freed_a_page_at_a_time(small_disk, train_csv, small_store):
    store, ballast = small_disk / "model.h5", small_disk / "ballast"
    stop_early(train_csv, store)
    errors = []
    for free in range(0, 1 << 19, PAGE):
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - free))
        try:
            fit_here(train_csv, *SMALL, "-o", store, "--resume")
            break
        except LisampiError as error:
            errors.append(str(error))
        assert not store.exists()
        assert (checkpoint_of(store) / "manifest.json").exists()
    full = "No space left on device; free some space or write to another disk"
    assert all(error.endswith(full) for error in errors)
    assert f"cannot write {checkpoint_of(store)}: {full}" in errors
    assert errors[-1] == f"cannot write {store}: {full}"
    assert stored_arrays(store) == stored_arrays(small_store)
