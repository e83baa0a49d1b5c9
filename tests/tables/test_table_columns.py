"""What a column is taken to be: numbers, dates, levels, an identifier, or the target."""

import math
from datetime import datetime, timezone

import numpy as np
import pytest
from table_samples import as_text, opened, read, read_column, read_target

from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import Roles, limits, survey_table, wrap_arrays
from lisampi.tables.cells.dates import parse_date
from lisampi.tables.cells.numbers import parse_number

MARKERS = ["", "NA", "NaN", "N/A", "NULL", ".", "?", " na ", "#N/A", "None"]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BLOCK_BYTES", 2000)


def test_missing_markers_keep_a_column_numeric(tmp_path, small_blocks):
    found = read_column(tmp_path, [*MARKERS * 100, "1.5", "2"])
    assert found.column("x") == [None] * 1000 + [1.5, 2]


def test_na_is_a_level_among_words_but_not_among_booleans_or_codes(tmp_path):
    assert read_column(tmp_path, ["NA", "EU", "None", ""]).column("x") == ["NA", "EU", "None", None]
    assert read_column(tmp_path, ["TRUE", "NA", "False"]).column("x") == ["true", None, "false"]
    assert read_column(tmp_path, ["01", "NA", "2"], categorical="x").column("x") == ["1", None, "2"]


@pytest.mark.parametrize(("separator", "late"), [(",", "2.5"), (";", "2,5"), (";", "2.5")])
def test_a_late_decimal_is_read(separator, late, tmp_path, small_blocks):
    assert read_column(tmp_path, ["1"] * 3000 + [late], separator).column("x")[-1] == 2.5


@pytest.mark.parametrize("row", [0, 1, 2999])
@pytest.mark.parametrize("value", ["1.5", "2024-01-31"])
def test_a_stray_word_is_an_error_wherever_it_is(row, value, tmp_path, small_blocks):
    cells = [value] * 3000
    cells[row] = "oops"
    with pytest.raises(LisampiError, match=rf"table.csv, line {row + 2}, column 'x': 'oops'"):
        read_column(tmp_path, cells)
    assert read_column(tmp_path, cells, categorical="x").column("x") == cells


def test_numbers_below_many_words_do_not_become_levels(tmp_path):
    with pytest.raises(LisampiError, match="line 2, column 'x': 'unknown'"):
        read_column(tmp_path, ["unknown"] * 500 + [str(i / 7) for i in range(100)])


def test_lines_are_counted_past_titles_blank_lines_and_quoted_line_ends(tmp_path):
    text = 'Title\r\n\r\nnote,x,y\r\n"a\r\nb",1,1\r\n\r\n \r\nc,2,2\r\nc,3,3\r\nc,four,4\r\n'
    with pytest.raises(LisampiError, match="line 10, column 'x': 'four'"):
        read(opened(tmp_path, text))


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,23,456.5", ".", 123456.5),
        ("12.5-", ".", -12.5),
        ("-1.234,5 €", ",", -1234.5),
        ("12.5%", ".", 0.125),
        ("１２．５", ".", 12.5),
        ("-Inf", ".", -math.inf),
        *((cell, ".", None) for cell in ("1,5", "0,123", "1.2.3", "1_000", "0x10", "10²", "1 2")),
        *((cell, ".", None) for cell in ("--1", "(-1)", "(1", "1,234 567", "1,234e5", "$", "İnf")),
    ],
)
def test_spellings_of_numbers(cell, decimal, value):
    assert (parse_number(cell, decimal) or [None])[0] == value


def test_an_ambiguous_decimal_mark_is_settled_by_another_cell_or_the_option(tmp_path, small_blocks):
    cells = ["1.234", "12.500"] * 500
    with pytest.raises(LisampiError, match=r"line 2.*'1\.234'.*--decimal"):
        read_column(tmp_path, cells, ";")
    assert read_column(tmp_path, cells, ";", {"decimal": ","}).column("x")[0] == 1234
    assert read_column(tmp_path, [*cells, "0,5"], ";").column("x")[0] == 1234
    assert read_column(tmp_path, [*cells, "0.5"], ";").column("x")[0] == 1.234
    assert read_column(tmp_path, cells).column("x")[0] == 1.234
    thousands = read_column(tmp_path, ["1,234", "7"])
    assert thousands.column("x") == [1234, 7]
    assert "--decimal ," in thousands.said


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1.5", "2.5", "3,5"], "line 4.*decimal mark"),
        (["$1", "$2", "3 €"], "line 4.*one unit"),
        ([f"{i}.5 kg" for i in range(30)], "numbers with a unit"),
        (["13/01/2024", "14/01/2024", "01/13/2024"], "line 4.*order dmy"),
        (["2024-01-31", "2024-02-01", "2024-02-30"], "line 4.*not a date"),
    ],
)
def test_cells_that_disagree_are_errors(cells, cause, tmp_path):
    with pytest.raises(LisampiError, match=cause):
        read_column(tmp_path, cells, ";")


