"""The numbers behind the pictures that only some outcomes have. The report draws them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.families.mixture import Predictive

MOST_BARS, SHOWN_SHARE = 25, 0.995
RISK_GROUPS, TIME_POINTS = 4, 60


class Rootogram(NamedTuple):
    """How many rows have each count, or each run of counts (Kleiber and Zeileis 2016)."""

    first: Floats  # the least count of each bar
    width: float
    observed: Floats
    expected: Floats

    @classmethod
    def of(cls, new: "Predictive", target: Floats, weight: Floats) -> "Rootogram":
        low, high = np.quantile(target, [1 - SHOWN_SHARE, SHOWN_SHARE])
        low, high = np.floor(low), max(np.ceil(high), low + 3)
        width = float(np.ceil((high + 1 - low) / MOST_BARS))
        edges = np.arange(low, high + width + 0.5, width)
        below = [(weight * new.cdf(np.full(len(target), edge - 1))).sum() for edge in edges]
        observed = np.histogram(target, edges - 0.5, weights=weight)[0]
        return cls(edges[:-1], width, np.maximum(observed, 0), np.maximum(np.diff(below), 0))


class SurvivalCurves(NamedTuple):
    """(groups, times), for groups of rows from the shortest predictions to the longest."""

    times: Floats
    predicted: Floats
    observed: Floats  # Kaplan and Meier's estimate; NaN once no row is left at risk

    @classmethod
    def of(
        cls,
        prediction: Floats,
        outlasting: Callable[[float], Floats],
        time: Floats,
        event: Floats,
        weight: Floats,
    ) -> "SurvivalCurves":
        times = np.linspace(0, np.quantile(time, 0.95), TIME_POINTS)
        groups = np.array_split(np.argsort(prediction), min(RISK_GROUPS, len(time)))
        chances = np.array([outlasting(point) for point in times])
        predicted = [np.average(chances[:, rows], 1, weight[rows]) for rows in groups]
        observed = [kaplan_meier(time[rows], event[rows], weight[rows], times) for rows in groups]
        return cls(times, np.array(predicted), np.array(observed))


Picture = Rootogram | SurvivalCurves


def kaplan_meier(time: Floats, event: Floats, weight: Floats, at: Floats) -> Floats:
    distinct, which = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(which, weight)[::-1])[::-1]
    steps = np.r_[1, np.cumprod(1 - np.bincount(which, weight * event) / at_risk)]
    known = (at <= distinct[-1]) | (steps[-1] == 0)
    return np.where(known, steps[np.searchsorted(distinct, at, "right")], np.nan)
