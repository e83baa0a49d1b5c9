"""Parsed cells kept in a temporary file, as reading them back is quicker than parsing again."""

import contextlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lisampi.tables import limits


class Replay:
    """Only an aid to speed: when the disk has no room, it gives up and `whole` becomes False."""

    def __init__(self, wanted: bool) -> None:
        self._file: IO[bytes] | None = None
        self._rows: list[int] = []
        self._types: dict[str, np.dtype] = {}
        if wanted:
            with contextlib.suppress(OSError):
                free = shutil.disk_usage(tempfile.gettempdir()).free
                self._room = min(limits.REPLAY_BYTES, free // 4)
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)

    @property
    def whole(self) -> bool:
        return self._file is not None

    def add(self, columns: dict[str, NDArray]) -> None:
        """Every call gives the same columns, in the same order."""
        if self._file is None:
            return
        self._types = self._types or {name: cells.dtype for name, cells in columns.items()}
        self._rows.append(len(next(iter(columns.values()))))
        self._room -= sum(cells.nbytes for cells in columns.values())
        with contextlib.suppress(OSError):
            write = self._file.write
            if self._room >= 0 and all(write(c.data) == c.nbytes for c in columns.values()):
                return
        self._file.close()
        self._file = None

    def __iter__(self) -> Iterator[dict[str, NDArray]]:
        assert self._file is not None
        position = 0
        for rows in self._rows:
            self._file.seek(position)
            read = self._file.read
            columns = {n: np.frombuffer(read(rows * t.itemsize), t) for n, t in self._types.items()}
            position = self._file.tell()
            yield columns