@pytest.mark.parametrize("cells", [["0", "0", "1", "2", "3+"], ["36 months", "60 months"]])
def test_bands_are_levels(cells, tmp_path):
    assert read_column(tmp_path, cells).column("x") == cells


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 14:30",
        "2024-01-31T14:30:00.000Z",
        "2024-01-31T15:30:00+01:00",
        "2024-01-31 09:30:00 -0500",
        "2024/1/31 14:30:00 UTC",
        "31.01.2024 14:30",
        "31/01/24 2:30 PM",
        "31 Jan 2024 14:30",
        "31JAN2024:14:30:00",
        "Wednesday, January 31, 2024 14:30",
    ],
)
def test_spellings_of_a_moment(cell, tmp_path):
    moment = datetime(2024, 1, 31, 14, 30, tzinfo=timezone.utc).timestamp()
    assert parse_date(cell, "dmy") == moment
    assert read_column(tmp_path, [cell] * 3).schema.features[0].values.tolist() == [moment]


def test_the_order_of_dates_is_settled_by_another_cell_or_the_option(tmp_path, small_blocks):
    cells = ["01/02/2024"] * 1000
    with pytest.raises(LisampiError, match=r"line 2.*--date-order"):
        read_column(tmp_path, cells)
    assert read_column(tmp_path, cells, ",", {"date_order": "mdy"}).column("x")[0] == "2024-01-02"
    assert read_column(tmp_path, [*cells, "13/02/2024"]).column("x")[0] == "2024-02-01"


def test_slips_of_typing_are_one_level_unless_the_column_is_declared(tmp_path):
    cells = ["Ideal", "Ideal", "IDEAL", "Ideal.", "Aa", "AA"]
    found = read_column(tmp_path, cells)
    assert found.column("x") == ["Ideal"] * 4 + ["Aa", "AA"]
    assert "'IDEAL' as 'Ideal'" in found.said
    assert read_column(tmp_path, cells, categorical="x").column("x") == cells


def test_codes_that_differ_only_in_padding_stay_apart(tmp_path):
    cells = ["01", "1", "250.1", "250.10"]
    assert read_column(tmp_path, cells, categorical="x").column("x") == cells


def test_the_rarest_levels_are_pooled(tmp_path):
    cells = [f"c{i}" for i in range(300) for _ in range(3 if i < 46 else 4)]
    found = read_column(tmp_path, cells)
    assert found.column("x") == ["(other)"] * 138 + cells[138:]
    assert "'x' (46 of 300)" in found.said


def test_identifiers_are_left_out_unless_asked_for(tmp_path):
    names = ["Unnamed: 0", "user_id", "name", "year", "state_id", "y"]
    table = opened(
        tmp_path, as_text([[i, 99 - i, f"p{i}", 1990 + i, i % 5, i % 7] for i in range(30)], names)
    )
    found = read(table)
    assert [feature.name for feature in found.schema.features] == ["year", "state_id"]
    assert "row index: Unnamed: 0" in found.said
    assert "user_id, name" in found.said
    assert len(read(table, features=names[:3]).schema.features) == 3
    with pytest.raises(LisampiError, match=r"no feature left.*identifiers"):
        read(table, drop=["year", "state_id"])


def test_constant_and_empty_columns_and_empty_rows_fit(tmp_path):
    found = read(opened(tmp_path, "a,b,c,y\n1,,2,1\n1,,inf,2\n,,,3\n1,NA,3,4\n"))
    assert found.bins.tolist() == [[1, 1, 0, 1], [0, 0, 0, 0], [1, 2, 0, 2]]
    assert "no values at all in: b" in found.said
    assert "infinite" in found.said


def test_columns_are_found_in_any_case_and_typos_get_suggestions(tmp_path):
    table = opened(tmp_path, "size,Size,log(z),price\n1,2,3,4\n2,3,4,5\n3,5,7,9\n")
    assert read(table, "LOG( Price )").schema.target.label == "log(price)"
    assert not read(table, "log(z)").schema.target.log
    with pytest.raises(LisampiError, match="did you mean price"):
        read(table, "prise")
    with pytest.raises(LisampiError, match="did you mean size, Size"):
        read(table, "SIZE")
    with pytest.raises(UsageError, match="is the target"):
        read(table, "price", features=["size", "price"])


