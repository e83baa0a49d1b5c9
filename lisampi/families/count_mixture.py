"""The predictive distribution of a count: a negative binomial for each group of draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln

from lisampi.families.mixture import Mixture
from lisampi.support.arrays import Floats

LARGEST_QUANTILE = 2.0**52  # whole numbers are exact below this


class CountMixture(NamedTuple):
    draws: Mixture  # of the expected count
    means: Floats  # (rows, groups)
    sizes: Floats

    @classmethod
    def of(cls, draws: Mixture, size: float) -> "CountMixture":
        """The spread of the draws within a group lowers its size, so that the variance is right."""
        means = np.maximum(draws.mean[:, None] + draws.centres, 1e-30)
        spread = draws.variances / means**2
        return cls(draws, means, 1 / (1 / size + spread + spread / size))

    @property
    def mean(self) -> Floats:
        return self.draws.mean

    def cdf(self, values: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        means, sizes = self.means[rows], self.sizes[rows]
        each = betainc(sizes, np.maximum(values, 0)[:, None] + 1, sizes / (sizes + means))
        return (self.draws.weights * each).sum(axis=1) * (values >= 0)

    def quantile(self, share: float) -> Floats:
        """The least count with `share` at or below it, by bisection within Cantelli's bounds."""
        squares = self.means + self.means**2 / self.sizes + self.draws.centres**2
        sd, odds = np.sqrt((self.draws.weights * squares).sum(axis=1)), share / (1 - share)
        low = np.floor(self.mean - sd / odds**0.5).clip(0, LARGEST_QUANTILE)
        high = np.ceil(self.mean + sd * odds**0.5).clip(0, LARGEST_QUANTILE)
        while len(rows := np.flatnonzero(low < high)):
            middle = (low[rows] + high[rows]) // 2
            enough = self.cdf(middle, rows) >= share
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough] + 1
        return low

    def upper_quantile(self, share: float) -> Floats:
        return self.quantile(min(1 - share, 1 - 1e-15))

    def log_density(self, values: Floats) -> Floats:
        y, means, sizes = values[:, None], self.means, self.sizes
        ways = -betaln(sizes, y + 1) - np.log(sizes + y)
        return self.draws.mixed_logs(
            ways - sizes * np.log1p(means / sizes) - y * np.log1p(sizes / means)
        )
