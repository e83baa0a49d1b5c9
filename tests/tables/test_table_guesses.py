"""Guesses that change what the data mean are made from whole columns, and said aloud."""

import numpy as np
import pandas as pd
import pytest
from table_samples import as_text, encode, opened, read, read_column, read_target

from lisampi.spec.schema import Schema
from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import limits, open_files, wrap_arrays

RNG = np.random.default_rng(0)
WAGES = np.round(RNG.lognormal(10, 0.5, 200), 2).tolist()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BLOCK_BYTES", 2000)


def test_a_row_of_another_date_order_is_named_and_changes_no_other(tmp_path):
    schema = read_column(tmp_path, ["01/02/2024", "13/02/2024", "02/01/2024", "14/02/2024"]).schema
    assert encode(schema, opened(tmp_path, "x\n01/02/2024\n"))[0].tolist() == [[2]]
    later = "x\n01/02/2024\n02/13/2024\n"
    with pytest.raises(LisampiError, match=r"line 3.*'02/13/2024'.*training.*--date-order"):
        encode(schema, opened(tmp_path, later))
    assert encode(schema, opened(tmp_path, later, date_order="mdy"))[0].tolist() == [[1, 3]]


def test_where_training_had_no_date_order_the_telling_row_is_named(tmp_path):
    schema = read_column(tmp_path, ["2024-01-02", "2024-02-01", "2024-02-13"]).schema
    bins, said = encode(schema, opened(tmp_path, "x\n01/02/2024\n02/13/2024\n02/14/2024\n"))
    assert bins.tolist() == [[1, 3, 3]]
    assert "order mdy, on the evidence of" in said
    assert "line 3" in said


def test_a_date_order_that_hangs_on_one_cell_is_said(tmp_path):
    assert "line 102" in read_column(tmp_path, ["01/02/2024"] * 100 + ["13/02/2024"]).said
    sound = read_column(tmp_path, ["01/02/2024", "13/02/2024", "14/02/2024"])
    assert sound.said == ""
    assert "dates, day first (1): x" in sound.survey.describe()


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_row_of_another_decimal_mark_changes_no_other(mark, other, tmp_path):
    schema = read_column(tmp_path, [f"1{mark}2", f"1234{mark}5"], ";").schema
    with pytest.raises(LisampiError, match=rf"line 3.*'0\{other}5'.*line 2.*--decimal"):
        encode(schema, opened(tmp_path, f"x;z\n1{mark}234;0\n0{other}5;0\n"))
    # Cells that read in only one way need no convention.
    assert encode(schema, opened(tmp_path, f"x;z\n1234{other}5;0\n"))[0].tolist() == [[2]]


def test_another_separator_may_speak_for_a_decimal_mark_but_another_row_never(tmp_path):
    schema = read_column(tmp_path, ["1.5", "1500"]).schema
    assert encode(schema, opened(tmp_path, "x;z\n1,500;0\n2,5;0\n"))[0].tolist() == [[1, 1]]
    with pytest.raises(LisampiError, match=r"line 3.*'2\.5'.*'1,500'.*--decimal"):
        encode(schema, opened(tmp_path, "x;z\n1,500;0\n2.5;0\n"))


def test_dates_with_points_follow_the_option_and_then_the_store(tmp_path):
    cells = ["01.02.2024", "03.01.2024"]
    assert read_column(tmp_path, cells).column("x") == ["2024-02-01", "2024-01-03"]
    with pytest.raises(LisampiError, match=r"line 4.*--date-order"):
        read_column(tmp_path, [*cells, "01.31.2024"])
    found = read_column(tmp_path, cells, ",", {"date_order": "mdy"})
    assert found.column("x") == ["2024-01-02", "2024-03-01"]
    later, saved = opened(tmp_path, "x\n01.03.2024\n"), found.schema.to_json()
    assert encode(Schema.from_json(saved), later)[0].tolist() == [[1]]
    del saved["dotted_date_order"]  # as in a store of release 0.1.0
    assert encode(Schema.from_json(saved), later)[0].tolist() == [[2]]


def test_a_spreadsheets_serial_dates_are_said(tmp_path):
    found = read(opened(tmp_path, "sale_date,day,y\n45322,1,1\n45350,2,2\n45351,3,4\n"))
    assert "may be a spreadsheet's dates: sale_date;" in found.said


def test_a_guessed_century_is_said(tmp_path):
    assert "1969 and 2068: x ('31/01/55')" in read_column(tmp_path, ["31/01/55", "30/01/70"]).said
    assert read_column(tmp_path, ["31/01/1955", "30/01/1970 14:30"]).said == ""


