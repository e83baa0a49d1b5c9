"""Results and messages stay apart, even under a launcher that mixes half lines."""

import socket
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout

import pytest
from helpers import TINY, cli, command, mixed_table, with_constants

from lisampi.cli import streams

PROGRESS_AFTER_EACH_BATCH = with_constants(
    {"support.console.FIRST_LOG_LINE_SECONDS": 0, "support.console.LONGEST_LOG_SILENCE_SECONDS": 0}
)
OPEN_MPI_5 = {"PRTE_LAUNCHED": "1"}


def test_a_message_is_one_write_even_in_unbuffered_python(tmp_path):
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)  # datagrams keep the writes apart
    with ours, theirs:
        words = [sys.executable, "-u", "-m", "lisampi", "summary", tmp_path / "missing.h5"]
        subprocess.run(words, stderr=theirs, timeout=120)
        first = ours.recv(1 << 16, socket.MSG_DONTWAIT).decode()
    assert first.startswith("Error: ")
    assert first.endswith("\n")


def test_each_stream_is_written_out_and_paused_before_the_other_has_its_turn(tmp_path, monkeypatch):
    both, pauses = tmp_path / "both", []
    monkeypatch.setattr(streams.time, "sleep", lambda _: pauses.append(both.read_text()))
    with open(both, "a") as file, redirect_stdout(file), redirect_stderr(file):
        streams.take_turns()
        print("x")
        sys.stdout.buffer.write(b"1\n")
        print("note", file=sys.stderr)
        print("2")
    assert pauses == ["x\n1\n", "x\n1\nnote\n"]


@pytest.mark.mpi
def test_messages_leave_a_printed_table_whole(tmp_path):
    """Run under Open MPI 5 without `take_turns`, this loses a part of a row most times."""
    store, train, new = tmp_path / "model.h5", tmp_path / "train.csv", tmp_path / "new.parquet"
    mixed_table(300).to_csv(train, index=False)
    mixed_table(140_000).replace("pink", "mauve").to_parquet(new)
    command("fit", train, "--target", "y", *TINY, "-o", store)
    words = "predict", store, new, "-o", "-"
    alone, launched = command(*words), cli(*words, ranks=2, prelude=PROGRESS_AFTER_EACH_BATCH)
    assert launched.stderr.count("Predicting: ") > 1
    assert "never seen in training" in launched.stderr
    assert set(alone.stdout.splitlines()) ^ set(launched.stdout.splitlines()) == set()
    assert len(launched.stdout) == len(alone.stdout)


@pytest.mark.parametrize(
    ("words", "env", "warns"),
    [
        (["-o", "-"], OPEN_MPI_5, True),
        (["--output=/dev/stdout"], OPEN_MPI_5, True),
        (["-o", "rows.csv"], OPEN_MPI_5, False),
        (["-o", "-"], {}, False),
    ],
)
def test_a_printed_table_gets_a_warning_under_open_mpi_5(tmp_path, monkeypatch, words, env, warns):
    monkeypatch.setattr(streams, "PAUSE_SECONDS", 0)
    result = command("simulate", "friedman", "--rows", 5, *words, env=env, cwd=tmp_path)
    assert ("give -o a file instead" in result.stderr) == warns
    assert result.stdout.count("\n") == (0 if "rows.csv" in words else 6)
