"""Keeping results and messages apart under Open MPI 5's mpiexec.

It reads a rank's output in pieces, holds back a piece's unfinished line, and joins that to whatever
it reads next, from either stream. So a message can carry part of a table's row into the log.
"""

import io
import os
import sys
import time
from typing import Any, TextIO

# A rank cannot see when the launcher has read everything, so it can only give it time.
PAUSE_SECONDS = 0.5
TABLE_WARNING = (
    "on a very busy host, Open MPI 5's mpiexec can move part of a row from standard output into "
    "the log; give -o a file instead"
)


def launcher_mixes_streams() -> bool:
    return "PRTE_LAUNCHED" in os.environ


def take_turns() -> None:
    """From now on, each stream is written by the line, and waits after the other's last write."""
    out, err = _TurnTaker(sys.stdout), _TurnTaker(sys.stderr)
    out.other, err.other = err, out
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(writer, stream.encoding, stream.errors, line_buffering=True)
        for writer, stream in ((out, sys.stdout), (err, sys.stderr))
    )


class _TurnTaker(io.BufferedWriter):
    other: "_TurnTaker"
    wrote_last = False

    def __init__(self, stream: TextIO) -> None:
        stream.flush()
        super().__init__(io.FileIO(stream.fileno(), "w", closefd=False))

    def write(self, data: Any) -> int:
        if self.other.wrote_last:
            time.sleep(PAUSE_SECONDS)
        self.wrote_last, self.other.wrote_last = True, False
        written = super().write(data)
        self.flush()  # or the end of a row would wait here while the other stream is written
        return written
