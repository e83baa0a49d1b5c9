"""From a row's draws of f to its mean, credible interval and prediction interval."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from lisampi.families import Family, family_of
from lisampi.families.family import CREDIBLE_COLUMNS, Columns
from lisampi.families.mixture import Mixture
from lisampi.prediction.reducers import RowData
from lisampi.spec.checks import Real
from lisampi.spec.noise import VaryingNoise
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError, UsageError

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block

GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Intervals:
    """A reducer for the predictor. It needs what `given` takes from each block of rows."""

    family: Family
    level: float
    noise: float | VaryingNoise | None  # its variance
    level_variances: dict[int, float] = field(default_factory=dict)
    scoring: bool = False  # adds the column log_density, of each row's target

    @classmethod
    def of(
        cls, store: "Store", level: float = 0.95, noise: str | None = None, scoring: bool = False
    ) -> "Intervals":
        level, family = Real(0, 1)("level", level), family_of(store.spec)
        if noise not in (None, "calibrated", "posterior"):
            raise UsageError(f"--noise must be calibrated or posterior, not {noise!r}")
        variance = _noise_of(store, noise) if family.has_noise else None
        scoring = scoring and family.has_noise
        return cls(family, level, variance, store.measurements.level_variances, scoring)

    @property
    def columns(self) -> tuple[str, ...]:
        return CREDIBLE_COLUMNS + self.family.prediction_columns + ("log_density",) * self.scoring

    def named(self, results: Floats) -> Columns:
        return {name: results[:, index].copy() for index, name in enumerate(self.columns)}

    def given(self, block: "Block") -> Columns:
        columns = {"target": block.target} if self.scoring and block.target is not None else {}
        if unseen := [feature for feature in block.unseen if feature in self.level_variances]:
            spreads = [self.level_variances[feature] * block.unseen[feature] for feature in unseen]
            columns["level_variance"] = np.sum(spreads, axis=0)
        return columns

    def with_draws(self, draws: Floats, rows: RowData) -> Floats:
        """A reducer that gives the columns and then the draws."""
        return np.hstack([self(draws.copy(), rows), self.family.expected(draws)])

    def __call__(self, draws: Floats, rows: RowData) -> Floats:
        if not len(draws):
            return np.empty((0, len(self.columns)))
        level_variance = rows.given.get("level_variance", np.zeros(len(draws)))
        unseen = np.flatnonzero(level_variance)
        widened = _with_level_effects(draws[unseen], level_variance[unseen])
        draws = self.family.expected(draws)
        mean = draws.mean(axis=1)
        draws[unseen] = self.family.expected(widened)

        count, tail = draws.shape[1], (1 - self.level) / 2
        draws.sort(axis=1)
        lower, upper = _sorted_quantile(draws, tail), _sorted_quantile(draws, 1 - tail)
        mixture = Mixture.of(draws, mean)
        sd = np.sqrt(mixture.squares / max(count - 1, 1))
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        if (noise := self.noise) is not None:
            if isinstance(noise, VaryingNoise):
                mixture = mixture.with_noise(noise.variance(rows.bins, mean))
            else:
                mixture = mixture.with_noise(noise)
            columns |= self.family.prediction_ends(mixture, tail, columns)
        if self.scoring:
            columns["log_density"] = mixture.log_density(rows.given["target"])
        return np.column_stack([columns[name] for name in self.columns])


def _noise_of(store: "Store", wanted: str | None) -> float | VaryingNoise:
    calibrated = store.measurements.calibrated_sigma2
    if wanted == "calibrated" and calibrated is None:
        raise LisampiError(
            "--noise calibrated needs held-out rows, from a fit with regions or with 2 or more "
            "shards; use --noise posterior, or leave the option out"
        )
    by_default = wanted is None and not store.spec.options.algorithm.baseline
    if calibrated is not None and (by_default or wanted == "calibrated"):
        return store.varying_noise or calibrated
    return float(store.sigma2.mean())


def _with_level_effects(draws: Floats, variance: Floats) -> Floats:
    """Add a normal effect to each draw: evenly spread quantiles, in an order with no pattern."""
    steps = np.arange(draws.shape[1])
    effects = ndtri((np.argsort(steps * GOLDEN_RATIO % 1) + 0.5) / len(steps))
    return draws + np.sqrt(variance)[:, None] * effects


def _sorted_quantile(draws: Floats, share: float) -> Floats:
    position = share * (draws.shape[1] - 1)
    below, above = draws[:, int(position)], draws[:, min(int(position) + 1, draws.shape[1] - 1)]
    return below + (above - below) * (position - int(position))
