"""Looking through a file for the cells that tell its decimal mark, or the order of its dates."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from lisampi.spec.schema import DATE_ORDERS
from lisampi.support.phrases import quoted
from lisampi.tables.buffers import is_text, text_bytes
from lisampi.tables.cells.dates import parse_date
from lisampi.tables.cells.levels import plain_cells
from lisampi.tables.cells.numbers import parse_number
from lisampi.tables.table import Part

_VOTES_A_COLUMN = 8
_PATIENCE_ROWS = 10_000  # of nothing but cells like 1.234, where a point is the likely mark


class Question(NamedTuple):
    choices: tuple[str, str]
    parse: Callable[[str, str], object]
    concerns: str  # a pattern for the cells that the answer matters to
    silent: str  # and for those of them that cannot give it


DECIMAL = Question((".", ","), parse_number, "[.,．，]", r"^[^\d.,]*[1-9]\d?\d?[.,]\d{3}\D*$")
DATE_ORDER = Question(DATE_ORDERS, parse_date, r"^\s*\d\d?[-/]\d", r"^\s*((0?\d|1[012])[-/]){2}")


class Cell(NamedTuple):
    """It is found again when a message needs its place, which is slow but seldom."""

    part: Part
    column: str
    text: str

    def where(self) -> str:
        for batch in self.part.batches([self.column]):
            if self.text in (texts := plain_cells(batch, self.column).to_pylist()):
                return f"{batch.locate(texts.index(self.text))}, column {quoted(self.column)}"
        return self.part.label

    def __str__(self) -> str:
        return f"{self.where()}: {quoted(self.text)}"


class Evidence(NamedTuple):
    choice: str | None = None  # that most of the telling cells need
    witness: Cell | None = None  # one of them
    votes: int = 0
    doubt: Cell | None = None  # the first cell met that reads both ways


class Search:
    """Looks through one part for the cells that bear on a question."""

    def __init__(self, part: Part, columns: dict[Question, Sequence[str]]) -> None:
        self.part, self._columns = part, columns
        self._found: dict[Question, Evidence] = {}

    def evidence(self, question: Question) -> Evidence:
        if question not in self._found:
            self._found[question] = self._gather(question)
        return self._found[question]

    def first_doubt(self, question: Question, containing: str) -> Cell | None:
        names = self._text_columns(question)
        for batch in self.part.batches(names) if names else ():
            for name in names:
                cells = plain_cells(batch, name)
                if containing.encode() not in text_bytes(cells):
                    continue
                cells = cells.filter(pc.match_substring_regex(cells, question.silent))
                cells = cells.filter(pc.match_substring(cells, containing))
                if text := _first_doubt(cells, question):
                    return Cell(self.part, name, text)
        return None

    def _text_columns(self, question: Question) -> list[str]:
        return [name for name in self._columns[question] if _holds_text(self.part.types[name])]

    def _gather(self, question: Question) -> Evidence:
        names = self._text_columns(question)
        hurry = question is DECIMAL and self.part.separator != ";"
        votes: Counter[str] = Counter()
        witnesses: dict[str, Cell] = {}
        doubt, rows_in_doubt = None, 0
        for batch in self.part.batches(names) if names else ():
            for name in names:
                cells = plain_cells(batch, name)
                # The first few cells nearly always tell, which saves matching the others.
                for some in (cells[:64], cells[64:]):
                    some = some.filter(pc.match_substring_regex(some, question.concerns))
                    silent = pc.match_substring_regex(some, question.silent)
                    found = _votes(pc.unique(some.filter(pc.invert(silent))), question)
                    doubtful = some.filter(silent) if found else some
                    if doubt is None and (text := _first_doubt(doubtful, question)):
                        doubt = Cell(self.part, name, text)
                    for choice, text in found:
                        votes[choice] += 1
                        witnesses.setdefault(choice, Cell(self.part, name, text))
                    if found:
                        break
                if votes.total() >= 20 * _VOTES_A_COLUMN:
                    break
            if votes:
                choice = max(question.choices, key=votes.__getitem__)
                return Evidence(choice, witnesses[choice], votes[choice], doubt)
            rows_in_doubt += batch.rows * (doubt is not None and "," not in doubt.text)
            if hurry and rows_in_doubt > _PATIENCE_ROWS:
                break
        return Evidence(doubt=doubt)


def _readings(cells: pa.Array, question: Question) -> Iterator[tuple[str, object, object]]:
    first, second = question.choices
    for cell in (scalar.as_py() for scalar in cells):
        yield cell, question.parse(cell, first), question.parse(cell, second)


def _votes(cells: pa.Array, question: Question) -> list[tuple[str, str]]:
    """Some telling cells, each after the choice that it needs."""
    votes = (
        (question.choices[one is None], cell)
        for cell, one, other in _readings(cells, question)
        if (one is None) != (other is None)
    )
    return list(islice(votes, _VOTES_A_COLUMN))


def _first_doubt(cells: pa.Array, question: Question) -> str | None:
    readings = _readings(pc.unique(cells), question)
    return next((cell for cell, one, other in readings if one != other), None)


def _holds_text(kind: pa.DataType) -> bool:
    return is_text(kind.value_type if pa.types.is_dictionary(kind) else kind)
