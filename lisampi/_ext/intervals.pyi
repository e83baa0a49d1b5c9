from numpy.typing import ArrayLike

from lisampi.support.arrays import Floats

def select_ranks(draws: Floats, ranks: ArrayLike) -> None:
    """As numpy.partition along each row, in place: each rank holds what sorting would put there."""

def group_moments(draws: Floats, mean: Floats, starts: ArrayLike) -> tuple[Floats, Floats]:
    """(rows, groups): the sums of each group's draws less the row's mean, and of their squares."""

def mixture_quantile(
    centres: Floats, sds: Floats, weights: Floats, share: float, normal_quantile: float
) -> Floats:
    """Of one mixture of normals a row, with mean 0. `normal_quantile` is Φ⁻¹(share)."""
