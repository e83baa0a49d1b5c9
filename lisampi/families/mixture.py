"""The predictive distribution of f plus normal noise: a mixture with one normal for each draw.

Neighbouring draws are merged into one normal of the same mean and variance, which needs no random
numbers and is fast.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from lisampi.support.arrays import Floats

GROUPS = 16


class Mixture(NamedTuple):
    """One mixture a row. `centres` and `variances` are (rows, groups); centres are about `mean`."""

    mean: Floats
    centres: Floats
    variances: Floats
    weights: Floats
    squares: Floats  # by row: the draws' sum of squares about the mean

    @classmethod
    def of(cls, sorted_draws: Floats, mean: Floats) -> "Mixture":
        """Of the draws alone, which it overwrites."""
        draws, count = sorted_draws, sorted_draws.shape[1]
        draws -= mean[:, None]
        starts = _group_starts(count)
        sizes = np.diff(np.r_[starts, count])
        centres = np.add.reduceat(draws, starts, axis=1) / sizes
        squares = np.add.reduceat(np.square(draws, out=draws), starts, axis=1)
        within = np.maximum(squares / sizes - centres**2, 0)
        return cls(mean, centres, within, sizes / count, squares.sum(axis=1))

    def with_noise(self, variance: Floats | float) -> "Mixture":
        noise = np.maximum(np.reshape(variance, (-1, 1)), 1e-300)
        return self._replace(variances=self.variances + noise)

    def quantile(self, share: float) -> Floats:
        sds = np.sqrt(self.variances)
        return self.mean + _mixture_quantile(self.centres, sds, self.weights, share)

    def upper_quantile(self, share: float) -> Floats:
        """With `share` of the mixture above it."""
        sds = np.sqrt(self.variances)
        return self.mean - _mixture_quantile(-self.centres, sds, self.weights, share)

    def log_density(self, values: Floats) -> Floats:
        gaps = (values - self.mean)[:, None] - self.centres
        with np.errstate(over="ignore"):
            distances = np.minimum((gaps / np.sqrt(self.variances)) ** 2, 1e200)
        terms = np.log(self.weights) - 0.5 * (distances + np.log(2 * np.pi * self.variances))
        return logsumexp(terms, axis=1) if len(terms) else np.empty(0)


def _group_starts(count: int) -> np.ndarray:
    """Groups of sorted draws. They shrink towards the tails, where the intervals end."""
    groups = min(count, GROUPS)
    group, spare = np.arange(groups), count - groups  # each group has a draw, and some spare ones
    from_nearer_end = 2 * spare * np.minimum(group, groups - group) ** 2 // groups**2
    return group + np.where(2 * group <= groups, from_nearer_end, spare - from_nearer_end)


def _mixture_quantile(centres: Floats, sds: Floats, weights: Floats, share: float) -> Floats:
    """Of one mixture of normals a row, by Newton's method kept within a shrinking bracket."""
    own_quantiles = centres + ndtri(share) * sds
    low, high = own_quantiles.min(axis=1), own_quantiles.max(axis=1)
    total_sd = np.sqrt((weights * (centres**2 + sds**2)).sum(axis=1))
    quantile = np.clip(ndtri(share) * total_sd, low, high)
    rows = np.arange(len(quantile))
    for _ in range(60):
        if not len(rows):
            break
        now = quantile[rows]
        z = (now[:, None] - centres[rows]) / sds[rows]
        excess = (weights * ndtr(z)).sum(axis=1) - share
        low[rows] = np.where(excess < 0, now, low[rows])
        high[rows] = np.where(excess > 0, now, high[rows])
        with np.errstate(all="ignore"):  # a flat stretch gives a wild step, which is not taken
            slope = (weights * np.exp(-0.5 * z * z) / sds[rows]).sum(axis=1) / np.sqrt(2 * np.pi)
            step = now - excess / slope
        inside = (low[rows] <= step) & (step <= high[rows])
        quantile[rows] = np.where(inside, step, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(quantile[rows] - now) > 1e-4 * total_sd[rows]]
    return quantile
