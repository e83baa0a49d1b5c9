"""Classes, counts and times, and the weights, offsets, events and treatments that go with them."""

import numpy as np
import pandas as pd
import pytest
from table_samples import opened, read, read_target

from lisampi.spec.schema import Schema
from lisampi.support.errors import LisampiError
from lisampi.tables import (
    Encoder,
    Roles,
    later_table,
    limits,
    survey_table,
    training_table,
    wrap_arrays,
)

TEXT = "x,w,e,seen,arm,y\n1,2,10,1,control,3\n2,0,20,0,treated,1\n3,1,5,0,treated,0\n4,,,,,\n"


def only_block(blocks):
    [block] = blocks
    return block


def test_companions_are_no_features_and_come_with_each_block(tmp_path):
    roles = Roles("y", weights="w", offset="log(e)", event="seen", treatment="arm")
    survey = survey_table(opened(tmp_path, TEXT), roles)
    schema, block = Schema.from_json(survey.schema.to_json()), only_block(survey.blocks())
    assert schema == survey.schema
    assert [feature.name for feature in schema.features] == ["x", "arm", "propensity"]
    assert block.bins.tolist() == [[1, 2], [1, 2], [0, 0]]
    numbers = {role: cells.tolist() for role, cells in block.numbers.items()}
    assert numbers == {"weight": [2, 1], "offset": np.log([10, 5]).tolist(), "event": [1, 0]}
    assert "1 left out for a weight or exposure of 0" in survey.describe()[0]

    later = opened(tmp_path, "arm,e,x\ntreated,1,3\n")
    block = only_block(Encoder(schema, later))
    assert (block.bins.tolist(), list(block.numbers)) == ([[2], [2], [0]], ["offset"])
    scored = Encoder(schema, opened(tmp_path, "x,e,seen,arm,y\n1,1,1,control,2\n"), target=True)
    assert list(only_block(scored).numbers) == ["offset", "event"]
    assert "rows count equally" in scored.warnings[0]
    with pytest.raises(LisampiError, match="lacks the model's offset 'e'"):
        Encoder(schema, opened(tmp_path, "arm,x\ntreated,3\n"))
    with pytest.raises(LisampiError, match=r"treatment 'arm' is missing in 1 row.*line 2"):
        list(Encoder(schema, opened(tmp_path, "arm,e,x\n,1,3\n")))


def test_a_row_of_no_weight_leaves_no_trace(tmp_path):
    rows = "x,c,w,y\n1,a,1,u\n2,b,2,v\n3,a,1,v\n"
    with_idle = read(opened(tmp_path, rows + "9,z,0,other\n"), weights="w")
    assert with_idle == read(opened(tmp_path, rows), weights="w")


@pytest.mark.parametrize(
    ("cells", "roles", "cause"),
    [
        ("1 -1 -2", {"weights": "c"}, "weight 'c' is negative in 2 rows, first at .*line 3"),
        ("1 2 NA", {"weights": "c"}, "weight 'c' is missing in 1 row, first at .*line 4"),
        ("1 inf 1", {"weights": "c"}, "weight 'c' is infinite"),
        ("1 2 many", {"weights": "c"}, "line 4, column 'c': 'many' is not a number"),
        ("0 0 0", {"weights": "c"}, "zero in every row"),
        ("1 2 3", {"weights": "log(c)"}, "drop log"),
        ("1 2 3", {"weights": "y"}, "cannot also be the target"),
        ("1 2 3", {"offset": "c", "features": ["c"]}, "cannot also be a feature"),
        ("0 2 3", {"offset": "log(c)"}, "offset 'c' is zero or negative.*line 2"),
        ("1 -2 3", {"offset": "log(c)", "outcome": "count"}, "offset 'c' is negative.*line 3"),
        ("1 0 3", {"offset": "log(c)", "outcome": "count"}, "zero, though the count is not"),
        ("0 1 2", {"event": "c"}, "event 'c' must have two values.*line 4"),
        ("0 0 0", {"event": "c"}, "event 'c' is '0' in every row"),
        ("1 NA 1", {"event": "c"}, "event 'c' is missing.*line 3"),
        ("1 1 1", {"treatment": "c"}, "treatment 'c' is '1' in every row"),
        ("a b c", {"treatment": "c"}, "treatment 'c' must have two values"),
    ],
)
def test_unusable_companions(cells, roles, cause, tmp_path):
    text = "x,c,y\n" + "".join(f"{i},{cell},{i}\n" for i, cell in enumerate(cells.split()))
    with pytest.raises(LisampiError, match=cause):
        read(opened(tmp_path, text), **roles)


