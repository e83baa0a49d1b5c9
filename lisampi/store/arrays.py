"""The arrays of a store: where each lies, its type and its dimensions."""

from lisampi.spec.forests import SPLIT_BYTES
from lisampi.spec.options import FitOptions

FORMAT = "lisampi"
FORMAT_VERSION = 1

PER_DRAW = ("shard", "chain", "draw")
ARRAYS: dict[str, tuple[str, tuple[str, ...]]] = {
    "forests/leaves": ("u1", ("tree",)),
    "forests/values": ("<i4", ("leaf",)),
    "forests/splits": ("u1", ("split", "split_byte")),
    "forests/sets": ("u1", ("set_byte",)),
    "forests/offsets": ("<i8", ("boundary", "array")),
    "shards/rows": ("<i8", ("shard",)),
    "shards/sigma2": ("<f8", PER_DRAW),
    "shards/weights": ("<f8", PER_DRAW),
    "shards/moves": ("<i8", ("shard", "chain", "move_count")),
    "posterior/sigma2": ("<f8", ("chain", "draw")),
    "posterior/f": ("<f8", ("chain", "draw", "probe")),
    "predictions/f": ("<f8", ("chain", "draw", "row")),
}
FOREST_ARRAYS = ("forests/leaves", "forests/values", "forests/splits", "forests/sets")
COORDINATES = ("shard", "chain", "draw", "probe", "row")  # dimensions that are numbered 0, 1, ...


def fixed_sizes(options: FitOptions) -> dict[str, int]:
    """The dimensions that the options decide; the others depend on the data."""
    return {
        "shard": options.shard_count,
        "chain": options.chains,
        "draw": options.draws,
        "tree": options.forests * options.trees,
        "boundary": options.forests + 1,
        "array": len(FOREST_ARRAYS),
        "split_byte": SPLIT_BYTES,
        "move_count": 9,
    }
