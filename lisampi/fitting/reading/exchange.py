"""Dealing rows to shards when every rank has read some: the counterpart of `scatter_rows`."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.dealing import SCATTER_BYTES, Deal, hand_orders, in_batches_of
from lisampi.parallel.placement import Placement, Share


def exchange_rows(
    comm: Comm,
    deal: Deal,
    placement: Placement,
    blocks: Iterable[Bytes] | None,
    width: int,
    *,
    first_row: int,
) -> Iterator[tuple[Share, Bytes]]:
    """Each rank gives its rows from `first_row` on as (rows, width) bytes, and gets its shares'."""
    shares = [assignment.shares for assignment in placement.assignments()]
    batches = in_batches_of(blocks or (), _rows_a_round(deal, shares, width))
    while True:
        with comm.together():
            batch = next(batches, np.empty((0, width), np.uint8))
        ranges = comm.allgather((first_row, first_row + len(batch)))
        if all(start == stop for start, stop in ranges):
            return
        hands = [_hands_of(deal, *rows) for rows in ranges]
        arriving = [_runs(shares[comm.rank], own) for own in hands]
        leaving = [_runs(held, hands[comm.rank]) for held in shares]
        sent = batch.take(_places(deal, leaving, first_row, len(batch)), axis=0)
        counts = (
            np.array([sum(r.rows for r in own) for own in runs]) for runs in (leaving, arriving)
        )
        received = comm.exchange(sent.reshape(-1), *(rows * width for rows in counts))
        received = received.reshape(-1, width)
        for run in (run for runs in arriving for run in runs):
            yield run, received[: run.rows]
            received = received[run.rows :]
        first_row += len(batch)


def _rows_a_round(deal: Deal, shares: list[list[Share]], width: int) -> int:
    """So that no rank sends or receives much more than SCATTER_BYTES at one time."""
    copies = sum(share.rows for held in shares for share in held) / deal.rows
    # A share gets 1/K of the rows of each rank whose stretch overlaps it.
    senders = max(
        sum(len(shares) * share.rows / deal.rows + 1 / deal.shards for share in held)
        for held in shares
    )
    return max(int(SCATTER_BYTES / (width * max(copies, senders) + 24)), 1)  # 24: the random order


def _hands_of(deal: Deal, start: int, stop: int) -> NDArray[np.int64]:
    """(2, shards): where these rows of the table start and stop within each shard."""
    hands, places = np.divmod([start, stop], deal.shards)
    return hands[:, None] + (hand_orders(deal.seed, deal.shards, hands) < places[:, None])


def _runs(held: list[Share], hands: NDArray[np.int64]) -> list[Share]:
    runs = [Share(j, max(a, int(hands[0, j])), min(b, int(hands[1, j]))) for j, a, b in held]
    return [run for run in runs if run.rows > 0]


def _places(deal: Deal, leaving: list[list[Share]], first_row: int, rows: int) -> NDArray[np.intp]:
    """Where in a batch the rows of these runs are."""
    first = first_row // deal.shards
    hands = np.arange(first, -(-(first_row + rows) // deal.shards))
    sources = hand_orders(deal.seed, deal.shards, hands).T + (hands * deal.shards - first_row)
    places = [sources[j, a - first : b - first] for runs in leaving for j, a, b in runs]
    return np.concatenate(places) if places else np.empty(0, np.intp)
