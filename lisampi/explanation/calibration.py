"""Predictions beside observed targets, and whether the stated uncertainty is the real one."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.explanation.row_sample import MOST_ROWS, Budget, RowSample
from lisampi.families import family_of
from lisampi.prediction.intervals import Intervals
from lisampi.prediction.reducers import RowData
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (40, 200), (1000, MOST_ROWS)  # fewest and most
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
PROBABILITY_GROUPS = 10


class Calibration(NamedTuple):
    of_intervals: bool  # else of probabilities
    predicted: Floats  # by row
    observed: Floats
    stated: Floats  # the intervals' levels, or the mean probabilities of groups of rows
    found: Floats  # the share of rows inside those intervals, or of the positive class
    rows: Floats  # behind each share

    def found_interval(self) -> tuple[Floats, Floats]:
        """Wilson's 95% interval for each share."""
        pull = 1.96**2 / self.rows
        reach = np.sqrt(pull * self.found * (1 - self.found) + pull**2 / 4)
        centre = self.found + pull / 2
        return (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)


def calibration(store: "Store", sample: RowSample, threads: int) -> Calibration | None:
    """None if no sampled row has a target."""
    budget = Budget.within_budget(store.spec, 1, DRAWS, ROWS)
    sample = sample.with_target().take(slice(budget.rows))
    if not sample.rows:
        return None
    draws, observed = budget.predictor(store, threads).evaluate(sample.bins), sample.target
    family = family_of(store.spec)
    predicted = family.expected(draws.copy()).mean(axis=1)
    if not family.prediction_columns:
        groups = np.array_split(np.argsort(predicted), min(PROBABILITY_GROUPS, sample.rows))
        shares = [(predicted[rows].mean(), observed[rows].mean(), len(rows)) for rows in groups]
        return Calibration(False, predicted, observed, *np.array(shares).T)

    def coverage(level: float) -> float:
        intervals = Intervals.of(store, level)
        ends = intervals.named(intervals(draws.copy(), RowData(sample.bins, {})))
        return float(np.mean((ends["pred_lower"] <= observed) & (observed <= ends["pred_upper"])))

    shares = [(level, coverage(level), sample.rows) for level in LEVELS]
    return Calibration(True, predicted, observed, *np.array(shares).T)
