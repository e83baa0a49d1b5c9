"""What a single cell can leave open: the decimal mark of 1,234 and the order of 01/02/2024.

In training each is settled for a whole file, by a search for cells that can be read in only one
way. The search starts only when a cell needs it, and usually ends in the first block. In a later
table, such cells never overturn what training settled: they are refused instead.
"""

from collections.abc import Sequence
from functools import cached_property

from lisampi.spec.schema import DATE_ORDERS, Schema
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.cells.evidence import DATE_ORDER, DECIMAL, Cell, Evidence, Question, Search
from lisampi.tables.options import ReadOptions
from lisampi.tables.table import Part, Table


def conventions_of_parts(
    table: Table, numbers: Sequence[str], dates: Sequence[str], trained: Schema | None
) -> dict[Part, "Conventions"]:
    """They are judged from the columns that are read as numbers or as dates."""
    columns = {DECIMAL: numbers, DATE_ORDER: dates}
    searches = [Search(part, columns) for part in table.parts]
    return {own.part: Conventions(own, searches, table.options, trained) for own in searches}


class Conventions:
    """Of one part. If its own cells do not tell, those of the parts written like it may."""

    def __init__(
        self,
        search: Search,
        peers: Sequence[Search],
        options: ReadOptions,
        trained: Schema | None,
    ) -> None:
        self._search, self._peers, self._part = search, peers, search.part
        self._options, self._trained = options, trained
        self.trained_date_order = trained.date_order if trained else None

    def settled(self, question: str) -> str | None:
        """The "decimal", "date_order" or "dotted_date_order", if any cell has needed it."""
        return vars(self).get(question)

    @cached_property
    def decimal(self) -> str:
        if self._options.decimal:
            return self._options.decimal
        found = self._search.evidence(DECIMAL)
        if found.choice is None and found.doubt:
            found = Evidence(self._decimal_in_doubt(found.doubt), found.doubt)
        if found.choice and self._trained:
            self._check_against_training(found, self._trained)
        if found.votes and found.choice == self._part.separator == ",":
            self._part.warn(
                f"{self._part.label}: commas inside numbers were read as decimal marks; "
                "if that is wrong, give --decimal . or --categorical"
            )
        return found.choice or "."

    @property
    def _usually_point(self) -> bool:
        return self._part.separator in (",", None)

    def _decimal_in_doubt(self, doubt: Cell) -> str:
        has_comma = "," in doubt.text
        if self._trained and self._trained.decimal_comma:
            if self._expected_decimal(self._trained, "," if has_comma else ".") == ".":
                self._assume(doubt, "with a decimal point, unlike in training", "--decimal ,")
                return "."
            self._assume(doubt, "with a decimal comma, as in training", "--decimal .")
            return ","
        if not has_comma and self._usually_point:
            return "."
        if not self._trained and (choice := self._choice_of_peers(DECIMAL)):
            return choice
        if has_comma and self._usually_point:
            self._assume(doubt, "with a comma between thousands", "--decimal ,")
            return "."
        if not has_comma and self._part.separator != ";":
            return "."
        raise LisampiError(
            f"{doubt} may have a decimal mark or a thousands separator, and no other cell tells "
            "which; give --decimal . or --decimal ,"
        )

    def _expected_decimal(self, trained: Schema, mark: str) -> str:
        """The decimal mark that 1,234 or 1.234 is read with in a later table, whatever its rows.

        It is that of training, unless another separator speaks for the cell's own `mark`.
        """
        separator = self._part.separator
        speaks_for = "." if self._usually_point else "," if separator == ";" else None
        if mark == speaks_for and (separator is None or separator != trained.separator):
            return mark
        return "," if trained.decimal_comma else "."

    def _check_against_training(self, found: Evidence, trained: Schema) -> None:
        """Refuse a cell that would be read otherwise, were it not for the other rows."""
        for mark in DECIMAL.choices:
            expected = self._expected_decimal(trained, mark)
            if expected != found.choice and (doubt := self._search.first_doubt(DECIMAL, mark)):
                raise LisampiError(
                    f"{found.witness} needs the decimal mark {found.choice!r}, but the model would "
                    f"read {quoted(doubt.text)} ({doubt.where()}) with {expected!r}; "
                    "correct the cell, or give --decimal"
                )

    @cached_property
    def date_order(self) -> str:
        if self._options.date_order:
            return self._options.date_order
        found = self._search.evidence(DATE_ORDER)
        if order := self.trained_date_order:
            if found.doubt and not found.choice:
                self._assume(found.doubt, f"in the order {order}, as in training", "--date-order")
            return order
        if found.choice and found.doubt and (self._trained or found.votes == 1):
            how = f"in the order {found.choice}, on the evidence of {found.witness}"
            self._assume(found.doubt, how, "--date-order")
        if found.choice or not found.doubt:
            return found.choice or DATE_ORDERS[0]
        if order := self._choice_of_peers(DATE_ORDER):
            self._assume(found.doubt, f"in the order {order}, as in other files", "--date-order")
            return order
        raise LisampiError(
            f"{found.doubt.where()}: the date {quoted(found.doubt.text)} may start with the day or "
            "the month, and no other cell tells which; give --date-order dmy or mdy, or write it "
            "as 2024-01-31"
        )

    @cached_property
    def dotted_date_order(self) -> str:
        usual = self._trained.dotted_date_order if self._trained else DATE_ORDERS[0]
        return self._options.date_order or usual

    def _choice_of_peers(self, question: Question) -> str | None:
        alike = (peer for peer in self._peers if peer.part.separator == self._part.separator)
        choices = {peer.evidence(question).choice for peer in alike} - {None}
        return choices.pop() if len(choices) == 1 else None

    def _assume(self, doubt: Cell, how: str, option: str) -> None:
        self._part.warn(f"{doubt} and its like were read {how}; if that is wrong, give {option}")
