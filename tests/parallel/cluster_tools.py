"""Fits that can be interrupted, and the job scripts with their block edited."""

import os
import re
import subprocess
import time
from pathlib import Path

from helpers import TINY, launcher

from lisampi.cli import lisampi
from lisampi.cli.common import Session

JOBS = Path(__file__).parents[2] / "jobs"
BLOCK = re.compile(r"# ---- Edit this block ----\n.*?# ---- End of the block ----\n", re.DOTALL)

# The options of the fixture `small_store`. With no time at all, a run finishes one of its 6 tasks.
SMALL = ["--target", "y", "--method", "modlisa", "--shards", 3, *TINY]
ONE_TASK = ["--time-limit", 0, "--threads", 1]


def fit_here(*arguments, session=None):
    """The fit command in this process, which is quicker. It raises what the command prints."""
    words = ["fit", *map(str, arguments)]
    lisampi.main(words, obj=session or Session(), standalone_mode=False)


def is_open_mpi():
    said = subprocess.run([launcher(1)[0], "--version"], capture_output=True, text=True).stdout
    return "HYDRA" not in said


def checkpoint_of(store):
    return store.with_name(store.name + ".checkpoint")


def names_in(folder):
    return sorted(os.listdir(folder))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def copy_job(name, folder, edits=()):
    """Copy a job script as a user would: `edits` replace text within its block alone."""
    script = (JOBS / name).read_text()
    (block,) = BLOCK.findall(script)
    edited = block
    for old, new in dict(edits).items():
        assert old in block
        edited = edited.replace(old, new)
    (folder / name).write_text(script.replace(block, edited))
