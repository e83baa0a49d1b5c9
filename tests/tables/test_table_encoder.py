"""Later tables under a fitted schema."""

import json

import numpy as np
import pyarrow as pa
import pytest
from table_samples import NAMES, as_text, encode, opened, read, read_column, sample_rows

from lisampi.spec.schema import Schema
from lisampi.support.errors import LisampiError
from lisampi.tables import Encoder, wrap_arrays


@pytest.fixture
def trained(tmp_path):
    return read(opened(tmp_path, as_text()), "price")


def test_columns_are_matched_by_name(trained, tmp_path):
    rows = [["extra", *row[4::-1]] for row in sample_rows()]
    table = opened(tmp_path, as_text(rows, ["note", *map(str.upper, NAMES[4::-1])]))
    bins, said = encode(trained.schema, table)
    assert np.array_equal(bins, trained.bins)
    assert said == ""
    with pytest.raises(LisampiError, match="lacks the target 'price'"):
        Encoder(trained.schema, table, target=True)
    with pytest.raises(LisampiError, match="lacks the model's feature city; did you mean cty"):
        Encoder(trained.schema, opened(tmp_path, as_text().replace("city", "cty")))


def test_another_column_never_stands_in_for_a_feature(tmp_path):
    schema = read(opened(tmp_path, "y,Y\n1,2\n2,3\n3,5\n"), "Y").schema
    with pytest.raises(LisampiError, match="lacks the model's feature y"):
        Encoder(schema, opened(tmp_path, "Y\n1\n"))


@pytest.mark.parametrize("names", [NAMES, None])
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_row_alone_gets_the_bins_that_it_had_in_training(names, separator, tmp_path):
    rows = sample_rows(16)
    for row in rows:
        row[0], row[5] = row[0].replace(".", ","), row[5].replace(".", ",")
        row[2] = "/".join(row[2].split("-")[::-1])
        row[3] = f"{int(row[3]):,}".replace(",", "." if separator == ";" else "")
    found = read(opened(tmp_path, as_text(rows, names, delimiter=separator)), "6")
    schema = Schema.from_json(found.schema.to_json())
    for row, expected in zip(rows, found.bins.T, strict=True):
        for width in (5, 6):
            text = as_text([row[:width]], names and names[:width], delimiter=separator)
            assert encode(schema, opened(tmp_path, text))[0].T.tolist() == [expected.tolist()]


def test_what_training_does_not_settle_is_refused(trained, tmp_path):
    for row, option in [("1,234;;;;", "--decimal"), (";;01/02/2024;;", "--date-order")]:
        with pytest.raises(LisampiError, match=option):
            encode(trained.schema, opened(tmp_path, f"{';'.join(NAMES[:5])}\n{row}\n"))


def test_a_header_of_numbers_is_not_taken_for_a_row(tmp_path):
    text = "2019,2020,2021\n1,2,3\n4,5,6\n7,8,0\n"
    schema = read(opened(tmp_path, text, header=True), "2021").schema
    with pytest.raises(LisampiError, match="--header"):
        Encoder(schema, opened(tmp_path, text))


def test_no_rows_give_one_empty_block(trained, tmp_path):
    table = opened(tmp_path, as_text([]))
    [block] = Encoder(trained.schema, table, target=True, numbers=["count"], keep=["city"])
    assert block.bins.shape == (5, 0)
    assert len(block.target) == len(block.numbers["count"]) == len(block.kept) == 0
    assert block.kept.column_names == ["city"]


def test_rows_of_missing_values_keep_their_place(tmp_path):
    schema = read(opened(tmp_path, "a,b,y\n1,1,1\n,,2\n2,2,3\n")).schema
    assert encode(schema, opened(tmp_path, "a,b\n,\n2,1\n,\n\n"))[0].tolist() == [
        [0, 2, 0],
        [0, 1, 0],
    ]
    schema = read_column(tmp_path, ["1.5", "", "2.5"]).schema
    for text in ('x\n2.5\n\n""\n1.5\n\n', "x\n2,5\nNA\n\n1,5\n"):
        assert encode(schema, opened(tmp_path, text))[0].tolist() == [[2, 0, 0, 1]]


def test_unseen_values_follow_the_rules_and_are_counted(tmp_path):
    schema = read(opened(tmp_path, "n,c,y\n1,red,1\n2,blue,2\n3,red,3\n")).schema
    bins, said = encode(schema, opened(tmp_path, "n,c\nNA,pink\n-9,pink\n99,\n2,RED\n"))
    assert bins.tolist() == [[2, 1, 3, 2], [0, 0, 0, 2]]
    assert "median: 1 row of 'n'" in said
    assert "taken as missing: 2 rows of 'c' (such as 'pink')" in said
    assert "missing level" in said
    assert "'RED'" in said
    pooled = read_column(tmp_path, [f"c{i}" for i in range(300)] * 3).schema
    assert encode(pooled, wrap_arrays(["new", None]))[0].tolist() == [[255, 0]]


