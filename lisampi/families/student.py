"""y = f(x) + σ t(ν): a continuous outcome with heavy tails, whose ν is learned."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisampi._ext import sampler
from lisampi.families.continuous import Continuous
from lisampi.families.family import Encoded, Numbers
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.families.mixture import Mixture


class Student(Continuous):
    errors = "student"
    fits_baselines = False
    calibrates_noise = False  # squared errors say little of σ when the tails are heavy
    predicts_mean = False  # outliers on one side move the mean target, and rightly not f

    def new_likelihood(
        self, columns: Encoded, first_row: int, shard_rows: int, prior_rate: float, output: int
    ) -> sampler.Likelihood:
        arguments = self.noise_arguments(columns, shard_rows, prior_rate)
        return sampler.Student(columns["target"], first_row, **arguments)

    def misses(self, fitted: NDArray[Any], target: Floats, numbers: Numbers, output: int) -> Floats:
        """Outliers are pulled in, so that they do not choose the regions."""
        errors = target - self.f_of(fitted, numbers, output)
        usual = max(2 * float(np.median(np.abs(errors))), self.spec.scale.unit)
        return np.tanh(errors / usual)

    @property
    def parameter_names(self) -> Sequence[str]:
        return ("degrees of freedom",)

    def is_possible(self) -> bool:
        return super().is_possible() and self.spec.learned[0] >= 1

    def predictive(self, draws: "Mixture", noise: Floats | float) -> "Mixture":
        from lisampi.families.mixture import Shape

        return draws.with_noise(noise)._replace(shape=Shape(self.spec.learned[0]))


FAMILY = Student
