"""One column of NumPy, pandas, polars or Python objects as something that Arrow can slice."""

import datetime
import decimal
import numbers
import sys
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.tables.buffers import from_numpy, from_texts, whole
from lisampi.tables.table import unreadable

Column = Any  # a 1-dimensional NumPy array, or an Arrow array or chunked array

_SPELLABLE = (
    *(str, numbers.Real, decimal.Decimal, np.bool_),
    *(np.datetime64, datetime.date, datetime.time),
)


def is_a(obj: Any, module: str, *kinds: str) -> bool:
    """isinstance, for a library that is imported only if the user did so."""
    library = sys.modules.get(module)
    return library is not None and isinstance(obj, tuple(getattr(library, k) for k in kinds))


def as_array(cells: Any) -> NDArray:
    if isinstance(cells, np.ma.MaskedArray):
        return cells
    try:
        array = np.asarray(cells)
    except ValueError:
        raise LisampiError(
            "the rows differ in length; give each the same number of cells"
        ) from None
    # NumPy turns a list that mixes numbers and text into text, NaN included.
    mixed = array.dtype.kind in "US" and not isinstance(cells, np.ndarray)
    return np.array(cells, object) if mixed else array


def as_column(cells: Any, label: str, name: str) -> Column:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if is_a(cells, "polars", "Series"):
        cells = cells.to_list() if cells.dtype == sys.modules["polars"].Object else cells.to_arrow()
        return as_column(cells, label, name)
    if is_a(getattr(cells, "dtype", None), "pandas", "CategoricalDtype"):
        return _from_categories(getattr(cells, "array", cells), label, name)
    if is_a(cells, "pandas", "Series", "Index") and not isinstance(cells.dtype, np.dtype):
        try:
            converted = pa.array(cells, from_pandas=True)
            if not isinstance(converted.type, pa.BaseExtensionType):
                return converted
        except (pa.ArrowException, TypeError):
            pass  # sparse columns, periods and intervals go cell by cell
        return _from_objects(np.asarray(cells, object), label, name, spell_anything=True)
    try:
        array = as_array(cells)
    except LisampiError:
        raise unreadable(label, name, "lists") from None
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise unreadable(label, name, f"an array of shape {array.shape}")
    array = array.reshape(len(array))
    # The type of an array of objects must be settled for the whole column, not for each batch.
    return numpy_to_arrow(array, label, name) if array.dtype.kind in "OT" else array


def rows_of(column: Column, start: int, stop: int, label: str, name: str) -> pa.Array:
    if isinstance(column, np.ndarray):
        return numpy_to_arrow(column[start:stop], label, name)
    return whole(column.slice(start, stop - start))


def _from_categories(cells: Any, label: str, name: str) -> pa.Array:
    levels = cells.categories
    if levels.dtype == object:
        levels = _from_objects(np.asarray(levels), label, name, spell_anything=True)
    levels = rows_of(as_column(levels, label, name), 0, len(levels), label, name)
    indices = from_numpy(cells.codes, cells.codes < 0)
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=bool(cells.ordered))


def numpy_to_arrow(cells: NDArray, label: str, name: str) -> pa.Array:
    missing = np.ma.getmaskarray(cells) if isinstance(cells, np.ma.MaskedArray) else None
    cells = np.asarray(cells)
    kind = cells.dtype.kind
    if kind in "mM":
        missing = np.isnat(cells) if missing is None else missing | np.isnat(cells)
        return from_numpy(cells.astype(f"{kind}8[us]"), missing)
    if kind == "f" and cells.itemsize not in (4, 8):
        cells = cells.astype(np.float64)
    if kind in "biuf":
        return from_numpy(cells, missing)
    if kind not in "OSTU":
        raise unreadable(label, name, "complex numbers" if kind == "c" else cells.dtype)
    if kind == "U" and _code_points(cells).max(initial=0) > sys.maxunicode:
        raise unreadable(label, name, "damaged text")
    if missing is not None:
        cells = np.where(missing, np.array(None), cells.astype(object))
    return from_texts(cells.tolist()) if kind in "SU" else _from_objects(cells, label, name)


def _code_points(texts: NDArray) -> NDArray[np.uint32]:
    return np.ascontiguousarray(texts, texts.dtype.newbyteorder("=")).view(np.uint32)


def _from_objects(cells: NDArray, label: str, name: str, spell_anything: bool = False) -> pa.Array:
    items = [None if _is_null(item) else item for item in cells.tolist()]
    kinds = set(map(type, items)) - {type(None)}
    if all(issubclass(kind, str | bytes) for kind in kinds):
        return from_texts(items)
    missing = np.array([item is None for item in items])
    if all(issubclass(kind, bool | np.bool_) for kind in kinds):
        return from_numpy(np.array([bool(item) for item in items]), missing)
    if all(issubclass(kind, float | np.floating) for kind in kinds):
        return from_numpy(np.array(items, np.float64), missing)
    if all(issubclass(kind, datetime.timedelta) for kind in kinds):
        return from_numpy(
            np.array([0.0 if i is None else i.total_seconds() for i in items]), missing
        )
    for kind in kinds:
        if not (spell_anything or issubclass(kind, _SPELLABLE)):
            raise unreadable(label, name, f"objects of type {kind.__name__}")
    # Whatever is mixed is spelt out, and then judged like the cells of a text file.
    return from_texts([None if item is None else str(item) for item in items])


def _is_null(item: Any) -> bool:
    if isinstance(item, float | np.floating | np.datetime64):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType")
