"""From a row's draws of f to its mean, credible interval and prediction interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from lisampi._ext.intervals import select_ranks
from lisampi.families import Family, family_of
from lisampi.families.family import CREDIBLE_COLUMNS, Columns
from lisampi.families.mixture import Mixture, Predictive, group_starts
from lisampi.prediction.reducers import RowData, flat
from lisampi.spec.checks import Real
from lisampi.spec.noise import VaryingNoise
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError, UsageError

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block

GOLDEN_RATIO = (5**0.5 - 1) / 2
MOST_TIMES = 1000


@dataclass(frozen=True)
class Intervals:
    """A reducer for the predictor. It needs what `given` takes from each block of rows."""

    family: Family
    level: float
    noise: float | VaryingNoise | None  # its variance
    level_variances: dict[int, float] = field(default_factory=dict)
    scoring: bool = False  # adds the column log_density, of each row's target
    times: tuple[float, ...] = ()  # each adds the chance of outlasting it

    @classmethod
    def of(
        cls,
        store: "Store",
        level: float = 0.95,
        noise: str | None = None,
        scoring: bool = False,
        times: str | float | Sequence[float] | None = None,
    ) -> "Intervals":
        level, family = Real(0, 1)("level", level), family_of(store.spec)
        if noise not in (None, "calibrated", "posterior"):
            raise UsageError(f"--noise must be calibrated or posterior, not {noise!r}")
        variance = _noise_of(store, noise) if family.has_noise else None
        scoring = scoring and bool(family.prediction_columns)
        spreads = store.measurements.level_variances
        return cls(family, level, variance, spreads, scoring, _checked_times(family, times))

    @property
    def columns(self) -> tuple[str, ...]:
        if labels := self.family.labels:
            return ("class", *(name for label in labels for name in _names("p", label)))
        at_times = (name for time in self.times for name in _names("survival", _spelt(time)))
        scored = ("log_density",) * self.scoring
        return (*CREDIBLE_COLUMNS, *self.family.prediction_columns, *at_times, *scored)

    def named(self, results: Floats) -> dict[str, Any]:
        named = {name: results[:, index].copy() for index, name in enumerate(self.columns)}
        if labels := self.family.labels:
            named["class"] = np.array(labels, object)[named["class"].astype(int)]
        return named

    def given(self, block: "Block") -> Columns:
        columns: Columns = {n: block.numbers[n] for n in ("weight", "event") if n in block.numbers}
        if self.scoring and block.target is not None:
            columns["target"] = block.target
        if unseen := [feature for feature in block.unseen if feature in self.level_variances]:
            spreads = [self.level_variances[feature] * block.unseen[feature] for feature in unseen]
            columns["level_variance"] = np.sum(spreads, axis=0)
        return columns

    def with_draws(self, draws: Floats, rows: RowData) -> Floats:
        """A reducer that gives the columns and then the draws."""
        return np.hstack([self(draws.copy(), rows), flat(self.family.expected(draws))])

    def draws_of(self, results: Floats) -> Floats:
        """(draws, rows[, labels]), from the results of `with_draws`."""
        return np.moveaxis(self.family.shaped(results[:, len(self.columns) :]), -1, 0)

    def __call__(self, draws: Floats, rows: RowData) -> Floats:
        if not len(draws):
            return np.empty((0, len(self.columns)))
        family, tail = self.family, (1 - self.level) / 2
        mean, draws = self._mean_and_ranked(draws, rows)
        lower, upper = _quantile(draws, tail), _quantile(draws, 1 - tail)
        if family.labels:
            return np.column_stack([mean.argmax(axis=1), flat(np.stack([mean, lower, upper], 2))])

        mixture = Mixture.of(draws, mean)
        sd = np.sqrt(mixture.squares / max(draws.shape[1] - 1, 1))
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        if family.prediction_columns:
            new = family.predictive(mixture, self._noise_at(rows, mean))
            columns |= family.prediction_ends(new, tail, columns)
            if self.scoring:
                columns["log_density"] = family.log_density(new, rows.given["target"], rows.given)
        for time in self.times:
            chances = family.surviving(time, mixture, columns)
            columns.update(zip(_names("survival", _spelt(time)), chances, strict=True))
        return np.column_stack([columns[name] for name in self.columns])

    def predictive(self, draws: Floats, rows: RowData) -> Predictive:
        """Of a new outcome at each row, if the family has prediction columns."""
        mean, draws = self._mean_and_ranked(draws, rows)
        return self.family.predictive(Mixture.of(draws, mean), self._noise_at(rows, mean))

    def _mean_and_ranked(self, f: Floats, rows: RowData) -> tuple[Floats, Floats]:
        """On the outcome's scale. The draws are sorted only as far as the intervals need."""
        family, variance = self.family, rows.given.get("level_variance", np.empty(0))
        if len(unseen := np.flatnonzero(variance)):
            widened = _with_level_effects(f[unseen], variance[unseen], family.spec.outputs)
        draws = np.ascontiguousarray(family.expected(f))
        mean, count = draws.mean(axis=-1), draws.shape[-1]
        if len(unseen):  # which widens the draws, but leaves the mean
            draws[unseen] = family.expected(widened)
        tail = (1 - self.level) / 2
        ranks = [*_ranks_about(tail, count), *_ranks_about(1 - tail, count)]
        if family.prediction_columns:
            ranks += group_starts(count).tolist()
        select_ranks(draws.reshape(-1, count), ranks)
        return mean, draws

    def _noise_at(self, rows: RowData, mean: Floats) -> Floats | float:
        noise, weighting = self.noise or 0.0, self.family.spec.weighting
        variance = noise.variance(rows.bins, mean) if isinstance(noise, VaryingNoise) else noise
        if not (weighting and weighting.of_precisions):
            return variance
        weight = rows.given.get("weight", np.zeros(len(mean)))
        return variance / np.where(weight > 0, weight, weighting.mean)


