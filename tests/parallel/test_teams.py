"""Sums over a team through shared memory."""

import threading
import time

import numpy as np
import pytest
from helpers import python

from lisampi._ext.team import SharingTeam

JOIN = """
import os, signal, numpy as np
from lisampi.parallel import mpi, window
from lisampi.parallel.launcher import join_world
from lisampi.support.errors import LisampiError
world = join_world()
"""


def team_of(members, on_long_wait=lambda _: None):
    """Threads stand in for ranks. The memory starts neither clean nor aligned."""
    memory = np.ones(SharingTeam.bytes_for(members) + 3, np.uint8)[3:]
    return [SharingTeam(memory, member, members, 5e-6, on_long_wait) for member in range(members)]


@pytest.mark.parametrize("members", [2, 5])
def test_every_member_gets_every_total(members):
    rng = np.random.default_rng(members)
    lengths = [0, 1023, 1024, 5000, *rng.integers(1, 20, 300)]
    turns = [rng.integers(-(2**60), 2**60, (members, length)) for length in lengths]
    totals = [sums.sum(axis=0) for sums in turns]

    def work(member, team):
        for sums in turns:
            team.add_in_place(sums[member])

    threads = [threading.Thread(target=work, args=each) for each in enumerate(team_of(members))]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert all((sums == total).all() for sums, total in zip(turns, totals, strict=True))


def test_a_waiting_member_sleeps_until_it_is_told_to_give_up():
    started, worked = time.monotonic(), time.thread_time()

    def on_long_wait(member):
        if time.monotonic() - started > 0.2:
            raise TimeoutError(f"member {member}")

    first, _ = team_of(2, on_long_wait)
    for _ in range(2):
        with pytest.raises(TimeoutError, match="member 1"):
            first.add_in_place(np.ones(3, np.int64))
    assert time.thread_time() - worked < 0.05


@pytest.mark.mpi
def test_a_team_shares_memory_on_one_host_and_calls_mpi_across_hosts():
    program = """
for hosts, kind in [(1, "SharingTeam"), (2, "CallingTeam")]:
    window.process_space = lambda: world.rank % hosts
    with world.split(0) as team:
        assert type(team.adder()).__name__ == kind
        sums = np.arange(3000) * (team.rank + 1)
        team.add_in_place(sums)
        assert (sums == np.arange(3000) * 6).all()
        ones = np.ones(3, np.int64)
        assert team.exchange(ones * team.rank, ones, ones).tolist() == [0, 1, 2]
"""
    python("-c", JOIN + program, ranks=3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        # The launcher does not notice: it sees the parent, which lives on.
        ("os.kill(os.getpid(), signal.SIGKILL)", "one of the ranks, has died"),
        ("raise LisampiError('only here')", "Error: only here"),
    ],
)
def test_a_member_that_drops_out_ends_the_job(mishap, message):
    parent = "import os, signal\nif os.fork(): os.wait()[1] == 9 and signal.pause(); os._exit(1)"
    program = f"""
mpi.PATIENCE_SECONDS = 0.1
with world.ending_all_on_failure(), world.split(0) as team, world.together():
    if world.rank == 1:
        {mishap}
    team.add_in_place(np.ones(1, np.int64))
"""
    done = python("-c", parent + JOIN + program, ranks=2, status=None, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count(message) == 1, done.stderr
