"""What a user can say about a table: how it is written, and what its columns are for."""

from collections.abc import Sequence
from dataclasses import dataclass

from lisampi.families import Family, family_for, family_named, implied_outcome
from lisampi.spec.options import OUTCOMES
from lisampi.spec.schema import COMPANION_ROLES, DATE_ORDERS, Target
from lisampi.support.errors import UsageError
from lisampi.support.phrases import listed

COLUMN_ROLES = ("features", "drop", "categorical", "numeric")  # of `Roles`: each lists columns
# From each companion's role to the field of `Roles`, and the option, that names its column.
COMPANION_OPTIONS = dict(
    zip(COMPANION_ROLES, ("weights", "offset", "event", "treatment"), strict=True)
)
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
    outcome: str | None = None  # None: the target's values decide
    positive: str | None = None  # the class coded 1
    numeric: Sequence[str] = ()
    weights: str | None = None
    offset: str | None = None  # a column, or log(column)
    event: str | None = None
    treatment: str | None = None

    def __post_init__(self) -> None:
        if self.outcome not in (None, *OUTCOMES):
            raise UsageError(f"--outcome must be one of {listed(OUTCOMES)}, not {self.outcome!r}")
        object.__setattr__(self, "outcome", implied_outcome(self.outcome, self.event is not None))
        if self.positive is not None and (self.wants_numbers or self.wants_many_classes):
            raise UsageError(
                f"--positive names one of two classes, "
                f"so it cannot go with --outcome {self.outcome}"
            )
        for role in COLUMN_ROLES:
            if isinstance(getattr(self, role), str):
                object.__setattr__(self, role, (getattr(self, role),))

    @property
    def _family(self) -> "type[Family] | None":
        return None if self.outcome is None else family_named(self.outcome)

    @property
    def wants_numbers(self) -> bool:
        return self._family is not None and not self._family.reads_classes

    @property
    def wants_classes(self) -> bool:
        """If it wants neither, the target's values decide."""
        return not self.wants_numbers and (self.outcome is not None or self.positive is not None)

    @property
    def wants_many_classes(self) -> bool:
        return self._family is not None and self.wants_classes and self._family.most_classes > 2

    @property
    def wants_order(self) -> bool:
        return self._family is not None and self._family.reads_order

    def most_classes(self, found: tuple[str, ...]) -> int:
        """The limit for a target in which these were found."""
        if len(found) <= 2 or self.wants_numbers or self.positive is not None:
            return 2
        return family_for(Target(self.target, False, found), self.outcome).most_classes

    def bare_target(self, column: str, log: bool) -> Target:
        """What is asked of the target, before its cells have been seen."""
        counts = self._family is not None and self._family.reads_counts
        times = self._family is not None and self._family.reads_times
        if log and (counts or times):
            raise UsageError(f"--outcome {self.outcome} takes the target as it is; drop log()")
        return Target(column, log, None, nonnegative=counts or times, whole=counts)
