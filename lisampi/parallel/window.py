"""The memory through which a team on one host adds up its sums."""

import os
from typing import Any

from mpi4py import MPI

from lisampi._ext.team import SharingTeam
from lisampi.parallel.comm import Stranded
from lisampi.support.machine import allowed_cores, core_quota, has_ended, process_space

# How long a waiting member keeps its core: when each rank has one, and when they share.
SPIN_SECONDS, CROWDED_SPIN_SECONDS = 1e-3, 5e-6


class Window:
    """All its calls are collective over the team."""

    def __init__(self, comm: Any, window: Any, processes: list[int], crowded: bool) -> None:
        self._comm, self._window, self._processes = comm, window, processes
        memory, _ = window.Shared_query(0)
        spin = CROWDED_SPIN_SECONDS if crowded else SPIN_SECONDS
        self.team = SharingTeam(memory, comm.Get_rank(), comm.Get_size(), spin, self._on_long_wait)
        comm.Barrier()

    @classmethod
    def open(cls, comm: Any, crowded: bool) -> "Window | None":
        """None unless the members are on one host, and each can see whether the others live."""
        spaces, processes = zip(*comm.allgather((process_space(), os.getpid())), strict=True)
        if len(set(spaces)) > 1:
            return None
        size = SharingTeam.bytes_for(comm.Get_size()) if comm.Get_rank() == 0 else 0
        try:
            window = MPI.Win.Allocate_shared(size, comm=comm)
        except (MPI.Exception, NotImplementedError):  # as when a site turns shared memory off
            window = None
        if not all(comm.allgather(window is not None)):
            return None
        return cls(comm, window, list(processes), crowded)

    def free(self) -> None:
        self.team.close()
        self._window.Free()

    def _on_long_wait(self, member: int) -> None:
        # MPI sends only while it is called, and may still hold what that member waits for.
        self._comm.Iprobe()
        if has_ended(process := self._processes[member]):
            raise Stranded(
                f"process {process}, one of the ranks, has died, perhaps for want of memory; "
                "run the same command with --resume"
            )


def is_crowded(host: Any) -> bool:
    """Collective over the ranks of one host: whether they outnumber their cores."""
    cores = set().union(*host.allgather(allowed_cores()))
    return host.Get_size() > min(len(cores), core_quota())
