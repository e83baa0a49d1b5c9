"""The Gibbs sampler of a model with regions: f = one forest for all rows + a forest in each tier.

Given the partitions its stationary distribution is the exact posterior.
"""

from collections.abc import Sequence

import numpy as np

from lisampi._ext.sampler import RandomStream, Sampler
from lisampi.parallel.comm import Comm
from lisampi.sampling.regional_tier import RegionalTier

LEAF_PRIOR_DEGREES = 3.0  # τ² ~ Inv-Gamma(ν/2, ν τ₀²/2), where τ₀² is the tier's first τ²


class TieredSampler:
    def __init__(
        self, whole: Sampler, regional: Sequence[RegionalTier], stream: RandomStream, team: Comm
    ) -> None:
        self.whole, self.regional, self.stream, self._team = whole, regional, stream, team
        self.tiers = [whole, *(tier.sampler for tier in regional)]
        self._prior_variances = [tier.leaf_variance for tier in self.tiers]
        self._weighings = 0  # of the rows, as the regional tiers know them

    def sweep(self, with_regions: bool = True) -> None:
        """σ² or the latents, each tier's trees given the other tiers, and each tier's τ²."""
        self.whole.sweep_once()
        if with_regions:
            self._sweep_regions()
        moments = self._leaf_moments()
        for index in range(len(self.tiers) if with_regions else 0):
            self.tiers[index].leaf_variance = self._draw_leaf_variance(index, *moments[index])

    def _sweep_regions(self) -> None:
        likelihood = self.whole.likelihood
        for tier in self.regional:
            if likelihood.steps is not None and likelihood.weighings != self._weighings:
                tier.weigh(likelihood.steps)
            tier.sweep(self.whole.residual, likelihood.step_variance)
        self._weighings = likelihood.weighings

    def _draw_leaf_variance(self, tier: int, leaves: int, squares: int) -> float:
        """τ² | leaves ~ Inv-Gamma((ν + L)/2, (ν τ₀² + Σ μ²)/2), over all L leaves of the tier."""
        rate = (LEAF_PRIOR_DEGREES * self._prior_variances[tier] + squares) / 2
        return rate / self.stream.gamma((LEAF_PRIOR_DEGREES + leaves) / 2)

    def _leaf_moments(self) -> list[tuple[int, int]]:
        sums = np.array([tier.leaf_moments() for tier in self.tiers])
        if not self._team.is_root:
            sums[0, :-1] = 0  # every member has the same forest for all rows
        self._team.add_in_place(sums.reshape(-1))
        if sums[:, -1].any():
            raise OverflowError("the trees left the range of the fixed-point numbers")
        return [(leaves, (high << 28) + low) for leaves, low, high, _ in sums.tolist()]
