"""Getting the binned rows from rank 0 into each rank's shards."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.vector import padded_zeros
from lisampi.families import family_of
from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.dealing import Deal, scatter_rows
from lisampi.parallel.placement import Placement, Share
from lisampi.spec.specification import Specification

if TYPE_CHECKING:
    from lisampi.tables import Block

TARGET_BYTES = 4


@dataclass(frozen=True)
class ShardRows:
    share: Share
    bins: NDArray[np.uint8]  # (features, padded rows)
    target: NDArray[np.int32]
    offset: NDArray[np.int32] | None = None  # added to the trees, in fixed-point units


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
    comm: Comm, spec: Specification, placement: Placement, blocks: "Iterable[Block] | None"
) -> dict[int, ShardRows]:
    features = len(spec.schema.features)
    held = {
        share.shard: ShardRows(
            share, padded_zeros(features, share.rows, np.uint8), np.empty(share.rows, np.int32)
        )
        for share in placement.assignment(comm.rank).shares
    }
    records = None if blocks is None else _as_records(spec, blocks)
    runs = scatter_rows(comm, deal_of(spec), placement, records, features + TARGET_BYTES)
    for run, received in runs:
        shard = held[run.shard]
        place = slice(run.start - shard.share.start, run.stop - shard.share.start)
        shard.bins[:, place] = received[:, :features].T
        shard.target[place] = received[:, features:].view(np.int32)[:, 0]
    return held


def deal_of(spec: Specification) -> Deal:
    return Deal(spec.rows, spec.options.shard_count, spec.options.seed)


def _as_records(spec: Specification, blocks: "Iterable[Block]") -> Iterator[Bytes]:
    for block in blocks:
        assert block.target is not None
        features, rows = block.bins.shape
        records = np.empty((rows, features + TARGET_BYTES), np.uint8)
        records[:, :features] = block.bins.T
        records[:, features:].view(np.int32)[:, 0] = family_of(spec).encode(
            block.target, spec.scale
        )
        yield records
