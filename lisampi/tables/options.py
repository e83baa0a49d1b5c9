"""What a user can say about a table: how it is written, and what its columns are for."""

from collections.abc import Sequence
from dataclasses import dataclass

from lisampi.families import family_named
from lisampi.spec.options import OUTCOMES
from lisampi.spec.schema import DATE_ORDERS
from lisampi.support.errors import UsageError

COLUMN_ROLES = ("features", "drop", "categorical", "numeric")  # of `Roles`: each lists columns
_SEPARATOR_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field overrules one guess of the reader; None leaves it to the file."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    date_order: str | None = None
    sheet: str | None = None  # of a workbook; or a data frame, of several in an R file

    def __post_init__(self) -> None:
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise UsageError(
                    f"--separator {self.separator!r} cannot separate cells; "
                    "give one character such as ';', or the word tab or space"
                )
            object.__setattr__(self, "separator", mark)
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise UsageError(f"--date-order must be dmy or mdy, not {self.date_order!r}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise UsageError(
                    f"--encoding {self.encoding!r} is unknown; give a name such as utf-8 or cp1251"
                ) from None


@dataclass(frozen=True)
class Roles:
    """Columns are given by name, or by position counting from 1."""

    target: str  # a column, or log(column)
    features: Sequence[str] | None = None
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    outcome: str | None = None  # None: binary if the target has exactly two values
    positive: str | None = None  # the class coded 1
    numeric: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.outcome not in (None, *OUTCOMES):
            raise UsageError(f"--outcome must be {' or '.join(OUTCOMES)}, not {self.outcome!r}")
        if self.positive is not None and self.wants_numbers:
            raise UsageError(
                f"--positive names a class, so it cannot go with --outcome {self.outcome}"
            )
        for role in COLUMN_ROLES:
            if isinstance(getattr(self, role), str):
                object.__setattr__(self, role, (getattr(self, role),))

    @property
    def wants_numbers(self) -> bool:
        return self.outcome is not None and not family_named(self.outcome).reads_classes

    @property
    def wants_classes(self) -> bool:
        """If it wants neither, the target's values decide."""
        return not self.wants_numbers and (self.outcome is not None or self.positive is not None)
