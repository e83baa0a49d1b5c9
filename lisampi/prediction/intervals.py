"""From a row's draws of f to its mean, credible interval and prediction interval."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from lisampi.spec.options import real_number
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError, UsageError

if TYPE_CHECKING:
    from lisampi.store import Store

COLUMNS = ("mean", "sd", "lower", "upper", "pred_lower", "pred_upper")
MIXTURE_GROUPS = 16


def on_outcome_scale(draws: Floats, binary: bool) -> Floats:
    """f itself, or the probability Φ(f)."""
    return ndtr(draws, out=draws) if binary else draws


@dataclass(frozen=True)
class Intervals:
    """A reducer for the predictor."""

    level: float
    noise_variance: float | None  # None for a binary outcome

    @classmethod
    def of(cls, store: "Store", level: float = 0.95, noise: str | None = None) -> "Intervals":
        level = real_number("level", level, 0, 1)
        if noise not in (None, "calibrated", "posterior"):
            raise UsageError(f"--noise must be calibrated or posterior, not {noise!r}")
        if store.spec.binary:
            return cls(level, None)
        calibrated = store.measurements.calibrated_sigma2
        if noise == "calibrated" and calibrated is None:
            raise LisampiError(
                "--noise calibrated needs a fit with 2 or more shards, and one shard needs no "
                "calibration; use --noise posterior, or leave the option out"
            )
        by_default = noise is None and store.spec.options.method == "modlisa"
        if calibrated is not None and (by_default or noise == "calibrated"):
            return cls(level, calibrated)
        return cls(level, float(store.sigma2.mean()))

    @property
    def columns(self) -> tuple[str, ...]:
        return COLUMNS[:4] if self.noise_variance is None else COLUMNS

    def named(self, results: Floats) -> dict[str, Floats]:
        return {name: results[:, index].copy() for index, name in enumerate(self.columns)}

    def with_draws(self, draws: Floats) -> Floats:
        """A reducer that gives the columns and then the draws."""
        return np.hstack([self(draws.copy()), on_outcome_scale(draws, self.noise_variance is None)])

    def __call__(self, draws: Floats) -> Floats:
        draws = on_outcome_scale(draws, self.noise_variance is None)
        count, tail = draws.shape[1], (1 - self.level) / 2
        mean = draws.mean(axis=1)
        draws.sort(axis=1)
        lower, upper = _sorted_quantile(draws, tail), _sorted_quantile(draws, 1 - tail)

        draws -= mean[:, None]
        starts = _group_starts(count)
        sizes = np.diff(np.r_[starts, count])
        centres = np.add.reduceat(draws, starts, axis=1) / sizes
        squares = np.add.reduceat(np.square(draws, out=draws), starts, axis=1)
        columns = [mean, np.sqrt(squares.sum(axis=1) / max(count - 1, 1)), lower, upper]

        if self.noise_variance is not None:
            # y is f plus noise: one normal for each draw. Neighbouring draws are merged into one
            # normal of the same mean and variance, which needs no random numbers and is fast.
            within = np.maximum(squares / sizes - centres**2, 0)
            sds = np.sqrt(within + max(self.noise_variance, 1e-300))
            below = _mixture_quantile(centres, sds, sizes / count, tail)
            above = -_mixture_quantile(-centres, sds, sizes / count, tail)
            # At a low level, skewed draws could leave part of the credible interval outside.
            columns += [np.minimum(mean + below, lower), np.maximum(mean + above, upper)]
        return np.column_stack(columns)


def _group_starts(count: int) -> np.ndarray:
    """Groups of sorted draws. They shrink towards the tails, where the intervals end."""
    groups = min(count, MIXTURE_GROUPS)
    group, spare = np.arange(groups), count - groups  # each group has a draw, and some spare ones
    from_nearer_end = 2 * spare * np.minimum(group, groups - group) ** 2 // groups**2
    return group + np.where(2 * group <= groups, from_nearer_end, spare - from_nearer_end)


def _sorted_quantile(draws: Floats, share: float) -> Floats:
    position = share * (draws.shape[1] - 1)
    below, above = draws[:, int(position)], draws[:, min(int(position) + 1, draws.shape[1] - 1)]
    return below + (above - below) * (position - int(position))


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
