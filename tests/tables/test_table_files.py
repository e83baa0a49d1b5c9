"""Every ordinary way to save a table gives the same bins; a broken file gives its cause."""

import bz2
import csv
import gzip
import io
import lzma
import os
import pickle
import threading
import unicodedata
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from table_samples import NAMES, as_text, encode, opened, read, sample_rows, write

from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import Encoder, ReadOptions, Roles, limits, open_files, survey_table

CLEAN = as_text()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def respelt(spell, columns=(0, 3, 5), **dialect):
    rows = [[spell(c) if c and i in columns else c for i, c in enumerate(r)] for r in sample_rows()]
    return as_text(rows, **dialect)


def grouped(cell, marks):
    return f"{float(cell) if '.' in cell else int(cell):,}".translate(str.maketrans(",.", marks))


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "semicolons": as_text(delimiter=";"),
    "tabs": as_text(delimiter="\t"),
    "pipes": as_text(delimiter="|"),
    "spaces": as_text(delimiter=" ", quoting=csv.QUOTE_ALL),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "space before quotes": as_text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "padded": as_text([[f" {c}\xa0" for c in r] for r in sample_rows()], [f" {n} " for n in NAMES]),
    "decimal commas": respelt(lambda c: c.replace(".", ","), delimiter=";"),
    "quoted decimal commas": respelt(lambda c: c.replace(".", ",")),
    "thousands commas": respelt(lambda c: grouped(c, ",.")),
    "thousands points": respelt(lambda c: grouped(c, ".,"), delimiter=";"),
    "thousands spaces": respelt(lambda c: grouped(c, "\u202f,"), delimiter="\t"),
    "thousands apostrophes": respelt(lambda c: grouped(c, "’."), delimiter=";"),
    "exponents": respelt(lambda c: f"{float(c):.17E}"),
    "typographic minus": respelt(lambda c: c.replace("-", "\u2212")),
    "accountants": respelt(lambda c: f"(${c[1:]})" if c[0] == "-" else f"${c}"),
    "day first": respelt(lambda c: f"{c[8:]}/{c[5:7]}/{c[:4]}", [2]),
    "month first": respelt(lambda c: f"{int(c[5:7])}/{int(c[8:])}/{c[2:4]}", [2]),
    "booleans in capitals": respelt(str.upper, [4]),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n  \n", 5) + "\n\n",
    "bare separators below": CLEAN + ",,,,,\n" * 30,
    "separator ends each line": each_line(lambda line: line + ","),
    "separator ends each row": each_line(lambda line: line + ",").replace("price,", "price"),
    "separator ends the header": CLEAN.replace("price", "price,"),
    "title": "Prices, 2024\n\n" + CLEAN,
    "padded title": "Prices,,,,,\nExported:,2024-05-01,,,,\nRows:,40,,,,\n,,,,,\n" + CLEAN,
    "group names": "Home,Home,Sale,Sale,Sale,Sale\n" + CLEAN,
    "remarks": '# a 5" remark, of two cells\n' * 60 + CLEAN,
    "sep line": "sep=;\n" + as_text(delimiter=";"),
    "pandas index": as_text([[i, *r] for i, r in enumerate(sample_rows())], ["", *NAMES]),
    "R row names": as_text(
        [[f"r{i}", *r] for i, r in enumerate(sample_rows())], quoting=csv.QUOTE_ALL
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"a/": "", "a/t.csv": CLEAN, "__MACOSX/a/._t.csv": "x"}),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read(opened(tmp_path_factory.mktemp("clean"), CLEAN), "price")


def test_the_clean_file_is_read_cell_for_cell(clean):
    size, city, day, count, flag, price = zip(*sample_rows(), strict=True)
    assert clean.column("size") == [float(cell) if cell else None for cell in size]
    assert clean.column("city") == [cell or None for cell in city]
    assert clean.column("day") == list(day)
    assert clean.column("count") == list(map(float, count))
    assert clean.column("flag") == list(flag)
    assert clean.target.tolist() == list(map(float, price))
    assert clean.said == ""


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bins_at_any_block_size(form, clean, tmp_path, monkeypatch):
    assert read(opened(tmp_path, FORMS[form]), "price") == clean
    monkeypatch.setattr(limits, "TEXT_BLOCK_BYTES", 333)
    table = opened(tmp_path, FORMS[form])
    assert read(table, "price") == clean
    if form == "thousands points":  # by the convention of training, its 2.058 would be about 2
        table = opened(tmp_path, FORMS[form], decimal=",")
    assert np.array_equal(encode(clean.schema, table)[0], clean.bins)


def test_skipped_lines_and_a_guessed_code_page_are_reported(tmp_path):
    assert "skipped 1 line above" in read(opened(tmp_path, FORMS["title"]), "price").said
    assert "Windows-1252" in read(opened(tmp_path, FORMS["windows-1252"]), "price").said


