"""The lisampi command, with CMC's leaf prior tempered constant and all.

N(0, τ²) to the power 1/K is N(0, Kτ²) times (2πKτ²)^(1/2) (2πτ²)^(-1/2K). `--method cmc` drops that
factor, which depends on the units of y. Here every leaf keeps it, and each split adds one leaf.
"""

import math
from dataclasses import replace

from lisampi.spec import priors as density
from lisampi.spec.specification import Specification

proper_density = density.shard_density


def literal_density(description: Specification, rows: int, noise_rate: float) -> density.Density:
    proper = proper_density(description, rows, noise_rate)
    shards = description.rows / rows
    spread = 2 * math.pi * proper.leaf_variance * description.scale.unit**2  # 2πKτ², in y's units
    bonus = spread**0.5 * (spread / shards) ** (-0.5 / shards)
    return replace(proper, splits=proper.splits * bonus)


if __name__ == "__main__":
    density.shard_density = literal_density  # before anything imports it by name
    from lisampi.cli import main

    main()
