"""Folders and patterns give the rows and columns that Arrow, pandas and a shell give."""

import glob
import os

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from table_samples import encode, read

from lisampi.support.errors import LisampiError
from lisampi.tables import Encoder, open_files, wrap_arrays


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(files):
    for name, content in files.items():
        os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
        if isinstance(content, dict):
            pa.parquet.write_table(pa.table(content), name)
        else:
            with open(name, "w") as file:
                file.write(content)


def sales():
    regions = ["East", "North/South", "São Paulo"]
    columns = {"x": np.arange(12.0), "y": np.arange(12.0) ** 2, "region": np.repeat(regions, 4)}
    return pd.DataFrame(columns | {"year": [2023, 2023, 2024, 2024] * 3})


@pytest.mark.parametrize(
    "names",
    [
        ["sales"],
        ["sales/"],
        ["sales/*"],
        ["sales/*/*/*.parquet"],
        ["sales/**/*.parquet"],
        ["sales/**"],
        ["sales/region={E,N,S}*"],
        ["sales/region=E*", "sales/region=[^E]*"],
        None,
    ],
)
def test_partitions_are_columns(names):
    sales().to_parquet("sales", partition_cols=["region", "year"])
    found = read(open_files(names or sorted(glob.glob("sales/*/*/*"))))
    assert found == read(wrap_arrays(sales()))
    assert found.said == ""


def test_one_partition_is_predicted_with_its_folders_cells():
    sales().to_parquet("sales", partition_cols=["region", "year"])
    found = read(open_files(["sales"]))
    for name in ("sales/region=East", "sales/region=East/*/*"):
        assert np.array_equal(encode(found.schema, open_files([name]))[0], found.bins[:, :4])
    [block] = Encoder(found.schema, open_files(["sales/region=N*/year=2024"]), keep=["region"])
    assert block.kept.to_pydict() == {"region": ["North/South"] * 2}


def test_a_partition_that_the_files_also_hold_is_one_column():
    pl.from_pandas(sales()).write_parquet("sales", partition_by="region")
    assert read(open_files(["sales"])) == read(wrap_arrays(sales()))


def test_a_folder_above_the_table_is_no_feature_unless_asked_for():
    make({"seed=1/t/a.csv": "x,y\n1,1\n2,2\n", "seed=1/t/b.csv": "x,y\n3,4\n"})
    for name in ("seed=1/t", "seed=1/t/*", "seed=1/t/a.csv"):
        assert open_files([name]).names == ["x", "y"]
    assert read(open_files(["seed=1/t"]), categorical=["seed"]).column("seed") == ["1"] * 3


def test_partitions_of_text_without_a_header():
    make({"t/g=a/0.csv": "5,1\n6,2\n", "t/g=__HIVE_DEFAULT_PARTITION__/0.csv": "7,4\n8,9\n"})
    found = read(open_files(["t"]), "2")
    assert found.column("g") == [None, None, "a", "a"]
    assert np.array_equal(encode(found.schema, open_files(["t"]))[0], found.bins)


@pytest.mark.parametrize("names", [["out"], ["out/*"], None])
def test_sparks_output(names):
    beside = ["_SUCCESS", "._SUCCESS.crc", ".part-0.csv.crc", "_committed_12", "_metadata"]
    make({f"out/{name}": "\0" for name in beside})
    make({"out/part-0.csv": "x,y\n1,1\n", "out/part-1.csv": "", "out/part-2.csv": "x,y\n"})
    make({"out/part-10.csv": "x,y\n3,4\n", "out/part-3.csv": "x,y\n2,2\n"})
    found = read(open_files(names or sorted(glob.glob("out/*"))))
    assert sorted(found.column("x")) == [1, 2, 3]
    assert found.said == "skipped, as empty: out/part-1.csv"