@pytest.mark.parametrize(("encoding", "city"), [("cp1251", "Москва"), ("cp932", "オスロ")])
def test_other_code_pages_need_their_name(encoding, city, tmp_path):
    content = CLEAN.replace("Zürich", city).encode(encoding)
    with pytest.raises(LisampiError, match=r"line \d+.*--encoding"):
        read(opened(tmp_path, content), "price")
    assert city in read(opened(tmp_path, content, encoding=encoding), "price").column("city")


def test_quoted_line_ends_survive_block_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BLOCK_BYTES", 8)
    found = read(opened(tmp_path, 'x,y\n"a\n\n""b"",\nc",1\n5" nail,2\n"a",3\n'))
    assert found.column("x") == ['a\n\n"b",\nc', '5" nail', "a"]


@pytest.mark.parametrize("header", ["", "# a b c\n"])
def test_columns_aligned_with_spaces(header, tmp_path):
    found = read(opened(tmp_path, header + " 1.5   2  3 \n10.5  20  4\n 2.5   7  9\n"), "3")
    assert found.column("a" if header else "x1") == [1.5, 10.5, 2.5]
    assert found.target.tolist() == [3, 4, 9]


def test_without_a_header_the_first_row_is_data(clean, tmp_path):
    table = opened(tmp_path, as_text(names=None))
    found = read(table, "6")
    assert np.array_equal(found.bins, clean.bins)
    assert "no header" in found.said
    assert read(table, "x6") == found
    with pytest.raises(LisampiError, match=r"no header.*position"):
        read(table, "price")


def test_a_first_row_that_may_be_either_needs_the_option(tmp_path):
    words = "red,small,yes\nblue,large,no\ngreen,large,maybe\n"
    with pytest.raises(LisampiError, match="--header or --no-header"):
        read(opened(tmp_path, words), "2")
    assert read(opened(tmp_path, words, header=False), "2").survey.rows == 3
    years = "country,2019,2020\nChile,1.5,2.5\nPeru,2.5,3.5\nCuba,3.5,9.5\n"
    with pytest.raises(LisampiError, match="give --header"):
        read(opened(tmp_path, years), "2020")
    assert read(opened(tmp_path, years, header=True), "2020").survey.rows == 3
    assert "--no-header" in read(opened(tmp_path, "0,1,2\n5,6,7\n8,9,1\n3,3,3\n"), "2").said


BROKEN = {
    "is empty": "",
    "empty; check": " \n\n",
    "header but no rows": ",".join(NAMES) + "\n",
    "line 42 has 2 cells where the header has 6": CLEAN + "1,2\n",
    "line 2 has 7 cells": CLEAN.replace("price\n", "price\n1,2,3,4,5,6,7\n"),
    "line 2 has 2 cells where the header has 3": "a,b,price\n1,2\n3,4\n",
    "line 2 has 3 cells where the header has 2": "a,price\n1,5,2\n1,7,4\n",
    "duplicate column names: city": CLEAN.replace("size", "city"),
    "line 3: a cell opens a quote": 'a,price\nb,1\n"c,2\nd,3\n',
    "line 2: a cell opens a quote": 'a,price\n"b,1\nc,2\n"d",3\ne,4\n',
    "cut-off or damaged gzip": FORMS["gzip"][:-30],
    "cut-off or damaged zstd": FORMS["zstd"][:-30],
    "cut-off or damaged zip": FORMS["zip"][:-30],
    "zip file version": FORMS["zip"].replace(b"PK\1\2\x14\3\x14", b"PK\1\2\x14\3\x7f"),
    "cut-off or damaged xz": FORMS["xz"][:-30],
    "not utf-16-le text": FORMS["utf-16"][:-1],
    "archive of a.csv, b.csv": zipped({"a.csv": CLEAN, "b.csv": CLEAN}),
    "damaged Excel": zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}),
    "damaged Stata": "<stata_dta><header>",
    "damaged R file": gzip.compress(b"X\n\0\0\0\3\0\4"),
    "pickle": pickle.dumps([1]),
    "JSON": '[{"a": 1, "price": 2}]',
    "HTML": "<!DOCTYPE html><p>Not found",
    "neither text": bytes(range(256)),
    "damaged Parquet": b"PAR1\x15\4" + bytes(50),
    "damaged HDF5": b"\x89HDF\r\n\x1a\n" + bytes(50),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(cause, tmp_path):
    with pytest.raises(LisampiError, match=cause) as raised:
        read(opened(tmp_path, BROKEN[cause]), "price")
    assert "table.csv" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_paths_that_are_no_table(tmp_path):
    path = write(tmp_path, CLEAN)
    for paths, cause in [
        ([tmp_path / "absent.csv"], "there is no file"),
        ([tmp_path / "*.tsv"], "no file matches"),
        ([path, tmp_path / "*.csv"], "named twice"),
        ([path, write(tmp_path, CLEAN.replace("city", "town"), "b")], "lacks city and has town"),
    ]:
        with pytest.raises(LisampiError, match=cause):
            open_files(paths)


@pytest.mark.parametrize(
    "wrong", [{"separator": "ab"}, {"decimal": "x"}, {"encoding": "hex"}, {"date_order": "ydm"}]
)
def test_wrong_reading_options(wrong):
    with pytest.raises(UsageError):
        ReadOptions(**wrong)


