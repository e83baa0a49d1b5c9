"""The few rows that stand for a table when a feature is averaged out."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.heldout import spread_draws
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor

if TYPE_CHECKING:
    from lisampi.store import Store

BACKGROUND_ROWS = 256
CANDIDATES_A_ROW = 16
RANKING_DRAWS = 16


def choose_background(store: "Store", bins: NDArray[np.uint8], threads: int = 1) -> NDArray:
    """From bins (features, rows) whose rows are in random order."""
    if bins.shape[1] <= BACKGROUND_ROWS:
        return bins
    predictor = Predictor(Comm(), store, threads, draws=spread_draws(store.spec, RANKING_DRAWS))
    return bins[:, representative_rows(predictor, bins, BACKGROUND_ROWS)]


def representative_rows(
    predictor: Predictor, bins: NDArray[np.uint8], count: int
) -> NDArray[np.intp]:
    """Rows from every part of the predictions' range, whose mean is close to that of all."""
    candidates = bins[:, : count * CANDIDATES_A_ROW]
    means = predictor.evaluate(candidates, lambda f, _: f.mean(axis=1, keepdims=True))[:, 0]
    return np.argsort(means, kind="stable")[(2 * np.arange(count) + 1) * len(means) // (2 * count)]
