"""Dividing a table of files into stretches, for readers that all see the same files."""

import os
import zlib
from bisect import bisect_right
from itertools import accumulate, pairwise

from lisampi.tables import limits
from lisampi.tables.table import Part, Span, Stretch, Table

FileIdentity = tuple[int, int, int, int]

_SAMPLED_BYTES = 4096


def divide(table: Table, most: int) -> list[Stretch]:
    """Up to `most` stretches of about equal bytes, in order. None if one reader will do."""
    paths = [part.shared_path for part in table.parts if part.shared_path]
    sizes = [path.stat().st_size for path in paths]
    count = min(most, sum(sizes) // limits.STRETCH_BYTES)
    if len(paths) < len(table.parts) or count < 2:
        return []
    starts = [0, *accumulate(sizes)]
    cuts = {(0, 0), (len(paths), 0)}
    for reader in range(1, count):
        byte = reader * starts[-1] // count
        index = bisect_right(starts, byte) - 1
        within = byte - starts[index]
        place = table.parts[index].boundary_near(within / sizes[index]) if within else 0
        cuts.add((index + 1, 0) if place is None else (index, place))
    stretches = [_between(start, stop) for start, stop in pairwise(sorted(cuts))]
    return stretches if len(stretches) > 1 else []


def _between(start: tuple[int, int], stop: tuple[int, int]) -> Stretch:
    (first, begin), (last, end) = start, stop
    return [
        (index, Span(begin if index == first else 0, end if index == last else None))
        for index in range(first, last + bool(end))
    ]


def identity_of(part: Part) -> FileIdentity | None:
    """Equal for processes that see the very same file; None where it cannot be read.

    It leaves out the device, which each host numbers in its own way.
    """
    try:
        with open(part.shared_path or "", "rb") as file:
            status = os.fstat(file.fileno())
            places = (0, status.st_size // 2, max(status.st_size - _SAMPLED_BYTES, 0))
            sample = b"".join(os.pread(file.fileno(), _SAMPLED_BYTES, place) for place in places)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, zlib.crc32(sample)
