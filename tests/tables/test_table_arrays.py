"""Tables in memory."""

import datetime
import decimal
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from table_samples import as_text, encode, opened, read, write

from lisampi.support.errors import LisampiError
from lisampi.tables import wrap_arrays

X = np.random.default_rng(0).integers(0, 3, (30, 4)).astype(float)
Y = np.arange(30.0)


def frame():
    empty = {"keep_default_na": False, "na_values": [""]}
    return pd.read_csv(io.StringIO(as_text()), parse_dates=["day"], **empty)


FRAMES = {
    "pandas": frame,
    "pandas objects": lambda: frame().astype(object),
    "pandas nullable": lambda: frame().convert_dtypes(),
    "pandas arrow": lambda: frame().convert_dtypes(dtype_backend="pyarrow"),
    "pandas categories": lambda: frame().astype({"city": "category", "day": "M8[ns]"}),
    "pandas zoned": lambda: frame().assign(day=lambda f: f.day.dt.tz_localize("UTC")),
    "polars": lambda: pl.read_csv(as_text().encode(), try_parse_dates=True),
    "polars categories": lambda: pl.read_csv(as_text().encode()).cast({"city": pl.Categorical}),
    "arrow": lambda: pa.csv.read_csv(io.BytesIO(as_text().encode())),
    "dict": lambda: frame().to_dict("list"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_data_frames_give_the_same_bins_as_their_file(kind, tmp_path):
    table, expected = wrap_arrays(FRAMES[kind]()), read(opened(tmp_path, as_text()), "price")
    assert read(table, "price") == expected
    assert np.array_equal(encode(expected.schema, table)[0], expected.bins)


@pytest.mark.parametrize(
    "array",
    [
        *(X.astype(kind) for kind in ("f2", "f4", ">f8", "g", "i1", "u8", object, str, "S3")),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        np.broadcast_to(X, X.shape),
        np.ma.array(X),
        X.tolist(),
        pd.DataFrame(X),
    ],
    ids=lambda array: f"{type(array).__name__}-{getattr(array, 'dtype', '')}",
)
def test_any_type_and_layout_of_array(array):
    assert read(wrap_arrays(array, Y[:, None])) == read(wrap_arrays(X, list(Y)))


def test_masked_cells_and_none_are_missing():
    masked = read(wrap_arrays(np.ma.masked_equal([[1], [2], [3]], 2), [1, 2, 3]))
    assert masked.column("x1") == [1, None, 3]
    lists = read(wrap_arrays([[1, "a"], [None, float("nan")], [2.5, "b"]], [1, 2, 3]))
    assert (lists.column("x1"), lists.column("x2")) == ([1, None, 2.5], ["a", None, "b"])


def test_rarer_types_of_column():
    columns = {
        "exact": pa.array([decimal.Decimal("0.3"), None, decimal.Decimal("1.1")]),
        "wait": np.array([90, "NaT", 30], "m8[m]"),
        "clock": [datetime.time(9, 30), None, datetime.time(17)],
        "code": pd.Categorical([6, None, 1]),
        "nothing": pa.nulls(3),
    }
    found = read(wrap_arrays(columns, [1, 2, 3]))
    assert [found.column(name) for name in columns] == [
        [0.3, None, 1.1],
        [5400, None, 1800],
        ["09:30:00", None, "17:00:00"],
        ["6", None, "1"],
        [None] * 3,
    ]


def test_booleans_and_zeros_and_ones_stand_for_each_other():
    for trained, later in [(X > 0, (X > 0) * 1.0), ((X > 0) * 1, X > 0)]:
        found = read(wrap_arrays(trained, Y))
        bins, said = encode(found.schema, wrap_arrays(later))
        assert np.array_equal(bins, found.bins)
        assert said == ""


def test_numeric_columns_in_memory_are_never_identifiers():
    found = read(wrap_arrays({"id": np.arange(30), "Unnamed: 0": np.arange(30)}, Y))
    assert len(found.schema.features) == 2


def test_the_target_gets_a_name_of_its_own():
    assert wrap_arrays(X, pd.Series(Y, name="price")).target_name == "price"
    assert wrap_arrays(X, pd.DataFrame({"price": Y})).target_name == "price"
    table = wrap_arrays({"y": X[:, 0]}, Y)
    assert read(table, table.target_name).column("y") == X[:, 0].tolist()


def test_an_array_is_matched_by_position():
    found = read(wrap_arrays(pd.DataFrame(X, columns=list("abcd")), Y), drop=["b"])
    for array in (X, X[:, [0, 2, 3]]):
        assert np.array_equal(encode(found.schema, wrap_arrays(array))[0], found.bins)
    with pytest.raises(LisampiError, match="5 unnamed columns, but the model expects 3 or 4"):
        encode(found.schema, wrap_arrays(np.ones((2, 5))))


@pytest.mark.parametrize(
    ("features", "y", "cause"),
    [
        (X, Y[1:], "30 rows but 'y' has 29"),
        (X, np.ones((30, 2)), "shape"),
        (X[:0], Y[:0], "no rows"),
        (X[:, :0], Y, "no columns"),
        (X[:, :, None], Y, "shape"),
        ("table.csv", Y, "must be a table"),
        (X + 1j, Y, "complex"),
        ([[1, 2], [3]], [1, 2], "differ in length"),
        ([[{}], [{}]], [1, 2], "objects of type dict"),
        (pa.table({"a": [[1], [2]]}), [1, 2], r"convert a \(list"),
        (pd.DataFrame(X, columns=list("abca")), Y, "duplicate column names: a"),
    ],
)
def test_what_is_no_table_is_refused(features, y, cause):
    with pytest.raises(LisampiError, match=cause):
        read(wrap_arrays(features, y))


def test_reading_and_writing_import_no_data_frame_library(tmp_path):
    script = """
import sys
from lisampi.tables import *
table = open_files([sys.argv[1]])
schema = survey_table(table, Roles("price")).schema
survey_table(wrap_arrays([[1.5, "a"], [2, None]], [1, 2]), Roles("y"))
assert survey_table(wrap_arrays([[1.5], [2]], [1, 2]), Roles("log(y)")).schema.target.log
with open_output("-") as out:
    for block in Encoder(schema, table, target=True, keep=["city"]):
        out.write({"mean": block.target}, block.kept)
assert not {"pandas", "polars"} & set(sys.modules)
"""
    command = [sys.executable, "-c", script, write(tmp_path, as_text())]
    assert subprocess.check_output(command, timeout=60).startswith(b"mean,city\n")
