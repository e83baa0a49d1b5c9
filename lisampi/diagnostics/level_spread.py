"""How far a level that training never saw may lie from where the model puts it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.heldout import spread_draws
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.spec.schema import MISSING_BIN
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

ROWS, DRAWS, MOST_SHARDS = 512, 16, 8
MOST_BYTES = 1 << 25  # of the rows to predict; the features that split least go without


def level_variances(
    store: "Store", bins: NDArray[np.uint8], split_shares: Floats
) -> dict[int, float]:
    """A new level is taken to be like the seen ones, so this is their mean square from its bin."""
    features, bins = store.spec.schema.features, bins[:, :ROWS]
    ranked = np.argsort(-split_shares, kind="stable").tolist()
    with_levels = [index for index in ranked if features[index].levels][: MOST_BYTES // bins.size]
    if not with_levels:
        return {}
    tables = np.tile(bins[:, None], (1, len(with_levels) + 1, 1))
    for place, index in enumerate(with_levels):
        tables[index, place] = features[index].pooled_bin or MISSING_BIN
    shards = range(min(store.spec.options.shard_count, MOST_SHARDS))
    predictor = Predictor(Comm(), store, 1, draws=spread_draws(store.spec, DRAWS), shards=shards)
    outputs = store.spec.outputs
    means = predictor.evaluate(
        tables.reshape(len(bins), -1),
        lambda f, _: f.reshape(len(f), outputs, f.shape[1] // outputs).mean(axis=2),
    ).reshape(tables.shape[1], -1)
    squares = ((means[:-1] - means[-1]) ** 2).mean(axis=1)
    return dict(sorted(zip(with_levels, squares.tolist(), strict=True)))
