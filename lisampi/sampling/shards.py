"""Getting the binned rows from rank 0 into each rank's shards."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.vector import padded_zeros
from lisampi.families import family_of
from lisampi.families.family import Encoded, Numbers
from lisampi.parallel.comm import Bytes, Comm
from lisampi.parallel.dealing import Deal, scatter_rows
from lisampi.parallel.placement import Placement, Share
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.tables import Block

CELL_BYTES = 4


@dataclass(frozen=True)
class ShardRows:
    share: Share
    bins: NDArray[np.uint8]  # (features, padded rows)
    cells: NDArray[np.int32]  # (rows, the family's columns)
    first_stage: NDArray[np.int32] | None = None  # (rows, outputs): what the other shards predict

    def columns(self, spec: Specification) -> Encoded:
        lines = map(np.ascontiguousarray, self.cells.T)
        return dict(zip(family_of(spec).column_names, lines, strict=True))


def cells_of(spec: Specification, target: Floats, numbers: Numbers) -> NDArray[np.int32]:
    family = family_of(spec)
    columns = family.columns(target, numbers)
    return np.column_stack([columns[name] for name in family.column_names])


def receive_shards(
    comm: Comm,
    spec: Specification,
    placement: Placement,
    blocks: "Iterable[Block] | None",
    scatter: Callable[..., Iterator[tuple[Share, Bytes]]] = scatter_rows,
) -> dict[int, ShardRows]:
    features, columns = len(spec.schema.features), len(family_of(spec).column_names)
    held = {
        share.shard: ShardRows(
            share,
            padded_zeros(features, share.rows, np.uint8),
            np.empty((share.rows, columns), np.int32),
        )
        for share in placement.assignment(comm.rank).shares
    }
    records = None if blocks is None else _as_records(spec, blocks)
    runs = scatter(comm, deal_of(spec), placement, records, features + columns * CELL_BYTES)
    for run, received in runs:
        shard = held[run.shard]
        place = slice(run.start - shard.share.start, run.stop - shard.share.start)
        shard.bins[:, place] = received[:, :features].T
        shard.cells[place] = received[:, features:].view(np.int32)
    return held


def deal_of(spec: Specification) -> Deal:
    return Deal(spec.rows, spec.options.shard_count, spec.options.seed)


def _as_records(spec: Specification, blocks: "Iterable[Block]") -> Iterator[Bytes]:
    for block in blocks:
        assert block.target is not None
        features, rows = block.bins.shape
        cells = cells_of(spec, block.target, block.numbers)
        records = np.empty((rows, features + cells.shape[1] * CELL_BYTES), np.uint8)
        records[:, :features] = block.bins.T
        records[:, features:].view(np.int32)[:] = cells
        yield records
