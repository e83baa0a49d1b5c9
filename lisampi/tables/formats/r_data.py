"""R's .rds and .RData, through rdata. R's format cannot be read in pieces."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables.buffers import from_numpy, from_seconds, from_texts
from lisampi.tables.cells.levels import code_labels
from lisampi.tables.formats.arrays import InMemory
from lisampi.tables.formats.libraries import explaining_damage, optional_library
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Part

_Attributes = Mapping[str, Any]
_Converter = Callable[[Any], Any]

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class _Frame(NamedTuple):
    names: list[str] | None
    columns: list[Any]


class _Labelled(NamedTuple):
    codes: NDArray
    labels: dict[Any, str] | None  # None if rdata has dropped their names


def read_r_file(path: Path, label: str, options: ReadOptions) -> Part:
    """`path` is not compressed."""
    rdata = optional_library("rdata", label, "R")
    data = path.read_bytes()
    is_workspace = data.startswith(b"RD")
    with explaining_damage(label, "R"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class, such as tbl_df, that it passes over
        parsed = rdata.parser.parse_data(data, extension=".rda" if is_workspace else ".rds")
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        convert = rdata.conversion.SimpleConverter(_CONSTRUCTORS, default_encoding=encoding).convert
        saved = _members(parsed.object, convert) if is_workspace else {"": parsed.object}
        objects = {name: convert(each) for name, each in saved.items() if _is_table(each, convert)}
        frame = _only_frame(objects, label, options.sheet)
    cells = [each.codes if isinstance(each, _Labelled) else _plain(each) for each in frame.columns]
    part = InMemory(label, frame.names, cells)
    part.orders_classes = True
    for name, column in zip(part.names, frame.columns, strict=True):
        if isinstance(column, _Labelled) and column.labels:
            part.value_labels[name] = code_labels(column.labels)
        elif isinstance(column, _Labelled) and column.labels is None:
            part.warn(f"{label}: value labels need rdata 1.0 or later, so codes were read instead")
    return part


def _members(node: Any, convert: _Converter) -> dict[str, Any]:
    """The parsed objects of a pairlist, such as a workspace or attributes, by name."""
    members = {}
    while node is not None and node.info.type.name == "LIST":
        members[str(convert(node.tag))], node = node.value
    return members


def _is_table(node: Any, convert: _Converter) -> bool:
    """A workspace also holds functions and models, on which the converter can fail."""
    return not {"row.names", "dim"}.isdisjoint(_members(node.attributes, convert))


def _only_frame(objects: dict[str, Any], label: str, wanted: str | None) -> _Frame:
    found = {name: _as_frame(each) for name, each in objects.items()}
    frames = {name: frame for name, frame in found.items() if frame and frame.columns}
    if not frames:
        raise LisampiError(f"{label} holds no data frame or matrix; save one with saveRDS")
    if wanted in frames:
        return frames[wanted]
    if len(frames) == 1 and (wanted is None or "" in frames):
        return next(iter(frames.values()))
    fault = "holds several tables" if wanted is None else f"has no table {quoted(wanted)}"
    raise LisampiError(f"{label} {fault}; give --sheet with one of {listed(frames)}")


def _as_frame(saved: Any) -> _Frame | None:
    if getattr(saved, "ndim", None) != 2:
        return saved if isinstance(saved, _Frame) else None
    return _Frame(_names(saved, axis=1), list(_plain(saved).T))


def _names(array: Any, axis: int) -> list[str] | None:
    """rdata gives an array that has names as an xarray."""
    named = hasattr(array, "coords") and array.dims[axis] in array.coords
    return [str(name) for name in array.coords[array.dims[axis]].values] if named else None


def _plain(vector: Any) -> Any:
    return vector.values if hasattr(vector, "coords") else vector


def _numbers(vector: Any) -> NDArray[np.float64]:
    return np.ma.filled(np.ma.asarray(_plain(vector)).astype(np.float64), np.nan)


def _data_frame(columns: Any, attributes: _Attributes) -> _Frame:
    # Of two columns with one name rdata keeps the last; repeating it lets the part refuse them.
    names = [str(name) for name in attributes.get("names", ())]
    return _Frame(names, [columns[name] for name in names])


def _factor(codes: Any, attributes: _Attributes) -> pa.Array:
    index = _numbers(codes) - 1
    indices = from_numpy(np.nan_to_num(index).astype(np.int32), np.isnan(index))
    levels = from_texts(_plain(attributes["levels"]).tolist())
    return pa.DictionaryArray.from_arrays(indices, levels, ordered="ordered" in attributes["class"])


def _labelled(codes: Any, attributes: _Attributes) -> _Labelled:
    """What the package haven makes of a column from Stata, SAS or SPSS."""
    codes = np.ma.asarray(_plain(codes))
    missing = np.isin(codes.data, attributes.get("na_values", ()))
    if "na_range" in attributes:
        low, high = attributes["na_range"]
        missing |= (low <= codes.data) & (codes.data <= high)
    labels: dict[Any, str] | None = {}
    if (labelled := attributes.get("labels")) is not None:
        names = _names(labelled, axis=0)
        labels = dict(zip(_plain(labelled).tolist(), names, strict=True)) if names else None
    return _Labelled(np.ma.masked_where(missing, codes), labels)


def _integer64(bits: Any, _: _Attributes) -> NDArray:
    """The package bit64 keeps its integers in the bits of doubles."""
    return np.ma.masked_equal(np.asarray(bits, np.float64).view(np.int64), np.iinfo(np.int64).min)


_CONSTRUCTORS = {
    "data.frame": _data_frame,
    "factor": _factor,
    "Date": lambda days, _: from_seconds(_numbers(days) * _SECONDS["days"]),
    "POSIXct": lambda seconds, _: from_seconds(_numbers(seconds)),
    "hms": lambda seconds, _: from_seconds(_numbers(seconds)),
    "difftime": lambda count, about: _numbers(count) * _SECONDS[str(about["units"][0])],
    "haven_labelled": _labelled,
    "integer64": _integer64,
}
