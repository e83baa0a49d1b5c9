"""The arrays of a store: where each lies, its type and its dimensions."""

from typing import NamedTuple

from lisampi.spec.forests import SPLIT_BYTES
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Tier

FORMAT = "lisampi"
FORMAT_VERSION = 2
COORDINATES = ("shard", "chain", "draw", "probe", "row", "class")  # these are numbered 0, 1, ...
NOISE_GROUP, PROPENSITY_GROUP = "noise", "propensity"

Sizes = dict[str, int]


class Array(NamedTuple):
    dtype: str
    dimensions: tuple[str, ...]


PER_DRAW = ("shard", "chain", "draw")
ARRAYS = {
    "shards/rows": Array("<i8", ("shard",)),
    "shards/sigma2": Array("<f8", PER_DRAW),
    "shards/weights": Array("<f8", PER_DRAW),
    "shards/moves": Array("<i8", ("shard", "chain", "move_count")),
    "posterior/sigma2": Array("<f8", ("chain", "draw")),
    "posterior/f": Array("<f8", ("chain", "draw", "probe")),
    "predictions/f": Array("<f8", ("chain", "draw", "row")),
    "background/bins": Array("u1", ("feature", "row")),
    "posterior/parameters": Array("<f8", ("chain", "draw", "parameter")),
}
CLASS_PREDICTIONS = Array("<f8", ("chain", "draw", "class", "row"))  # as predictions/f
# In the group of each tier, and of the noise; by the fields of Forests and of Partition.
FOREST_ARRAYS = {
    "leaves": Array("u1", ("tree",)),
    "values": Array("<i4", ("leaf",)),
    "splits": Array("u1", ("split", "split_byte")),
    "sets": Array("u1", ("set_byte",)),
}
OFFSETS = Array("<i8", ("boundary", "array"))
PARTITION_ARRAYS = {
    "parents": Array("<i4", ("chain", "cut")),
    "features": Array("<i4", ("chain", "cut")),
    "staying": Array("u1", ("chain", "cut", "bin_byte")),
}


def tier_group(tier: int) -> str:
    return f"tiers/{tier}" if tier else "forests"


def fixed_sizes(spec: Specification) -> Sizes:
    """The dimensions that the options decide; the others depend on the data."""
    return {"shard": spec.options.shard_count, "chain": spec.chains, "draw": spec.options.draws}


def forest_sizes(forests: int, trees: int) -> Sizes:
    return {
        "tree": forests * trees,
        "boundary": forests + 1,
        "array": len(FOREST_ARRAYS),
        "split_byte": SPLIT_BYTES,
    }


def partition_sizes(spec: Specification, tier: Tier) -> Sizes:
    return {"chain": spec.chains, "cut": tier.regions - 1, "bin_byte": 32}