def test_rows_without_a_target_leave_no_trace(tmp_path):
    found = read(opened(tmp_path, "x,c,y\n1,a,1\n9,z,NA\n2,b,2\n,,\n3,a,4\n"))
    assert found == read(opened(tmp_path, "x,c,y\n1,a,1\n2,b,2\n3,a,4\n"))
    assert found.survey.describe() == [
        "3 rows used, 2 left out for a missing target",
        "target: y, continuous",
        "numeric (1): x",
        "categorical (1): c",
    ]


def test_the_description_of_a_wide_table_is_brief():
    found = survey_table(wrap_arrays(np.ones((3, 2000)), [1, 2, 3]), Roles("y"))
    assert len("".join(found.describe() + found.warnings)) < 200


@pytest.mark.parametrize(
    ("cells", "roles", "cause"),
    [
        ([1, 0, 2, -1], {"target": "log(y)"}, "no logarithm, in 2 rows, first at .*line 3"),
        ([1, 2, "inf", 3], {}, "infinite in 1 row, first at .*line 4"),
        ([1, 2, 1e200], {}, "beyond the limit"),
        ([0, 1e-200, 2e-200], {}, "less than the limit"),
        ([5, 5, ""], {}, "constant"),
        (["yes", "yes"], {}, "constant"),
        (["NA", ""], {}, "missing in every row"),
        (["a", "b", "c"], {"outcome": "binary"}, "neither numeric nor binary"),
        (["a", "b"] * 1000 + ["c"], {"positive": "a"}, "3 classes.*'c' is first at .*line 2002"),
        (["a", "b"], {"outcome": "continuous"}, "cannot be continuous"),
        (["a", "b"], {"positive": "c"}, "choose one of a, b"),
        (["a", "b"], {"target": "log(y)"}, "not numeric"),
        ([1, 2, 3], {"outcome": "binary"}, "more than two values"),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {}, "holds dates"),
    ],
)
def test_unusable_targets(cells, roles, cause, tmp_path, small_blocks):
    with pytest.raises(LisampiError, match=cause):
        read_target(tmp_path, cells, **roles)


@pytest.mark.parametrize(
    "classes",
    [
        *[("0", "1"), ("-1", "1"), ("2", "10"), ("false", "true"), ("no", "Yes")],
        *[("<=50K", ">50K"), ("None", "Some"), ("0", "1+"), ("A", "a")],
    ],
)
@pytest.mark.parametrize("codes", [[0, 0, 0, 1], [1, 0, 0, 0]])
def test_two_values_are_classes_whichever_comes_first(classes, codes, tmp_path):
    cells = [*(classes[code] for code in codes), ""]
    found = read_target(tmp_path, cells)
    assert found.schema.target.classes == classes
    assert found.target.tolist() == codes
    assert (found.survey.target.mean, found.survey.target.sd) == (0.25, 0.5)
    flipped = read_target(tmp_path, cells, positive=classes[0])
    assert flipped.schema.target.classes == classes[::-1]
    assert (1 - flipped.target).tolist() == codes
    assert flipped.survey.target.mean == 0.75


def test_labels_may_be_spelt_loosely_and_two_numbers_may_be_continuous(tmp_path):
    assert read_target(tmp_path, ["yes", "No", "YES", "no.", "NA"]).target.tolist() == [1, 0, 1, 0]
    assert read_target(tmp_path, [3, 8], outcome="continuous").target.tolist() == [3, 8]


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e12, 0), (0.01, 0), (1, 1e9)])
def test_target_moments_keep_their_digits_at_any_block_size(scale, shift, monkeypatch):
    y = np.random.default_rng(0).normal(size=10_000) * scale + shift
    table = wrap_arrays(np.ones(len(y)), y)
    found = survey_table(table, Roles("y"))
    assert (found.target.minimum, found.target.maximum) == (y.min(), y.max())
    assert found.target.mean == pytest.approx(math.fsum(y) / len(y), rel=1e-12)
    assert found.target.sd == pytest.approx(np.std(y - shift, ddof=1), rel=1e-12)
    assert found.warnings == []
    monkeypatch.setattr(limits, "BLOCK_ROWS", 777)
    assert survey_table(table, Roles("y")).target == found.target


@pytest.mark.parametrize("rows", [20, 200_000])
def test_an_outlier_is_reported(rows):
    y = np.random.default_rng(0).normal(size=rows)
    y[7] = -1e6
    [warning] = survey_table(wrap_arrays(np.ones(rows), y), Roles("y")).warnings
    assert "stretched the prior" in warning
    assert "-1e+06" in warning
