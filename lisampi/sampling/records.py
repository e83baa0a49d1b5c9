"""What a task reports to rank 0, as bytes: some kept draws, or its whole state."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.forests import SPLIT_BYTES, Forests

DRAWS, STATE = 1, 2
_HEADER = struct.Struct("<8q")
HEADER_BYTES = _HEADER.size


class Header(NamedTuple):
    kind: int
    task: int
    position: int  # DRAWS: the number of the first draw; STATE: the sweeps done
    words: int
    trees: int
    leaves: int
    set_bytes: int
    checksum: int

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        header = cls(*_HEADER.unpack_from(data))
        if header.kind not in (DRAWS, STATE) or min(*header, header.splits) < 0:
            raise ValueError("a record's header is impossible")
        return header

    @property
    def splits(self) -> int:
        return self.leaves - self.trees

    @property
    def sizes(self) -> tuple[int, ...]:
        return (
            8 * self.words,
            4 * self.leaves,
            SPLIT_BYTES * self.splits,
            self.trees,
            self.set_bytes,
        )

    @property
    def record_bytes(self) -> int:
        return HEADER_BYTES + sum(self.sizes)


class Record(NamedTuple):
    kind: int
    task: int
    position: int
    words: NDArray[np.uint64]  # DRAWS: the bits of each σ²; STATE: the stream, then move counts
    forests: Forests

    def to_bytes(self) -> bytes:
        leaves, values, splits, sets = self.forests
        body = b"".join(array.tobytes() for array in (self.words, values, splits, leaves, sets))
        fields = (*self[:3], len(self.words), len(leaves), len(values), len(sets))
        return _HEADER.pack(*fields, _checksum(fields, body)) + body

    @classmethod
    def parse(cls, data: bytes) -> "Record":
        header = Header.parse(data)
        body = memoryview(data)[HEADER_BYTES : header.record_bytes]
        if _checksum(header[:-1], body) != header.checksum:
            raise ValueError("a record fails its checksum")
        parts = np.split(np.frombuffer(body, np.uint8), np.cumsum(header.sizes)[:-1])
        words, values, splits, leaves, sets = parts
        forests = Forests(leaves, values.view(np.int32), splits.reshape(-1, SPLIT_BYTES), sets)
        return cls(header.kind, header.task, header.position, words.view(np.uint64), forests)


def parse_records(data: bytes) -> Iterator[Record]:
    start = 0
    while start < len(data):
        stop = start + Header.parse(data[start : start + HEADER_BYTES]).record_bytes
        yield Record.parse(data[start:stop])
        start = stop


def _checksum(fields: tuple[int, ...], body: bytes | memoryview) -> int:
    return zlib.crc32(body, zlib.crc32(struct.pack("<7q", *fields)))
