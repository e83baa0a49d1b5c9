"""The collectives over mpi4py. Importing this module starts MPI."""

import math
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from lisampi._ext.team import CallingTeam, Team
from lisampi.parallel.comm import Bytes, Comm, Counts, Stranded, as_bytes
from lisampi.parallel.window import Window, is_crowded
from lisampi.support.console import say
from lisampi.support.errors import LisampiError, UsageError

T = TypeVar("T")

# No collective moves more than this at once: Open MPI counts in 32 bits, and rank 0's buffers
# must stay small however many ranks there are.
PIECE_BYTES = 1 << 25
SPIN_SECONDS = 0.0003
LONGEST_NAP_SECONDS = 0.002
# A rank that has failed waits this long for its team, which may be waiting for its sums.
PATIENCE_SECONDS = 20.0


class MpiComm(Comm):
    def __init__(self, comm: Any = MPI.COMM_WORLD, window: Window | None = None) -> None:
        """With a window, the ranks add and wait in shared memory."""
        if not isinstance(comm, MPI.Intracomm):
            raise UsageError("comm must be an mpi4py communicator such as MPI.COMM_WORLD")
        self._comm, self._window = comm, window
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._is_in_a_team = False

    def _wait_for_all(self, patience: float = math.inf) -> bool:
        if self._window:
            self.add_in_place(np.zeros(1, np.int64))
            return True
        # A blocking collective spins, taking the core from a rank that works, and holds up signals.
        request, started = self._comm.Ibarrier(), time.monotonic()
        while not request.Test():
            waited = time.monotonic() - started
            if waited > patience:
                return False
            if waited > SPIN_SECONDS:
                time.sleep(min(waited / 10, LONGEST_NAP_SECONDS))
        return True

    def _failures(self, mine: LisampiError | None) -> list[LisampiError | None]:
        if not self._wait_for_all(PATIENCE_SECONDS if mine and self._is_in_a_team else math.inf):
            raise Stranded(str(mine))
        return self._comm.allgather(mine)

    def _waves(self, sizes: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
        """Cut every rank's part into slices: yields where they start and how long each is."""
        quota = max(PIECE_BYTES // max(sum(size > 0 for size in sizes), 1), 1)
        for start in range(0, max(sizes), quota):
            yield start, [min(max(size - start, 0), quota) for size in sizes]

    def allgather(self, value: T) -> list[T]:
        self._wait_for_all()
        return self._comm.allgather(value)

    def broadcast(self, value: Any) -> Any:
        self._wait_for_all()
        return self._comm.bcast(value)

    def broadcast_array(self, array: NDArray[Any] | None) -> NDArray[Any]:
        shape, dtype = self.broadcast(None if array is None else (array.shape, array.dtype))
        shared = np.empty(shape, dtype) if array is None else np.ascontiguousarray(array)
        for start in range(0, shared.nbytes, PIECE_BYTES):
            self._comm.Bcast(as_bytes(shared)[start : start + PIECE_BYTES])
        return shared

    def scatter(self, parts: Sequence[Bytes] | None) -> Bytes:
        sizes = self.broadcast(None if parts is None else [len(part) for part in parts])
        mine = np.empty(sizes[self.rank], np.uint8)
        for start, counts in self._waves(sizes):
            sent = None
            if parts is not None:
                slices = [part[start : start + n] for part, n in zip(parts, counts, strict=True)]
                sent = (np.concatenate(slices), counts)
            self._comm.Scatterv(sent, mine[start : start + counts[self.rank]])
        return mine

    def gather_into(self, part: Bytes, write: Callable[[int, Bytes], None]) -> int:
        return self._gather(part, self.allgather(len(part)), write)

    def gather(self, part: Bytes) -> Bytes:
        sizes = self.allgather(len(part))
        whole = np.empty(sum(sizes) if self.is_root else 0, np.uint8)

        def write(offset: int, piece: Bytes) -> None:
            whole[offset : offset + len(piece)] = piece

        self._gather(part, sizes, write)
        return whole

    def _gather(self, part: Bytes, sizes: list[int], write: Callable[[int, Bytes], None]) -> int:
        offsets = np.cumsum([0, *sizes])
        failure = None
        for start, counts in self._waves(sizes):
            wave = np.empty(sum(counts) if self.is_root else 0, np.uint8)
            received = (wave, counts) if self.is_root else None
            self._comm.Gatherv(part[start : start + counts[self.rank]], received)
            if self.is_root and failure is None:
                try:
                    for rank, piece in enumerate(np.split(wave, np.cumsum(counts)[:-1])):
                        write(int(offsets[rank]) + start, piece)
                except LisampiError as error:
                    failure = error
        if failure is not None:
            raise failure
        return int(offsets[-1])

    def add_in_place(self, sums: NDArray[np.int64]) -> None:
        if self._window:
            self._window.team.add_in_place(np.frombuffer(sums, np.int64))  # flat, and never a copy
        else:
            self._comm.Allreduce(MPI.IN_PLACE, (sums, MPI.INT64_T))

    def adder(self) -> Team:
        return self._window.team if self._window else CallingTeam(self.add_in_place)

    def exchange(self, sent: NDArray[Any], counts: Counts, received_counts: Counts) -> NDArray[Any]:
        if self._window:
            self._wait_for_all()
        received = np.empty(received_counts.sum(), sent.dtype)
        self._comm.Alltoallv((sent, counts.tolist()), (received, received_counts.tolist()))
        return received

    @contextmanager
    def split(self, team: int) -> Iterator[Comm]:
        comm = self._comm.Split(team, self.rank)
        host = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
        crowded = is_crowded(host)
        host.Free()
        self._is_in_a_team = comm.Get_size() > 1
        window = Window.open(comm, crowded) if self._is_in_a_team else None

        def free() -> None:
            self._is_in_a_team = False
            if window:
                window.free()
            comm.Free()

        try:
            # Threads share a team of one, and only the main thread may call MPI.
            yield MpiComm(comm, window) if self._is_in_a_team else Comm()
        except LisampiError as error:
            if error.on_every_rank:  # or freeing would wait for the others
                free()
            raise
        free()

    @contextmanager
    def ending_all_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self.size == 1 or getattr(error, "on_every_rank", False):
                raise
            if isinstance(error, LisampiError):
                say(f"Error: {error}")
            elif isinstance(error, MemoryError):
                remedy = "ask for more memory, or use more ranks"
                say(f"Error: rank {self.rank} ran out of memory; {remedy}")
            elif not isinstance(error, BrokenPipeError):
                say(f"Rank {self.rank} failed:\n{traceback.format_exc()}")
            time.sleep(0.2)  # lets the launcher pass the message on before it kills the job
            self._comm.Abort(getattr(error, "exit_status", 1))
