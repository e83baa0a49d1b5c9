"""Parsed cells kept in a temporary file, as reading them back is quicker than parsing again."""

import contextlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lisampi.tables import limits


class Replay:
    """Only an aid to speed: when the disk has no room, it gives up and `whole` becomes False."""

    def __init__(self, wanted: bool, sharers: int = 1) -> None:
        self._file: IO[bytes] | None = None
        self._rows: list[int] = []
        self._types: list[np.dtype] = []
        if wanted:
            with contextlib.suppress(OSError):
                free = shutil.disk_usage(tempfile.gettempdir()).free
                self._room = min(limits.REPLAY_BYTES, free // (4 * sharers))
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)

    @property
    def whole(self) -> bool:
        return self._file is not None

    def add(self, columns: Sequence[NDArray]) -> None:
        """Every call gives the same columns, in the same order."""
        if self._file is None:
            return
        self._types = self._types or [cells.dtype for cells in columns]
        self._rows.append(len(columns[0]))
        self._room -= sum(cells.nbytes for cells in columns)
        with contextlib.suppress(OSError):
            write = self._file.write
            if self._room >= 0 and all(write(c.data) == c.nbytes for c in columns):
                return
        self._file.close()
        self._file = None

    def __iter__(self) -> Iterator[list[NDArray]]:
        assert self._file is not None
        position = 0
        for rows in self._rows:
            self._file.seek(position)
            read = self._file.read
            columns = [np.frombuffer(read(rows * kind.itemsize), kind) for kind in self._types]
            position = self._file.tell()
            yield columns
