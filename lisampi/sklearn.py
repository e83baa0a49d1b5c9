"""scikit-learn estimators: thin fronts over `lisampi.fit` and its model."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np
import pyarrow
from numpy.typing import NDArray

from lisampi.model import fit
from lisampi.spec.options import FeatureOptions, ModelOptions
from lisampi.support.arrays import Floats
from lisampi.support.console import PythonConsole
from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import wrap_arrays
from lisampi.tables.habits import alignment_warning, as_list, in_table_order, is_mask, masked

try:
    from joblib import effective_n_jobs
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "lisampi.sklearn needs scikit-learn 1.6 or later; run `pip install 'lisampi[sklearn]'`"
    ) from error

__all__ = ["BARTClassifier", "BARTRegressor"]

_Columns = Sequence[str | int]


@dataclass(kw_only=True, eq=False, repr=False)
class _BART(FeatureOptions, ModelOptions, BaseEstimator):
    """Its parameters are the tables' options. One that a pickle lacks has the class's default."""

    n_jobs: int | None = None
    random_state: int | np.random.RandomState | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def _training_data(self, X: Any, y: Any, weights: Any) -> tuple[Any, NDArray, Floats | None]:
        self.__dict__.pop("model_", None)  # a failed fit must not leave the old model in use
        X = X if _is_frame(X) else self._as_array(X, fewest_rows=2)
        validate_data(self, X, y, skip_check_array=True)
        for name, given in {"y": y, "sample_weight": weights}.items():
            if warning := alignment_warning(X, given, name):
                PythonConsole().warn(warning)
        if _cell_types(np.asarray(y)) & {"NoneType", "NAType"}:  # check_array sees only NaN
            raise LisampiError("y has missing values; leave out those rows")
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y", estimator=self)
        check_consistent_length(X, y)
        return X, column_or_1d(y, warn=True), _checked_weights(weights, len(y))

    def _fit(
        self, X: Any, y: NDArray, weights: Floats | None, target_name: str | None, outcome: str
    ) -> None:
        names = wrap_arrays(X).names
        options = {name: getattr(self, name) for name in _BART._get_param_names()}
        for role in (entry.name for entry in fields(FeatureOptions)):
            options[role] = _named(role, options[role], names)
        options["seed"] = _seed(options.pop("random_state"))
        options["threads"] = effective_n_jobs(options.pop("n_jobs"))
        if weights is not None:
            options |= {"weights": weights, "weight_kind": "frequency"}
        target = y if target_name is None else pyarrow.table({target_name: y})
        self.model_ = fit(X, target, outcome=outcome, **options)
        shares = self.model_.summary()["importance"]
        self.feature_importances_ = np.array([shares.get(name, 0.0) for name in names])

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        X = X if _is_frame(X) else self._as_array(X, fewest_rows=0)
        validate_data(self, X, reset=False, skip_check_array=True)
        self.model_._threads = effective_n_jobs(self.n_jobs)  # it may have been set since the fit
        if not hasattr(self, "feature_names_in_"):
            return self._as_array(X, fewest_rows=0)  # matched by position
        return X if _is_frame(X) else dict(zip(self.feature_names_in_, X.T, strict=True))

    def _as_array(self, X: Any, fewest_rows: int) -> NDArray:
        checks = {"dtype": None, "ensure_all_finite": False, "ensure_min_samples": fewest_rows}
        array = check_array(X, input_name="X", estimator=self, **checks)
        if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
            array = np.array(X, object)  # NumPy has spelt out the numbers of a mixed list
        if containers := _cell_types(array) & {"dict", "list", "set", "tuple", "ndarray"}:
            raise TypeError(
                "each cell of the X argument must be a string, a date or a number, "
                f"not a {min(containers)}"
            )
        return X if isinstance(X, np.ma.MaskedArray) else array


class BARTRegressor(RegressorMixin, _BART):
    """Bayesian Additive Regression Trees for a continuous target.

    The parameters are those of `lisampi.fit`, with `n_jobs` for the threads and `random_state`
    for the seed. `features`, `drop` and `categorical` take names, a mask, or positions from 0.
    X may hold text and gaps. After `fit`, `model_` is the `lisampi.Model`, and
    `feature_importances_` has each column's share of the splits.
    A `sample_weight` of 2 counts a row twice.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "BARTRegressor":
        X, values, weights = self._training_data(X, y, sample_weight)
        values = check_array(values, ensure_2d=False, dtype=np.float64, input_name="y")
        self._fit(X, values, weights, _name_of(y), "continuous")
        return self

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The posterior mean of f and, if asked for, its standard deviation (without the noise)."""
        X = self._new_rows(X)
        if not return_std:
            return self.model_.predict(X)
        columns = self.model_.intervals(X)
        return columns["mean"], columns["sd"]


class BARTClassifier(ClassifierMixin, _BART):
    """Probit Bayesian Additive Regression Trees for up to 100 classes.

    The parameters and attributes are those of `BARTRegressor`. `model_` knows each class by its
    place in `classes_`; of two, it gives the probability of the second.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "BARTClassifier":
        X, labels, weights = self._training_data(X, y, sample_weight)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        present = classes[np.unique(codes if weights is None else codes[weights > 0])]
        if len(present) == 1:
            raise LisampiError(f"y holds only one class, {present[0]}; give rows of another too")
        _warn_of_another_order(y, classes)
        outcome = "binary" if len(present) == 2 else "classes"
        self._fit(X, codes, weights, _name_of(y), outcome)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The posterior probability of each of `classes_`, shape (rows, classes)."""
        X = self._new_rows(X)
        known = self.model_.predict(X)
        chances = np.zeros((len(known), len(self.classes_)))
        # A class whose rows all had no weight is not among the model's.
        codes = list(map(int, cast(Any, self.model_._store.spec.schema.target).classes))
        chances[:, codes] = known if known.ndim == 2 else np.column_stack([1 - known, known])
        return chances

    def predict(self, X: Any) -> NDArray:
        """The most probable class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def _checked_weights(weights: Any, rows: int) -> Floats | None:
    """None if they are all 1, so that such a fit is the unweighted one."""
    if weights is None:
        return None
    if isinstance(weights, numbers.Real):
        weights = np.full(rows, weights)
    checked = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if checked.shape != (rows,):
        raise LisampiError(f"sample_weight has shape {checked.shape}; give {rows:,} numbers")
    if checked.min() < 0 or not checked.any():
        raise LisampiError("sample_weight must not be negative, nor zero in every row")
    return None if (checked == 1).all() else checked


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _name_of(y: Any) -> str | None:
    name = next(iter(y.columns)) if _is_frame(y) else getattr(y, "name", None)
    return name if isinstance(name, str) else None