def test_a_block_tells_which_rows_have_unseen_levels(tmp_path):
    schema = read(opened(tmp_path, "n,c,d,y\n1,red,u,1\n2,blue,v,2\n3,red,u,3\n")).schema
    [block] = Encoder(schema, opened(tmp_path, "n,c,d\n1,pink,u\n2,,v\n3,RED,u\n4,grey,u\n"))
    assert {i: rows.tolist() for i, rows in block.unseen.items()} == {1: [1, 0, 0, 1]}


def test_a_word_in_a_numeric_feature_is_an_error_even_alone(trained, tmp_path):
    with pytest.raises(LisampiError, match="line 2, column 'size': 'big'"):
        encode(trained.schema, opened(tmp_path, as_text([["big", "", "", "", "", ""]])))


def test_padded_codes_are_the_same_levels_in_any_type():
    forms = [["01", "06", "12"], [1, 6, 12], [1.0, 6.0, 12.0], ["1.0", " 6", "012"]]
    forms += [np.float32([1, 6, 12]), pa.array(["01", "06", "12"]).dictionary_encode()]
    found = [read(wrap_arrays({"x": form}, [1, 2, 3]), categorical="x") for form in forms]
    for form, each in zip(forms, found, strict=True):
        assert each == found[0]
        assert encode(found[0].schema, wrap_arrays({"x": form}))[0].tolist() == [[1, 2, 3]]


def test_targets_numbers_and_kept_columns(tmp_path):
    schema = read(opened(tmp_path, "x,y\n1,no\n2,yes\n"), positive="no").schema
    table = opened(tmp_path, "id,x,f,y\n007,1,0.5,yes\n 08,2,,\n9,1,2,no\n")
    [block] = Encoder(schema, table, target=True, numbers=["F"], keep=["id", "x"])
    np.testing.assert_array_equal(block.target, [0, np.nan, 1])
    np.testing.assert_array_equal(block.numbers["F"], [0.5, np.nan, 2])
    assert block.kept.to_pydict() == {"id": ["007", " 08", "9"], "x": ["1", "2", "1"]}


def test_the_target_is_logged_as_in_training(tmp_path):
    found = read(opened(tmp_path, "x,p\n1,1\n2,10\n3,7\n"), "log(p)")
    [block] = Encoder(found.schema, wrap_arrays([1, 2, 3], [1, 10, 7]), target=True)
    assert block.target.tolist() == found.target.tolist() == np.log([1, 10, 7]).tolist()


@pytest.mark.parametrize(("most_spelt", "saved_as"), [(10**6, list), (0, str)])
def test_a_schema_survives_strict_json(most_spelt, saved_as, trained, monkeypatch):
    monkeypatch.setattr("lisampi.spec.schema.MOST_SPELT_CUTS", most_spelt)
    assert isinstance(trained.schema.to_json()["features"][0]["cuts"], saved_as)
    text = json.dumps(trained.schema.to_json(), allow_nan=False)
    assert vars(Schema.from_json(json.loads(text))) == vars(trained.schema)


def test_a_schema_may_lack_a_field_with_a_default_but_not_have_an_unknown_one(trained):
    saved = trained.schema.to_json()
    del saved["date_order"], saved["features"][0]["date"]
    assert Schema.from_json(saved) == trained.schema
    saved["features"][0]["calendar"] = "lunar"
    with pytest.raises(LisampiError, match="schema is damaged"):
        Schema.from_json(saved)


def test_a_damaged_schema_is_refused_or_still_safe_to_use(trained, tmp_path):
    table, saved = opened(tmp_path, as_text(sample_rows(3))), trained.schema.to_json()
    wrong = [None, -1, 256, 1.5, True, "x", "\ud800", [], {}, [[]], [2.0, 1.0], [float("nan")]]
    refused = 0
    for record in (saved, saved["target"], *saved["features"][:3]):
        for key, right in list(record.items()):
            for record[key] in wrong:
                try:
                    schema = Schema.from_json(saved)
                    bins, _ = encode(schema, table)
                except LisampiError:
                    refused += 1
                    continue
                for feature, own in zip(schema.features, bins, strict=True):
                    assert own.max() <= feature.bins
                    feature.bin_value(feature.bins)
            record[key] = right
    assert refused > 350
