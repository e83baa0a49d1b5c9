"""A digest of binned rows that does not depend on how they are cut into blocks, or among ranks."""

import hashlib
import zlib
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from lisampi.tables import Block

# A CRC-32 is a polynomial over GF(2), with the coefficient of x^0 in its highest bit.
_MODULUS, _ONE, _X_TO_THE_8 = 0xEDB88320, 1 << 31, 1 << 23


class Fingerprint:
    """A checksum of each column."""

    def __init__(self) -> None:
        self._checksums: dict[int | str, int] = {}
        self._lengths: dict[int | str, int] = {}

    def add(self, block: "Block") -> None:
        columns = [*block.bins] if block.target is None else [*block.bins, block.target]
        keys: list[int | str] = [*range(len(columns)), *block.numbers]
        for key, column in zip(keys, [*columns, *block.numbers.values()], strict=True):
            so_far = self._checksums.get(key, 0)
            self._checksums[key] = zlib.crc32(np.ascontiguousarray(column).data, so_far)
            self._lengths[key] = self._lengths.get(key, 0) + column.nbytes

    def merge(self, later: "Fingerprint") -> None:
        """Take in the fingerprint of the rows that follow these."""
        for key, length in later._lengths.items():
            shifted = _product(self._checksums.get(key, 0), _shift_by(length))
            self._checksums[key] = shifted ^ later._checksums[key]
            self._lengths[key] = self._lengths.get(key, 0) + length

    def text(self) -> str:
        return hashlib.sha256(str(self._checksums).encode()).hexdigest()


@lru_cache(maxsize=8)
def _shift_by(length: int) -> int:
    """x to the power 8 × length, by which so many further bytes multiply a checksum."""
    power, square = _ONE, _X_TO_THE_8
    while length:
        power = _product(power, square) if length & 1 else power
        square, length = _product(square, square), length >> 1
    return power


def _product(a: int, b: int) -> int:
    product = 0
    for degree in range(32):
        product ^= b * (a >> (31 - degree) & 1)
        b = (b >> 1) ^ (_MODULUS * (b & 1))
    return product
