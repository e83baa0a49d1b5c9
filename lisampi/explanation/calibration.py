"""Predictions beside observed targets, and whether the stated uncertainty is the real one."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.explanation.row_sample import MOST_ROWS, Budget, RowSample
from lisampi.families import family_of
from lisampi.families.family import Scores
from lisampi.families.pictures import Picture
from lisampi.prediction.intervals import Intervals
from lisampi.prediction.reducers import RowData, expected_mean
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (40, 200), (1000, MOST_ROWS)  # fewest and most
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
PROBABILITY_GROUPS = 10


class Calibration(NamedTuple):
    of_intervals: bool  # else of probabilities
    table_rows: int
    scores: Scores
    predicted: Floats  # by row, and by class if each has a probability
    observed: Floats
    weights: Floats
    stated: Floats  # the intervals' levels, or the mean probabilities of groups of rows
    found: Floats  # the share of rows inside those intervals, or of the class
    rows: Floats  # behind each share, in effect
    picture: Picture | None = None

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
    family, predictor = family_of(store.spec), budget.predictor(store, threads)
    target, numbers = sample.target, dict(sample.numbers)
    weights = numbers.get("weight", np.ones(sample.rows))

    def scores(predicted: Floats) -> Scores:
        loss = float(family.loss(predicted, target, numbers))
        return {family.loss_name: loss, **family.ranking_scores(predicted, target, numbers)}

    if not family.prediction_columns:
        means = predictor.evaluate(sample.bins, expected_mean(family), numbers)
        predicted = family.shaped(means)[..., 0]
        observed = family.observed(predicted, target, numbers)
        cells = predicted.ravel(), observed.ravel(), np.repeat(weights, predicted[0].size)
        stated, found, rows = _shares_by_probability(*cells, equal_sizes=not family.labels)
        return Calibration(False, sample.rows, scores(predicted), *cells, stated, found, rows)

    draws = predictor.evaluate(sample.bins, given=numbers)
    new = Intervals.of(store).predictive(draws, RowData(sample.bins, numbers))
    ranks = family.ranks(new, target, numbers)
    covered = [np.average(_inside(level, *ranks), weights=weights) for level in LEVELS]
    return Calibration(
        True,
        sample.rows,
        scores(new.mean),
        new.mean,
        family.observed(new.mean, target, numbers),
        weights,
        np.array(LEVELS),
        np.minimum(covered, 1),
        np.full(len(LEVELS), _effective_rows(weights)),
        family.picture(new, target, numbers),
    )


def _inside(level: float, least: Floats, greatest: Floats) -> Floats:
    """The chance that a rank anywhere between these two lies in the central interval.

    So a count or a censored time can be judged like a continuous outcome (Czado, Gneiting and
    Held 2009).
    """
    ends, width = ((1 - level) / 2, (1 + level) / 2), greatest - least
    overlap = greatest.clip(*ends) - least.clip(*ends)
    return np.divide(overlap, width, out=(least.clip(*ends) == least) * 1.0, where=width > 0)


def _shares_by_probability(
    predicted: Floats, observed: Floats, weights: Floats, equal_sizes: bool
) -> list[Floats]:
    if equal_sizes:
        groups = np.array_split(np.argsort(predicted), PROBABILITY_GROUPS)
    else:  # with many classes, nearly all probabilities are close to 0
        tenth = np.minimum(predicted * PROBABILITY_GROUPS // 1, PROBABILITY_GROUPS - 1)
        groups = [np.flatnonzero(tenth == own) for own in range(PROBABILITY_GROUPS)]
    shares = [
        (
            np.average(predicted[rows], weights=weights[rows]),
            np.average(observed[rows], weights=weights[rows]),
            _effective_rows(weights[rows]),
        )
        for rows in groups
        if len(rows)
    ]
    return list(np.array(shares).T)


def _effective_rows(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
