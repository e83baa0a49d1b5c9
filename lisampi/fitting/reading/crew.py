"""The ranks as readers of one table. Rank 0 runs the survey, and calls on the others as it goes."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lisampi.parallel.comm import Bytes, Comm
from lisampi.support.errors import LisampiError
from lisampi.support.stopping import Stopper

if TYPE_CHECKING:
    from lisampi.tables import Table
    from lisampi.tables.stretches import FileIdentity
    from lisampi.tables.survey.stretch_reader import StretchReader
    from lisampi.tables.table import Stretch

T = TypeVar("T")
_Arguments = tuple[Any, ...] | None


class Crew:
    """The first `count` ranks read, in the order of their stretches. Others only keep in step."""

    def __init__(self, comm: Comm, stopper: Stopper) -> None:
        self._comm, self._stopper = comm, stopper
        self.count = 0
        self.reader: StretchReader | None = None  # this rank's

    def led_by_root(self, work: Callable[[], T]) -> T | None:
        """Collective. Rank 0 does the work, during which it may `enlist` the others and `run`."""
        comm = self._comm
        with comm.together():
            if not comm.is_root:
                while (order := comm.broadcast(None)) is not None:
                    self._carry_out(order[0], order[1], None)
                return None
            try:
                result = self._stopper.at_once(work)
            except LisampiError:
                comm.broadcast(None)
                raise
            comm.broadcast(None)
            return result

    def enlist(self, table: "Table") -> bool:
        """Give each rank a stretch, if the table is large and they all see the very same files."""
        from lisampi.tables.stretches import divide, identity_of

        stretches = divide(table, self._comm.size)
        if not stretches:
            return False
        self.count = len(stretches)
        self._table = table
        self._order(Crew._receive, [(replace(table, stamps={}),)] * self.count)
        seen = self._order(Crew._take, [(stretch, self.count) for stretch in stretches])
        for rank, (stretch, identities) in enumerate(zip(stretches, seen, strict=True)):
            for (index, _), identity in zip(stretch, identities, strict=True):
                if identity is None:
                    return False  # as when the table is on the first node's own disk
                if identity != identity_of(table.parts[index]):
                    table.warn(
                        f"rank {rank} sees a different file as {table.parts[index].label}, so rank "
                        "0 read its own alone; for all to read, put it on a shared file system"
                    )
                    return False
        return True

    def run(self, method: Callable[..., Any], arguments: Sequence[_Arguments]) -> list[Any]:
        """Call a method of each rank's reader that has arguments. The first error is raised."""
        return self._order(Crew._call, arguments, method)

    def _order(
        self, action: Callable[..., Any], arguments: Sequence[_Arguments], *common: Any
    ) -> list[Any]:
        """What all readers get alike is broadcast, not sent to each."""
        if all(own is arguments[0] for own in arguments):
            common, arguments = (*common, *(arguments[0] or ())), [()] * len(arguments)
        idle = [None] * (self._comm.size - len(arguments))
        with self._stopper.shielding():
            self._comm.broadcast((action, common))
            results = self._carry_out(action, common, [*arguments, *idle])
        for result in results:
            if isinstance(result, LisampiError):
                raise result
        return results[: len(arguments)]

    def _carry_out(
        self,
        action: Callable[..., Any],
        common: tuple[Any, ...],
        arguments: list[_Arguments] | None,
    ) -> list[Any]:
        parts = None if arguments is None else [_packed(each) for each in arguments]
        own = pickle.loads(self._comm.scatter(parts).data)
        try:
            result = (
                None if own is None else self._stopper.at_once(lambda: action(self, *common, *own))
            )
        except LisampiError as error:
            result = error
        return gather_objects(self._comm, result)

    # What each reader is ordered to do

    def _receive(self, table: "Table") -> None:
        if not self._comm.is_root:  # its own is the one that the survey asks and warns
            self._table = table

    def _take(self, stretch: "Stretch", readers: int) -> "list[FileIdentity | None]":
        from lisampi.tables.stretches import identity_of
        from lisampi.tables.survey.stretch_reader import StretchReader

        self.reader = StretchReader(self._table, stretch, readers)
        return [identity_of(self._table.parts[index]) for index, _ in stretch]

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return method(self.reader, *arguments)


def gather_objects(comm: Comm, own: T) -> list[T]:
    """Collective. Rank 0 gets every rank's, of any size; the others get nothing."""
    packed = _packed(None if comm.is_root else own)
    ends = np.cumsum(comm.allgather(len(packed)))
    whole = comm.gather(packed)
    if not comm.is_root:
        return []
    return [own, *(pickle.loads(whole[start:stop].data) for start, stop in pairwise(ends))]


def _packed(value: object) -> Bytes:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
