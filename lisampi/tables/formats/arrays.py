"""Tables in memory: NumPy arrays, nested lists, and pandas, polars or Arrow tables."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables import limits
from lisampi.tables.formats.conversion import Column, as_array, as_column, is_a, rows_of
from lisampi.tables.names import clean_name
from lisampi.tables.table import Batch, Part, Table, UnreadableColumn, check_width, unused_name

_LABEL = "the data"


def wrap_arrays(X: Any, y: Any = None, beside: Mapping[str, Any] | None = None) -> Table:
    """Present X, with y and any arrays `beside` it as further columns, as a table.

    Numeric arrays are not copied whole.
    """
    names, columns = columns_of(X)
    if not columns:
        raise LisampiError("X has no columns; give at least one feature")
    own = [clean_name(name) for name in names or _numbered(len(columns))]
    y_name, target = ("", None) if y is None else single_column(y, "y")
    further = {} if y is None else {unused_name(y_name or "y", own): target}
    for name, cells in (beside or {}).items():
        further[unused_name(name, [*own, *further])] = single_column(cells, name)[1]
    part = InMemory(_LABEL, [*own, *further], [*columns, *further.values()])
    part.named = names is not None
    table = Table([part], part.names, in_memory=True, apart=list(further)[y is not None :])
    table.target_name = None if y is None else next(iter(further))
    table.target_namesake = y_name if y_name and y_name in own else None
    return table


class InMemory(Part):
    def __init__(self, label: str, names: list[str] | None, columns: list[Any]) -> None:
        self.named = names is not None
        names = names or _numbered(len(columns))
        self._columns: dict[int, Column] = {}
        types, opaque = [pa.null()] * len(names), {}
        for i, (name, cells) in enumerate(zip(names, columns, strict=True)):
            try:
                column = as_column(cells, label, name)
                types[i] = rows_of(column, 0, 0, label, name).type
                self._columns[i] = column
            except UnreadableColumn as error:
                opaque[i] = error.holds
        super().__init__(label, names, types)
        self.opaque = {self.names[i]: holds for i, holds in opaque.items()}
        self._rows = next(map(len, self._columns.values()), 0)
        for i, column in self._columns.items():
            if len(column) != self._rows:
                raise LisampiError(
                    f"X has {self._rows:,} rows but {quoted(names[i])} has {len(column):,}; "
                    "give one value for each row"
                )

    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        step = limits.block_rows(len(names))
        columns = {name: self._columns[self.positions[name]] for name in names}
        for start in range(0, self._rows, step):
            stop = min(start + step, self._rows)
            cells = {
                n: rows_of(column, start, stop, self.label, n) for n, column in columns.items()
            }
            yield self.batch_from(start, cells, stop - start)


def _numbered(columns: int) -> list[str]:
    return [f"x{i + 1}" for i in range(columns)]


def columns_of(X: Any) -> tuple[list[str] | None, list[Any]]:
    """The names, if it has any, and the cells of each column."""
    if is_a(X, "pandas", "DataFrame"):
        check_width("X", X.shape[1])
        numbered = list(X.columns) == list(range(X.shape[1]))
        return None if numbered else [str(n) for n in X.columns], [cells for _, cells in X.items()]
    if is_a(X, "polars", "LazyFrame"):
        X = X.collect()
    if is_a(X, "polars", "DataFrame"):
        return X.columns, X.get_columns()
    if is_a(X, "pandas", "Series") or is_a(X, "polars", "Series"):
        return [X.name] if isinstance(X.name, str) and X.name else None, [X]
    if hasattr(X, "__arrow_c_stream__") and not isinstance(X, pa.Table | pa.ChunkedArray):
        X = pa.RecordBatchReader.from_stream(X).read_all()
    if isinstance(X, pa.Table | pa.RecordBatch):
        return X.schema.names, X.columns
    if hasattr(X, "toarray"):
        raise LisampiError("X is a sparse matrix, which is not supported; give X.toarray()")
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        keys = dict.fromkeys(key for row in X for key in row)
        X = {key: _objects([row.get(key) for row in X]) for key in keys}
    if isinstance(X, Mapping):
        return [str(name) for name in X], _columns_of_mapping(X)
    return _columns_of_array(X)


def _objects(cells: Sequence[Any]) -> Any:
    return np.fromiter(cells, object, len(cells))  # np.array would look into cells that are lists


def _columns_of_mapping(X: Mapping[Any, Any]) -> list[Any]:
    """A mapping of single cells is one row, and one of mappings is what to_dict() gives."""
    columns = list(X.values())
    if all(isinstance(cell, str | bytes) or not hasattr(cell, "__len__") for cell in columns):
        return [_objects([cell]) for cell in columns]
    if all(isinstance(column, Mapping) for column in columns):
        rows = dict.fromkeys(row for column in columns for row in column)
        return [_objects([column.get(row) for row in rows]) for column in columns]
    return columns


def _columns_of_array(X: Any) -> tuple[list[str] | None, list[Any]]:
    if isinstance(X, str | os.PathLike):
        raise LisampiError(
            f"X must be a table, not the name of one ({quoted(X)}); read the file first, "
            "as with pandas.read_csv, or give it to the lisampi command"
        )
    array = as_array(X)
    if array.dtype.names:
        return list(array.dtype.names), [np.atleast_1d(array)[name] for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise LisampiError(
            f"X must be a table or an array of shape (rows, features), not {type(X).__name__} "
            f"of shape {array.shape}"
        )
    array = array[:, None] if array.ndim == 1 else array
    check_width("X", array.shape[1])
    return None, list(array.T)


def single_column(y: Any, role: str) -> tuple[str, Any]:
    """Its own name, or else "", and its cells."""
    name = getattr(y, "name", None)
    if (
        is_a(y, "pandas", "DataFrame")
        or is_a(y, "polars", "DataFrame")
        or hasattr(y, "num_columns")
    ):
        names, columns = columns_of(y)
        if len(columns) != 1:
            raise LisampiError(f"{role} has {len(columns)} columns; give one")
        name, y = names and names[0], columns[0]
    return clean_name(name) if isinstance(name, str) else "", y
