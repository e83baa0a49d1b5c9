"""Reading a store. The file is untrusted: everything is checked before it is used or allocated."""

import io
import json
import math
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import check_forests
from lisampi.spec.forests import Forests, Piece
from lisampi.spec.specification import Specification
from lisampi.store import arrays as stored
from lisampi.store.measurements import Measurements
from lisampi.support.errors import LisampiError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
PIECE_BYTES = 1 << 22
LARGEST_CHUNK_BYTES = 1 << 26
SMALL_CHUNK_BYTES, MOST_SMALL_CHUNKS = 4096, 10_000  # HDF5 spends kilobytes on each that it reads
CHECKSUM_BYTES = 4
ITEM_BYTES = np.array([1, 4, 6, 1])  # of each of stored.FOREST_ARRAYS
MOST_ITEMS_PER_TREE = np.array([1, 255, 254, 254 * 32])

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


class Store:
    def __init__(self, file: h5py.File, name: str, source: BinaryIO | None = None) -> None:
        self.name, self._file, self._source = name, file, source
        self._file_bytes = math.inf if source is None else source.seek(0, os.SEEK_END)
        self._check_format()
        with self._explaining_damage():
            self.spec = Specification.from_json(self._json("description"))
            self._forest_arrays = [self._array(path) for path in stored.FOREST_ARRAYS]
            self._offsets = self._array("forests/offsets")
            self.shard_rows: NDArray[np.int64] = self._read("shards/rows", 1, 2**62)
            self.shard_sigma2: NDArray[np.float64] = self._read("shards/sigma2", 0, 1e300)
            self.weights: NDArray[np.float64] = self._read("shards/weights", 0, 1)
            self.moves: NDArray[np.int64] = self._read("shards/moves", 0, 2**62)
            self.sigma2: NDArray[np.float64] = self._read("posterior/sigma2", 0, 1e300)
            if sum(self.shard_rows.tolist()) != self.spec.rows:
                raise ValueError("the shards' rows do not add up")
            if not np.allclose(self.weights.sum(axis=0), 1):
                raise ValueError("the shards' weights do not add up to 1")

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        """The file stays open, so the store stays whole even if its name is reused."""
        if Path(path).exists() and not Path(path).is_file():
            raise LisampiError(f"{path} is not a file; give the store that `lisampi fit` wrote")
        try:
            source = open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise LisampiError(f"cannot open {path}: {error.strerror}; check the path") from error
        return cls._from_source(source, str(path))

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Store":
        return cls._from_source(io.BytesIO(data), name)

    @classmethod
    def _from_source(cls, source: BinaryIO, name: str) -> "Store":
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
        try:
            store = cls(file, name, source)
            _ = store.measurements
        except BaseException:
            _close(file, source)
            raise
        weakref.finalize(store, _close, file, source)
        return store

    @cached_property
    def measurements(self) -> Measurements:
        with self._explaining_damage():
            saved = self._json("findings")
            # They get printed, and JSON can spell what cannot be: 1e999, half a surrogate pair.
            json.dumps(saved, indent=1, allow_nan=False, ensure_ascii=False).encode()
            return Measurements.from_json(saved, len(self.spec.schema.features))

    @cached_property
    def probe_draws(self) -> NDArray[np.float64]:
        """(chains, draws, probe rows): f at a sample of training rows."""
        with self._explaining_damage():
            return self._read("posterior/f", -1e300, 1e300)

    @property
    def forest_bytes(self) -> int:
        return sum(array.nbytes for array in self._forest_arrays)

    def file_pieces(self) -> Iterator[bytes]:
        """The file itself, for copying."""
        assert self._source is not None
        if isinstance(self._source, io.BytesIO):
            yield self._source.getvalue()
            return
        for start in range(0, int(self._file_bytes), PIECE_BYTES):
            yield os.pread(self._source.fileno(), PIECE_BYTES, start)

    def pieces(self, chosen: NDArray[np.bool_]) -> Iterator[Piece]:
        """The forests marked in `chosen` (shards, chains, draws), checked, in bounded pieces."""
        options = self.spec.options
        for shard, chain in np.argwhere(chosen.any(axis=2)).tolist():
            with self._explaining_damage():
                starts = self._starts((shard * options.chains + chain) * options.draws)
            piece_of_draw = ((starts[:-1] - starts[0]) @ ITEM_BYTES) // PIECE_BYTES
            wanted = np.flatnonzero(chosen[shard, chain])
            for draws in np.split(wanted, np.flatnonzero(np.diff(piece_of_draw[wanted])) + 1):
                with self._explaining_damage():
                    forests = self._forests(starts, draws)
                yield Piece(shard, chain, draws, self.weights[shard, chain, draws], forests)

    def _starts(self, first_forest: int) -> NDArray[np.int64]:
        options = self.spec.options
        starts = self._offsets[first_forest : first_forest + options.draws + 1]
        within = (starts >= 0) & (starts <= [len(array) for array in self._forest_arrays])
        sizes = np.diff(starts, axis=0)
        possible = (sizes >= 0) & (sizes <= options.trees * MOST_ITEMS_PER_TREE)
        if not (within.all() and possible.all() and (sizes[:, 0] == options.trees).all()):
            raise ValueError("the forests' offsets are impossible")
        return starts

    def _forests(self, starts: NDArray[np.int64], draws: NDArray[np.intp]) -> Forests:
        parts = []
        for array, start in zip(self._forest_arrays, starts.T, strict=True):
            base = start[draws[0]]
            span = array[base : start[draws[-1] + 1]]
            if len(draws) <= draws[-1] - draws[0]:
                span = np.concatenate([span[start[d] - base : start[d + 1] - base] for d in draws])
            parts.append(span)
        forests = Forests(*parts)
        check_forests(*forests, len(self.spec.schema.features))
        return forests

    def _check_format(self) -> None:
        with self._explaining_damage():
            marked = self._attribute("format", "S") == stored.FORMAT.encode()
            version = self._attribute("format_version", "iu")
        if not marked:
            raise LisampiError(
                f"{self.name} is an HDF5 file but not a lisampi store; "
                "give the file that `lisampi fit` wrote"
            )
        if version is not None and version > stored.FORMAT_VERSION:
            raise LisampiError(
                f"{self.name} has the newer format version {version}, and this lisampi reads up to "
                f"{stored.FORMAT_VERSION}; upgrade lisampi"
            )
        with self._explaining_damage():
            if version != stored.FORMAT_VERSION:
                raise ValueError("it has no valid format version")

    def _attribute(self, name: str, kinds: str) -> Any:
        if name not in self._file.attrs:
            return None
        attribute = self._file.attrs.get_id(name)
        usable = attribute.shape == () and attribute.dtype.kind in kinds
        return self._file.attrs[name] if usable else None

    def _json(self, name: str) -> Any:
        def refuse(constant: str) -> None:
            raise ValueError(f"its {name} holds {constant}")

        text = self._attribute(name, "S")
        if text is None:
            raise ValueError(f"it has no {name}")
        return json.loads(text, parse_constant=refuse)

    def _array(self, path: str) -> h5py.Dataset:
        node = self._file
        for name in path.split("/"):
            link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
            if not isinstance(link, h5py.HardLink):
                raise ValueError(f"{path} is missing or a link")
            node = node[name]
        if not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            raise ValueError(f"{path} is not an array held in this file")
        # A filter would load a plug-in, or let a few bytes stand for very many.
        if node.id.get_create_plist().get_nfilters() != node.fletcher32:
            raise ValueError(f"{path} is compressed")
        dtype, dimensions = stored.ARRAYS[path]
        sizes = stored.fixed_sizes(self.spec.options)
        if node.dtype != np.dtype(dtype) or len(node.shape or ()) != len(dimensions):
            raise ValueError(f"{path} has the wrong type")
        if any(sizes.get(name, n) != n for name, n in zip(dimensions, node.shape, strict=True)):
            raise ValueError(f"{path} has the wrong shape")
        if math.prod(node.shape) * node.dtype.itemsize > self._file_bytes:
            raise ValueError(f"{path} claims more than the file holds")
        if node.chunks and not _has_whole_chunks(node):
            raise ValueError(f"{path} has chunks that are missing or of the wrong size")
        return node

    def _read(self, path: str, low: float, high: float) -> NDArray[Any]:
        values = self._array(path)[...]
        if not ((low <= values) & (values <= high)).all():
            raise ValueError(f"{path} holds impossible values")
        return values

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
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
