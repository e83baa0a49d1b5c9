"""Cutting and joining the reader's blocks into batches of the size that the predictor wants."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow

from lisampi.tables import Block


def in_batches(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    """At least one batch, even of no rows."""
    waiting: list[Block] = []
    count, any_given = 0, False
    for block in blocks:
        while count + block.bins.shape[1] >= rows:
            yield _joined([*waiting, _cut(block, slice(rows - count))])
            block, waiting, count, any_given = _cut(block, slice(rows - count, None)), [], 0, True
        waiting.append(block)
        count += block.bins.shape[1]
    if count or not any_given:
        yield _joined(waiting)


def _cut(block: Block, rows: slice) -> Block:
    return replace(
        block,
        bins=block.bins[:, rows],
        target=None if block.target is None else block.target[rows],
        numbers={name: values[rows] for name, values in block.numbers.items()},
        kept=None if block.kept is None else block.kept[rows],
        unseen={feature: marks[rows] for feature, marks in block.unseen.items()},
    )


def _joined(blocks: list[Block]) -> Block:
    first = blocks[0]
    targets = [block.target for block in blocks if block.target is not None]
    return replace(
        first,
        bins=np.concatenate([block.bins for block in blocks], axis=1),
        target=np.concatenate(targets) if targets else None,
        numbers={n: np.concatenate([block.numbers[n] for block in blocks]) for n in first.numbers},
        kept=None if first.kept is None else pyarrow.concat_tables(b.kept for b in blocks),
        unseen={
            feature: np.concatenate(
                [b.unseen.get(feature, np.zeros(b.bins.shape[1], bool)) for b in blocks]
            )
            for feature in sorted({feature for block in blocks for feature in block.unseen})
        },
    )
