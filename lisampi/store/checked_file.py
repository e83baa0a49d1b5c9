"""An HDF5 file that is untrusted: everything is checked before it is used or allocated."""

import io
import json
import math
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import h5py
import numpy as np
from numpy.typing import NDArray

from lisampi.store.arrays import Array, Sizes
from lisampi.support.errors import LisampiError
from lisampi.support.files import SharedFile

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
COPIED_BYTES = 1 << 22
LARGEST_CHUNK_BYTES = 1 << 26
SMALL_CHUNK_BYTES, MOST_SMALL_CHUNKS = 4096, 10_000  # HDF5 spends kilobytes on each that it reads
CHECKSUM_BYTES = 4

# What h5py, json and the checks raise on content that no fit wrote.
SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AttributeError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class CheckedFile:
    def __init__(self, file: h5py.File, name: str, source: BinaryIO | None = None) -> None:
        self.name, self._file, self._source = name, file, source
        self._file_bytes = math.inf if source is None else source.seek(0, os.SEEK_END)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "CheckedFile":
        """The file stays open, so the store stays whole even if its name is reused."""
        if Path(path).exists() and not Path(path).is_file():
            raise LisampiError(f"{path} is not a file; give the store that `lisampi fit` wrote")
        try:
            source = cast(BinaryIO, SharedFile(path))
        except OSError as error:
            raise LisampiError(f"cannot open {path}: {error.strerror}; check the path") from error
        return cls._from_source(source, str(path))

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "CheckedFile":
        return cls._from_source(io.BytesIO(data), name)

    @classmethod
    def _from_source(cls, source: BinaryIO, name: str) -> "CheckedFile":
        # Through a file object, HDF5 takes no lock (they fail on many cluster file systems).
        try:
            file = h5py.File(source, "r")
        except (OSError, ValueError, OverflowError, RuntimeError) as error:
            source.seek(0)
            start = source.read(len(HDF5_SIGNATURE))
            source.close()
            if not HDF5_SIGNATURE.startswith(start):
                raise LisampiError(
                    f"{name} is not an HDF5 file; give the store that `lisampi fit` wrote"
                ) from error
            fault = (
                "cut off" if "truncated" in str(error) or len(start) < 8 else "cut off or damaged"
            )
            raise LisampiError(f"{name} is {fault}; copy it again, or fit again") from error
        checked = cls(file, name, source)
        weakref.finalize(checked, _close, file, source)
        return checked

    def pieces(self) -> Iterator[bytes]:
        """The file itself, for copying."""
        assert self._source is not None
        if isinstance(self._source, io.BytesIO):
            yield self._source.getvalue()
            return
        for start in range(0, int(self._file_bytes), COPIED_BYTES):
            yield os.pread(self._source.fileno(), COPIED_BYTES, start)

    def attribute(self, name: str, kinds: str) -> Any:
        if name not in self._file.attrs:
            return None
        attribute = self._file.attrs.get_id(name)
        usable = attribute.shape == () and attribute.dtype.kind in kinds
        return self._file.attrs[name] if usable else None

    def json(self, name: str) -> Any:
        def refuse(constant: str) -> None:
            raise ValueError(f"its {name} holds {constant}")

        text = self.attribute(name, "S")
        if text is None:
            raise ValueError(f"it has no {name}")
        return json.loads(text, parse_constant=refuse)

    def array(self, path: str, kind: Array, sizes: Sizes) -> h5py.Dataset:
        node = self._file
        for name in path.split("/"):
            link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
            if not isinstance(link, h5py.HardLink):
                raise ValueError(f"{path} is missing or a link")
            node = node[name]
        dtype, dimensions = kind
        # The type comes first: of variable-length text, even the fill value can make HDF5 loop.
        if isinstance(node, h5py.Dataset) and node.dtype != np.dtype(dtype):
            raise ValueError(f"{path} has the wrong type")
        if not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            raise ValueError(f"{path} is not an array held in this file")
        # A filter would load a plug-in, or let a few bytes stand for very many.
        if node.id.get_create_plist().get_nfilters() != node.fletcher32:
            raise ValueError(f"{path} is compressed")
        if len(node.shape or ()) != len(dimensions):
            raise ValueError(f"{path} has the wrong type")
        if any(sizes.get(name, n) != n for name, n in zip(dimensions, node.shape, strict=True)):
            raise ValueError(f"{path} has the wrong shape")
        if math.prod(node.shape) * node.dtype.itemsize > self._file_bytes:
            raise ValueError(f"{path} claims more than the file holds")
        if node.chunks and not _has_whole_chunks(node):
            raise ValueError(f"{path} has chunks that are missing or of the wrong size")
        return node

    def read(self, path: str, kind: Array, sizes: Sizes, low: Any, high: Any) -> NDArray[Any]:
        values = self.array(path, kind, sizes)[...]
        if not ((low <= values) & (values <= high)).all():
            raise ValueError(f"{path} holds impossible values")
        return values

    @contextmanager
    def explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except SIGNS_OF_DAMAGE as error:
            cause = str(error).partition("; ")[0].splitlines() or [type(error).__name__]
            raise LisampiError(
                f"{self.name} is damaged ({cause[0][:200]}); copy it again, or fit again"
            ) from error


def _has_whole_chunks(array: h5py.Dataset) -> bool:
    """HDF5 trusts each chunk's recorded size, and reads past the end of one that is too short."""
    size = math.prod(array.chunks) * array.dtype.itemsize + CHECKSUM_BYTES * array.fletcher32
    count = math.prod(-(-n // step) for n, step in zip(array.shape, array.chunks, strict=True))
    if size > LARGEST_CHUNK_BYTES or (size < SMALL_CHUNK_BYTES and count > MOST_SMALL_CHUNKS):
        return False
    if array.id.get_num_chunks() != count:
        return False

    def is_odd(chunk: Any) -> bool | None:  # None lets chunk_iter go on
        return chunk.size != size or chunk.filter_mask != 0 or None

    if hasattr(array.id, "chunk_iter"):  # from HDF5 1.12.3; the other way takes quadratic time
        return not array.id.chunk_iter(is_odd)
    return not any(is_odd(array.id.get_chunk_info(index)) for index in range(count))


def _close(file: h5py.File, source: BinaryIO) -> None:
    file.close()
    source.close()
