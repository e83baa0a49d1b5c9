"""Runs inside a fit, and has rank 0 send SIGKILL to some of its ranks at a chosen moment."""

import os
import re
import signal
import threading
from contextlib import suppress
from pathlib import Path

from lisampi.parallel import launcher, placement
from lisampi.sampling import rounds, worker
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.support import files


def arm(moment, victims, after_rounds, chance):
    """Moments of sampling come in round `after_rounds`. `chance` places the kill within one."""
    # One sweep a round, so that progress does not depend on the machine's speed.
    worker.SLICE_NANOSECONDS = rounds.ROUND_SECONDS = 0
    placement.TEAM_MEMBER_ROWS = 100
    world = launcher.join_world()
    processes = world.allgather(os.getpid())
    if not world.is_root:
        return
    rounds_begun = store_writes = 0

    def kill():
        with suppress(OSError):  # MPICH leaves these behind when it is killed
            for segment in re.findall(r"/dev/shm/mpich\S+", Path("/proc/self/maps").read_text()):
                Path(segment).unlink(missing_ok=True)
        for rank in sorted(victims, reverse=True):
            with suppress(ProcessLookupError):
                os.kill(processes[rank], signal.SIGKILL)

    def kill_in(seconds):
        timer = threading.Timer(seconds, kill)
        timer.daemon = True
        timer.start()

    def before(owner, name, action):
        original = getattr(owner, name)

        def hooked(*arguments, **options):
            action(original, *arguments, **options)
            return original(*arguments, **options)

        setattr(owner, name, hooked)

    def on_round(*_):
        nonlocal rounds_begun
        rounds_begun += 1
        if moment == "sampling" and rounds_begun == after_rounds // 2:
            kill_in(chance * 0.003)
        if moment in ("start", "sampling") and rounds_begun > after_rounds:
            kill()  # the timer is late

    def on_journal_write(write, descriptor, data, offset):
        if moment == "journal" and rounds_begun >= after_rounds:
            write(descriptor, data[: int(len(data) * chance)], offset)
            kill()

    def on_rename(rename, source, target):
        if Path(target).name == "manifest.json":
            if moment == "manifest" and rounds_begun >= after_rounds:
                os.truncate(source, int(os.path.getsize(source) * chance))
                kill()
        elif moment == "before rename":
            kill()

    def on_store_write(write, file, data):
        nonlocal store_writes
        store_writes += 1
        if moment == "store" and store_writes > chance * 8:
            whole = memoryview(data).cast("B")
            write(file, whole[: len(whole) // 2])
            kill()

    before(worker.Worker, "run_round", on_round)
    before(os, "pwrite", on_journal_write)
    before(os, "replace", on_rename)
    before(files._GuardedFile, "write", on_store_write)
    before(Checkpoint, "discard", lambda *_: moment == "after rename" and kill())
    if moment == "start":
        kill_in(chance * 0.3)