def typed_columns():
    size, city, day, count, flag, price = map(np.array, zip(*sample_rows(), strict=True))
    size = np.array([float(cell or "nan") for cell in size])
    columns = size, city, day.astype("M8[D]"), count.astype(">i4"), flag == "true"
    return dict(zip(NAMES, (*columns, price.astype(float)), strict=True))


def write_parquet(path, text):
    pa.parquet.write_table(pa.csv.read_csv(io.BytesIO(text.encode())), path, row_group_size=7)


def test_typed_formats_give_the_same_bins(clean, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_ROWS", 11)
    write_parquet(tmp_path / "t.parquet", CLEAN)
    np.savez_compressed(tmp_path / "t.npz", **typed_columns())
    with h5py.File(tmp_path / "t.h5", "w") as file:
        for name, cells in typed_columns().items():
            file[name] = cells.astype(str).astype(object) if cells.dtype.kind in "UM" else cells
    for name in ("t.parquet", "t.npz", "t.h5"):
        table = open_files([tmp_path / name])
        assert read(table, "price") == clean
        assert np.array_equal(encode(clean.schema, table)[0], clean.bins)


def test_several_files_of_different_forms_are_one_table(clean, tmp_path):
    rows = sample_rows()
    write(tmp_path, as_text(rows[:10]), "part-1")
    write(tmp_path, as_text([r[::-1] for r in rows[10:25]], NAMES[::-1], delimiter=";"), "part-2")
    write(tmp_path, as_text([]), "part-3")
    write_parquet(tmp_path / "part-10", as_text(rows[25:]))
    assert read(open_files([tmp_path / "part-*"]), "price") == clean


@pytest.mark.parametrize(("step", "tracked"), [(1, False), (-1, True)])
def test_many_hdf5_columns_keep_a_tracked_or_natural_order(step, tracked, tmp_path):
    names = [f"x{i}" for i in range(100)][::step]
    with h5py.File(tmp_path / "t.h5", "w", track_order=tracked) as file:
        file.update({name: [1.0, 2.0] for name in names})
    assert open_files([tmp_path / "t.h5"]).names == names


@pytest.mark.parametrize(
    ("cause", "add"),
    [
        ("is a group", lambda file: file.create_group("z")),
        ("is a link", lambda file: file.update(z=h5py.ExternalLink("other.h5", "y"))),
        ("nor a matrix", lambda file: file.update(z=np.ones((3, 2, 2)))),
        ("equal length", lambda file: file.update(z=np.ones(4))),
        (
            "not written in full",
            lambda file: file.create_dataset("z", (10**12,), "f8", chunks=True),
        ),
    ],
)
def test_hdf5_that_is_no_table(cause, add, tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["y"] = np.arange(3.0)
        add(file)
    with pytest.raises(LisampiError, match=cause):
        open_files([tmp_path / "t.h5"])


def test_pickles_in_npz_are_not_loaded(tmp_path):
    np.savez(tmp_path / "t.npz", x=np.array(["a", None], object), y=np.arange(2))
    with pytest.raises(LisampiError, match="pickled"):
        read(open_files([tmp_path / "t.npz"]))


def test_a_pipe_is_read(clean, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write, args=(tmp_path, FORMS["gzip"], "pipe"), daemon=True)
    writer.start()
    assert read(open_files([tmp_path / "pipe"]), "price") == clean


@pytest.mark.parametrize("room", [0, 500])
def test_text_is_parsed_again_when_there_is_no_room_to_keep_it(room, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "REPLAY_BYTES", room)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 7)
    assert read(opened(tmp_path, CLEAN), "price") == clean


def test_a_file_that_changes_between_the_passes_is_an_error(tmp_path):
    found = survey_table(opened(tmp_path, CLEAN), Roles("price"))
    write(tmp_path, as_text(sample_rows(41)))
    with pytest.raises(LisampiError, match="changed"):
        list(found.blocks())


@pytest.mark.slow
@pytest.mark.skipif("LISAMPI_DATA" not in os.environ, reason="needs the real tables")
@pytest.mark.parametrize(
    ("name", "target", "rows", "categorical"),
    [
        ("adult", "15", 32_561, 8),
        ("california_housing", "log(median_house_value)", 20_640, 1),
        ("census1980_ak", "lwage", 329_509, 6),
        ("diamonds", "log(price)", 53_940, 3),
        ("flights", "arr_delay", 327_346, 4),
    ],
)
def test_real_tables(name, target, rows, categorical):
    table = open_files([Path(os.environ["LISAMPI_DATA"], f"{name}.csv.gz")])
    found = read(table, target)
    assert found.survey.rows == rows
    assert len(found.schema.features) == len(table.names) - 1
    assert sum(feature.categorical for feature in found.schema.features) == categorical
    later = [b.bins[:, ~np.isnan(b.target)] for b in Encoder(found.schema, table, target=True)]
    assert np.array_equal(np.hstack(later), found.bins)
