"""The collectives that lisampi uses. This class is one process; `MpiComm` is many."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi._ext.team import Team

T = TypeVar("T")
Bytes = NDArray[np.uint8]
Counts = NDArray[np.int64]  # one for each rank


class Stranded(LisampiError):
    """A failure of which the other ranks cannot be told, so the whole job has to be ended."""


def as_bytes(array: NDArray[Any]) -> Bytes:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


class Comm:
    rank = 0
    size = 1

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def allgather(self, value: T) -> list[T]:
        """For small values."""
        return [value]

    def broadcast(self, value: Any) -> Any:
        """For small values."""
        return value

    def broadcast_array(self, array: NDArray[Any] | None) -> NDArray[Any]:
        assert array is not None
        return array

    def scatter(self, parts: Sequence[Bytes] | None) -> Bytes:
        assert parts is not None
        return parts[0]

    def gather_into(self, part: Bytes, write: Callable[[int, Bytes], None]) -> int:
        """Rank 0 calls write(offset, piece) for bounded pieces of all parts laid end to end.

        Returns their total size. If `write` fails, the gather still ends on every rank.
        """
        write(0, part)
        return len(part)

    def gather(self, part: Bytes) -> Bytes:
        """All parts laid end to end on rank 0; empty elsewhere."""
        return part

    def add_in_place(self, sums: NDArray[np.int64]) -> None:
        pass

    def adder(self) -> "Team | None":
        """`add_in_place` for the sampler's compiled loop; None for one process."""
        return None

    def exchange(self, sent: NDArray[Any], counts: Counts, received_counts: Counts) -> NDArray[Any]:
        """Each rank gets the next `counts[rank]` items; returns those from all, in their order."""
        return sent

    @contextmanager
    def split(self, team: int) -> Iterator["Comm"]:
        yield self

    @contextmanager
    def ending_all_on_failure(self) -> Iterator[None]:
        """An exception that the other ranks do not know of ends the job, or they would hang."""
        yield

    @contextmanager
    def together(self) -> Iterator[None]:
        """An expected error on any rank inside this block is raised on all of them.

        The block must not skip a collective that other ranks wait in.
        """
        mine = None
        try:
            yield
        except Stranded:
            raise
        except LisampiError as error:
            mine = error
        for failure in self._failures(mine):
            if failure is not None:
                failure.on_every_rank = True
                raise failure

    def _failures(self, mine: LisampiError | None) -> list[LisampiError | None]:
        return self.allgather(mine)

    def on_root(self, work: Callable[[], T]) -> T | None:
        with self.together():
            return work() if self.is_root else None

    def from_root(self, work: Callable[[], T]) -> T:
        """Rank 0 does the work, and every rank gets its (small) result."""
        return self.broadcast(self.on_root(work))

    def follow(self, items: Iterable[T] | None) -> Iterator[T | None]:
        """Rank 0 iterates; the other ranks get None for each of its items."""
        iterator = iter(items or ())
        while True:
            item = self.on_root(lambda: next(iterator, None))
            if self.broadcast(item is None):
                return
            yield item
