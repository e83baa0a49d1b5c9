"""The files of Stata, SAS, SPSS, Excel, R, Arrow and NumPy."""

import datetime
import gzip
import io
import sys
import uuid
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from table_samples import as_text, encode, opened, read, write

from lisampi.support.errors import LisampiError
from lisampi.tables import Encoder, ReadOptions, limits, open_files, open_output, wrap_arrays

SAVED = Path(__file__).with_name("saved")


def sample():
    cells = {"keep_default_na": False, "na_values": [""], "dtype": {"flag": str}}
    return pd.read_csv(io.StringIO(as_text()), parse_dates=["day"], **cells)


def write_arrow_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write_table(table, max_chunksize=7)


def write_records(frame, path):
    texts = {"city": "U20", "flag": "U5"}
    with open(path, "wb") as file:
        np.save(file, frame.fillna({"city": ""}).to_records(index=False, column_dtypes=texts))


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    del book["Sheet"]
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def copy_of(name):
    return lambda frame, path: path.write_bytes((SAVED / name).read_bytes())


def write_old_stata(frame, path):
    frame.fillna({"city": ""}).to_stata(path, write_index=False, convert_dates={"day": "td"})


WRITERS = {
    "Feather": lambda frame, path: frame.to_feather(path, chunksize=7),
    "Arrow stream": write_arrow_stream,
    ".npy of records": write_records,
    "Stata": pyreadstat.write_dta,
    "Stata 10": write_old_stata,
    "SPSS": pyreadstat.write_sav,
    "SPSS, compressed": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "SAS": copy_of("sample.sas7bdat.gz"),
    "SAS transport": pyreadstat.write_xport,
    "Excel": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "R": copy_of("sample.rds"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_same_rows_give_the_same_bins_from_each_format(kind, tmp_path, monkeypatch):
    expected = read(opened(tmp_path, as_text()), "price")
    WRITERS[kind](sample(), tmp_path / "saved")
    monkeypatch.setattr(limits, "BLOCK_ROWS", 11)
    table = open_files([tmp_path / "saved"])
    found = read(table, "price")
    assert found == expected
    assert found.said == ""
    assert np.array_equal(encode(expected.schema, table)[0], expected.bins)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_off_file_is_refused(kind, tmp_path):
    path = tmp_path / "saved"
    WRITERS[kind](sample(), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10 | 1])
    with pytest.raises(LisampiError, match="saved is a cut-off or damaged"):
        read(open_files([path]), "price")


@pytest.mark.parametrize(
    ("kind", "library"), [("SPSS", "pyreadstat"), ("Excel", "python_calamine"), ("R", "rdata")]
)
def test_a_missing_library_names_the_extra(kind, library, tmp_path, monkeypatch):
    WRITERS[kind](sample(), tmp_path / "saved")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(LisampiError, match=r"lisampi\[formats\]"):
        open_files([tmp_path / "saved"])


@pytest.mark.parametrize(("module", "start"), [("lzma", b"\xfd7zXZ\0"), ("bz2", b"BZh91AY&SY")])
def test_a_python_without_an_unpacker_says_so(module, start, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(LisampiError, match=f"built without {module}"):
        opened(tmp_path, start)


VOTES = {1: "yes", 2: "no", 3: "unsure"}


def write_survey(kind, path, vote, age):
    """Each writer gets its own way to declare a refusal, which is None here."""
    refused = 9 if kind == "SPSS" else "a"
    frame = pd.DataFrame({"vote": [v or refused for v in vote], "age": age, "y": range(len(age))})
    labels = {"vote": VOTES | {refused: "refused"}, "age": {90: "90 or over"}}
    if kind == "SPSS":
        pyreadstat.write_sav(
            frame, path, variable_value_labels=labels, missing_ranges={"vote": [9]}
        )
    else:
        missing = {"vote": ["a"]}
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values=missing)
    return open_files([path])


@pytest.mark.parametrize("kind", ["SPSS", "Stata"])
def test_value_labels_are_levels_and_declared_codes_are_missing(kind, tmp_path):
    table = write_survey(kind, tmp_path / "survey", [1, 2, None, 3], [30, 90, 41, 52])
    found = read(table)
    assert found.column("vote") == ["yes", "no", None, "unsure"]
    assert found.column("age") == [30, 90, 41, 52]
    assert "only some values have labels: age (90 is '90 or over')" in found.said
    assert read(table, numeric=["vote"]).column("vote") == [1, 2, None, 3]
    assert read(table, categorical=["age"]).column("age") == ["30", "90 or over", "41", "52"]
    assert read(table, "vote").schema.target.classes == ("no", "unsure", "yes")
    assert read(table, "vote", outcome="ordered").schema.target.classes == ("yes", "no", "unsure")
    assert read(table, "vote", outcome="continuous").target.tolist() == [1, 2, 3]
    # Here every age has a label; the store, not the file, says that it is a number.
    later = write_survey(kind, tmp_path / "later", [2], [90])
    assert encode(found.schema, later)[0].tolist() == found.bins[:, [1]].tolist()


def test_a_model_of_bare_codes_reads_a_labelled_file(tmp_path):
    found = read(opened(tmp_path, "vote,y\n1,1\n2,2\n3,4\n"), categorical=["vote"])
    later = write_survey("SPSS", tmp_path / "later", [3, 1], [1, 2])
    assert encode(found.schema, later)[0].tolist() == [[3, 1]]


@pytest.mark.parametrize(
    ("shown", "stored", "date"),
    [
        ("%tdDD/NN/CCYY", 23_407, "2024-02-01"),
        ("%tc", 23_407 * 86_400_000, "2024-02-01"),
        ("%tm", 769, "2024-02-01"),
        ("%tq", 257, "2024-04-01"),
        ("%th", 129, "2024-07-01"),
        ("%tw", 64 * 52 + 1, "2024-01-08"),
        ("%ty", 2024, 2024),
    ],
)
def test_statas_dates(shown, stored, date, tmp_path):
    frame = pd.DataFrame({"x": [stored, np.nan, stored], "y": [1, 2, 4]})
    pyreadstat.write_dta(frame, tmp_path / "t", variable_format={"x": shown})
    assert read(open_files([tmp_path / "t"])).column("x") == [date, None, date]


def test_a_long_statistical_file_is_read_in_bounded_pieces(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": np.arange(200.0), "y": np.arange(200.0) % 7})
    pyreadstat.write_sav(frame, tmp_path / "t", row_compress=True)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 16)
    monkeypatch.setattr(limits, "READSTAT_CELLS", 100)
    real, lengths = pyreadstat.read_sav, []

    def counting(*arguments, **options):
        cells, about = real(*arguments, **options)
        lengths.append(sum(map(len, cells.values())))
        return cells, about

    monkeypatch.setattr(pyreadstat, "read_sav", counting)
    assert read(open_files([tmp_path / "t"])) == read(wrap_arrays(frame))
    assert max(lengths) == 100


def test_a_sheet_is_read_as_people_lay_it_out(tmp_path):
    day = datetime.date(2024, 2, 1)
    rows = [[None, x, "two\nlines", day, i] for i, x in enumerate([1.234, "NA", 2.5, "3"])]
    above = [[], [None, "Prices, 2024"], [], [None, "x", "note", "day", "y"]]
    book = write_workbook(
        tmp_path / "t.xlsx", blank=[], cover=[["Read me"]], data=above + rows, other=[["z"], [1]]
    )
    found = read(open_files([book]))
    assert found.column("x") == [1.234, None, 2.5, 3]
    assert found.column("day") == ["2024-02-01"] * 4
    assert "only 'data' was read; to choose one, give --sheet" in found.said
    assert open_files([book], ReadOptions(sheet="Other")).names == ["z"]
    with pytest.raises(LisampiError, match="choose one of blank, cover, data, other"):
        open_files([book], ReadOptions(sheet="fourth"))
    write_workbook(book, data=[*above, *rows, [None, "oops", "", day, 9]])
    with pytest.raises(LisampiError, match=r"t.xlsx, line 9, column 'x': 'oops'"):
        read(open_files([book]))


def test_text_in_a_sheet_never_changes_how_its_numbers_are_read(tmp_path):
    book = write_workbook(
        tmp_path / "t.xlsx", data=[["x", "y"], [1.234, 1], ["0,5", 2], ["1,5", 4]]
    )
    with pytest.raises(LisampiError, match="--decimal"):
        read(open_files([book]))
    assert read(open_files([book], ReadOptions(decimal=","))).column("x") == [1.234, 0.5, 1.5]


def test_rs_kinds_of_column():
    with pytest.raises(LisampiError, match="--sheet with one of kinds, grid"):
        open_files([SAVED / "workspace.RData"])
    grid = read(open_files([SAVED / "workspace.RData"], ReadOptions(sheet="grid")))
    assert (grid.column("a"), grid.target.tolist()) == ([1, 2, 3], [5, 3, 9])
    table = open_files([SAVED / "workspace.RData"], ReadOptions(sheet="kinds"))
    found = read(table)
    assert found.column("count") == [1, None, 3, 4]
    assert found.column("colour") == ["red", "blue", None, "red"]
    assert found.bins[2].tolist() == [1, 3, 2, 0]
    assert found.column("moment")[:3] == ["2024-01-31T14:30:00", None, "2024-01-31T14:31:00"]
    assert found.column("wait") == [60, 120, None, 240]
    if rdata.__version__ >= "1":
        assert found.column("vote") == ["yes", "no", None, None]
    else:
        assert "value labels need rdata" in found.said
    assert "nor text: notes" in found.said
    assert "puts 'blue' last" in read(table, "colour").said


X = np.random.default_rng(0).normal(size=(30, 3))
Y = np.arange(30.0)


@pytest.mark.parametrize("order", "CF")
def test_matrices_are_read_as_in_python(order, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_ROWS", 7)
    expected, matrix = read(wrap_arrays(X, Y)), np.asarray(X, order=order)
    np.savez_compressed(tmp_path / "t.npz", X=matrix, y=Y, seed=3)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.update(X=matrix, y=Y[:, None])
    assert read(open_files([tmp_path / "t.npz"])) == expected
    assert read(open_files([tmp_path / "t.h5"])) == expected
    np.save(tmp_path / "t.npy", np.asarray(np.c_[X, Y], order=order))
    assert np.array_equal(read(open_files([tmp_path / "t.npy"]), "4").bins, expected.bins)

    np.savez(tmp_path / "t.npz", data=matrix, target=Y, feature_names=["a", "b", "c"])
    named = read(open_files([tmp_path / "t.npz"]), "target")
    assert [feature.name for feature in named.schema.features] == ["a", "b", "c"]
    np.save(tmp_path / "t.npy", matrix)
    np.savez(tmp_path / "t.npz", X=matrix)
    write(tmp_path, gzip.compress((tmp_path / "t.npy").read_bytes()), "t.npy.gz")
    for name in ("t.npy", "t.npz", "t.npy.gz"):
        assert np.array_equal(encode(named.schema, open_files([tmp_path / name]))[0], named.bins)


def test_columns_that_are_not_cells_are_left_out_unless_asked_for(tmp_path):
    keys = [uuid.UUID(int=2**127 + i) for i in range(3)]
    raw = pa.array([key.bytes for key in keys], pa.binary(16))
    odd = {
        "key": raw.cast(pa.uuid()) if hasattr(pa, "uuid") else raw,
        "bytes": raw.cast(pa.binary()),
        "tags": [["a"], [], None],
        "place": [{"lat": 1.0}] * 3,
    }
    pa.parquet.write_table(pa.table(odd | {"x": [1, 2, 3], "y": [1, 2, 4]}), tmp_path / "t")
    frame = pd.DataFrame(odd | {"key": keys, "bytes": [1j] * 3, "x": [1, 2, 3], "y": [1, 2, 4]})
    for table in (open_files([tmp_path / "t"]), wrap_arrays(frame)):
        found = read(table)
        assert [feature.name for feature in found.schema.features] == ["x"]
        assert all(f"{name} (" in found.said for name in odd)
        assert encode(found.schema, table)[0].tolist() == [[1, 2, 3]]
        for name in odd:
            with pytest.raises(LisampiError, match=f"'{name}' holds"):
                read(table, features=["x", name])
    if hasattr(pa, "uuid"):
        [block] = Encoder(found.schema, open_files([tmp_path / "t"]), keep=["key"])
        with open_output(tmp_path / "out.csv") as output:
            output.write({}, block.kept)
        assert (tmp_path / "out.csv").read_text().split() == ["key", *map(str, keys)]


@pytest.mark.parametrize(
    "text", ["1 5:37 9:2\n0 5:12 7:45\n", "# made up\n+1 qid:3 1:0.5 2:-1e3\n-1 qid:3 2:1\n" * 300]
)
def test_libsvm_lines_are_named(text, tmp_path):
    with pytest.raises(LisampiError, match="libsvm"):
        opened(tmp_path, text)


def test_times_of_day_are_not_taken_for_libsvm(tmp_path):
    found = read(opened(tmp_path, "1 5:37\n2 12:05\n4 9:15\n"), "1")
    assert found.column("x2") == ["05:37:00", "12:05:00", "09:15:00"]