def test_what_else_lies_in_a_folder():
    make({"t/a.csv": "x,y\n1,1\n2,2\n", "t/deeper/b.csv": "x,y\n3,4\n", "t/README.md": "Hello"})
    make({"t/_temporary/0/c.csv": "x,y\n9,9\n", "t/.ipynb_checkpoints/a.csv": "x,y\n9,9\n"})
    os.symlink("..", "t/deeper/up")
    found = read(open_files(["t"]))
    assert found.column("x") == [1, 2, 3]
    assert "not part of the table: t/README.md" in found.said
    assert "may not have finished" in found.said
    make({"t/predictions.csv": "mean,sd\n1,1\n"})
    with pytest.raises(LisampiError, match=r"predictions.csv lacks x, y and has mean, sd"):
        open_files(["t"])


def test_patterns_as_a_shell_expands_them():
    make({f"p{i:02}.csv": f"x,y\n{i},{i}\n" for i in range(1, 12)} | {"_p.csv": "x,y\n0,0\n"})
    assert read(open_files(["p{09..11}.csv"])).column("x") == [9, 10, 11]
    assert read(open_files(["p{03,01,1?}.csv"])).column("x") == [3, 1, 10, 11]
    assert read(open_files(["*.csv"])).survey.rows == 12
    with pytest.raises(LisampiError, match=r"there is no file p12.csv"):
        open_files(["p{09..12}.csv"])
    os.symlink("gone", "p12.csv")
    with pytest.raises(LisampiError, match=r"cannot read p12.csv"):
        open_files(["p*.csv"])


@pytest.mark.parametrize("name", ["t", "t/*.parquet"])
def test_a_folder_with_outdated_files_is_refused(name):
    make({"t/_delta_log/0.json": "{}", "t/a.parquet": {"y": [1]}, "t/b.parquet": {"y": [1]}})
    with pytest.raises(LisampiError, match="Delta Lake"):
        open_files([name])


def test_a_folder_without_tables_is_refused():
    make({"t/_SUCCESS": ""})
    with pytest.raises(LisampiError, match="there is no table in t"):
        open_files(["t"])


def test_parts_from_different_programs():
    days = np.array(["2024-01-30", "2024-01-31"], "M8[ns]")
    first = {"n": [1, 2], "c": [np.nan] * 2, "on": [True, False], "day": days, "y": [1, 2]}
    second = {"Y": [3.5], "day": ["2024-02-01"], "on": [1], "c": ["u"], "n": pa.array([3], "int8")}
    third = {"n": ["4.5"], "c": pa.array(["v"], pa.large_string()), "on": [None], "y": [4]}
    third["day"] = pa.array(days[:1]).cast(pa.date32())
    make({"t/1": first | {"__null_dask_index__": [0, 1]}, "t/2": second})
    make({"t/3": third | {"__index_level_0__": [7]}})
    found = read(open_files(["t"]))
    assert [found.column(feature.name) for feature in found.schema.features] == [
        [1, 2, 3, 4.5],
        [None, None, "u", "v"],
        ["true", "false", "true", None],
        ["2024-01-30", "2024-01-31", "2024-02-01", "2024-01-30"],
    ]
    assert found.target.tolist() == [1, 2, 3.5, 4]
    assert np.array_equal(encode(found.schema, open_files(["t"]))[0], found.bins)


@pytest.mark.parametrize("name", ["t", "t/*"])
def test_a_column_that_was_added_later_is_missing_before(name):
    make({"t/2023.csv": "x,y\n1,1\n2,2\n", "t/2024": {"new": ["a"], "x": [3], "y": [4]}})
    found = read(open_files([name]))
    assert found.column("new") == [None, None, "a"]
    assert "new is absent from 1 file, such as t/2023.csv" in found.said
    kept = [block.kept for block in Encoder(found.schema, open_files([name]), keep=["new"])]
    assert pa.concat_tables(kept).to_pydict() == {"new": [None, None, "a"]}


def test_a_part_that_cannot_tell_its_conventions_takes_the_others():
    make({"t/a.csv": "day;y\n01/02/2024;1,234\n", "t/b.csv": "day;y\n13/02/2024;0,5\n14/02/2024;7"})
    found = read(open_files(["t"]))
    assert (found.column("day")[0], found.target[0]) == ("2024-02-01", 1.234)
    assert "as in other files" in found.said
