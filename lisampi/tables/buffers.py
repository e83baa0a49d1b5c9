"""Arrow arrays from and to NumPy, by way of their buffers.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, which
takes longer than reading most tables.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def is_text(kind: pa.DataType) -> bool:
    return kind in _TEXT_TYPES


_TEXT_TYPES = (
    *(pa.string(), pa.large_string(), pa.string_view()),
    *(pa.binary(), pa.large_binary(), pa.binary_view()),
)


def holds_cells(kind: pa.DataType) -> bool:
    """Whether a type is one of numbers, dates or text, and not of lists, records and the like."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_interval(kind):
        return False
    plain = pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind)
    return plain or is_text(kind)


def to_numpy(array: pa.Array, dtype: type, null: float) -> NDArray:
    """The values of a fixed-width array that holds `dtype`; may be a read-only view."""
    if len(array) == 0:
        return np.empty(0, dtype)
    values: NDArray = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))
    values = values[array.offset :]
    return np.where(to_mask(array.is_null()), dtype(null), values) if array.null_count else values


def to_mask(flags: pa.Array) -> NDArray[np.bool_]:
    return to_numpy(flags.cast(pa.uint8()), np.uint8, 0).view(np.bool_)


def from_numpy(values: NDArray, missing: NDArray[np.bool_] | None = None) -> pa.Array:
    """An array of numbers, booleans, timestamps or durations."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values.view("u1")
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(data)])


def logarithm(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """NumPy's own differs in its last bit between processors, which would bar a resume."""
    return to_numpy(pc.ln(from_numpy(values)), np.float64, np.nan)


def from_seconds(seconds: NDArray[np.float64]) -> pa.Array:
    """Timestamps from seconds since 1970. What no calendar reaches, NaN too, is missing."""
    known = np.abs(seconds) < 1e12
    whole_seconds, fraction = np.divmod(np.where(known, seconds, 0), 1)
    ticks = whole_seconds.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return from_numpy(ticks.view("M8[us]"), ~known)


def repeated_text(cell: str | None, rows: int) -> pa.Array:
    return pa.nulls(rows) if cell is None else pa.repeat(from_texts([cell])[0], rows)


def from_texts(texts: Sequence[str | bytes | None]) -> pa.Array:
    encoded = [t.encode(errors="replace") if isinstance(t, str) else t or b"" for t in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    valid = np.packbits(np.array([text is not None for text in texts], bool), bitorder="little")
    buffers = [pa.py_buffer(data) for data in (valid, offsets, b"".join(encoded))]
    kind = pa.large_binary() if any(isinstance(t, bytes) for t in texts) else pa.large_string()
    return pa.Array.from_buffers(kind, len(texts), buffers)


def text_bytes(array: pa.Array) -> bytes:
    """The cells of a string array, end to end."""
    if len(array) == 0 or array.buffers()[2] is None:
        return b""
    offsets = _offsets(array)
    return array.buffers()[2][int(offsets[0]) : int(offsets[-1])].to_pybytes()


def longer_cells_starting(array: pa.Array, first_bytes: bytes) -> pa.Array:
    """The cells of a string array that start with one of these bytes, and go on."""
    if not (text := text_bytes(array)):
        return array[:0]
    offsets = _offsets(array)
    first = np.frombuffer(text, np.uint8).take(offsets[:-1] - offsets[0], mode="clip")
    starting = np.logical_or.reduce([first == byte for byte in first_bytes])
    return array.filter(from_numpy(starting & (np.diff(offsets) > 1)))


def _offsets(array: pa.Array) -> NDArray:
    width = np.int64 if array.type == pa.large_string() else np.int32
    return np.frombuffer(array.buffers()[1], width, array.offset + len(array) + 1)[array.offset :]


def distinct_cells(array: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The distinct cells in order of appearance, and each row's index in them (-1 for null)."""
    encoded = pc.dictionary_encode(array)
    return encoded.dictionary, to_numpy(encoded.indices, np.int32, -1)


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
