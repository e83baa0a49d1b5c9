"""Noticing rows that sum up the others, as spreadsheets and reports have them."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from lisampi.support.phrases import counted, quoted
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.levels import spellings
from lisampi.tables.cells.numbers import is_missing
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.level_tally import LevelTally
from lisampi.tables.survey.parsing import Rows
from lisampi.tables.table import Numbers, Part, Table

_SUMMED_COLUMNS = 4
_FEWEST_ROWS = 6  # among fewer, one is too easily the sum of the others
_ROUNDING = 1e-4  # of a total that was taken before its terms were rounded
_RAREST_LEVEL = 0.1  # a commoner "Total" is a level like any other
_TOTAL = re.compile(
    r"(?i)((grand|sub)[- ]?)?totals?:?|sum(me)?:?|(ins)?gesamt|totale|totaal|итого|合计|合計"
    r"|.{1,60} total"  # as Excel names its subtotals
)
_REMEDY = "if so, delete it, or it is fitted like any other"


@dataclass
class _PartSums:
    rows: int
    sums: Numbers
    first: Numbers
    last: Numbers


class TotalsWatch:
    """Compares the first and the last row of each part with the sum of the others."""

    def __init__(self, choices: Choices) -> None:
        self._target = choices.target
        self._names = choices.of_kind(Kind.NUMBER)[:_SUMMED_COLUMNS]  # a numeric target is first
        self._parts: dict[int, _PartSums] = {}

    def add(self, rows: Rows, part: int) -> None:
        columns = [rows.features.get(name, rows.target) for name in self._names]
        if self._target.log:
            columns[0] = np.exp(columns[0])
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.array([_finite_sum(cells) for cells in columns])
        first, last = (np.array([cells[i] for cells in columns]) for i in (0, -1))
        self._extend(part, _PartSums(len(rows.target), sums, first, last))

    def merge(self, later: "TotalsWatch") -> None:
        for part, sums in later._parts.items():
            self._extend(part, sums)

    def warnings(self, table: Table, levels: Mapping[str, LevelTally]) -> list[str]:
        found = [
            (part, row is own.last)
            for part, own in self._parts.items()
            for row in (own.first, own.last)
            if own.rows >= _FEWEST_ROWS and self._is_total(row, own)
        ]
        if not found:
            return _named_totals(table, levels)
        part, is_last = found[0]
        more = f" (and so for {counted(len(found) - 1, 'more row')})" * (len(found) > 1)
        return [
            f"{_end_of(table.parts[part], self._target.column, is_last)} holds the sum of the "
            f"other rows of its file{more}, and may be a row of totals; {_REMEDY}"
        ]

    def _extend(self, part: int, later: _PartSums) -> None:
        if (own := self._parts.setdefault(part, later)) is not later:
            with np.errstate(over="ignore", invalid="ignore"):
                own.rows, own.sums, own.last = (
                    own.rows + later.rows,
                    own.sums + later.sums,
                    later.last,
                )

    def _is_total(self, row: Numbers, own: _PartSums) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            equal = (np.abs(own.sums - 2 * row) < _ROUNDING * np.abs(row)) & (np.abs(row) > 1)
        if self._target.column in self._names and equal[0]:
            # Small whole numbers agree by chance, so one column tells only if its sum is telling.
            return (
                not row[0].is_integer() or abs(row[0]) >= min(own.rows / 4, 20) or equal.sum() > 1
            )
        return bool(equal.sum() > 1)


def _finite_sum(cells: Numbers) -> float:
    total = cells.sum()
    return total if np.isfinite(total) else cells[np.isfinite(cells)].sum()


def _end_of(part: Part, column: str, last: bool) -> str:
    """Where the first or the last row with a cell in this column is."""

    def ends() -> Iterator[Callable[[], str]]:
        for batch in part.batches([column]):
            texts, index = spellings(batch, column)
            rows = np.flatnonzero(~np.array([is_missing(text) for text in texts])[index])
            if len(rows):
                yield partial(batch.locate, int(rows[-1 if last else 0]))

    return deque(ends() if last else islice(ends(), 1), maxlen=1)[0]()


def _named_totals(table: Table, levels: Mapping[str, LevelTally]) -> list[str]:
    for name, tally in levels.items():
        counts = tally.counts()
        totals = set(filter(_TOTAL.fullmatch, counts))
        rows = sum(counts[text] for text in totals)
        if not 0 < rows <= max(1, _RAREST_LEVEL * sum(counts.values())):
            continue
        for batch in table.batches([name]):
            texts, index = spellings(batch, name)
            if len(found := np.flatnonzero(np.array([t in totals for t in texts])[index])):
                return [
                    f"{batch.locate(int(found[0]))} has {quoted(texts[index[found[0]]])} in "
                    f"{quoted(name)}{f', the first of {rows:,} such rows' * (rows > 1)}, "
                    f"and may be a row of totals; {_REMEDY}"
                ]
    return []
