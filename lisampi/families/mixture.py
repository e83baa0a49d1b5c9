"""The predictive distribution of f plus noise: a mixture with one component for each draw.

Neighbouring draws are merged into one component of the same mean and variance, which needs no
random numbers and is fast.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import betaln, logsumexp, ndtr, ndtri, stdtr, stdtrit

from lisampi._ext.intervals import group_moments, mixture_quantile
from lisampi.support.arrays import Floats

GROUPS = 16


class Predictive(Protocol):
    """A distribution for each row."""

    @property
    def mean(self) -> Floats: ...
    def quantile(self, share: float) -> Floats: ...
    def upper_quantile(self, share: float) -> Floats: ...
    def cdf(self, values: Floats) -> Floats: ...
    def log_density(self, values: Floats) -> Floats: ...


class Shape(NamedTuple):
    """Of a component, standardised: Student's t, which is normal with no end of `degrees`."""

    degrees: float = math.inf

    def cdf(self, z: Floats) -> Floats:
        return ndtr(z) if self.degrees == math.inf else stdtr(self.degrees, z)

    def quantile(self, share: float) -> float:
        return ndtri(share) if self.degrees == math.inf else stdtrit(self.degrees, share)

    def log_density(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            squares, nu = np.minimum(z * z, 1e200), self.degrees
        if nu == math.inf:
            return -0.5 * (squares + math.log(2 * math.pi))
        return -(nu + 1) / 2 * np.log1p(squares / nu) - math.log(nu) / 2 - betaln(0.5, nu / 2)


class Mixture(NamedTuple):
    """One mixture a row. `centres` and `variances` are (rows, groups); centres are about `mean`."""

    mean: Floats
    centres: Floats
    variances: Floats
    weights: Floats
    squares: Floats  # by row: the draws' sum of squares about the mean
    shape: Shape = Shape()

    @classmethod
    def of(cls, draws: Floats, mean: Floats) -> "Mixture":
        """Of the draws alone, which must be sorted at least into their groups."""
        starts = group_starts(count := draws.shape[1])
        sizes = np.diff(np.r_[starts, count])
        sums, squares = group_moments(draws, mean, starts)
        centres = sums / sizes
        within = np.maximum(squares / sizes - centres**2, 0)
        return cls(mean, centres, within, sizes / count, squares.sum(axis=1))

    def with_noise(self, variance: Floats | float) -> "Mixture":
        noise = np.maximum(np.reshape(variance, (-1, 1)), 1e-300)
        return self._replace(variances=self.variances + noise)

    def quantile(self, share: float) -> Floats:
        sds = np.sqrt(self.variances)
        return self.mean + _mixture_quantile(self.centres, sds, self.weights, share, self.shape)

    def upper_quantile(self, share: float) -> Floats:
        """With `share` of the mixture above it."""
        sds = np.sqrt(self.variances)
        return self.mean - _mixture_quantile(-self.centres, sds, self.weights, share, self.shape)

    def standardised(self, values: Floats | float) -> Floats:
        """(rows, groups)"""
        with np.errstate(over="ignore"):
            return ((values - self.mean)[:, None] - self.centres) / np.sqrt(self.variances)

    def cdf(self, values: Floats) -> Floats:
        return (self.weights * self.shape.cdf(self.standardised(values))).sum(axis=1)

    def log_density(self, values: Floats) -> Floats:
        terms = self.shape.log_density(self.standardised(values)) - np.log(self.variances) / 2
        return self.mixed_logs(terms)

    def mixed_logs(self, by_group: Floats) -> Floats:
        return logsumexp(np.log(self.weights) + by_group, axis=1) if len(by_group) else np.empty(0)


def group_starts(count: int) -> np.ndarray:
    """Groups of sorted draws. They shrink towards the tails, where the intervals end."""
    groups = min(count, GROUPS)
    group, spare = np.arange(groups), count - groups  # each group has a draw, and some spare ones
    from_nearer_end = 2 * spare * np.minimum(group, groups - group) ** 2 // groups**2
    return group + np.where(2 * group <= groups, from_nearer_end, spare - from_nearer_end)


def _mixture_quantile(
    centres: Floats, sds: Floats, weights: Floats, share: float, shape: Shape
) -> Floats:
    """Of one mixture a row, by Newton's method kept within a shrinking bracket."""
    if shape.degrees == math.inf:
        return mixture_quantile(centres, sds, weights, share, ndtri(share))  # the same, compiled
    own_quantiles = centres + shape.quantile(share) * sds
    low, high = own_quantiles.min(axis=1), own_quantiles.max(axis=1)
    total_sd = np.sqrt((weights * (centres**2 + sds**2)).sum(axis=1))
    quantile = np.clip(shape.quantile(share) * total_sd, low, high)
    rows = np.arange(len(quantile))
    for _ in range(60):
        if not len(rows):
            break
        now = quantile[rows]
        z = (now[:, None] - centres[rows]) / sds[rows]
        excess = (weights * shape.cdf(z)).sum(axis=1) - share
        low[rows] = np.where(excess < 0, now, low[rows])
        high[rows] = np.where(excess > 0, now, high[rows])
        with np.errstate(all="ignore"):  # a flat stretch gives a wild step, which is not taken
            slope = (weights * np.exp(shape.log_density(z)) / sds[rows]).sum(axis=1)
            step = now - excess / slope
        inside = (low[rows] <= step) & (step <= high[rows])
        quantile[rows] = np.where(inside, step, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(quantile[rows] - now) > 1e-4 * total_sd[rows]]
    return quantile
