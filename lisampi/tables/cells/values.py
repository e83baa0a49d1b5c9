"""Reading columns as numbers: by Arrow where cells are plain, one by one where they are not."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisampi.spec.schema import DATE_ORDERS, Schema
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.buffers import (
    distinct_cells,
    is_text,
    longer_cells_starting,
    text_bytes,
    to_numpy,
)
from lisampi.tables.cells.conventions import conventions_of_parts
from lisampi.tables.cells.dates import is_dotted, lacks_century, parse_date
from lisampi.tables.cells.kinds import MISSING_CELLS, Kind, kind_of_type
from lisampi.tables.cells.levels import plain_cells
from lisampi.tables.cells.numbers import is_missing, is_number, parse_number
from lisampi.tables.table import Batch, Indivisible, Numbers, Table

RETYPE = "or name the column in --categorical or --drop"
_QUESTIONS = ("decimal", "date_order", "dotted_date_order")
_TICKS_A_SECOND = {"s": 1, "ms": 1000, "us": 10**6, "ns": 10**9}


class StrayCell(LisampiError):
    """A cell that is not of the kind which its column is read as."""

    column = ""


@dataclass
class CellNotes:
    """What was noticed of the way in which cells are written."""

    padded: set[str] = field(default_factory=set)  # retypable columns with a cell such as 02139
    centuryless: dict[str, str] = field(default_factory=dict)  # and with one such as 1/31/24
    symbols: dict[str, str] = field(default_factory=dict)  # of a currency, or %
    answers: set[tuple[str, str | None]] = field(default_factory=set)

    def settled(self, question: str) -> str | None:
        """The "decimal", or an order of dates, of the files that needed one, if they agree."""
        answers = {answer for asked, answer in self.answers if asked == question and answer}
        return answers.pop() if len(answers) == 1 else None

    def merge(self, later: "CellNotes") -> None:
        if any(self.symbols.setdefault(name, own) != own for name, own in later.symbols.items()):
            raise Indivisible("a single reader will name the cell where the unit changes")
        self.padded |= later.padded
        self.centuryless = later.centuryless | self.centuryless
        self.answers |= later.answers


class ValueReader:
    """Reads the numeric and date columns of a table. A missing value is NaN."""

    def __init__(
        self,
        table: Table,
        numbers: Sequence[str],
        dates: Sequence[str],
        *,
        retypable: Collection[str] = (),
        trained: Schema | None = None,
    ) -> None:
        """`retypable` are the columns that the user could still make categorical, or drop."""
        self._dates, self._retypable = set(dates), retypable
        self._conventions = conventions_of_parts(table, numbers, dates, trained)
        self._whole_so_far = set(retypable).difference(dates)
        self.notes = CellNotes()
        self._untidy: set[str] = set()  # columns seen to have padding or words for missing

    def note_conventions(self) -> None:
        """Add to the notes the conventions that any cell has needed so far."""
        for each in self._conventions.values():
            self.notes.answers |= {(question, each.settled(question)) for question in _QUESTIONS}

    def read(self, batch: Batch, name: str) -> Numbers:
        cells = plain_cells(batch, name)
        if cells.null_count == len(cells):
            return np.full(len(cells), np.nan)
        if not is_text(cells.type):
            return self._from_typed(batch, name, cells)
        if name in self._whole_so_far:
            self._look_for_padding(name, cells)
        cast = _cast_dates if name in self._dates else self._cast_numbers(batch, cells)
        values = None if name in self._untidy else cast(cells)
        if values is None:
            self._untidy.add(name)
            tidy = pc.ascii_trim_whitespace(cells)
            tidy = pc.if_else(pc.is_in(tidy, MISSING_CELLS), pa.nulls(1, tidy.type)[0], tidy)
            values = cast(tidy)
        return self._one_by_one(batch, name, cells) if values is None else values

    def _look_for_padding(self, name: str, cells: pa.Array) -> None:
        if _any_match(cells[:64], r"[.,]\d"):
            self._whole_so_far.remove(name)
        elif _any_match(longer_cells_starting(cells, b"0 "), r"^\s*0\d+\s*$"):
            self._whole_so_far.remove(name)
            self.notes.padded.add(name)

    def _remedy(self, name: str) -> str:
        remedy = "correct or empty the cell (delete a row of units or totals)"
        return f"{remedy}, {RETYPE}" if name in self._retypable else remedy

    def _from_typed(self, batch: Batch, name: str, cells: pa.Array) -> Numbers:
        kind = cells.type
        if (kind_of_type(kind) is Kind.DATE) != (name in self._dates):
            if pa.types.is_floating(kind) and not pc.any(pc.is_finite(cells)).as_py():
                return np.full(len(cells), np.nan)  # pandas makes an empty column numeric
            raise LisampiError(
                f"{batch.part.label}: column {quoted(name)} has type {kind} where "
                f"{'dates' if name in self._dates else 'numbers'} are expected; convert it"
            )
        if pa.types.is_temporal(kind):
            return _seconds(cells)
        if pa.types.is_decimal(kind):
            cells = cells.cast(pa.string())  # the direct cast does not round correctly
        return to_numpy(cells.cast(pa.float64(), safe=False), np.float64, np.nan)

    def _cast_numbers(self, batch: Batch, cells: pa.Array) -> Callable[[pa.Array], Numbers | None]:
        conventions = self._conventions[batch.part]
        if conventions.settled("decimal") == ".":
            return _cast_floats
        text = text_bytes(cells)
        if (b"." not in text and b"," not in text) or conventions.decimal == ".":
            return _cast_floats

        def cast_with_commas(cells: pa.Array) -> Numbers | None:
            if b"." in text_bytes(cells.drop_null()):
                return None
            return _cast_floats(pc.replace_substring(cells, ",", "."))

        return cast_with_commas

    def _one_by_one(self, batch: Batch, name: str, cells: pa.Array) -> Numbers:
        distinct, index = distinct_cells(cells)
        parse = self._date if name in self._dates else self._number
        values = np.full(len(distinct) + 1, np.nan)  # the last is for index -1
        for i, cell in enumerate(distinct.to_pylist()):
            if is_missing(cell):
                continue
            value = parse(batch, name, cell)
            if isinstance(value, str):
                where = batch.locate(int(np.argmax(index == i)))
                error = StrayCell(f"{where}, column {quoted(name)}: {quoted(cell)} {value}")
                error.column = name
                raise error
            values[i] = value
        return values[index]

    def _number(self, batch: Batch, name: str, cell: str) -> float | str:
        """The value, or what is wrong with the cell."""
        marked = "." in cell or "," in cell or not cell.isascii()
        decimal = self._conventions[batch.part].decimal if marked else "."
        parsed = parse_number(cell, decimal)
        if parsed is None and is_number(cell):
            return (
                f"is not a number with the decimal mark {decimal!r}; "
                f"give --decimal if that is the wrong mark, or {self._remedy(name)}"
            )
        if parsed is None:
            return f"is not a number; {self._remedy(name)}"
        value, symbol = parsed
        if symbol and self.notes.symbols.setdefault(name, symbol) != symbol:
            return (
                f"is in {symbol} but earlier cells are in {self.notes.symbols[name]}; use one unit"
            )
        if symbol == "%":
            batch.part.warn(f"column {quoted(name)} has percentages; 50% was read as 0.5")
        return value

    def _date(self, batch: Batch, name: str, cell: str) -> float | str:
        one, other = (parse_date(cell, order) for order in DATE_ORDERS)
        if one is None and is_number(cell):
            return "is a number where a date is expected; format serial numbers as dates"
        if one is None and other is None:
            return f"is not a date such as 2024-01-31; {self._remedy(name)}"
        if name in self._retypable and name not in self.notes.centuryless and lacks_century(cell):
            self.notes.centuryless[name] = cell
        if one is not None and one == other:
            return one
        conventions = self._conventions[batch.part]
        order = conventions.dotted_date_order if is_dotted(cell) else conventions.date_order
        value = one if order == DATE_ORDERS[0] else other
        if value is None:
            source = ", which training had" * (order == conventions.trained_date_order)
            return (
                f"is not a date in the order {order}{source}; correct the cell, or give "
                "--date-order if the whole table has the other order"
            )
        return value


def _any_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        cells[:32].cast(kind)  # Arrow builds an error for every bad cell, so fail early
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def _cast_floats(cells: pa.Array) -> Numbers | None:
    values = _cast(cells, pa.float64())
    return None if values is None else to_numpy(values, np.float64, np.nan)


def _cast_dates(cells: pa.Array) -> Numbers | None:
    for zone in (None, "UTC"):
        if (moments := _cast(cells, pa.timestamp("us", zone))) is not None:
            return _seconds(moments)
    return None


def _seconds(cells: pa.Array) -> Numbers:
    kind = cells.type
    ticks = cells.view(pa.int32() if kind.bit_width == 32 else pa.int64()).cast(pa.int64())
    null = np.iinfo(np.int64).min
    counts = to_numpy(ticks, np.int64, null)
    if pa.types.is_date32(kind):
        seconds = counts * 86_400.0
    elif (rate := _TICKS_A_SECOND[getattr(kind, "unit", "ms")]) > 10**6:
        seconds = counts // 1000 / 1e6  # to the microsecond, like dates in text
    else:
        seconds = counts / rate
    return np.where(counts == null, math.nan, seconds)
