"""What users of pandas and scikit-learn write from habit, as the tables and roles that it means."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from lisampi.spec.schema import Schema
from lisampi.support.errors import UsageError
from lisampi.support.phrases import listed
from lisampi.tables.formats.arrays import wrap_arrays
from lisampi.tables.formats.conversion import is_a
from lisampi.tables.names import clean_name
from lisampi.tables.options import COLUMN_ROLES, COMPANION_OPTIONS, Roles
from lisampi.tables.survey.matching import find_columns
from lisampi.tables.table import Table


def training_table(X: Any, y: Any, **choices: Any) -> tuple[Table, Roles]:
    """`choices` are fields of `Roles`. `y` and each companion is an array, or a label in X."""
    table, named = _with_arrays(X, y, {key: choices.get(key) for key in COMPANION_OPTIONS.values()})
    selector = ColumnSelector(X, table)
    target = selector.names("y", y)[0] if _is_label(y) else table.target_name
    choices |= named
    for role in COLUMN_ROLES:
        if choices.get(role) is not None:
            choices[role] = selector.names(role, choices[role])
    given = {name: choice for name, choice in choices.items() if choice is not None}
    return table, Roles(target or "", **given)


def later_table(schema: Schema, X: Any, y: Any = None, **companions: Any) -> Table:
    """Rows to predict at, or to explain. `y` and the companions are as in `training_table`."""
    features = {feature.name for feature in schema.plain_features}
    if is_a(X, "pandas", "Series") and _is_row(X, features):
        X = X.to_frame().T.infer_objects()
    elif _has_fields(X, features):  # a row of itertuples
        X = [X._asdict()]
    elif isinstance(X, list) and X and all(_has_fields(row, features) for row in X):
        X = [row._asdict() for row in X]
    if is_a(X, "pandas", "DataFrame") and _are_numbers(X.columns):
        X = _with_trained_names(X, schema)
    table, named = _with_arrays(X, y, companions)
    table.given = named
    if _is_label(y):
        table.target_name = ColumnSelector(X, table).find("y", y)
    return table


def _is_label(given: Any) -> bool:
    return isinstance(given, str | numbers.Integral)


def _with_arrays(X: Any, y: Any, companions: dict[str, Any]) -> tuple[Table, dict[str, str]]:
    """The table with all that was given as arrays, and the column for each companion's option."""
    given = {key: _as_label(X, cells) for key, cells in companions.items() if cells is not None}
    arrays = {key: cells for key, cells in given.items() if not _is_label(cells)}
    table = wrap_arrays(X, None if _is_label(y) else y, arrays)
    for name, cells in {"y": y, **arrays}.items():
        if warning := alignment_warning(X, cells, name):
            table.warn(warning)
    selector = ColumnSelector(X, table)
    named = {
        key: selector.names(key, label)[0] for key, label in given.items() if key not in arrays
    }
    return table, named | dict(zip(arrays, table.apart, strict=True))


def _as_label(X: Any, cells: Any) -> Any:
    """frame["w"] stands for that column, which must then not be a feature."""
    name = getattr(cells, "name", None)
    is_column = _is_label(name) and name in list(getattr(X, "columns", ()))
    return name if is_column and hasattr(cells, "equals") and cells.equals(X[name]) else cells


def feature_names(X: Any, table: Table, chosen: Any) -> list[str] | None:
    """Some of a model's features, which may be given as the labels of X or as a mask of them."""
    if chosen is None:
        return None
    if is_a(X, "pandas", "DataFrame"):
        return ColumnSelector(X, table).names("features", chosen)
    return [str(name) for name in as_list(chosen)]


def alignment_warning(X: Any, y: Any, name: str = "y") -> str | None:
    if not (is_a(X, "pandas", "DataFrame", "Series") and is_a(y, "pandas", "DataFrame", "Series")):
        return None
    ours, theirs = X.index, y.index
    if ours.nlevels != theirs.nlevels or ours.equals(theirs) or not ours.is_unique:
        return None
    if not ours.isin(theirs).all():
        return None  # one was given a new index, so position is what is meant
    return (
        f"X and {name} have the same index in different orders, and their rows were paired by "
        f"position; if they should be paired by label, give {name}.loc[X.index]"
    )


