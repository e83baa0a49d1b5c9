"""From shards to the rows of the second stage.

Each row gets an offset, its mean prediction from the other shards, so that the tiers fit what the
shards miss on new rows. Rows then go to their teams, shard after shard, by one exchange.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.predictor import add_forests
from lisampi._ext.vector import padded_zeros
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Placement, Share
from lisampi.sampling.journal import Journal
from lisampi.sampling.shards import ShardRows, deal_of
from lisampi.spec.forests import Forests
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

OFFSET_FORESTS = 512  # about this many make the mean; at least one of each shard
SPREAD_PAIRS = 32
BROADCAST_BYTES = 1 << 22


class _ShardForests(NamedTuple):
    shard: int
    forests: Forests
    weights: Floats  # modLISA's, not yet divided by their sum


def places_in_second_stage(spec: Specification, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Of rows of the table."""
    deal = deal_of(spec)
    return np.cumsum([0, *deal.shard_rows()])[deal.shard_of(rows)] + rows // deal.shards


def exchange_rows(
    comm: Comm,
    spec: Specification,
    journal: Journal | None,
    shards: dict[int, ShardRows],
    first: Placement,
    second: Placement,
) -> None:
    """Collective; rank 0 gives the journal. This rank's new rows take the place of its `shards`."""
    senders = [_shares_sent(first, rank) for rank in range(comm.size)]
    mine = _joined(spec, [shards[share.shard] for share in senders[comm.rank]])
    shards.clear()

    starts = np.cumsum([0, *first.shard_rows])
    sent = np.array([_span(shares, starts) for shares in senders])
    wanted = np.array([_span(held.shares, np.zeros(1, int)) for held in second.assignments()])
    pieces = np.clip(wanted, *sent[comm.rank]) - sent[comm.rank, 0]
    received = np.diff(np.clip(sent, *wanted[comm.rank]))[:, 0]

    def exchanged(line: NDArray) -> NDArray:
        parts = np.concatenate([line[start:stop] for start, stop in pieces])
        return comm.exchange(parts, np.diff(pieces)[:, 0], received)

    share = Share(0, *wanted[comm.rank].tolist())
    bins = padded_zeros(len(mine.bins), share.rows, np.uint8)
    for line, own_line in zip(mine.bins, bins, strict=True):
        own_line[: share.rows] = exchanged(line)
    first_stage, family = np.empty((share.rows, spec.outputs), np.int32), family_of(spec)
    for output in range(spec.outputs):
        batches = _batches(spec, journal, output) if journal else None
        mean = _mean_of_other_shards(comm, spec, batches, mine, senders[comm.rank])
        if family.curved_link:
            variance = _variance_of_draws(comm, spec, journal, mine, output)
            mean = family.allowing_for_spread(mean, variance, mine.columns(spec), output)
        first_stage[:, output] = exchanged(np.rint(mean).astype(np.int32))
    cells = np.column_stack([exchanged(column) for column in mine.cells.T])
    shards[0] = ShardRows(share, bins, cells, first_stage)


def _shares_sent(placement: Placement, rank: int) -> list[Share]:
    """Several ranks may hold a row; the one that runs its shard's first chain sends it."""
    held = placement.assignment(rank)
    return [share for share in held.shares if share.shard * placement.chains in held.tasks]


def _span(shares: list[Share], shard_starts: NDArray[np.int64]) -> tuple[int, int]:
    if not shares:
        return 0, 0
    first, last = shares[0], shares[-1]
    return shard_starts[first.shard] + first.start, shard_starts[last.shard] + last.stop


def _joined(spec: Specification, parts: list[ShardRows]) -> ShardRows:
    no_cells = np.empty((0, len(family_of(spec).column_names)), np.int32)
    cells = np.concatenate([no_cells, *(part.cells for part in parts)])
    bins, start = padded_zeros(len(spec.schema.features), len(cells), np.uint8), 0
    for part in parts:
        bins[:, start : start + part.share.rows] = part.bins[:, : part.share.rows]
        start += part.share.rows
    return ShardRows(Share(0, 0, start), bins, cells)


def _mean_of_other_shards(
    comm: Comm,
    spec: Specification,
    batches: Iterator[list[_ShardForests]] | None,
    rows: ShardRows,
    shares: list[Share],
) -> Floats:
    ends = np.cumsum([share.rows for share in shares]).tolist()
    own = {s.shard: slice(end - s.rows, end) for s, end in zip(shares, ends, strict=True)}
    sums, weight_of_shard = np.zeros((1, rows.share.rows)), np.zeros(spec.options.shard_count)
    for batch in comm.follow(batches):
        shared: list[_ShardForests] = comm.broadcast(batch)
        for shard, forests, weights in shared:
            left_out = own.get(shard, slice(0))
            without_this_shard = sums[0, left_out].copy()
            add_forests(*forests, weights, np.zeros(len(weights), np.int64), rows.bins, sums)
            sums[0, left_out] = without_this_shard
            weight_of_shard[shard] += weights.sum()
    for shard, place in own.items():
        sums[0, place] /= np.delete(weight_of_shard, shard).sum()
    return sums[0]


def _variance_of_draws(
    comm: Comm, spec: Specification, journal: Journal | None, rows: ShardRows, output: int
) -> Floats:
    """Of the first stage's combined draws at each row, from pairs of one shard's forests."""
    squares, signs, line = np.zeros(rows.share.rows), np.array([1.0, -1.0]), np.zeros(2, np.int64)
    for read in comm.follow(_pairs(spec, journal, output) if journal else None):
        pair: Forests = comm.broadcast(read)
        difference = np.zeros((1, rows.share.rows))
        add_forests(*pair, signs, line, rows.bins, difference)
        squares += difference[0] ** 2
    return squares / (2 * SPREAD_PAIRS * spec.options.shard_count)


def _pairs(spec: Specification, journal: Journal, output: int) -> Iterator[Forests]:
    """Each from two chains if there are two, and from draws far apart."""
    options = spec.options
    for pair in range(SPREAD_PAIRS):
        shard, forests = pair % options.shard_count, []
        for side in range(2):
            chain = output * options.chains + (pair // options.shard_count + side) % options.chains
            draw = (pair + side * SPREAD_PAIRS) * options.draws // (2 * SPREAD_PAIRS)
            forests.append(journal.some_draws(shard, chain, np.array([draw]))[0])
        yield Forests.join(forests)


def _batches(spec: Specification, journal: Journal, output: int) -> Iterator[list[_ShardForests]]:
    options = spec.options
    chains = min(max(OFFSET_FORESTS // options.shard_count, 1), options.chains)
    count = min(max(OFFSET_FORESTS // (options.shard_count * chains), 1), options.draws)
    draws = (2 * np.arange(count) + 1) * options.draws // (2 * count)
    batch, size = [], 0
    for shard, shard_rows in enumerate(deal_of(spec).shard_rows()):
        for chain in range(chains):
            forests, sigma2 = journal.some_draws(shard, output * options.chains + chain, draws)
            batch.append(_ShardForests(shard, forests, shard_rows / sigma2))
            size += forests.nbytes
            if size > BROADCAST_BYTES:
                yield batch
                batch, size = [], 0
    if batch:
        yield batch
