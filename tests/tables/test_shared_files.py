"""No output replaces an input or a store, and a store reads the same from any process or thread."""

import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import TINY, cli, command, mixed_table

import lisampi
from lisampi.support.files import SharedFile

FRAME = mixed_table(60)
SHARED = {}  # what forked workers inherit


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "model.h5"
    lisampi.fit(FRAME, "y", trees=20, chains=4, burn=10, draws=50, thin=1, threads=1).save(path)
    return path


@pytest.fixture
def folder(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("parts")
    for name in ("a.h5", "b.h5", "b.html", "b.csv"):
        shutil.copy(store, name)
    for name in ("part-1.csv", "part-2.csv", "parts/p.csv"):
        FRAME.to_csv(name, index=False)
    os.symlink("part-2.csv", "link.csv")
    os.link("part-2.csv", "twin.csv")
    return tmp_path


FIT = f"--target y --overwrite {' '.join(TINY)}"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("predict a.h5 part-*.csv -o part-2.csv", "also an input"),
        ("predict a.h5 part-{1,2}.csv -o twin.csv", "also an input"),
        ("predict a.h5 link.csv -o parts/../part-2.csv", "also an input"),
        ("predict a.h5 parts -o parts/p.csv", "also an input"),
        ("predict a.h5 parts -o parts/new.csv", "part of the table"),
        ("predict a.h5 part-1.csv -o a.h5", "also an input"),
        ("predict a.h5 part-1.csv -o b.h5", "holds a fitted model"),
        ("predict a.h5 part-1.csv -o b.csv", "holds a fitted model"),
        ("report a.h5 -o b.html", "holds a fitted model"),
        ("simulate friedman --rows 5 -o b.h5", "holds a fitted model"),
        (f"fit part-*.csv -o part-2.csv {FIT}", "also an input"),
        (f"fit part-1.csv --test parts/* -o parts/p.csv {FIT}", "also an input"),
    ],
)
def test_no_output_replaces_an_input_or_a_store(words, cause, folder):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = contents()
    assert cause in command(*words.split(), status=2).stderr
    assert contents() == before


def test_earlier_predictions_and_with_overwrite_a_store_are_replaced(folder):
    for _ in range(2):
        command("predict", "a.h5", "parts", "-o", "predictions.h5")
    command("fit", "parts", "-o", "b.h5", *FIT.split())
    assert lisampi.load("b.h5").summary()["trees"] == 8


def test_a_file_on_standard_input_is_an_input(folder):
    prelude = "import os; os.dup2(os.open('part-1.csv', os.O_RDONLY), 0)"
    done = cli("predict", "a.h5", "-", "-o", "part-1.csv", prelude=prelude, status=2)
    assert "also an input" in done.stderr


def shared_draws(_):
    return SHARED["model"].draws(FRAME[:5])


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_forked_workers_and_threads_predict_as_their_parent(store, monkeypatch):
    expected = lisampi.load(store, threads=1).draws(FRAME[:5])
    monkeypatch.setitem(SHARED, "model", lisampi.load(store, threads=1))
    with multiprocessing.get_context("fork").Pool(3) as pool:
        found = pool.map_async(shared_draws, range(60), 1).get(120)
    with ThreadPoolExecutor(3) as pool:
        found += pool.map(shared_draws, range(20))
    assert all(np.array_equal(draws, expected) for draws in found)


def test_reading_a_store_ignores_the_offset_that_forks_share(store):
    """The race above, made certain: another process moves the offset before every read."""
    with SharedFile(store) as file:
        file.seek(1)
        os.lseek(file.fileno(), 500, os.SEEK_SET)
        assert (file.read(3), file.tell()) == (b"HDF", 4)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["description", "format", "shards/rows"])
def test_a_store_with_damaged_variable_length_text_is_refused(where, store, tmp_path):
    path = Path(shutil.copy(store, tmp_path))
    with h5py.File(path, "r+") as file:
        if where in file.attrs:
            file.attrs[where] = file.attrs[where].decode()
        else:
            del file[where]
            file.create_dataset(where, (1,), h5py.string_dtype(), fillvalue="many")
    content = path.read_bytes()
    start = content.index(b"GCOL") + 16  # an object of no size, on which HDF5 loops
    path.write_bytes(content[:start] + bytes(16) + content[start + 16 :])
    cap = "import resource as r; r.setrlimit(r.RLIMIT_AS, (2 << 30,) * 2); "
    cap += "r.setrlimit(r.RLIMIT_CPU, (10, 10))"
    said = cli("summary", path, prelude=cap, status=1).stderr
    assert "is damaged" in said or "not a lisampi store" in said
