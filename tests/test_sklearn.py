import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from helpers import friedman, mixed_table, python
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import lisampi
from lisampi.sklearn import BARTClassifier, BARTRegressor
from lisampi.spec.options import ModelOptions

SMALL = {"trees": 20, "chains": 1, "burn": 100, "draws": 30, "thin": 1}
BOTH = pytest.mark.parametrize("kind", [BARTRegressor, BARTClassifier])


def small(kind, **options):
    return kind(**SMALL | {"random_state": 0} | options)


def frame_and_target(kind, rows=400):
    X = mixed_table(rows)
    y = X.pop("y")
    return X, y if kind is BARTRegressor else y.gt(y.median()).map({False: "low", True: "high"})


def output(estimator, X):
    return getattr(estimator, "predict_proba", estimator.predict)(X)


# It shuffles the rows and wants equal predictions to 7 digits, which no sampler gives.
# tests/families/test_weights.py compares weights with repeated rows statistically.
OF_EXACT_SOLVERS = {"check_sample_weight_equivalence_on_dense_data": "the draws are random"}


@estimator_checks.parametrize_with_checks(
    [small(BARTRegressor), small(BARTClassifier)], expected_failed_checks=lambda _: OF_EXACT_SOLVERS
)
def test_estimator_checks(estimator, check):
    check(estimator)


@BOTH
def test_column_names_are_checked_as_scikit_learn_does(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, small(kind))


def test_regressor_is_lisampi_fit():
    X, y = frame_and_target(BARTRegressor)
    options = SMALL | {"shards": 2, "k": 3.0, "alpha": 0.8, "categorical": ["step"]}
    model = lisampi.fit(X, y, seed=7, **options)
    regressor = BARTRegressor(random_state=7, n_jobs=-1, **options).fit(X, y)
    mean, sd = regressor.predict(X, return_std=True)
    assert np.array_equal(mean, model.predict(X)) and np.array_equal(mean, regressor.predict(X))
    np.testing.assert_allclose(sd, model.draws(X).std(axis=0, ddof=1))


def test_every_option_of_the_sampler_is_a_parameter_with_the_same_default():
    defaults = {entry.name: entry.default for entry in fields(ModelOptions)}
    assert defaults.items() <= BARTRegressor().get_params().items()


@BOTH
def test_frames_with_text_and_gaps_from_any_library(kind):
    X, y = frame_and_target(kind)
    X.loc[::9, "colour"] = None
    estimator = small(kind).fit(X, y)
    assert estimator.score(X, y) > 0.75
    assert estimator.n_features_in_ == 4 and list(estimator.feature_names_in_) == list(X)
    for other in (polars.from_pandas(X), pyarrow.table(X), X.to_numpy(), X.to_numpy().tolist()):
        assert np.array_equal(output(small(kind).fit(other, y), other), output(estimator, X))


@pytest.mark.parametrize("named_in_fit", [True, False])
def test_names_on_one_side_only_mean_matching_by_position(named_in_fit):
    X, y = frame_and_target(BARTRegressor)
    first, second = (X, X.to_numpy()) if named_in_fit else (X.to_numpy(), X)
    regressor = small(BARTRegressor).fit(first, y)
    with pytest.warns(UserWarning, match="feature names"):
        assert np.array_equal(regressor.predict(second), regressor.predict(first))


def test_frame_with_numbers_for_names():
    X, y, _ = friedman(100)
    frame = pd.DataFrame(X, columns=range(20, 10, -1))
    expected = small(BARTRegressor).fit(X, y).predict(X)
    assert np.array_equal(small(BARTRegressor).fit(frame, y).predict(frame), expected)


def test_importances_stay_aligned_when_columns_are_left_out():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"who": [f"person {i}" for i in range(300)]})
    X["dropped"], X[" y "], X["noise"] = rng.random((3, 300))
    with pytest.warns(lisampi.LisampiWarning, match="who"):
        regressor = small(BARTRegressor, drop=["dropped"]).fit(X, np.sin(9 * X[" y "]).to_numpy())
    who, dropped, signal, noise = regressor.feature_importances_
    assert who == dropped == 0 and signal > 2 * noise and signal + noise == pytest.approx(1)


