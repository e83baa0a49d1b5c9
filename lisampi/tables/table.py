"""A table as every source presents it: named columns of raw cells, read in batches."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import holds_cells, is_text, repeated_text
from lisampi.tables.names import clean_name
from lisampi.tables.options import ReadOptions

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    """Consecutive rows as bins, ready for the sampler or the predictor."""

    bins: NDArray[np.uint8]  # (features, rows), C-contiguous
    target: Numbers | None = None
    numbers: dict[str, Numbers] = field(default_factory=dict)
    kept: pa.Table | None = None
    # From a feature's index to the rows whose level training never saw, if it has any.
    unseen: dict[int, NDArray[np.bool_]] = field(default_factory=dict)


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of one part, as the source holds them."""

    part: "Part"
    columns: dict[str, pa.Array]
    rows: int
    locate: Callable[[int], str]  # from a row of the batch to "data.csv, line 7"


class UnreadableColumn(LisampiError):
    """A fit can leave such a column out, unless the user asked for it."""

    column = holds = ""


def unreadable(label: str, column: str, holds: object) -> UnreadableColumn:
    error = UnreadableColumn(
        f"{label}: column {quoted(column)} holds {holds}, not numbers, dates or text; "
        "convert it or leave it out"
    )
    error.column, error.holds = column, str(holds)
    return error


class Part(ABC):
    """One file, or one table in memory."""

    separator: str | None = None  # only delimited text has one
    costly = False  # reading it again takes longer than keeping what was read
    named = True  # False: the names x1, x2, ... are made up
    orders_classes = False  # even unordered categories have a first level, as in R
    first_row: Sequence[str] = ()  # if it was only a guess that this row is no header
    unproven_header = False  # the names might really be the first row of data

    def __init__(self, label: str, names: Sequence[str], types: Sequence[pa.DataType]) -> None:
        check_width(label, len(names))
        self.label = label
        self.warnings: list[str] = []
        given = [clean_name(name) for name in names]
        taken = Counter(given)
        if twice := [name for name, count in taken.items() if name and count > 1]:
            raise LisampiError(
                f"{label} has duplicate column names: {listed(twice)}; rename them"
                + (", or give --no-header if its first row is data" if self.separator else "")
            )
        if max(map(len, given), default=0) > limits.MAX_CELL_CHARACTERS:
            raise LisampiError(
                f"{label} has a column name longer than the limit of "
                f"{limits.MAX_CELL_CHARACTERS:,} characters; check that it is a table"
            )
        self.names = [name or unused_name(f"x{i}", taken) for i, name in enumerate(given, 1)]
        self.nameless = {name for name, own in zip(self.names, given, strict=True) if not own}
        self.positions = {name: i for i, name in enumerate(self.names)}
        self.types = dict(zip(self.names, types, strict=True))  # also of the constant columns
        self.value_labels: dict[str, dict[str, str]] = {}  # of a column, from code to label
        self.opaque: dict[str, str] = {}  # what a column holds, if it cannot even be copied
        self._constants: dict[str, str | None] = {}

    @abstractmethod
    def _read(self, names: Sequence[str], blank_tail: bool) -> Iterator[Batch]:
        """At least one of the columns that the source itself holds."""

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        """Read some columns from the start. `blank_tail` keeps final rows of bare separators."""
        for name in self.opaque.keys() & names:
            raise unreadable(self.label, name, self.opaque[name])
        stored = [name for name in names if name not in self._constants]
        constants = {name: self._constants[name] for name in names if name in self._constants}
        any_one = [name for name in self.names if name not in self.opaque][:1]  # to count rows by
        for batch in self._read(stored or any_one, blank_tail):
            added = {name: repeated_text(cell, batch.rows) for name, cell in constants.items()}
            yield replace(batch, columns=batch.columns | added)

    def add_constant(self, name: str, cell: str | None) -> None:
        """Give it a column that the source lacks, with the same cell in every row."""
        self._constants[name] = cell
        self.types[name] = repeated_text(cell, 0).type

    def rename(self, old: str, new: str) -> None:
        self.names[self.positions[old]] = new
        for by_name in (self.positions, self.types, self.value_labels, self.opaque):
            if old in by_name:
                by_name[new] = by_name.pop(old)  # type: ignore[assignment]

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def batch_from(self, start: int, columns: dict[str, pa.Array], rows: int) -> Batch:
        return Batch(self, columns, rows, lambda row: f"{self.label}, row {start + row + 1}")


@dataclass(eq=False)
class Table:
    """One or more parts that all have the columns `names`. It can be read any number of times."""

    parts: Sequence[Part]
    names: list[str]
    options: ReadOptions = field(default_factory=ReadOptions)
    in_memory: bool = False
    target_name: str | None = None  # of the y that came with arrays
    target_namesake: str | None = None  # the column of X that has the name which y came with
    partitions: Sequence[str] = ()  # those of `names` that come from the names of folders
    on_request: Sequence[str] = ()  # further such columns, which are read only if they are named
    check_unchanged: Callable[[], None] = lambda: None

    @property
    def named(self) -> bool:
        return self.parts[0].named

    @property
    def label(self) -> str:
        more = len(self.parts) - 1
        return self.parts[0].label + (f" and {more:,} more" if more else "")

    @property
    def warnings(self) -> list[str]:
        """What the reader has had to assume so far."""
        found = list(dict.fromkeys(warning for part in self.parts for warning in part.warnings))
        return found if len(found) <= 8 else [*found[:7], f"and {len(found) - 7:,} more like these"]

    def warn(self, message: str) -> None:
        self.parts[0].warn(message)

    def holds_text(self, name: str) -> bool:
        return any(is_text(part.types[name]) for part in self.parts)

    def is_labelled(self, name: str) -> bool:
        return any(name in part.value_labels for part in self.parts)

    def fault_of(self, name: str) -> UnreadableColumn | None:
        """Why a column can be no feature, as far as its type tells."""
        for part in self.parts:
            if name in part.opaque or not holds_cells(part.types[name]):
                return unreadable(part.label, name, part.opaque.get(name, part.types[name]))
        return None

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        for part in self.parts:
            yield from part.batches(names, blank_tail)


def check_width(label: str, columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise LisampiError(
            f"{label} has {columns:,} columns, and the limit is {limits.MAX_COLUMNS:,}; "
            "save fewer columns, or transpose it if its rows are variables"
        )


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