def _warn_of_another_order(y: Any, classes: NDArray) -> None:
    dtype: Any = getattr(y, "dtype", None)
    declared = dtype.categories if getattr(dtype, "ordered", False) else []
    order = [label for label in declared if label in classes.tolist()]
    if len(order) == 2 and order != classes.tolist():
        PythonConsole().warn(
            f"classes_ is sorted, so {str(classes[-1])!r} is the positive class and the last "
            f"column of predict_proba, though y puts {str(order[-1])!r} last; "
            "give y.cat.codes to follow its order"
        )


def _cell_types(array: NDArray) -> set[str]:
    """The names of the types in an array of objects."""
    kinds = set(map(type, array.flat)) if array.dtype == object else ()
    return {kind.__name__ for kind in kinds}


def _named(role: str, columns: _Columns | None, names: Sequence[str]) -> list[str] | None:
    """scikit-learn counts positions from 0, where lisampi's tables count from 1."""
    if columns is None:
        return None if role == "features" else []
    if is_mask(items := as_list(columns)):
        return masked(role, items, names)
    found = []
    for column in items:
        whole = isinstance(column, int | np.integer) and not isinstance(column, bool)
        if not (isinstance(column, str) or (whole and -len(names) <= column < len(names))):
            raise UsageError(
                f"{role} takes column names, or positions from 0 to {len(names) - 1}, "
                f"not {column!r}"
            )
        found.append(column if isinstance(column, str) else names[column])
    if isinstance(columns, set | frozenset):
        return in_table_order(found, names)
    return found


def _seed(random_state: Any) -> int:
    """A whole number is the seed itself, so that `lisampi.fit` gives the same draws."""
    generator = check_random_state(random_state)
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(generator.randint(2**32, dtype=np.uint32))
