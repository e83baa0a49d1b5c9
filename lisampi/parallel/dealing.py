"""Dealing rows to shards, and scattering them to the ranks that sample on them.

Each K consecutive rows form a hand, which is dealt to the K shards in random order, so shards are
balanced even when the table is sorted. Row i of a shard comes from hand i.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.placement import Placement, Share

SCATTER_BYTES = 1 << 24  # sent at one time, over all ranks


def hand_orders(seed: int, shards: int, hands: NDArray[np.int64]) -> NDArray[np.intp]:
    """(hands, shards): the place in each hand of the row that each shard gets."""
    if shards == 1:
        return np.zeros((len(hands), 1), np.intp)
    start = np.random.SeedSequence(seed, spawn_key=(shards,)).generate_state(1, np.uint64)
    rows = (hands[:, None] * shards + np.arange(shards)).astype(np.uint64)
    # SplitMix64 of the row's number: any hand can be dealt without those before it.
    keys = start + rows * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.argsort(keys ^ keys >> np.uint64(31), axis=1)


@dataclass(frozen=True)
class Deal:
    rows: int
    shards: int
    seed: int

    def shard_rows(self) -> tuple[int, ...]:
        whole_hands, left_over = divmod(self.rows, self.shards)
        last_hand = hand_orders(self.seed, self.shards, np.array([whole_hands]))[0]
        return tuple((whole_hands + (last_hand < left_over)).tolist())

    def shard_of(self, rows: NDArray[np.int64]) -> NDArray[np.intp]:
        hands, hand_of_row = np.unique(rows // self.shards, return_inverse=True)
        shard = np.empty(len(rows), np.intp)
        step = max(2**20 // self.shards, 1)
        for start in range(0, len(hands), step):
            owners = np.argsort(hand_orders(self.seed, self.shards, hands[start : start + step]))
            here = (start <= hand_of_row) & (hand_of_row < start + step)
            shard[here] = owners[hand_of_row[here] - start, rows[here] % self.shards]
        return shard


def scatter_rows(
    comm: Comm, deal: Deal, placement: Placement, blocks: Iterable[Bytes] | None, width: int
) -> Iterator[tuple[Share, Bytes]]:
    """Rank 0 gives the rows as (rows, width) bytes; each rank gets its shares' rows in runs."""
    shares = [assignment.shares for assignment in placement.assignments()]
    copies = -(-sum(share.rows for held in shares for share in held) // deal.rows)
    step = max(SCATTER_BYTES // ((width * copies + 24) * deal.shards), 1)  # 24: the random order
    batches = None if blocks is None else in_batches_of(blocks, step * deal.shards)

    for index, batch in enumerate(comm.follow(batches)):
        first = index * step
        parts = None
        if batch is not None:
            hands = np.arange(-(-len(batch) // deal.shards))
            sources = hand_orders(deal.seed, deal.shards, first + hands).T + hands * deal.shards
            parts = [_pack(batch, sources, _runs(held, first, step), first) for held in shares]
        received = comm.scatter(parts).reshape(-1, width)
        for run in _runs(shares[comm.rank], first, step):
            yield run, received[: run.rows]
            received = received[run.rows :]


def _runs(shares: list[Share], first: int, hands: int) -> list[Share]:
    runs = [Share(shard, max(a, first), min(b, first + hands)) for shard, a, b in shares]
    return [run for run in runs if run.rows > 0]


def _pack(batch: Bytes, sources: NDArray[np.intp], runs: list[Share], first: int) -> Bytes:
    rows = [sources[shard, start - first : stop - first] for shard, start, stop in runs]
    return batch.take(np.concatenate(rows), axis=0).reshape(-1) if rows else batch[:0].reshape(-1)


def in_batches_of(blocks: Iterable[Bytes], rows: int) -> Iterator[Bytes]:
    waiting: list[Bytes] = []
    count = 0
    for block in blocks:
        while count + len(block) >= rows:
            yield np.concatenate([*waiting, block[: rows - count]])
            block, waiting, count = block[rows - count :], [], 0
        waiting.append(block)
        count += len(block)
    if count:
        yield np.concatenate(waiting)
