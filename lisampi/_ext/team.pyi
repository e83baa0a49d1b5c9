from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Buffer

class Team:
    @property
    def adder_address(self) -> int:
        """Of the Adder in ext/common.pxd."""

    def raise_if_failed(self) -> None: ...

class CallingTeam(Team):
    def __init__(self, add_in_place: Callable[[NDArray[np.int64]], None]) -> None: ...

class SharingTeam(Team):
    def __init__(
        self,
        memory: Buffer,
        member: int,
        members: int,
        spin_seconds: float,
        on_long_wait: Callable[[int], None],
    ) -> None:
        """No member may add until all have got this far.

        A member that waits gives up its core after `spin_seconds`, and after a few milliseconds
        calls `on_long_wait(awaited_member)` again and again, which may raise to end the wait.
        """

    @staticmethod
    def bytes_for(members: int) -> int: ...
    def add_in_place(self, sums: NDArray[np.int64]) -> None: ...
    def close(self) -> None:
        """Call before the memory is freed."""

class NestedTeam(Team):
    def __init__(self, threads: SharingTeam, ranks: Team | None) -> None: ...
