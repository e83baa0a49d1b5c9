"""Those who read a training table: this process alone, or several that each have a stretch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.survey.choices import Chooser
from lisampi.tables.survey.scan import Measures, Position, Scan
from lisampi.tables.survey.stretch_reader import StretchReader
from lisampi.tables.table import Table

Arguments = tuple[Any, ...] | None


class Readers(Protocol):
    """In the order of their stretches."""

    @property
    def count(self) -> int: ...

    def run(self, method: Callable[..., Any], arguments: Sequence[Arguments]) -> list[Any]:
        """Call a method of each `StretchReader` that has arguments. The first error is raised."""


class OnlyReader:
    count = 1

    def __init__(self, table: Table) -> None:
        self.reader = StretchReader(table)

    def run(self, method: Callable[..., Any], arguments: Sequence[Arguments]) -> list[Any]:
        return [None if own is None else method(self.reader, *own) for own in arguments]


class Extent(NamedTuple):
    """What is remembered of each reader's scan, once they are all one."""

    position: Position
    rows: int
    lacks_targets: bool
    target_range: tuple[float, float]
    codes: dict[str, NDArray[np.int32]]  # the whole table's code for each of its own; {}: the same


@dataclass
class Findings:
    readers: Readers
    scan: Scan
    measures: Measures
    extents: list[Extent]

    def where(self, target: str) -> str:
        """The table's first row whose target is "missing", or is the "lowest" or "highest"."""
        owners = {
            "missing": np.argmax([extent.lacks_targets for extent in self.extents]),
            "lowest": np.argmin([extent.target_range[0] for extent in self.extents]),
            "highest": np.argmax([extent.target_range[1] for extent in self.extents]),
        }
        asked = [(target,) if i == owners[target] else None for i in range(self.readers.count)]
        return self.readers.run(StretchReader.where, asked)[owners[target]]

    def rows_with(self, targets: NDArray[np.float64], most: int) -> tuple[int, list[str]]:
        found = self.readers.run(StretchReader.rows_with, [(targets, most)] * self.readers.count)
        return sum(count for count, _ in found), [p for _, places in found for p in places][:most]


def read_through(table: Table, chooser: Chooser, readers: Readers) -> Findings:
    """Nearly always one scan. Another follows only if the table's start misled a guess."""
    while True:
        try:
            scans = readers.run(StretchReader.scan, [(chooser.choices,)] * readers.count)
            scan, extents = _joined(table, scans)
        except LisampiError as fault:
            if not chooser.work_around(fault):
                raise
        else:
            scan.faults.check()
            shown = scan.levels.kinds_shown() | dict.fromkeys(scan.notes.padded, Kind.LEVEL)
            if not chooser.revise(shown):
                break
    measures, *later = readers.run(StretchReader.measure, [(each.position,) for each in extents])
    for each in later:
        measures.merge(each)
    return Findings(readers, scan, measures, extents)


def _joined(table: Table, scans: list[Scan]) -> tuple[Scan, list[Extent]]:
    whole, extents = scans[0], list[Extent]()
    for scan in scans:
        before = Position(whole.counts.used, dict(whole.finite)) if extents else Position()
        rows, lacking = scan.counts.used, scan.counts.without_target > 0
        codes = whole.merge(scan) if extents else {}
        extents.append(
            Extent(before, rows, lacking, (scan.lowest_target, scan.highest_target), codes)
        )
        for index, warnings in scan.part_warnings.items():
            for warning in list(warnings):
                table.parts[index].warn(warning)
    in_all = whole.counts.used, whole.finite, whole.first_target
    return whole, [
        each._replace(
            position=Position(each.position.rows_before, each.position.finite_before, *in_all)
        )
        for each in extents
    ]