def test_no_exposure_and_no_censoring_are_ordinary(tmp_path):
    table = opened(tmp_path, "x,e,seen,y\n1,0,1,0\n2,2,1,0\n3,1,1,4\n")
    counts = read(table, offset="log(e)", outcome="count")
    assert counts.target.tolist() == [0, 4]
    assert np.exp(only_block(Encoder(counts.schema, table)).numbers["offset"][0]) < 1e-20
    assert read(table, event="seen").survey.moments["event"].minimum == 1


def test_a_coding_that_could_go_either_way_is_said(tmp_path):
    found = read(opened(tmp_path, "x,s,y\n1,dead,1\n2,living,2\n3,dead,4\n"), event="s")
    assert "'living', the later in the alphabet, was taken to mean that the event" in found.said


@pytest.mark.parametrize(
    ("cells", "outcome", "cause"),
    [
        ([1, -2, 3], "count", "negative in 1 row, first at .*line 3"),
        ([1, 2, 3.5], "count", "not a whole number in 1 row, first at .*line 4"),
        ([1.5, -2, 3], "survival", "negative"),
        (["low", "mid", "high"], "ordered", "no known order"),
        ([f"c{i}" for i in range(101)], None, "limit of 100 classes"),
    ],
)
def test_unusable_targets_of_each_outcome(cells, outcome, cause, tmp_path):
    with pytest.raises(LisampiError, match=cause):
        read_target(tmp_path, cells, outcome=outcome)


def test_classes_are_sorted_and_ordered_ones_keep_their_order(tmp_path):
    found = read_target(tmp_path, ["b", "a", "c", "A", "b"])
    assert found.schema.target.classes == ("A", "a", "b", "c")
    assert found.target.tolist() == [2, 1, 3, 0, 2]
    assert found.survey.target.class_counts == (1, 1, 2, 1)
    assert read_target(tmp_path, [10, 2, -1], outcome="ordered").target.tolist() == [2, 1, 0]
    grades = pd.Categorical(["mid", "low", "top"], ["low", "mid", "high", "top"], ordered=True)
    found = read(wrap_arrays([1, 2, 3], grades), outcome="ordered")
    assert found.schema.target.classes == ("low", "mid", "top")
    assert only_block(Encoder(found.schema, wrap_arrays([1], ["top"]), target=True)).target == 2
    assert "--outcome ordered" in read(wrap_arrays([1, 2, 3], grades)).said


def test_weighted_moments_are_those_of_repeated_rows_at_any_block_size(monkeypatch):
    rng = np.random.default_rng(0)
    y, w, offset = rng.poisson(2, 9000) * 1.0, rng.integers(1, 4, 9000), rng.normal(size=9000)
    table, roles = training_table(rng.random(9000), y, weights=w, offset=offset, outcome="count")
    survey, many = survey_table(table, roles), y.repeat(w)
    target, logs = survey.target, np.log(many[many > 0])
    assert (target.mean, target.log_mean) == pytest.approx((many.mean(), logs.mean()))
    assert (target.sd, target.log_sd) == pytest.approx((many.std(), logs.std()), rel=1e-3)
    assert target.smallest_positive == 1
    assert survey.moments["weight"].sd == pytest.approx(w.std(ddof=1))
    assert survey.moments["target_less_offset"].mean == pytest.approx((y - offset).repeat(w).mean())
    monkeypatch.setattr(limits, "BLOCK_ROWS", 777)
    again = survey_table(table, roles)
    assert (again.target, again.moments) == (target, survey.moments)


def test_in_python_a_companion_is_a_label_a_column_or_an_array():
    frame = pd.DataFrame({"x": [1, 2, 3], "e": [1.0, 2.0, 4.0], "y": [1, 2, 4]})
    for offset in ("e", frame["e"]):
        schema = survey_table(*training_table(frame, "y", offset=offset)).schema
        assert [feature.name for feature in schema.features] == ["x"]
        assert only_block(Encoder(schema, later_table(schema, frame))).numbers["offset"][2] == 4
    X = frame[["x"]].to_numpy()
    schema = survey_table(*training_table(X, frame["y"], offset=[1, 2, 4])).schema
    for later in (
        later_table(schema, X, offset=[7, 8, 9]),
        later_table(schema, X, offset=frame.x + 6),
    ):
        assert only_block(Encoder(schema, later)).numbers["offset"].tolist() == [7, 8, 9]
    with pytest.raises(LisampiError, match="give offset="):
        Encoder(schema, later_table(schema, X))
    with pytest.raises(LisampiError, match="fitted without weights"):
        Encoder(schema, later_table(schema, X, offset=[1, 2, 3], weights=[1, 1, 1]))
    with pytest.raises(LisampiError, match="3 rows but 'weights' has 2"):
        training_table(X, frame["y"], weights=[1, 2])
