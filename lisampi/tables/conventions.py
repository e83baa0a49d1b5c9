"""What a single cell can leave open: the decimal mark of 1,234 and the order of 01/02/2024.

Each is settled for a whole file, by a search for a cell that can be read in only one way. The
search starts only when a cell needs it, and usually ends in the first block.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from lisampi.errors import LisampiError
from lisampi.schema import DATE_ORDERS, Schema
from lisampi.tables.buffers import is_text
from lisampi.tables.dates import parse_date
from lisampi.tables.levels import plain_cells
from lisampi.tables.numbers import parse_number
from lisampi.tables.options import ReadOptions
from lisampi.tables.phrases import quoted
from lisampi.tables.table import Part

_VOTES_A_COLUMN = 8


class _Doubt(NamedTuple):
    cell: str
    where: str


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
        found = self._search(self._numbers, "[.,．，]", parse_number, (".", ","))
        if not isinstance(found, _Doubt):
            return found or "."
        separator, has_comma = self._part.separator, "," in found.cell
        if not has_comma and separator in (",", None):
            return "."
        if self._trained and self._trained.decimal_comma:
            self._assume(found, "with a decimal comma, as in training", "--decimal .")
            return ","
        if has_comma and separator == ",":
            self._assume(found, "with a comma between thousands", "--decimal ,")
            return "."
        if not has_comma and separator != ";":
            return "."
        raise LisampiError(
            f"{found.where}: {quoted(found.cell)} may have a decimal mark or a thousands "
            "separator, and no other cell tells which; give --decimal . or --decimal ,"
        )

    @cached_property
    def date_order(self) -> str:
        if self._options.date_order:
            return self._options.date_order
        found = self._search(self._dates, r"^\s*\d\d?[-/]\d", parse_date, DATE_ORDERS)
        if not isinstance(found, _Doubt):
            return found or DATE_ORDERS[0]
        if self._trained and (order := self._trained.date_order):
            self._assume(found, f"in the order {order}, as in training", "--date-order")
            return order
        raise LisampiError(
            f"{found.where}: the date {quoted(found.cell)} may start with the day or the month, "
            "and no other cell tells which; give --date-order dmy or --date-order mdy"
        )

    def _assume(self, doubt: _Doubt, how: str, option: str) -> None:
        self._part.warn(
            f"{doubt.where}: {quoted(doubt.cell)} and its like were read {how}; "
            f"if that is wrong, give {option}"
        )

    def _search(
        self,
        names: Sequence[str],
        pattern: str,
        parse: Callable[[str, str], object],
        choices: tuple[str, str],
    ) -> str | _Doubt | None:
        """The choice that most telling cells need, or else the first cell that reads both ways."""
        names = [name for name in names if _holds_text(self._part.types[name])]
        votes: Counter[str] = Counter()
        doubt = None
        for batch in self._part.batches(names):
            for name in names:
                cells = plain_cells(batch, name)
                marked = pc.unique(cells.filter(pc.match_substring_regex(cells, pattern)))
                enough = votes.total() + _VOTES_A_COLUMN
                for cell in (scalar.as_py() for scalar in marked):
                    one, other = (parse(cell, choice) for choice in choices)
                    if (one is None) != (other is None):
                        votes[choices[one is None]] += 1
                        if votes.total() == enough:
                            break
                    elif one != other and doubt is None:
                        where = batch.locate(cells.to_pylist().index(cell))
                        doubt = _Doubt(cell, f"{where}, column {quoted(name)}")
                if votes.total() >= 20 * _VOTES_A_COLUMN:
                    break
            if votes:
                return max(choices, key=votes.__getitem__)
        return doubt


def _holds_text(kind: pa.DataType) -> bool:
    return is_text(kind.value_type if pa.types.is_dictionary(kind) else kind)
