"""The last pass over the table, which fills the shards and rank 0's probe."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.probe import Probe
from lisampi.fitting.reading.crew import Crew, gather_objects
from lisampi.fitting.reading.exchange import exchange_rows
from lisampi.fitting.reading.fingerprint import Fingerprint
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Placement
from lisampi.sampling.shards import ShardRows, receive_shards
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.stopping import Stopper

if TYPE_CHECKING:
    from lisampi.tables import Block, Survey

_Probed = tuple[NDArray[np.uint8], Floats, dict[str, Floats]]  # bins, target and numbers


def fill_shards(
    comm: Comm,
    spec: Specification,
    placement: Placement,
    crew: Crew,
    survey: "Survey | None",
    probe: Probe | None,
    stopper: Stopper,
) -> tuple[dict[int, ShardRows], Fingerprint]:
    """Collective. Rank 0 gives the survey and the probe, and only its fingerprint is whole."""
    fingerprint, reader, crew.reader = Fingerprint(), crew.reader, None  # it may hold parsed rows
    if not comm.broadcast(survey and survey.is_divided):
        blocks = _noting(survey.blocks(), fingerprint.add, probe.add) if survey and probe else None
        return receive_shards(
            comm, spec, placement, blocks and stopper.watching(blocks)
        ), fingerprint

    first_row = reader.binning.first_row if reader else 0
    sample = _Sample(comm.broadcast_array(np.sort(probe.rows) if probe else None), first_row)
    blocks = _noting(reader.blocks() if reader else (), fingerprint.add, sample.add)
    exchange = partial(exchange_rows, first_row=first_row)
    shards = receive_shards(comm, spec, placement, stopper.watching(blocks), exchange)
    gathered = gather_objects(comm, (fingerprint, sample.taken))
    for later, _ in gathered[1:]:
        fingerprint.merge(later)
    with comm.together():
        if survey and probe:
            survey.check_unchanged()
            _fill_probe(probe, [piece for _, taken in gathered for piece in taken])
    return shards, fingerprint


def _noting(blocks: "Iterable[Block]", *notes: "Callable[[Block], None]") -> "Iterator[Block]":
    for block in blocks:
        for note in notes:
            note(block)
        yield block


class _Sample:
    """Keeps those of a stretch's rows that are in the probe."""

    def __init__(self, sorted_rows: NDArray[np.int64], first_row: int) -> None:
        self._rows, self._next = sorted_rows, first_row
        self.taken: list[_Probed] = []

    def add(self, block: "Block") -> None:
        assert block.target is not None
        start, self._next = self._next, self._next + len(block.target)
        rows = self._rows[slice(*np.searchsorted(self._rows, [start, self._next]))] - start
        if len(rows):
            numbers = {name: values[rows] for name, values in block.numbers.items()}
            self.taken.append((block.bins[:, rows], block.target[rows], numbers))


def _fill_probe(probe: Probe, pieces: list[_Probed]) -> None:
    waiting = np.argsort(probe.rows)
    for bins, target, numbers in pieces:
        places, waiting = waiting[: len(target)], waiting[len(target) :]
        probe.bins[:, places], probe.target[places] = bins, target
        for name, values in numbers.items():
            probe.numbers.setdefault(name, np.zeros(len(probe.rows)))[places] = values
