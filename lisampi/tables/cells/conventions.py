"""What a single cell can leave open: the decimal mark of 1,234 and the order of 01/02/2024.

Each is settled for a whole file, by a search for a cell that can be read in only one way. The
search starts only when a cell needs it, and usually ends in the first block.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from lisampi.spec.schema import DATE_ORDERS, Schema
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.buffers import is_text
from lisampi.tables.cells.dates import parse_date
from lisampi.tables.cells.levels import plain_cells
from lisampi.tables.cells.numbers import parse_number
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Batch, Part

_VOTES_A_COLUMN = 8
_PATIENCE_ROWS = 10_000  # of nothing but cells like 1.234, where a point is the likely mark


class _Question(NamedTuple):
    choices: tuple[str, str]
    parse: Callable[[str, str], object]
    concerns: str  # a pattern for the cells that the answer matters to
    silent: str  # and for those of them that cannot give it


_DECIMAL = _Question((".", ","), parse_number, "[.,．，]", r"^[^\d.,]*[1-9]\d?\d?[.,]\d{3}\D*$")
_DATE_ORDER = _Question(DATE_ORDERS, parse_date, r"^\s*\d\d?[-/]\d", r"^\s*((0?\d|1[012])[-/]){2}")


class _Doubt(NamedTuple):
    cell: str
    where: Callable[[], str]  # finding a line is slow, and seldom needed


class Conventions:
    """Of one part, judged from the columns that are read as numbers or as dates."""

    def __init__(
        self,
        part: Part,
        options: ReadOptions,
        numbers: Sequence[str],
        dates: Sequence[str],
        trained: Schema | None,
    ) -> None:
        self._part, self._options, self._trained = part, options, trained
        self._numbers, self._dates = numbers, dates

    def settled(self, question: str) -> str | None:
        """The "decimal" or "date_order", if any cell has needed it."""
        return vars(self).get(question)

    @cached_property
    def decimal(self) -> str:
        if self._options.decimal:
            return self._options.decimal
        separator = self._part.separator
        found = self._search(self._numbers, _DECIMAL, hurry=separator != ";")
        if not isinstance(found, _Doubt):
            if found == separator == ",":
                self._part.warn(
                    f"{self._part.label}: commas inside numbers were read as decimal marks; "
                    "if that is wrong, give --decimal . or --categorical"
                )
            return found or "."
        has_comma, usually_point = "," in found.cell, separator in (",", None)
        if self._trained and self._trained.decimal_comma:
            if usually_point and not has_comma:
                self._assume(found, "with a decimal point, unlike in training", "--decimal ,")
                return "."
            self._assume(found, "with a decimal comma, as in training", "--decimal .")
            return ","
        if has_comma and usually_point:
            self._assume(found, "with a comma between thousands", "--decimal ,")
            return "."
        if not has_comma and separator != ";":
            return "."
        raise LisampiError(
            f"{found.where()}: {quoted(found.cell)} may have a decimal mark or a thousands "
            "separator, and no other cell tells which; give --decimal . or --decimal ,"
        )

    @cached_property
    def date_order(self) -> str:
        if self._options.date_order:
            return self._options.date_order
        found = self._search(self._dates, _DATE_ORDER, hurry=False)
        if not isinstance(found, _Doubt):
            return found or DATE_ORDERS[0]
        if self._trained and (order := self._trained.date_order):
            self._assume(found, f"in the order {order}, as in training", "--date-order")
            return order
        raise LisampiError(
            f"{found.where()}: the date {quoted(found.cell)} may start with the day or the month, "
            "and no other cell tells which; give --date-order dmy or mdy, or write it as 2024-01-31"
        )

    def _assume(self, doubt: _Doubt, how: str, option: str) -> None:
        self._part.warn(
            f"{doubt.where()}: {quoted(doubt.cell)} and its like were read {how}; "
            f"if that is wrong, give {option}"
        )

    def _search(
        self, names: Sequence[str], question: _Question, hurry: bool
    ) -> str | _Doubt | None:
        """The choice that most telling cells need, or else the first cell that reads both ways."""
        names = [name for name in names if _holds_text(self._part.types[name])]
        votes: Counter[str] = Counter()
        doubt, rows_in_doubt = None, 0
        for batch in self._part.batches(names):
            for name in names:
                cells = plain_cells(batch, name)
                # The first few cells nearly always tell, which saves matching the others.
                for some in (cells[:64], cells[64:]):
                    some = some.filter(pc.match_substring_regex(some, question.concerns))
                    silent = pc.match_substring_regex(some, question.silent)
                    if found := _votes(pc.unique(some.filter(pc.invert(silent))), question):
                        votes.update(found)
                        break
                    if doubt is None and (cell := _first_doubt(some, question)):
                        doubt = _Doubt(cell, partial(_locate, batch, name, cell))
                if votes.total() >= 20 * _VOTES_A_COLUMN:
                    break
            if votes:
                return max(question.choices, key=votes.__getitem__)
            rows_in_doubt += batch.rows * (doubt is not None and "," not in doubt.cell)
            if hurry and rows_in_doubt > _PATIENCE_ROWS:
                break
        return doubt


def _locate(batch: Batch, name: str, cell: str) -> str:
    row = plain_cells(batch, name).to_pylist().index(cell)
    return f"{batch.locate(row)}, column {quoted(name)}"


def _readings(cells: pa.Array, question: _Question) -> Iterator[tuple[str, object, object]]:
    first, second = question.choices
    for cell in (scalar.as_py() for scalar in cells):
        yield cell, question.parse(cell, first), question.parse(cell, second)


def _votes(cells: pa.Array, question: _Question) -> list[str]:
    votes = (
        question.choices[one is None]
        for _, one, other in _readings(cells, question)
        if (one is None) != (other is None)
    )
    return list(islice(votes, _VOTES_A_COLUMN))


def _first_doubt(cells: pa.Array, question: _Question) -> str | None:
    readings = _readings(pc.unique(cells), question)
    return next((cell for cell, one, other in readings if one != other), None)


def _holds_text(kind: pa.DataType) -> bool:
    return is_text(kind.value_type if pa.types.is_dictionary(kind) else kind)