@pytest.mark.parametrize("mark", "-/")
def test_seasons_are_levels_and_months_are_dates_whatever_comes_first(mark, tmp_path):
    start = [f"2011{mark}12"] * 500
    seasons = read_column(tmp_path, [*start, f"2013{mark}14", f"1999{mark}00"])
    assert seasons.schema.features[0].levels == (f"1999{mark}00", start[0], f"2013{mark}14")
    assert read_column(tmp_path, [*start, f"2012{mark}01"]).column("x")[-1] == "2012-01-01"


@pytest.mark.parametrize("marker", [".a", ".Z", "._", "..", "...", "n.a."])
def test_the_missing_codes_of_statistical_programs_and_offices(marker, tmp_path):
    assert read_column(tmp_path, [marker, "1.5", marker, "2"]).column("x") == [None, 1.5, None, 2]


@pytest.mark.parametrize("row", [0, 999])
def test_codes_with_leading_zeros_are_levels_wherever_they_are(row, tmp_path):
    cells = ["94305", "10027", "NA"] * 334
    cells[row] = "02139"
    found = read_column(tmp_path, cells)
    assert found.schema.features[0].levels == ("02139", "10027", "94305")
    assert "leading zeros: x ('02139')" in found.said
    assert encode(found.schema, wrap_arrays([2139, 94305]))[0].tolist() == [[1, 3]]
    numbers = read_column(tmp_path, cells, numeric=["x"])
    assert (numbers.column("x")[row], numbers.said) == (2139, "")
    assert encode(numbers.schema, wrap_arrays(["02139"]))[0].tolist() == [[1]]


@pytest.mark.parametrize("step", [1, -1])
def test_padded_quantities_stay_numbers(step, tmp_path):
    cells = (["007"] * 1000 + ["012.5"])[::step]
    assert sorted({*read_column(tmp_path, cells).column("x")}) == [7, 12.5]
    assert read_target(tmp_path, ["01", "02", "10"]).target.tolist() == [1, 2, 10]


def test_a_column_cannot_be_both_numeric_and_categorical(tmp_path):
    with pytest.raises(UsageError, match="both"):
        read_column(tmp_path, ["1", "2"], numeric=["x"], categorical=["x"])


@pytest.mark.parametrize("name", ["id", "PatientID", "zip", "area_code"])
def test_numbers_named_like_identifiers_are_warned_of(name, tmp_path):
    columns = {name: [*range(95), 1, 2, 3, 4, 5], "x": RNG.random(100), "y": RNG.random(100)}
    for table in (
        opened(tmp_path, pd.DataFrame(columns).to_csv(index=False)),
        wrap_arrays(columns),
    ):
        assert f"named like identifiers or codes: {name};" in read(table).said
        assert read(table, numeric=[name]).said == ""


def test_an_identifier_with_a_letter_does_not_stop_the_fit(tmp_path):
    rows = [[536_000 + i, i % 3, i % 7] for i in range(500)] + [["C536379", 1, 1]]
    found = read(opened(tmp_path, as_text(rows, ["invoice_id", "x", "y"])))
    assert "left out as identifiers or free text: invoice_id" in found.said


@pytest.mark.parametrize("separator", " \t,")
def test_rs_row_names_without_quotes(separator, tmp_path):
    text = "x y\nMazda 21.5 1\nDatsun 22.8 2\nHornet 18.7 4\n".replace(" ", separator)
    found = read(opened(tmp_path, text))
    assert (found.column("x"), found.target.tolist()) == ([21.5, 22.8, 18.7], [1, 2, 4])
    assert "one cell short" in found.said


GRADES = ["low", "mid", "high", "top"]


def graded(cells, levels=GRADES):
    return pd.DataFrame({"g": pd.Categorical(cells, levels, ordered=True), "y": range(len(cells))})


def test_an_ordered_category_is_split_in_its_order(tmp_path):
    frame = graded(["top", "low", "mid", "low", "mid"])
    frame.to_parquet(tmp_path / "t")
    found = read(wrap_arrays(frame))
    assert found == read(open_files([tmp_path / "t"]))
    [feature] = Schema.from_json(found.schema.to_json()).features
    assert (feature.categorical, feature.levels) == (False, tuple(GRADES))
    assert found.bins.tolist() == [[4, 1, 2, 1, 2]]
    assert found.column("g") == list(frame.g)
    bins, said = encode(found.schema, opened(tmp_path, "g\nhigh\nawful\nlow\n"))
    assert bins.tolist() == [[3, 2, 1]]
    assert "training median: 1 row of 'g' (such as 'awful')" in said
    assert read(wrap_arrays(frame), categorical=["g"]).schema.features[0].categorical


def test_intervals_from_cut_keep_their_order():
    found = read(wrap_arrays({"x": pd.cut([50, 5, 500, 7], [2, 10, 100, 1000])}, [1, 2, 3, 4]))
    assert found.schema.features[0].levels == ("(2, 10]", "(10, 100]", "(100, 1000]")


