"""What goes into the journal, as bytes: a fixed header, then some arrays by name."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from lisampi.spec.forests import Forests

DRAWS, STATE, PARTITIONS = 1, 2, 3
Arrays = Mapping[str, NDArray[Any]]


class Label(NamedTuple):
    """What a record holds. DRAWS are forests of one tier, draw by draw, then region by region."""

    kind: int
    task: int = 0
    position: int = 0  # DRAWS: the number of the first draw; STATE: the sweeps done
    draws: int = 0
    tier: int = 0
    first_region: int = 0
    regions: int = 1
    leaves: int = 0  # these two size the store before the records are read
    set_bytes: int = 0


_HEADER = struct.Struct(f"<{len(Label._fields) + 2}q")
HEADER_BYTES = _HEADER.size
_ENCODED = dict[str, tuple[str, tuple[int, ...], memoryview]]


class Header(NamedTuple):
    label: Label
    record_bytes: int
    checksum: int

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        *label, body_bytes, checksum = fields = _HEADER.unpack_from(data)
        if label[0] not in (DRAWS, STATE, PARTITIONS) or min(fields) < 0:
            raise ValueError("a record's header is impossible")
        return cls(Label(*label), HEADER_BYTES + body_bytes, checksum)


class Record(NamedTuple):
    label: Label
    arrays: Arrays

    @classmethod
    def of_draws(cls, label: Label, forests: Forests, **more: NDArray[Any]) -> "Record":
        label = label._replace(leaves=len(forests.values), set_bytes=len(forests.sets))
        return cls(label, forests._asdict() | more)

    @property
    def forests(self) -> Forests:
        return Forests.among(self.arrays)

    def to_bytes(self) -> bytes:
        body = msgspec.msgpack.encode(
            {name: (a.dtype.str, a.shape, a.tobytes()) for name, a in self.arrays.items()}
        )
        return _HEADER.pack(*self.label, len(body), _checksum(self.label, body)) + body

    @classmethod
    def parse(cls, data: bytes) -> "Record":
        header = Header.parse(data)
        body = memoryview(data)[HEADER_BYTES : header.record_bytes]
        if _checksum(header.label, body) != header.checksum:
            raise ValueError("a record fails its checksum")
        arrays = {
            name: np.frombuffer(cells, dtype).reshape(shape).copy()  # the copy is aligned
            for name, (dtype, shape, cells) in msgspec.msgpack.decode(body, type=_ENCODED).items()
        }
        return cls(header.label, arrays)


def parse_records(data: bytes) -> Iterator[Record]:
    start = 0
    while start < len(data):
        stop = start + Header.parse(data[start : start + HEADER_BYTES]).record_bytes
        yield Record.parse(data[start:stop])
        start = stop


def under(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    """Names for the arrays of one part of a record."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part_of(arrays: Arrays, prefix: str) -> dict[str, NDArray[Any]]:
    """The reverse of `under`."""
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def _checksum(label: Label, body: bytes | memoryview) -> int:
    return zlib.crc32(body, zlib.crc32(repr(tuple(map(int, label))).encode()))
