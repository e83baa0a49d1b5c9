"""Noticing rows that sum up the others, as spreadsheets and reports have them."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lisampi.support.phrases import counted, quoted
from lisampi.tables.cells.levels import spellings
from lisampi.tables.survey.level_tally import LevelTally
from lisampi.tables.survey.parsing import Parsed
from lisampi.tables.table import Numbers, Part, Table

_SUMMED_COLUMNS = 8
_FEWEST_ROWS = 6  # among fewer, one is too easily the sum of the others
_ROUNDING = 1e-4  # of a total that was taken before its terms were rounded
_RAREST_LEVEL = 0.1  # a commoner "Total" is a level like any other
_TOTAL = re.compile(
    r"(?i)((grand|sub)[- ]?)?totals?:?|sum(me)?:?|(ins)?gesamt|totale|totaal|итого|合计|合計"
    r"|.{1,60} total"  # as Excel names its subtotals
)
_REMEDY = "if so, delete it, or it is fitted like any other"


class _Row(NamedTuple):
    values: Numbers
    where: Callable[[], str]


class TotalsWatch:
    """Compares the first and the last row of each part with the sum of the others."""

    def __init__(self, target: str, log: bool, numbers: Sequence[str]) -> None:
        """`numbers` are the numeric columns, of which the first is the target if it is numeric."""
        self._names, self._logged = numbers[:_SUMMED_COLUMNS], target if log else None
        self._has_target = target in self._names
        self._part: Part | None = None
        self._ends: list[_Row] = []
        self._sums, self._rows = np.zeros(len(self._names)), 0
        self._found: list[str] = []

    def add(self, parsed: Parsed) -> None:
        if not self._names:
            return
        if parsed.part is not self._part:
            self._judge_part()
            self._part = parsed.part
        cells = np.stack([parsed.columns[name] for name in self._names])
        if self._logged:
            cells[0] = np.exp(cells[0])
        first, last = (_Row(cells[:, i].copy(), partial(parsed.locate, i)) for i in (0, -1))
        self._ends = [*(self._ends[:1] or [first]), last]
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums += cells.sum(axis=1, where=np.isfinite(cells))
        self._rows += cells.shape[1]

    def warnings(self, table: Table, levels: Mapping[str, LevelTally]) -> list[str]:
        self._judge_part()
        if self._found:
            more = f", as does a row in {counted(len(self._found) - 1, 'more file')}"
            return [
                f"{self._found[0]} holds the sum of the other rows{more * (len(self._found) > 1)}, "
                f"and may be a row of totals; {_REMEDY}"
            ]
        return _named_totals(table, levels)

    def _judge_part(self) -> None:
        for row in self._ends if self._rows >= _FEWEST_ROWS else ():
            with np.errstate(over="ignore", invalid="ignore"):
                error = np.abs(self._sums - 2 * row.values)
                equal = (error < _ROUNDING * np.abs(row.values)) & (np.abs(row.values) > 1)
            # Small whole numbers agree by chance, so one column tells only if its sum is telling.
            telling = self._has_target and equal[0] and _is_telling(row.values[0], self._rows)
            if telling or equal.sum() >= 2:
                self._found.append(row.where())
                break
        self._ends, self._sums, self._rows = [], np.zeros(len(self._names)), 0


def _is_telling(total: float, rows: int) -> bool:
    return not total.is_integer() or abs(total) >= min(rows / 4, 20)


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
