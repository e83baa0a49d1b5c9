"""Exact Shapley values of f in every draw, on all ranks and threads, in bounded memory.

Ranks share out the rows, and threads the draws. Each value is then summed by one thread, in the
order of the store, so it has the same bits however the work is divided.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import draws_by_row
from lisampi._ext.shapley import MOST_SIDES, Explainer
from lisampi.explanation.background import mean_f
from lisampi.parallel.comm import Comm, as_bytes
from lisampi.parallel.placement import even_slice
from lisampi.prediction.forest_feed import ForestFeed
from lisampi.prediction.predictor import REDUCED_VALUES, Predictor
from lisampi.spec.forests import Piece
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import Partition
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block

BATCH_BYTES = 1 << 27  # of draws on one rank, and of results on rank 0
RANK_ROWS = 2048  # more are no quicker
STATISTICS = ("shap", "lower", "upper")
ALL_BINS = (1 << 256) - 1

Box = dict[int, int]  # by feature: a bit for each bin inside it


class TreesTooDeep(LisampiError):
    """A leaf depends on more features than a set of them can hold."""


def is_sum_of_trees(spec: Specification) -> bool:
    """Consensus weights differ from row to row."""
    return spec.options.algorithm.combination != "consensus" or spec.options.shard_count == 1


def region_boxes(partition: Partition) -> list[Box]:
    boxes: list[Box] = [{}]
    for parent, feature, bits in zip(*(array.tolist() for array in partition), strict=True):
        box, staying = boxes[parent], int.from_bytes(bits, "little")
        inside = box.get(feature, ALL_BINS)
        boxes.append(box | {feature: inside & ~staying})
        if staying != ALL_BINS:
            box[feature] = inside & staying
    return boxes


class Shapley:
    """Every call is collective. Only rank 0 gives the store and rows, and only it gets results."""

    def __init__(
        self,
        comm: Comm,
        store: "Store | None",
        background: NDArray[np.uint8] | None,
        threads: int,
        level: float = 0.95,
        draws: NDArray[np.intp] | None = None,
    ) -> None:
        """`background` is (features, rows); `draws` picks some of each chain's draws, in order."""
        predictor = Predictor(comm, store, threads, draws=draws)
        self.spec = spec = predictor.spec
        self._comm, self._tails = comm, [(1 - level) / 2, (1 + level) / 2]
        self._draws = np.arange(spec.options.draws) if draws is None else draws
        self._threads = min(threads, len(self._draws))
        means = mean_f(predictor, background)
        self.base: float = comm.from_root(lambda: float(means.mean()))
        self._background = self._shared(background)
        partitions = comm.from_root(lambda: store.partitions if store else [])
        self._boxes = [list(map(region_boxes, by_chain)) for by_chain in partitions]
        self._feed = ForestFeed(comm, store, spec, self._draws, None)

    def batch_rows(self) -> int:
        values = BATCH_BYTES // (8 * len(self.spec.schema.features))
        own = min(values // (self.spec.options.chains * len(self._draws)), RANK_ROWS)
        return max(min(max(own, 1) * self._comm.size, values // len(STATISTICS)), 1)

    def stream(
        self,
        blocks: "Iterable[Block] | None",
        consume: "Callable[[Block, dict[str, Floats]], object]",
    ) -> None:
        """Rank 0 calls `consume` with each batch of rows and its columns by name, in order."""
        if blocks is not None:
            from lisampi.prediction.batches import in_batches  # only rank 0 loads Arrow

            blocks = in_batches(blocks, self.batch_rows())
        for batch in self._comm.follow(blocks):
            results = self._evaluate(None if batch is None else batch.bins)
            with self._comm.together():
                if batch is not None:
                    consume(batch, self._named(results, batch))

    def _named(self, results: Floats, batch: "Block") -> dict[str, Floats]:
        columns = {"base": self.base + batch.numbers.get("offset", np.zeros(len(results)))}
        for feature, own in zip(self.spec.schema.features, results.transpose(1, 2, 0), strict=True):
            for statistic, values in zip(STATISTICS, own, strict=True):
                columns[f"{statistic}_{feature.name}"] = values.copy()
        return columns

    def _shared(self, bins: NDArray[np.uint8] | None) -> NDArray[np.uint8]:
        return self._comm.broadcast_array(None if bins is None else np.ascontiguousarray(bins))

    def _evaluate(self, batch: NDArray[np.uint8] | None) -> Floats:
        """(rows, features, statistics)"""
        comm, bins = self._comm, self._shared(batch)
        own = even_slice(bins.shape[1], comm.size, comm.rank)
        bins = np.ascontiguousarray(bins[:, own.start : own.stop])
        sums = np.zeros((self.spec.options.chains, len(self._draws), *bins.shape))
        explainers = [Explainer(bins, self._background) for _ in range(self._threads) if bins.size]
        with ThreadPoolExecutor(self._threads) as pool:
            spread = pool.map if self._threads > 1 else map
            # Every region bears on every row: a mix of it and a background row may lie there.
            for piece, offsets in self._feed.pieces(None, evenly=False):
                add = partial(self._add, piece, offsets, sums[piece.chain])
                with comm.together():
                    list(spread(add, explainers, range(self._threads)))
            pooled = sums.reshape(len(sums) * len(self._draws), bins.size)
            step = max(REDUCED_VALUES // len(pooled), 8)
            parts = (pooled[:, start : start + step] for start in range(0, bins.size, step))
            summaries = [np.empty((0, len(STATISTICS))), *spread(self._summarised, parts)]
        results = np.concatenate(summaries).reshape(*bins.shape, len(STATISTICS)).swapaxes(0, 1)
        return comm.gather(as_bytes(results)).view(np.float64).reshape(-1, *results.shape[1:])

    def _add(
        self,
        piece: Piece,
        offsets: NDArray[np.int64] | None,
        out: Floats,
        explainer: Explainer,
        thread: int,
    ) -> None:
        trees, lines = self.spec.tiers[piece.tier].trees, np.searchsorted(self._draws, piece.draws)
        starts = piece.forests.offsets(trees) if offsets is None else offsets
        mine = lines % self._threads == thread
        try:
            for region in np.unique(piece.regions[mine]).tolist():
                here = np.flatnonzero(mine & (piece.regions == region))
                explainer.enter_region(self._boxes[piece.tier][piece.chain][region])
                explainer.add_forests(
                    *piece.forests, trees, starts[here], piece.weights[here], lines[here], out
                )
        except OverflowError:
            raise TreesTooDeep(
                f"a leaf of this model depends on more than {MOST_SIDES} features, too many for "
                "Shapley values; fit shallower trees, with a larger --beta"
            ) from None

    def _summarised(self, sums: Floats) -> Floats:
        """From (draws, values) in fixed point to (values, statistics)."""
        draws = draws_by_row(sums, self.spec.scale.unit, 0)
        means = draws.mean(axis=1)
        draws.sort(axis=1)  # quicker than the selection that `quantile` would make
        return np.column_stack([means, *np.quantile(draws, self._tails, axis=1)])