def test_positions_count_from_zero():
    X, y = frame_and_target(BARTRegressor)
    by_position = small(BARTRegressor, drop=[1], categorical=np.array([3])).fit(X, y)
    by_name = small(BARTRegressor, drop="gappy", categorical=["step"]).fit(X, y)
    assert np.array_equal(by_position.predict(X), by_name.predict(X))
    for wrong in ([4], [1.5]):
        with pytest.raises(ValueError, match="positions from 0 to 3"):
            small(BARTRegressor, categorical=wrong).fit(X, y)


@pytest.mark.parametrize(
    "labels", [(0, 1), (1, -1), (True, False), ("NA", ""), ("yes", "Yes"), ("10", "9"), (2.0, 7.0)]
)
def test_any_two_labels(labels):
    X = np.linspace(0, 1, 100)[:, None]
    y = np.where(X[:, 0] > 0.3, *labels)
    classifier = small(BARTClassifier).fit(X, y)
    assert classifier.classes_.tolist() == sorted(labels)
    assert classifier.predict([[0.9], [0.1]]).tolist() == list(labels)
    assert classifier.predict_proba([[0.9]])[0, sorted(labels).index(labels[0])] > 0.9


def test_a_two_valued_target_leaves_a_regressor_a_regressor():
    X = np.linspace(0, 1, 100)[:, None]
    regressor = small(BARTRegressor).fit(X, np.where(X[:, 0] > 0.5, 30, 10))
    np.testing.assert_allclose(regressor.predict([[0.1], [0.9]]), [10, 30], atol=1)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_label_is_refused(gap):
    with pytest.raises(ValueError, match=r"missing|NaN"):
        small(BARTClassifier).fit([[1], [2], [3]], pd.Series(["a", gap, "b"], dtype=object))


def test_a_failed_fit_leaves_no_model():
    X, y = frame_and_target(BARTRegressor)
    regressor = small(BARTRegressor).fit(X, y)
    with pytest.raises(lisampi.LisampiError, match="constant"):
        regressor.fit(X, y * 0)
    with pytest.raises(NotFittedError):
        regressor.predict(X)


@BOTH
def test_pickling_and_cloning(kind):
    X, y = frame_and_target(kind)
    estimator = small(kind, shards=2).fit(X, y)
    for copy in (pickle.loads(pickle.dumps(estimator)), clone(estimator).fit(X, y)):
        assert np.array_equal(output(copy, X), output(estimator, X))


def test_random_state_has_its_usual_meanings():
    X, y, _ = friedman(50)

    def fitted(state):
        return small(BARTRegressor, random_state=state).fit(X, y).predict(X).tolist()

    shared = np.random.RandomState(1)
    assert fitted(shared) == fitted(np.random.RandomState(1)) != fitted(shared)
    assert fitted(3) == fitted(3) != fitted(4)
    assert fitted(None) != fitted(None)


@BOTH
def test_grid_search_over_a_pipeline(kind):
    X, y, _ = friedman(400)
    step = kind.__name__.lower()
    search = GridSearchCV(
        make_pipeline(StandardScaler(), small(kind)), {f"{step}__k": [1000, 2]}, cv=2
    ).fit(X, y if kind is BARTRegressor else y > np.median(y))
    assert search.best_params_ == {f"{step}__k": 2} and search.best_score_ > 0.5


@pytest.mark.slow
def test_cross_validation_in_two_processes():
    for kind in (BARTRegressor, BARTClassifier):
        X, y = frame_and_target(kind)
        scores = cross_val_score(small(kind), X, y, cv=2, n_jobs=2)
        assert np.array_equal(scores, cross_val_score(small(kind), X, y, cv=2))
        assert scores.min() > 0.6


def test_a_missing_scikit_learn_names_the_extra():
    script = "import sys; sys.modules['sklearn'] = None; import lisampi.sklearn"
    assert "pip install 'lisampi[sklearn]'" in python("-c", script, status=1).stderr