def _names(quantity: str, of: str) -> tuple[str, str, str]:
    return f"{quantity}_{of}", f"lower_{of}", f"upper_{of}"


def _spelt(time: float) -> str:
    return repr(time).removesuffix(".0")


def _checked_times(family: Family, given: Any) -> tuple[float, ...]:
    if given is None:
        return ()
    if not family.reads_times:
        raise UsageError(f"--times is for a survival outcome, and this one is {family.name}")
    try:
        times = list(map(float, given.split(",") if isinstance(given, str) else np.ravel(given)))
    except (TypeError, ValueError):
        times = []
    if not (0 < len(times) <= MOST_TIMES and all(0 < time < math.inf for time in times)):
        raise UsageError(
            f"--times takes up to {MOST_TIMES:,} times above 0, such as 30,365; not {given!r:.60}"
        )
    return tuple(dict.fromkeys(times))


def _noise_of(store: "Store", wanted: str | None) -> float | VaryingNoise:
    calibrated = store.measurements.calibrated_sigma2
    if wanted == "calibrated" and not family_of(store.spec).calibrates_noise:
        raise UsageError(
            "--noise calibrated is for a continuous outcome with normal errors; leave it out"
        )
    if wanted == "calibrated" and calibrated is None:
        raise LisampiError(
            "--noise calibrated needs held-out rows, from a fit with regions and a --burn that is "
            "not tiny, or with 2 or more shards; use --noise posterior, or leave the option out"
        )
    by_default = wanted is None and not store.spec.options.algorithm.baseline
    if calibrated is not None and (by_default or wanted == "calibrated"):
        return store.varying_noise or calibrated
    return float(store.sigma2.mean())


def _with_level_effects(f: Floats, variance: Floats, outputs: int) -> Floats:
    """Add a normal effect to each draw: evenly spread quantiles, in an order with no pattern."""
    steps = np.arange(f.shape[1] // outputs)
    effects = ndtri((np.argsort(steps * GOLDEN_RATIO % 1) + 0.5) / len(steps))
    if outputs > 1:  # each needs an order of its own, and one that its place does not decide
        by_output = f.reshape(len(f), outputs, len(steps))
        effects = effects[by_output.argsort(axis=2)].reshape(f.shape)
    return f + np.sqrt(variance)[:, None] * effects


def _ranks_about(share: float, count: int) -> tuple[int, int]:
    below = int(share * (count - 1))
    return below, min(below + 1, count - 1)


def _quantile(ranked: Floats, share: float) -> Floats:
    below, above = (ranked[..., rank] for rank in _ranks_about(share, ranked.shape[-1]))
    return below + (above - below) * (share * (ranked.shape[-1] - 1) % 1)
