"""The few rows that stand for a table when a feature is averaged out."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.heldout import spread_draws
from lisampi.families.family import Numbers
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

BACKGROUND_ROWS = 256
CANDIDATES_A_ROW = 16
RANKING_DRAWS = 16


def case_weights(spec: Specification, numbers: Numbers) -> Floats | None:
    """How many rows each row stands for, if not one."""
    return numbers.get("weight") if spec.weighting and not spec.weighting.of_precisions else None


def choose_background(
    store: "Store", bins: NDArray[np.uint8], numbers: Numbers, threads: int = 1
) -> NDArray[np.uint8]:
    """From bins (features, rows) whose rows are in random order. All rows chosen count alike."""
    weights = case_weights(store.spec, numbers)
    if bins.shape[1] <= BACKGROUND_ROWS and (weights is None or weights.min() == weights.max()):
        return bins
    predictor = Predictor(Comm(), store, threads, draws=spread_draws(store.spec, RANKING_DRAWS))
    return bins[:, representative_rows(predictor, bins, weights, BACKGROUND_ROWS)]


def representative_rows(
    predictor: Predictor, bins: NDArray[np.uint8], weights: Floats | None, count: int
) -> NDArray[np.intp]:
    """Rows from every part of the predictions' range, whose mean is close to that of all.

    A heavy row may come more than once.
    """
    candidates = bins[:, : count * CANDIDATES_A_ROW]
    order = np.argsort(mean_f(predictor, candidates), kind="stable")
    ends = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
    return order[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1], "right")]


def mean_f(predictor: Predictor, bins: NDArray[np.uint8] | None) -> Floats:
    """Without any offset. Collective."""
    given = None if bins is None else {"offset": np.zeros(bins.shape[1])}
    return predictor.evaluate(bins, lambda f, _: f.mean(axis=1, keepdims=True), given)[:, 0]
