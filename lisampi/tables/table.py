"""A table as every source presents it: named columns of raw cells, read in batches."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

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
Stamp = tuple[Path, int, int]


@dataclass(frozen=True)
class Block:
    """Consecutive rows as bins, ready for the sampler or the predictor."""

    bins: NDArray[np.uint8]  # (features, rows), C-contiguous
    target: Numbers | None = None
    numbers: dict[str, Numbers] = field(default_factory=dict)  # the companions by role, and others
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


class Span(NamedTuple):
    """Consecutive rows of a part, between places that its `boundary_near` gave."""

    start: int = 0
    stop: int | None = None  # None is the end


WHOLE = Span()
Stretch = Sequence[tuple[int, Span]]  # consecutive rows of a table: spans of its numbered parts


class Indivisible(LisampiError):
    """The table cannot be read in these stretches, though one reader may manage it."""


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
    shared_path: Path | None = None  # its file, if a copy of this object can read it elsewhere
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

    def boundary_near(self, share: float) -> int | None:
        """A place between rows, about this far through: 0 is the start, and None the end."""
        return 0 if share < 0.5 else None

    def _read_span(self, names: Sequence[str], span: Span) -> Iterator[Batch]:
        raise NotImplementedError  # needed only with other boundaries than those two

    def batches(
        self, names: Sequence[str], blank_tail: bool = False, span: Span = WHOLE
    ) -> Iterator[Batch]:
        """Read some columns. `blank_tail` keeps final rows of bare separators."""
        for name in self.opaque.keys() & names:
            raise unreadable(self.label, name, self.opaque[name])
        stored = [name for name in names if name not in self._constants]
        constants = {name: self._constants[name] for name in names if name in self._constants}
        stored = stored or [n for n in self.names if n not in self.opaque][:1]  # to count rows by
        for batch in (
            self._read(stored, blank_tail) if span == WHOLE else self._read_span(stored, span)
        ):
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
    apart: Sequence[str] = ()  # the other columns that came as arrays beside X
    given: Mapping[str, str] = field(default_factory=dict)  # the column for keywords such as offset
    target_namesake: str | None = None  # the column of X that has the name which y came with
    partitions: Sequence[str] = ()  # those of `names` that come from the names of folders
    on_request: Sequence[str] = ()  # further such columns, which are read only if they are named
    stamps: Mapping[Path, Stamp] = field(default_factory=dict)  # of its files, when opened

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

    def check_unchanged(self) -> None:
        for path, stamp in self.stamps.items():
            if not path.exists() or stamp_of(path) != stamp:
                raise LisampiError(
                    f"{path} changed while it was being read; run again once it is whole"
                )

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

    def batches(
        self, names: Sequence[str], blank_tail: bool = False, stretch: Stretch | None = None
    ) -> Iterator[Batch]:
        whole = [(index, WHOLE) for index in range(len(self.parts))]
        for index, span in whole if stretch is None else stretch:
            yield from self.parts[index].batches(names, blank_tail, span)


def stamp_of(path: Path) -> Stamp:
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns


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
