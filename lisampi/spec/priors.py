"""The density that one shard's chains sample: the priors, as each method changes them."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.methods import METHODS
from lisampi.spec.specification import PROBIT_UNITS, RANGE_UNITS, Scale, Specification
from lisampi.support.errors import LisampiError

DEPTHS = 256


@dataclass(frozen=True)
class Density:
    """Variances are in squared fixed-point units."""

    trees: int
    moves: tuple[float, ...]  # probabilities of GROW, PRUNE, CHANGE and SWAP
    splits: NDArray[np.float64]  # by depth: the prior's factor for a node that splits
    stops: NDArray[np.float64]  # and for one that could split but does not
    leaf_variance: float
    # σ² ~ Inv-Gamma(sigma_shape, sigma_rate + ssr_weight × SSR)
    sigma_shape: float
    sigma_rate: float
    ssr_weight: float
    tree_share: float  # trees and leaves see the variance tree_share × σ²
    probit_unit: int = 0  # 0 for a continuous outcome
    probit_offset: int = 0


def scale_of(minimum: float, maximum: float, mean: float, sd: float, binary: bool) -> Scale:
    """A continuous target spans RANGE_UNITS around 0; a binary one is offset by Φ⁻¹(mean)."""
    if binary:
        offset = round(NormalDist().inv_cdf(mean) * PROBIT_UNITS)
        return Scale(offset / PROBIT_UNITS, 1 / PROBIT_UNITS, mean, sd)
    span = maximum - minimum
    if not 1e-140 < span < 1e140:
        raise LisampiError(f"the target's range of {span:g} is too extreme to square; rescale it")
    return Scale(minimum + span / 2, span / RANGE_UNITS, mean, sd)


def noise_prior_rate(spec: Specification) -> float:
    """νλ/2, with λ such that P(σ < sd(y)) = q."""
    from scipy.special import gammainccinv

    options, scale = spec.options, spec.scale
    return float((scale.sd / scale.unit) ** 2 * gammainccinv(options.nu / 2, options.q))


def shard_density(spec: Specification, shard_rows: int, noise_rate: float) -> Density:
    """`noise_rate` is `noise_prior_rate`, passed in so that only one rank loads SciPy."""
    options = spec.options
    method = METHODS[options.method]
    shards = spec.rows / shard_rows  # the K of a shard, when shards are unequal
    inflation = shards if method.inflates_noise_draw else 1.0
    power = 1 / shards if method.tempers_prior else 1.0

    split_chance = options.alpha * (1.0 + np.arange(DEPTHS)) ** -options.beta
    half_range = 3 * PROBIT_UNITS if spec.binary else RANGE_UNITS / 2
    return Density(
        trees=options.trees,
        moves=tuple(weight / sum(options.moves) for weight in options.moves),
        splits=split_chance**power,
        stops=(1 - split_chance) ** power,
        leaf_variance=(half_range / options.k) ** 2 / options.trees / power,
        sigma_shape=inflation * shard_rows / 2 + power * (options.nu / 2 + 1) - 1,
        sigma_rate=power * noise_rate,
        ssr_weight=inflation / 2,
        tree_share=1 / shards if method.inflates_tree_draws else 1.0,
        probit_unit=PROBIT_UNITS if spec.binary else 0,
        probit_offset=round(spec.scale.center * PROBIT_UNITS) if spec.binary else 0,
    )
