"""What outcomes share whose f is on the scale of a link, probit or logarithm, and has no σ²."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi.families.family import Encoded, Family, Moments, Numbers
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

LINK_UNITS = 2**20  # fixed-point units in 1 on the scale of the link
SMALLEST_PROBABILITY = 1e-15
WIDEST_OFFSETS = 60.0


class Linked(Family):
    has_noise = False
    half_range = 3 * LINK_UNITS

    @property
    def column_names(self) -> tuple[str, ...]:
        return super().column_names + ("offset",) * ("offset" in self.spec.schema.companions)

    def columns(self, target: Floats, numbers: Numbers) -> Encoded:
        columns = super().columns(target, numbers)
        if "offset" in self.column_names:
            about_mean = numbers["offset"] - self.spec.scale.mean_offset
            columns["offset"] = np.rint(about_mean * LINK_UNITS).astype(np.int32)
        return columns

    def center(self, output: int) -> int:
        return round((self.spec.centers[output] + self.spec.scale.mean_offset) * LINK_UNITS)

    def spread(self) -> float:
        return LINK_UNITS

    def f_of(self, fitted: NDArray[Any], numbers: Numbers, output: int) -> Floats:
        return fitted / LINK_UNITS


def mean_offset(moments: Mapping[str, Moments]) -> float:
    if (offset := moments.get("offset")) is None:
        return 0.0
    if offset.maximum - offset.minimum > WIDEST_OFFSETS:
        raise LisampiError(
            f"the offset runs from {offset.minimum:g} to {offset.maximum:g}, which is too far "
            "for the scale of a probit or a logarithm; for an exposure, use --offset 'log(COLUMN)'"
        )
    return offset.mean


def on_grid(value: float) -> float:
    return round(value * LINK_UNITS) / LINK_UNITS


def probit(share: float) -> float:
    share = min(max(share, SMALLEST_PROBABILITY), 1 - SMALLEST_PROBABILITY)
    return on_grid(NormalDist().inv_cdf(share))


def surprise(chance: Floats) -> Floats:
    return -np.log(np.maximum(chance, SMALLEST_PROBABILITY))
