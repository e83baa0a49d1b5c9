"""log T = f(x) + N(0, σ²): an accelerated failure time. A censored T lies above the time seen."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from lisampi._ext import sampler
from lisampi.families.continuous import RANGE_UNITS, Noisy
from lisampi.families.family import (
    Columns,
    Encoded,
    Moments,
    Numbers,
    Scores,
    TargetMoments,
    weighed,
)
from lisampi.families.pictures import SurvivalCurves
from lisampi.families.ranking import concordance
from lisampi.spec.schema import Target
from lisampi.spec.specification import Scale
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture, Predictive

FEWEST_EVENTS_ASSUMED = 0.15  # as a share, when the prior is placed


class Survival(Noisy):
    name = "survival"
    reads_times = True
    takes_treatment = False
    loss_name = "log_score"
    ranks_rows = True
    quantity = "Log time"

    @classmethod
    def scale(cls, target: TargetMoments, moments: Mapping[str, Moments]) -> Scale:
        events = moments["event"]
        if not events.maximum:
            raise LisampiError(
                "every time is censored, so there is nothing to learn from; "
                "--event must be 1 where the event was seen"
            )
        least = target.smallest_positive / 2
        span = math.log(target.maximum) - math.log(max(target.minimum, least))
        mean, sd = _uncensored(target.log_mean, target.log_sd or span, events.mean)
        if offset := moments.get("offset"):
            mean, span = mean - offset.mean, span + offset.maximum - offset.minimum
        return Scale(mean, max(span, 4 * sd) / RANGE_UNITS, mean, sd, least_time=least)

    def log_time(self, target: Floats) -> Floats:
        return np.log(np.maximum(target, self.spec.scale.least_time))

    @property
    def column_names(self) -> tuple[str, ...]:
        return (*super().column_names, "event")

    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        columns = super().columns(self.log_time(target), numbers)
        return columns | {"event": numbers["event"].astype(np.int32)}

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        arguments = self.noise_arguments(columns, shard_rows, prior_rate)
        return sampler.CensoredNormal(
            columns["target"], first_row, event=columns["event"], **arguments
        )

    def learned_from(self, parameters: Floats, sigma2: float) -> tuple[float, ...]:
        return (sigma2**0.5,)

    def is_possible(self) -> bool:
        spec = self.spec
        sizes = spec.outputs, len(spec.learned), "event" in spec.schema.companions
        return sizes == (1, 1, True) and min(*spec.learned, spec.scale.least_time) > 0

    @property
    def sigma(self) -> float:
        return self.spec.learned[0]

    def log_density(self, new: "Predictive", target: Floats, numbers: Numbers) -> Floats:
        """Of the log time; for a censored row, the logarithm of the chance of outlasting it."""
        time = self.log_time(target)
        outlasting = np.log(np.maximum(1 - new.cdf(time), 1e-15))
        return np.where(numbers["event"] == 1, new.log_density(time), outlasting)

    def ranks(self, new: "Predictive", target: Floats, numbers: Numbers) -> tuple[Floats, Floats]:
        share = new.cdf(self.log_time(target))
        return share, np.where(numbers["event"] == 1, share, 1)

    def surviving(self, time: float, draws: "Mixture", credible: Columns) -> tuple[Floats, ...]:
        new, bound = draws.with_noise(self.sigma**2), math.log(time)
        mean = (new.weights * new.shape.cdf(-new.standardised(bound))).sum(axis=1)
        ends = [new.shape.cdf((credible[end] - bound) / self.sigma) for end in ("lower", "upper")]
        return np.minimum(mean, 1), *ends

    def observed(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        """A censored log time becomes its mean, given that it lies above its bound."""
        from scipy.special import erfcx

        time = self.log_time(target)
        hazard = (2 / math.pi) ** 0.5 / erfcx((time - predicted) / self.sigma / 2**0.5)
        return np.where(numbers["event"] == 1, time, predicted + self.sigma * hazard)

    @property
    def table_means(self) -> None:
        return None

    def squared_errors(self, predicted: Floats, target: Floats) -> None:
        return None

    def row_losses(self, predicted: Floats, target: Floats, numbers: Numbers) -> Floats:
        from scipy.special import log_ndtr

        z = (self.log_time(target) - predicted) / self.sigma
        seen = (z**2 + math.log(2 * math.pi * self.sigma**2)) / 2
        return np.where(numbers["event"] == 1, seen, -log_ndtr(-z))

    def row_scores(self, predicted: Columns, target: Floats, level: float) -> Columns:
        return {"log_score": -predicted["log_density"]}

    def ranking_scores(self, predicted: Floats, target: Floats, numbers: Numbers) -> Scores:
        event, weight = numbers["event"], numbers.get("weight")
        return {"concordance": concordance(predicted, target, event, weight)}

    def picture(self, new: "Predictive", target: Floats, numbers: Numbers) -> SurvivalCurves:
        def outlasting(time: float) -> Floats:
            return 1 - new.cdf(self.log_time(np.full(len(target), time)))

        weight = weighed(np.ones(len(target)), numbers)
        return SurvivalCurves.of(new.mean, outlasting, target, numbers["event"], weight)

    def subject(self, target: Target) -> str:
        return f"the logarithm of the time {target.label}"


def _uncensored(mean: float, sd: float, events: float) -> tuple[float, float]:
    """Of a normal that has these moments once all but the share `events` is cut to one bound."""
    if events > 1 - 1e-9:
        return mean, sd
    events, normal = max(events, FEWEST_EVENTS_ASSUMED), NormalDist()
    z = normal.inv_cdf(events)
    first = z * (1 - events) - normal.pdf(z)
    second = events - z * normal.pdf(z) + z**2 * (1 - events)
    sigma = sd / (second - first**2) ** 0.5
    return mean - sigma * first, sigma


FAMILY = Survival
