"""The forests that make up a model, and the rows that each covers.

f is a sum of tiers. The first has a forest for each shard of the rows, and they are combined by
weights. Each later one has a forest for each region of feature space, which alone serves there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.partition import find_regions
from lisampi.spec.options import MAX_FORESTS, FitOptions
from lisampi.spec.propensity import TREATED_BIN, TREATMENT

# docs/regions.md gives the reasons for these.
FEWEST_ROWS_FOR_REGIONS = 2000
REGION_ROWS = 800
MOST_AUTO_REGIONS = 224  # keeps their forests under 400 MB
COARSE_TIER_RATIO = 8  # fine regions for each coarse one
FEWEST_COARSE_REGIONS = 4

# Of --trees. A regional tree costs more for each row, so the shares add up to less than 1.
WHOLE_TIER_SHARE = 0.5  # with one shard
SHARDED_TIER_SHARE, THIN_TIER_SHARE = 0.3, 0.125  # with several
FINEST_TIER_SHARE, COARSER_TIER_SHARE = 0.175, 0.1
EFFECT_TIER_SHARE = 0.25


@dataclass(frozen=True)
class Tier:
    trees: int
    shards: int = 1
    regions: int = 1
    of_effect: bool = False  # two regions: the treated rows, and the others, whose forest is 0

    @property
    def forests(self) -> int:
        """In one draw."""
        return self.shards * self.regions


def automatic_regions(options: FitOptions, rows: int) -> tuple[int, ...]:
    if rows < FEWEST_ROWS_FOR_REGIONS:
        return ()
    # The store grows with regions × draws, so more draws than usual get fewer regions.
    usual_draws = FitOptions.chains * FitOptions.draws
    most = MOST_AUTO_REGIONS * usual_draws // max(options.pooled_draws, usual_draws)
    fine = min(rows // REGION_ROWS, max(most, 16), MAX_FORESTS // options.pooled_draws)
    coarse = fine // COARSE_TIER_RATIO
    return (coarse, fine) if coarse >= FEWEST_COARSE_REGIONS else (fine,)


def tiers_of(options: FitOptions, with_effect: bool = False) -> tuple[Tier, ...]:
    """`with_effect` gives a treatment's effect a forest of its own."""
    if not (options.region_counts or with_effect):
        return (Tier(options.trees, options.shard_count),)

    def trees(share: float) -> int:
        return max(round(share * options.trees), 1)

    first = [Tier(trees(WHOLE_TIER_SHARE))]
    if options.shard_count > 1:
        first = [Tier(trees(SHARDED_TIER_SHARE), options.shard_count), Tier(trees(THIN_TIER_SHARE))]
    if with_effect:
        first.append(Tier(trees(EFFECT_TIER_SHARE), regions=2, of_effect=True))
    finest = max(options.region_counts, default=0)
    regional = [
        Tier(trees(FINEST_TIER_SHARE if regions == finest else COARSER_TIER_SHARE), regions=regions)
        for regions in options.region_counts
    ]
    return (*first, *regional)


def most_leaves(tier: Tier, rows: int) -> int:
    """Small regions hold small trees, which then lie close together in memory."""
    return 255 if tier.regions == 1 else min(max(rows // tier.regions // 64, 16), 255)


class Partition(NamedTuple):
    """Every row starts in region 0. Cut i sends the rows of region `parents[i]` to region i + 1,
    unless the bit of their bin of `features[i]` is set in `staying[i]`."""

    parents: NDArray[np.int32]
    features: NDArray[np.int32]
    staying: NDArray[np.uint8]  # (cuts, 32)

    @classmethod
    def undivided(cls, regions: int) -> "Partition":
        """With cuts that move no row, which leave their regions empty."""
        none = np.zeros(regions - 1, np.int32)
        return cls(none, none.copy(), np.full((regions - 1, 32), 255, np.uint8))

    @classmethod
    def by_treatment(cls, features: int) -> "Partition":
        partition = cls.undivided(2)
        partition.features[0] = features + TREATMENT
        partition.staying[0] = np.packbits(np.arange(256) == TREATED_BIN, bitorder="little")
        return partition

    @property
    def used_features(self) -> NDArray[np.int32]:
        """Of each cut that can move a row."""
        return self.features[(self.staying != 255).any(axis=1)]

    def regions_of(self, bins: NDArray[np.uint8], rows: int) -> NDArray[np.uint16]:
        """For the first `rows` columns of bins (features, rows or more)."""
        return find_regions(*self, bins, rows)
