"""The lisampi command, with CMC's leaf prior tempered constant and all.

N(0, τ²) to the power 1/K is N(0, Kτ²) times (2πKτ²)^(1/2) (2πτ²)^(-1/2K). `--method cmc` drops that
factor, which depends on the units of y. Here every leaf keeps it, and each split adds one leaf.
"""

import math
from dataclasses import replace

from lisampi.spec import priors
from lisampi.spec.specification import Specification

proper_prior = priors.forest_prior


def literal_prior(
    spec: Specification, rows: int, trees: int, half_range: float
) -> priors.ForestPrior:
    proper = proper_prior(spec, rows, trees, half_range)
    shards = spec.rows / rows
    spread = 2 * math.pi * proper.leaf_variance * spec.scale.unit**2  # 2πKτ², in y's units
    bonus = spread**0.5 * (spread / shards) ** (-0.5 / shards)
    return replace(proper, splits=proper.splits * bonus)


if __name__ == "__main__":
    priors.forest_prior = literal_prior  # before anything imports it by name
    from lisampi.cli import main

    main()
