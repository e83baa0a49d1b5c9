"""Getting the binned rows from rank 0 into each rank's shards."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.vector import padded_zeros
from lisampi.description import Description
from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.dealing import Deal, scatter_rows
from lisampi.parallel.layout import Layout, Share

if TYPE_CHECKING:
    from lisampi.tables import Block

TARGET_BYTES = 4


@dataclass(frozen=True)
class ShardRows:
    share: Share
    bins: NDArray[np.uint8]  # (features, padded rows)
    target: NDArray[np.int32]


class Fingerprint:
    """A digest of binned rows that does not depend on how they are cut into blocks."""

    def __init__(self) -> None:
        self._checksums: dict[int, int] = {}

    def add(self, block: "Block") -> None:
        columns = [*block.bins] if block.target is None else [*block.bins, block.target]
        for index, column in enumerate(columns):
            so_far = self._checksums.get(index, 0)
            self._checksums[index] = zlib.crc32(np.ascontiguousarray(column).data, so_far)

    def text(self) -> str:
        return hashlib.sha256(str(self._checksums).encode()).hexdigest()


def receive_shards(
    comm: Comm, description: Description, layout: Layout, blocks: "Iterable[Block] | None"
) -> dict[int, ShardRows]:
    features = len(description.schema.features)
    held = {
        share.shard: ShardRows(
            share, padded_zeros(features, share.rows, np.uint8), np.empty(share.rows, np.int32)
        )
        for share in layout.assignment(comm.rank).shares
    }
    records = None if blocks is None else _as_records(description, blocks)
    runs = scatter_rows(comm, deal_of(description), layout, records, features + TARGET_BYTES)
    for run, received in runs:
        shard = held[run.shard]
        place = slice(run.start - shard.share.start, run.stop - shard.share.start)
        shard.bins[:, place] = received[:, :features].T
        shard.target[place] = received[:, features:].view(np.int32)[:, 0]
    return held


def deal_of(description: Description) -> Deal:
    return Deal(description.rows, description.options.shard_count, description.options.seed)


def _as_records(description: Description, blocks: "Iterable[Block]") -> Iterator[Bytes]:
    for block in blocks:
        assert block.target is not None
        features, rows = block.bins.shape
        records = np.empty((rows, features + TARGET_BYTES), np.uint8)
        records[:, :features] = block.bins.T
        target = block.target if description.binary else description.scale.to_fixed(block.target)
        records[:, features:].view(np.int32)[:, 0] = target
        yield records
