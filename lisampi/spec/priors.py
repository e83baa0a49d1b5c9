"""The priors that one shard's chains sample under, as each method changes them.

Variances are in squared fixed-point units.
"""

from dataclasses import dataclass

import numpy as np

from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

MOST_LEAVES = 255


@dataclass(frozen=True)
class ForestPrior:
    trees: int
    moves: tuple[float, ...]  # the chance of each kind
    splits: Floats  # by depth: the prior's factor for a node that splits
    stops: Floats  # and for one that could split but does not
    leaf_variance: float
    most_leaves: int = MOST_LEAVES


@dataclass(frozen=True)
class NoiseDraw:
    """σ² ~ Inv-Gamma(shape, rate + ssr_weight × SSR); trees see the variance tree_share × σ²."""

    shape: float
    rate: float
    ssr_weight: float
    tree_share: float


def forest_prior(
    spec: Specification, shard_rows: int, trees: int, half_range: float
) -> ForestPrior:
    """The sum of the trees has --k prior standard deviations in `half_range`."""
    options = spec.options
    power = _prior_power(spec, shard_rows)
    split_chance = options.alpha * (1.0 + np.arange(MOST_LEAVES + 1)) ** -options.beta
    return ForestPrior(
        trees=trees,
        moves=tuple(weight / sum(options.moves) for weight in options.moves),
        splits=split_chance**power,
        stops=(1 - split_chance) ** power,
        leaf_variance=(half_range / options.k) ** 2 / trees / power,
    )


def noise_prior_rate(spec: Specification) -> float:
    """νλ/2, with λ such that P(σ < sd(y)) = q."""
    from scipy.special import gammainccinv

    options, scale = spec.options, spec.scale
    return float((scale.sd / scale.unit) ** 2 * gammainccinv(options.nu / 2, options.q))


def noise_draw(spec: Specification, shard_rows: int, prior_rate: float) -> NoiseDraw:
    """`prior_rate` is `noise_prior_rate`, passed in so that only one rank loads SciPy."""
    method, power = spec.options.algorithm, _prior_power(spec, shard_rows)
    shards = spec.rows / shard_rows  # the K of a shard, when shards are unequal
    inflation = shards if method.inflates_noise_draw else 1.0
    return NoiseDraw(
        shape=inflation * shard_rows / 2 + power * (spec.options.nu / 2 + 1) - 1,
        rate=power * prior_rate,
        ssr_weight=inflation / 2,
        tree_share=1 / shards if method.inflates_tree_draws else 1.0,
    )


def _prior_power(spec: Specification, shard_rows: int) -> float:
    return 1 / (spec.rows / shard_rows) if spec.options.algorithm.tempers_prior else 1.0
