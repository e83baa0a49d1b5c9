"""Readers that each have a stretch of a table find just what one reader finds."""

import copy
import gzip
import io
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from table_samples import as_text, write

from lisampi.fitting.reading.fingerprint import Fingerprint
from lisampi.support.errors import LisampiError
from lisampi.tables import Roles, limits, open_files, survey_table
from lisampi.tables.stretches import divide
from lisampi.tables.survey import moments
from lisampi.tables.survey.stretch_reader import StretchReader

ROWS = 3000


@pytest.fixture(autouse=True)
def small_sizes(monkeypatch):
    for name, size in {
        "STRETCH_BYTES": 100,
        "TEXT_BLOCK_BYTES": 20_000,
        "SKETCH_VALUES": 512,
    }.items():
        monkeypatch.setattr(limits, name, size)
    monkeypatch.setattr(moments, "GROUP_ROWS", 700)


class Apart:
    """Readers in this process that share nothing, as those on other ranks do not."""

    def __init__(self, table, most):
        stretches = divide(table, most)
        self.count = len(stretches)
        tables = [pickle.loads(pickle.dumps(table)) for _ in stretches]
        self.readers = [StretchReader(*own, most) for own in zip(tables, stretches, strict=True)]

    def run(self, method, arguments):
        return [
            own is not None and pickle.loads(pickle.dumps(method(reader, *copy.deepcopy(own))))
            for reader, own in zip(self.readers, arguments, strict=True)
        ]


def columns(**changes):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=ROWS)
    made = {
        "x": np.where(rng.random(ROWS) < 0.3, np.nan, x),
        "few": np.arange(ROWS) // 500,
        "town": [f"town {i // 8 + i % 2}" for i in range(ROWS)],
        "day": [f"{1 + i // 120}/02/2024" for i in range(ROWS)],
        "w": rng.integers(0, 4, ROWS),
        "y": np.where(np.arange(ROWS) % 97 == 96, np.nan, 1e6 + x + rng.normal(size=ROWS)),
    }
    made = {name: list(map(str, cells)) for name, cells in made.items()}
    for name, cells in changes.items():
        for row, cell in cells.items():
            made[name][row] = cell
    return made


def text(made=None, **dialect):
    made = made or columns()
    return as_text(list(zip(*made.values(), strict=True)), list(made), **dialect)


def outcome(paths, most, **roles):
    """All that the survey gives, and how many read it."""
    table = open_files(paths)
    readers = Apart(table, most) if most > 1 else None
    survey = survey_table(table, Roles("y", **roles), readers)
    sources = readers.readers if survey.is_divided else [survey]
    whole, blocks = Fingerprint(), []
    for source in sources:
        own = Fingerprint()
        for block in source.blocks():
            own.add(block)
            blocks.append(block)
        whole.merge(own)
    found = vars(survey.schema), survey.target, survey.moments, survey.warnings, survey.describe()
    return (*found, np.hstack([b.bins for b in blocks]).tobytes(), whole.text()), len(sources)


def parquet(folder):
    table = pa.csv.read_csv(io.BytesIO(text().encode()))
    pa.parquet.write_table(table, folder / "t", row_group_size=100)


def several_files(folder):
    header, *lines = text().splitlines(keepends=True)
    write(folder, header + "".join(lines[:1500]), "1")
    write(folder, header, "2")
    write(folder, gzip.compress((header + "".join(lines[1500:1600])).encode()), "3")
    write(folder, header + "".join(lines[1600:]), "4")


NOTES = {row: f'two\nlines, "{row % 5}"\n' for row in range(ROWS)}
TABLES = {
    "plain": lambda folder: write(folder, text()),
    "Windows": lambda folder: write(
        folder,
        ("Title\n\n" + text(delimiter=";") + ";;;;;\n").replace("\n", "\r\n").encode("utf-8-sig"),
    ),
    "quoted line ends": lambda folder: write(folder, text(columns(town=NOTES))),
    "a late code": lambda folder: write(folder, text(columns(few={2900: "007"}))),
    "a late outlier": lambda folder: write(folder, text(columns(y={2900: "5e9"}))),
    "late codes for missing": lambda f: write(f, text(columns(y={1400: "-99", 2900: "-99"}))),
    "Parquet": parquet,
    "several files": several_files,
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_number_of_readers_find_the_same(kind, tmp_path):
    TABLES[kind](tmp_path)
    roles = {"weights": "w"} if kind == "plain" else {}
    expected, _ = outcome([tmp_path], 1, **roles)
    for most in (2, 5):
        assert outcome([tmp_path], most, **roles) == (expected, most)


def test_a_class_that_only_a_later_reader_meets(tmp_path):
    labels = {row: "ab"[row % 2] for row in range(ROWS)} | {2900: "c"}
    path = write(tmp_path, text(columns(y=labels)))
    assert outcome([path], 3) == (outcome([path], 1)[0], 3)


def test_levels_that_pass_the_limit_only_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LEVELS", 200)
    path = write(tmp_path, text())
    expected, _ = outcome([path], 1)
    assert "free text: town" in "".join(expected[3])
    assert outcome([path], 3) == (expected, 3)


def test_without_room_for_a_replay_each_parses_again(tmp_path, monkeypatch):
    path = write(tmp_path, text())
    expected, _ = outcome([path], 1)
    monkeypatch.setattr(limits, "REPLAY_BYTES", 0)
    assert outcome([path], 3) == (expected, 3)


def test_rows_inside_a_quoted_cell_leave_the_table_to_one_reader(tmp_path):
    inner = text().replace("town", "place")
    path = write(tmp_path, text(columns(town={1500: inner * 3})))
    assert outcome([path], 2) == outcome([path], 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: text(columns(x={2900: "oops"})), "line 2902, column 'x': 'oops'"),
        (lambda: text(columns(x={1700: "oops", 2900: "worse"})), "line 1702, column 'x'"),
        (lambda: text(columns(x={2900: "oops"}, town=NOTES)), "line 8702, column 'x'"),
        (lambda: text(columns(y={1700: "inf", 2900: "inf"})), "in 2 rows, first at .*line 1702"),
        (lambda: text(columns(x={5: "$1", 2900: "€2"})), "line 2902.*one unit"),
        (lambda: text() + "1,2\n", "line 3002 has 2 cells"),
        (lambda: text() + '1,"2\n', "line 3002: a cell opens a quote"),
        (lambda: text().encode() + "Москва".encode("cp1251"), "line 3002: the bytes"),
    ],
)
def test_a_bad_cell_is_named_by_its_line_in_the_whole_file(content, cause, tmp_path):
    with pytest.raises(LisampiError, match=cause):
        outcome([write(tmp_path, content())], 3)


def test_what_cannot_be_divided_is_not(tmp_path, monkeypatch):
    for content in (
        gzip.compress(text().encode()),
        text().encode("utf-16"),
        text().replace("\n", "\r"),
    ):
        assert divide(open_files([write(tmp_path, content)]), 4) == []
    monkeypatch.setattr(limits, "STRETCH_BYTES", 1 << 20)
    assert divide(open_files([write(tmp_path, text())]), 4) == []
