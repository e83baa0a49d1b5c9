"""What users of pandas and scikit-learn write from habit works, or the slip is named."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import mixed_table
from sklearn.pipeline import make_pipeline

import lisampi
from lisampi import LisampiError
from lisampi.sklearn import BARTClassifier, BARTRegressor

QUICK = {"trees": 5, "chains": 1, "burn": 20, "draws": 10, "thin": 1}
FRAME = mixed_table(80)
X, Y = FRAME.drop(columns="y"), FRAME["y"]


def fit(*data, **options):
    return lisampi.fit(*data, threads=1, **QUICK | options)


def heard(action):
    """The result, and all the warnings as one text. Each must point at this file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lisampi.LisampiWarning)
        result = action()
    ours = [each for each in caught if each.category is lisampi.LisampiWarning]
    assert {each.filename for each in ours} <= {__file__}
    return result, "\n".join(str(each.message) for each in ours)


def features_of(model):
    return list(model.summary()["importance"])


@pytest.fixture(scope="module")
def model():
    return fit(X, Y)


@pytest.mark.parametrize(
    "data",
    [
        (FRAME, "y"),
        (pl.from_pandas(FRAME), "y"),
        (FRAME, Y),
        (FRAME, Y.to_numpy()),
        (X, FRAME[["y"]]),
        (X.to_dict("records"), Y.tolist()),
        (X.to_dict(), Y),
        (pa.Table.from_pandas(X).to_reader(), Y),
    ],
)
def test_ways_to_give_the_same_data(data, model):
    assert np.array_equal(fit(*data).draws(X), model.draws(X))


def test_the_target_among_the_features_is_left_out_with_a_warning():
    labelled = FRAME.assign(y=np.where(Y > 4, "high", "low"))
    for frame, y in [(FRAME, Y), (FRAME, np.exp(Y)), (FRAME, Y > 4), (labelled, labelled["y"])]:
        fitted, said = heard(lambda: fit(frame, y))  # noqa: B023
        assert "y" not in features_of(fitted)
        assert "left out, as the target or what it was made from: y" in said
    assert fitted.summary()["target"] == "y"
    assert "y" in features_of(fit(FRAME, Y.shift(-1)))
    assert "y" in features_of(fit(FRAME, Y, features=["size", "y"]))
    array = FRAME[["size", "y"]].to_numpy()
    assert "the same as the target: x2" in heard(lambda: fit(array, array[:, 1]))[1]


@pytest.mark.parametrize(
    "chosen",
    [
        X.columns[:2],
        X.columns[:2].to_numpy(),
        pd.Series(X.columns[:2]),
        X.dtypes == np.float64,
        [True, True, False, False],
        {"gappy", "size"},
        {"size": 0, "gappy": 0}.keys(),
    ],
)
def test_ways_to_choose_columns(chosen, model):
    assert sorted(features_of(fit(X, Y, features=chosen))) == ["gappy", "size"]
    assert sorted(features_of(fit(X, Y, drop=chosen))) == ["colour", "step"]
    curves = model.explain(X, Y, features=chosen)["partial_dependence"]["features"]
    assert list(curves) == ["size", "gappy"]
    estimator = BARTRegressor(features=chosen, **QUICK).fit(X, Y)
    assert sorted(features_of(estimator.model_)) == ["gappy", "size"]


@pytest.mark.parametrize(
    "labels", [[0, 1, 2, 3], [2, 0, 3, 1], [1990, 2000, 2010, 2020], [("a", i) for i in range(4)]]
)
def test_labels_that_are_not_text_are_labels(labels):
    frame = X.set_axis(pd.Index(labels), axis=1)
    fitted = fit(frame, Y, drop=labels[1], categorical=[labels[3]])
    expected = fit(X, Y, drop="gappy", categorical=["step"]).predict(X)
    for later in (frame, frame[labels[::-1]], frame[sorted(labels)]):
        assert np.array_equal(fitted.predict(later), expected)
    assert fitted.predict(frame.iloc[3]) == expected[3]
    assert len(fitted.explain(frame, features=labels[:1])["partial_dependence"]["features"]) == 1


def test_the_target_may_be_a_numbered_column(model):
    frame = FRAME.set_axis(range(5), axis=1)
    assert np.array_equal(fit(frame, 4).predict(frame), model.predict(X))


def test_positions_count_from_one_and_say_so():
    array = X[["size", "step"]].to_numpy()
    assert "so 1 was taken as 'x1'" in heard(lambda: fit(array, Y, drop=[1]))[1]
    with pytest.raises(LisampiError, match="counts columns from 1 to 2, so 0 is none"):
        fit(array, Y, categorical=[0])


@pytest.mark.parametrize(
    "row",
    [
        X.iloc[7],
        FRAME.iloc[7][::-1],
        X.iloc[7].to_dict(),
        [X.iloc[7].to_dict()],
        list(X.itertuples())[7],
        list(X.itertuples())[7:8],
    ],
)
def test_ways_to_give_one_row(row, model):
    assert model.predict(row).tolist() == [model.predict(X)[7]]


