"""One reader's passes over its stretch of a training table, which may be all of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.binning import Sketch, bin_numbers
from lisampi.spec.schema import MISSING_BIN, Feature
from lisampi.support.errors import LisampiError
from lisampi.tables import limits
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.classes import LabelReader
from lisampi.tables.survey.companions import bin_treatment
from lisampi.tables.survey.copies import CopyWatch
from lisampi.tables.survey.level_tallies import LevelTallies
from lisampi.tables.survey.moments import MomentTally
from lisampi.tables.survey.parsing import Parser, Rows
from lisampi.tables.survey.replay import Replay
from lisampi.tables.survey.scan import Measures, Position, Scan
from lisampi.tables.survey.target import Coding
from lisampi.tables.survey.totals import TotalsWatch
from lisampi.tables.table import Block, Numbers, Stretch, Table


@dataclass(frozen=True)
class Binning:
    """How a stretch's parsed rows become blocks."""

    features: Sequence[Feature]
    bins_of_codes: dict[str, NDArray[np.uint8]]  # for the reader's own codes of levels
    coding: Coding | None
    first_row: int
    rows: int


class StretchReader:
    """Without a `stretch` it is the table's only reader; with one, it is one of `readers`."""

    def __init__(self, table: Table, stretch: Stretch | None = None, readers: int = 1) -> None:
        self._table, self._stretch, self._readers = table, stretch, readers
        self._measures: Measures | None = None
        self._places: dict[str, Callable[[], str]] = {}

    def scan(self, choices: Choices) -> Scan:
        """The first pass. The only reader knows its position, so it measures in the same pass."""
        table, self._choices = self._table, choices
        levels = LevelTallies(table, choices)
        self._parser = parser = Parser(table, choices, levels.tallies, self._stretch)
        self._replay = Replay(any(part.costly for part in table.parts), self._readers)
        self._measures = self._new_measures(Position()) if self._stretch is None else None
        slips = parser.target.slips if isinstance(parser.target, LabelReader) else {}
        watches = TotalsWatch(choices), CopyWatch(table, choices)
        scan = Scan(parser.counts, parser.faults, parser.values.notes, levels, *watches, slips)
        for rows, part, locate in parser:
            levels.add(rows.features)
            scan.totals.add(rows, part)
            scan.copies.add(rows)
            self._note_ends(scan, rows.target, locate)
            self._replay.add([*rows.features.values(), *rows.outcome.values()])
            if self._measures:
                _measure(self._measures, rows)
            else:
                for name in rows.features.keys() - levels.tallies.keys():
                    finite = np.count_nonzero(np.isfinite(rows.features[name]))
                    scan.finite[name] = scan.finite.get(name, 0) + int(finite)
        if parser.first_without_target:
            self._places["missing"] = parser.first_without_target
        parser.values.note_conventions()
        scan.part_warnings = {
            i: part.warnings for i, part in enumerate(table.parts) if part.warnings
        }
        return scan

    def measure(self, position: Position) -> Measures:
        measures, self._measures = self._measures, None
        if measures is None:
            measures = self._new_measures(position)
            for rows in self._rows_again():
                _measure(measures, rows)
        return measures

    def where(self, target: str) -> str:
        """The first row whose target is "missing", or is the "lowest" or "highest" here."""
        return self._places[target]()

    def rows_with(self, targets: Numbers, most: int) -> tuple[int, list[str]]:
        """How many rows have one of these targets, and where the first of them are."""
        count, places = 0, list[str]()
        for batch in self._table.batches([self._choices.target.column], stretch=self._stretch):
            rows = np.flatnonzero(np.isin(self._parser.target.read(batch), targets))
            count += len(rows)
            places += map(batch.locate, rows[: most - len(places)].tolist())
        return count, places

    def settle(self, binning: Binning) -> None:
        self.binning = binning
        self._places.clear()

    def localise(self, first_row: int, rows: int, codes: dict[str, NDArray[np.int32]]) -> None:
        """Narrow the whole table's binning to this stretch. `codes` are the table's for its own."""
        bins = self.binning.bins_of_codes
        own = {name: bins[name][codes[name]] for name in bins.keys() & codes.keys()}
        self.binning = replace(
            self.binning, bins_of_codes=bins | own, first_row=first_row, rows=rows
        )

    def blocks(self) -> Iterator[Block]:
        """The last pass, once the binning is settled."""
        return binned(self._table, self._rows_again(), self.binning)

    def _rows_again(self) -> Iterator[Rows]:
        if not self._replay.whole:
            yield from (parsed.rows for parsed in self._parser)
            return
        features, roles = self._choices.features, ["target", *self._choices.companions]
        for columns in self._replay:
            own = dict(zip(features, columns, strict=False))
            yield Rows(own, dict(zip(roles, columns[len(features) :], strict=True)))

    def _note_ends(self, scan: Scan, y: Numbers, locate: Callable[[int], str]) -> None:
        if scan.first_target is None:
            scan.first_target = float(y[0])
        if y[lowest := int(y.argmin())] < scan.lowest_target:
            scan.lowest_target, self._places["lowest"] = y[lowest], partial(locate, lowest)
        if y[highest := int(y.argmax())] > scan.highest_target:
            scan.highest_target, self._places["highest"] = y[highest], partial(locate, highest)

    def _new_measures(self, at: Position) -> Measures:
        choices, target = self._choices, self._choices.target
        capacity = limits.sketch_values(len(choices.features) + 1)
        features = {
            name: Sketch(capacity, at.finite_before.get(name, 0), at.finite_in_all.get(name, 0))
            for name in choices.features
            if name not in self._parser.levels
        }
        classes = len(target.classes or ())
        return Measures(
            features,
            Sketch(limits.SKETCH_VALUES, at.rows_before, at.rows_in_all),
            MomentTally(classes, target.nonnegative, at.rows_before, at.first_target),
        )


def _measure(measures: Measures, rows: Rows) -> None:
    for name, sketch in measures.features.items():
        sketch.add(rows.features[name])
    measures.target.add(rows.target)
    measures.moments.add(rows.outcome)


def binned(table: Table, parsed: Iterator[Rows], binning: Binning) -> Iterator[Block]:
    table.check_unchanged()
    features, count = binning.features, 0
    cuts = [np.asarray(feature.cuts) for feature in features]
    for rows in parsed:
        count += len(rows.target)
        if count > binning.rows:
            break
        bins = np.empty((len(features), len(rows.target)), np.uint8)
        for feature, own_cuts, own_bins in zip(features, cuts, bins, strict=True):
            if (cells := rows.features.get(feature.name)) is None:
                continue  # the treatment, or its propensity
            if feature.name in binning.bins_of_codes:
                binning.bins_of_codes[feature.name].take(cells, out=own_bins, mode="clip")
            else:
                bin_numbers(cells, own_cuts, MISSING_BIN, own_bins)
        numbers = {role: np.array(cells) for role, cells in rows.outcome.items()}
        y = numbers.pop("target")
        bin_treatment(numbers, bins)
        yield Block(bins, binning.coding.apply(y) if binning.coding else y, numbers)
    table.check_unchanged()
    if count != binning.rows:
        raise LisampiError(f"{table.label} changed while it was being read; run again")
