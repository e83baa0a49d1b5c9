"""Tables in memory: NumPy arrays, nested lists, and pandas, polars or Arrow tables."""

import datetime
import decimal
import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables import limits
from lisampi.tables.buffers import from_numpy, from_texts, whole
from lisampi.tables.names import clean_name
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Batch, Part, Table, check_width, unsupported, unused_name

Column = Any  # a 1-dimensional NumPy array, or an Arrow array or chunked array

_LABEL = "the data"
_SPELLABLE = (str, numbers.Real, decimal.Decimal, np.bool_, np.datetime64)


def wrap_arrays(X: Any, y: Any = None) -> Table:
    """Present X, and y as one more column, as a table. Numeric arrays are not copied whole."""
    names, columns = _columns_of(X)
    if not columns:
        raise LisampiError("X has no columns; give at least one feature")
    named = names is not None
    names = names or [f"x{i + 1}" for i in range(len(columns))]
    columns = [_as_column(column, name) for name, column in zip(names, columns, strict=True)]
    target_name = None
    if y is not None:
        own_name, target = _target_of(y)
        target_name = unused_name(own_name, [clean_name(name) for name in names])
        names, columns = [*names, target_name], [*columns, _as_column(target, target_name)]
    for name, column in zip(names, columns, strict=True):
        if len(column) != len(columns[0]):
            raise LisampiError(
                f"X has {len(columns[0]):,} rows but {quoted(name)} has {len(column):,}; "
                "give one value for each row"
            )
    part = _InMemory(names, columns, named)
    return Table([part], ReadOptions(), in_memory=True, target_name=target_name)


class _InMemory(Part):
    def __init__(self, names: list[str], columns: list[Column], named: bool) -> None:
        self.named = named
        self._columns = columns
        types = [_piece(column, n, 0, 0).type for n, column in zip(names, columns, strict=True)]
        super().__init__(_LABEL, names, types)

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        rows, step = len(self._columns[0]), limits.block_rows(len(names))
        for start in range(0, rows, step):
            stop = min(start + step, rows)
            columns = {n: _piece(self._columns[self.positions[n]], n, start, stop) for n in names}
            yield self.batch_from(start, columns, stop - start)


def _piece(column: Column, name: str, start: int, stop: int) -> pa.Array:
    if isinstance(column, np.ndarray):
        return numpy_to_arrow(column[start:stop], _LABEL, name)
    return whole(column.slice(start, stop - start))


def _is_a(obj: Any, module: str, *kinds: str) -> bool:
    """isinstance, for a library that is imported only if the user did so."""
    library = sys.modules.get(module)
    return library is not None and isinstance(obj, tuple(getattr(library, k) for k in kinds))


def _columns_of(X: Any) -> tuple[list[str] | None, list[Any]]:
    if _is_a(X, "pandas", "DataFrame"):
        check_width("X", X.shape[1])
        numbered = list(X.columns) == list(range(X.shape[1]))
        return None if numbered else [str(n) for n in X.columns], [cells for _, cells in X.items()]
    if _is_a(X, "polars", "LazyFrame"):
        X = X.collect()
    if _is_a(X, "polars", "DataFrame"):
        return X.columns, X.get_columns()
    if isinstance(X, pa.Table | pa.RecordBatch):
        return X.schema.names, X.columns
    if isinstance(X, Mapping):
        return [str(name) for name in X], list(X.values())
    if hasattr(X, "toarray"):
        raise LisampiError("X is a sparse matrix, which is not supported; give X.toarray()")
    if _is_a(X, "pandas", "Series") or _is_a(X, "polars", "Series"):
        return [X.name] if isinstance(X.name, str) and X.name else None, [X]
    array = _as_array(X)
    if array.dtype.names:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise LisampiError(
            f"X must be a table or an array of shape (rows, features), not {type(X).__name__} "
            f"of shape {array.shape}"
        )
    array = array[:, None] if array.ndim == 1 else array
    check_width("X", array.shape[1])
    return None, list(array.T)


def _target_of(y: Any) -> tuple[str, Any]:
    name = getattr(y, "name", None)
    if hasattr(y, "columns"):
        names, columns = _columns_of(y)
        if len(columns) != 1:
            raise LisampiError(f"y has {len(columns)} columns; give one target")
        name, y = names and names[0], columns[0]
    return (clean_name(name) if isinstance(name, str) else "") or "y", y


def _as_array(cells: Any) -> NDArray:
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


def _as_column(cells: Any, name: str) -> Column:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if _is_a(cells, "polars", "Series"):
        cells = cells.to_list() if cells.dtype == sys.modules["polars"].Object else cells.to_arrow()
        return _as_column(cells, name)
    if _is_a(cells, "pandas", "Series", "Index", "Categorical") and not isinstance(
        cells.dtype, np.dtype
    ):
        try:
            converted = pa.array(cells, from_pandas=True)
            if not isinstance(converted.type, pa.BaseExtensionType):
                return converted
        except (pa.ArrowException, TypeError):
            pass  # sparse columns and categories of mixed types go cell by cell
        return _from_objects(np.asarray(cells, object), _LABEL, name, spell_anything=True)
    array = _as_array(cells)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise LisampiError(f"{quoted(name)} has shape {array.shape}; give one value for each row")
    array = array.reshape(len(array))
    # The type of an array of objects must be settled for the whole column, not for each batch.
    return numpy_to_arrow(array, _LABEL, name) if array.dtype.kind in "OT" else array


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
        raise unsupported(label, name, "complex numbers" if kind == "c" else cells.dtype)
    if missing is not None:
        cells = np.where(missing, np.array(None), cells.astype(object))
    return from_texts(cells.tolist()) if kind in "SU" else _from_objects(cells, label, name)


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
    for kind in kinds:
        if not (spell_anything or issubclass(kind, (*_SPELLABLE, datetime.date, datetime.time))):
            raise unsupported(label, name, f"objects of type {kind.__name__}")
    # Whatever is mixed is spelt out, and then judged like the cells of a text file.
    return from_texts([None if item is None else str(item) for item in items])


def _is_null(item: Any) -> bool:
    if isinstance(item, float | np.floating | np.datetime64):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType")