def test_files_must_agree_on_an_order(tmp_path):
    graded(["low", "mid"], ["low", "mid"]).to_parquet(tmp_path / "1")
    graded(["top", "mid"], ["mid", "top"]).to_parquet(tmp_path / "2")
    assert read(open_files([tmp_path])).schema.features[0].levels == ("low", "mid", "top")
    graded(["top", "low"], ["top", "low"]).to_parquet(tmp_path / "3")
    found = read(open_files([tmp_path]))
    assert found.schema.features[0].categorical
    assert "order of the levels is not used" in found.said


def test_an_ordered_target_against_the_alphabet_is_warned_of():
    def fitted(levels, **roles):
        y = pd.Categorical(["case", "control", "case"], levels, ordered=True)
        return read(wrap_arrays([1, 2, 3], y), **roles)

    found = fitted(["control", "case"])
    assert found.schema.target.classes == ("case", "control")
    assert "probability of 'control'" in found.said
    assert "--positive" in found.said
    assert fitted(["control", "case"], positive="case").said == ""
    assert fitted(["case", "control"]).said == ""


@pytest.mark.parametrize("none", ["None", "none", "NONE"])
@pytest.mark.parametrize("row", [0, 1999])
def test_none_among_words_is_a_class(none, row, tmp_path):
    cells = ["Mild", "Severe"] * 1000
    cells[row] = none
    found = read_target(tmp_path, cells)
    assert found.schema.target.classes == ("Mild", none, "Severe")
    assert found.target[row] == 1
    assert "None was taken as a class" in found.said


@pytest.mark.parametrize("cells", [["0", "1", "None"], ["True", "False", "None"], ["a", "b", "NA"]])
def test_rows_without_a_target_are_warned_of(cells, tmp_path):
    said = read_target(tmp_path, cells).said
    assert "left out 1 row of 3, as the target 'y' is missing" in said
    assert "line 4" in said


def test_spellings_that_are_merged_into_a_class_are_said(tmp_path):
    assert "took 'b' as 'B'" in read_target(tmp_path, ["A", "B", "b"]).said


def test_categorical_naming_the_target(tmp_path):
    with pytest.raises(LisampiError, match="--categorical names the target"):
        read_target(tmp_path, [1, 2, 3], categorical=["y"])
    assert "has its classes without it" in read_target(tmp_path, [1, 2, 1], categorical=["y"]).said


@pytest.mark.parametrize(
    ("rest", "codes", "target"),
    [
        (WAGES, [9999999], "y"),
        (WAGES, [9999999], "log(y)"),
        (WAGES, [9999998, 9999999], "y"),
        (WAGES, [-9], "y"),
        (WAGES, [1e30], "y"),
        ([1, 2, 3, 4, 5] * 40, [99], "y"),
        (RNG.normal(15, 8, 200).round(1).tolist(), [-999.9, 999.9], "y"),
    ],
)
def test_codes_for_missing_in_the_target_are_named_with_their_rows(rest, codes, target, tmp_path):
    said = read_target(tmp_path, rest[:100] + codes * 6 + rest[100:], target).said
    assert f"is {' or '.join(f'{code:.12g}' for code in codes)} in {6 * len(codes)} rows" in said
    assert "table.csv, line 102, line 103, line 104, ...)" in said


@pytest.mark.parametrize(
    "cells",
    [
        WAGES,
        [0] * 100 + [w / 100 + 1e5 for w in WAGES],
        RNG.poisson(3, 2000).tolist(),
        RNG.integers(0, 100, 500).tolist(),
        RNG.integers(-9, 30, 500).tolist(),
        RNG.integers(-1, 30, 500).tolist(),
        RNG.normal(size=500).tolist(),
    ],
)
def test_ordinary_targets_raise_no_alarm(cells, tmp_path):
    assert read_target(tmp_path, cells).said == ""


@pytest.mark.parametrize("target", ["y", "log(y)"])
@pytest.mark.parametrize("rows", [8, 200])
def test_a_row_of_totals_is_named(rows, target, tmp_path):
    wages = WAGES[:rows]
    for cells, line in [([*wages, round(sum(wages))], rows + 2), ([sum(wages), *wages], 2)]:
        assert (
            f"line {line} holds the sum of the other rows"
            in read_target(tmp_path, cells, target).said
        )


def test_totals_of_zeros_and_ones_and_subtotals_are_named(tmp_path):
    assert "line 102 holds the sum" in read_target(tmp_path, [0, 1] * 50 + [50]).said
    rows = [["East", wage] for wage in WAGES[:20]]
    found = read(opened(tmp_path, as_text([*rows, ["East Total", 7], *rows], ["region", "y"])))
    assert "line 22 has 'East Total' in 'region', and may be a row of totals" in found.said