def test_a_series_is_a_column_for_a_model_of_one_feature():
    fitted = fit(X["size"], Y)
    assert np.array_equal(fitted.predict(X["size"]), fitted.predict(X))
    assert fitted.predict(X.iloc[7]).tolist() == [fitted.predict(X)[7]]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda model: model.predict(X.to_numpy()[0]), r"reshape\(1, -1\)"),
        (lambda model: model.predict("new.csv"), "read the file first"),
        (lambda model: model.predict(X.iloc[0][1:]), "lacks the model's feature size"),
        (lambda _: fit(FRAME, "Y2"), "no column 'Y2'"),
        (lambda _: fit(X, Y, features=[True, False]), "mask of length 2"),
        (lambda _: fit(X.set_axis(range(4), axis=1), Y, drop=[4]), "not a column of X"),
    ],
)
def test_slips_are_named(action, cause, model):
    with pytest.raises(LisampiError, match=cause):
        action(model)


def test_explain_takes_the_targets_name(model):
    renamed = FRAME.rename(columns={"y": "seen"})
    assert model.explain(renamed, "seen", "size") == model.explain(X, Y, ["size"])


FRONTS = {
    "fit": fit,
    "estimator": lambda X, y: BARTRegressor(**QUICK).fit(X, y),
    "pipeline": lambda X, y: make_pipeline(BARTRegressor(**QUICK)).fit(X, y),
}


@pytest.mark.parametrize("front", FRONTS)
def test_every_front_warns_at_the_callers_line(front):
    y = Y.where(np.arange(80) % 20 > 0, 9999999)
    frame = X.assign(id=range(80), zip=["02139", "94305"] * 40, y=y)
    fitted, said = heard(lambda: FRONTS[front](frame, y))
    for words in ("9999999 in 4 rows", "codes: id", "leading zeros: zip", "made from: y"):
        assert words in said
    assert "never seen" in heard(lambda: fitted.predict(frame.assign(colour="teal")))[1]
    assert "paired by position" in heard(lambda: FRONTS[front](X, Y[::-1]))[1]
    assert "paired by position" not in heard(lambda: FRONTS[front](X[::-1], Y[::-1]))[1]


def test_rows_without_a_target_are_warned_of():
    assert "left out 40 rows of 80" in heard(lambda: fit(X, Y.where(Y.median() < Y)))[1]


def test_an_ordered_target_is_warned_of_by_both_fronts():
    y = pd.Series(pd.Categorical.from_codes((Y > 4) * 1, ["control", "case"], ordered=True))
    assert "--positive" in heard(lambda: fit(X, y))[1]
    assert "'control' is the positive" in heard(lambda: BARTClassifier(**QUICK).fit(X, y))[1]


def test_an_ordered_feature_is_fitted_as_its_ranks():
    grades = pd.Categorical.from_codes(X["step"], ["low", "mid", "high"], ordered=True)
    frame, y = X.assign(step=grades), Y + 5 * X["step"]
    fitted = fit(frame, y)
    assert np.array_equal(fitted.draws(frame), fit(X, y).draws(X))
    curve = fitted.explain(frame, features="step")["partial_dependence"]["features"]["step"]
    assert curve["values"] == ["low", "mid", "high"]


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_an_estimator_that_left_out_the_target_still_takes_an_array():
    estimator = BARTRegressor(**QUICK).fit(FRAME, Y)
    assert np.array_equal(estimator.predict(FRAME.to_numpy()), estimator.predict(FRAME))


def test_companions_as_labels_or_as_arrays_give_the_same_fit():
    rng = np.random.default_rng(0)
    w, e, arm = rng.integers(1, 4, 80), rng.random(80) + 0.5, rng.random(80) < 0.5
    frame = X.assign(w=w, e=np.log(e), arm=arm)
    named = fit(frame, Y, weights="w", offset="e", treatment="arm")
    apart = fit(X, Y, weights=w, offset=np.log(e), treatment=arm)
    given = {"offset": np.log(e), "treatment": arm}
    assert np.array_equal(apart.draws(X, **given), named.draws(frame))
    assert named.predict(frame, offset=frame["e"] + 1) == pytest.approx(named.predict(frame) + 1)
    by_array = apart.effects(X, by=X["step"].to_numpy(), weights=w, **given)
    by_name = named.effects(frame, by="step")
    assert (by_array["ate"], by_array["groups"]) == (by_name["ate"], by_name["groups"])
    assert len(by_name["each_row"]["mean"]) == 80


def test_sample_weights_are_frequencies():
    weights = np.arange(80) % 3
    estimator = BARTRegressor(random_state=0, **QUICK).fit(X, Y, sample_weight=weights)
    expected = fit(X, Y, weights=weights, weight_kind="frequency").predict(X)
    assert np.array_equal(estimator.predict(X), expected)


@pytest.mark.parametrize("classes", [3, 12])
def test_a_class_of_no_weight_keeps_its_column(classes):
    labels = np.arange(80) % classes
    estimator = BARTClassifier(**QUICK).fit(X, labels, sample_weight=labels != 1)
    chances = estimator.predict_proba(X)
    assert chances.any(axis=0).tolist() == [label != 1 for label in range(classes)]
    assert chances.sum(axis=1) == pytest.approx(1)