class ColumnSelector:
    """Turns a label, a position, a mask or any collection of them into the table's own names."""

    def __init__(self, X: Any, table: Table) -> None:
        self._table = table
        self._names = [
            name for name in table.names if name not in (table.target_name, *table.apart)
        ]
        labels = list(X.columns) if is_a(X, "pandas", "DataFrame") else []
        self._of_label = dict(zip(labels, self._names, strict=False))
        self._numbers_are_labels = any(isinstance(label, numbers.Integral) for label in labels)
        self._counted: set[str] = set()  # the roles for which positions have been warned of

    def names(self, role: str, chosen: Any) -> list[str]:
        items = as_list(chosen, self._of_label)
        if is_mask(items):
            return masked(role, items, self._names)
        found = [self._name(role, item) for item in items]
        return in_table_order(found, self._names) if isinstance(chosen, set | frozenset) else found

    def find(self, role: str, item: Any) -> str:
        return find_columns(self._table, [self._name(role, item)], role)[0]

    def _name(self, role: str, item: Any) -> str:
        if isinstance(item, Hashable) and item in self._of_label:
            return self._of_label[item]
        if not isinstance(item, numbers.Integral) or str(item) in self._names:
            return str(item)
        if self._numbers_are_labels:
            raise UsageError(
                f"{role} names {item}, which is not a column of X; "
                f"its columns are {listed(map(str, self._of_label), 12)}"
            )
        if not 1 <= int(item) <= len(self._names):
            raise UsageError(
                f"{role} counts columns from 1 to {len(self._names):,}, so {item} is none; "
                f"give names, such as {self._names[0]!r} for the first"
            )
        name = self._names[int(item) - 1]
        if role not in self._counted:
            self._counted.add(role)
            self._table.warn(
                f"{role} counts columns from 1, so {item} was taken as {name!r}; "
                "give names to leave no doubt"
            )
        return name


def as_list(chosen: Any, labels: Iterable[Any] = ()) -> list[Any]:
    """One column, or a collection of them. A tuple is one if it is among the `labels`."""
    single = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    return (
        [chosen]
        if single or (isinstance(chosen, tuple) and chosen in list(labels))
        else list(chosen)
    )


def in_table_order(chosen: Iterable[str], names: Sequence[str]) -> list[str]:
    """For a set, whose own order differs from run to run, as the draws then would."""
    place = {name: i for i, name in enumerate(names)}
    return sorted(chosen, key=lambda name: (place.get(clean_name(name), -1), name))


def is_mask(items: Sequence[Any]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def masked(role: str, mask: Sequence[Any], names: Sequence[str]) -> list[str]:
    if len(mask) != len(names):
        raise UsageError(
            f"{role} is a mask of length {len(mask):,}, but X has {len(names):,} columns; "
            "give one flag for each column, or give names"
        )
    return [name for name, flag in zip(names, mask, strict=True) if flag]


def _is_row(series: Any, features: set[str]) -> bool:
    """As X.iloc[0] is. Otherwise it is the one column of a model that has only one."""
    if _are_numbers(series.index):
        return len(features) > 1 and not isinstance(series.name, str)
    return not features.isdisjoint(clean_name(str(label)) for label in series.index)


def _has_fields(row: Any, features: set[str]) -> bool:
    return isinstance(row, tuple) and features <= set(getattr(row, "_fields", ()))


def _are_numbers(labels: Any) -> bool:
    return labels.dtype.kind in "iu" or labels.inferred_type == "integer"


def _with_trained_names(frame: Any, schema: Schema) -> Any:
    """Labels 0, 1, ... in that order go by position, as x1, x2, ...; in any other, by name."""
    features = {feature.name for feature in schema.plain_features}
    if features <= set(map(str, frame.columns)):
        return frame.rename(columns=str)
    in_order = list(frame.columns) == list(range(frame.shape[1]))
    names = tuple(f"x{label + 1}" for label in frame.columns)
    if names == schema.columns or (not in_order and features <= set(names)):
        return frame.set_axis(names, axis=1)
    return frame
