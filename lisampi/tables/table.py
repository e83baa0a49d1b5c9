"""A table as every source presents it: named columns of raw cells, read in batches."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables import limits
from lisampi.tables.buffers import is_text
from lisampi.tables.names import clean_name
from lisampi.tables.options import ReadOptions

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    """Consecutive rows, ready for the sampler or the predictor."""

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


class Part(ABC):
    """One file, or one table in memory."""

    separator: str | None = None  # only delimited text has one
    named = True  # False: the names x1, x2, ... are made up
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
        self.types = dict(zip(self.names, types, strict=True))

    @abstractmethod
    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        """Read some columns from the start. `blank_tail` keeps final rows of bare separators."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def batch_from(self, start: int, columns: dict[str, pa.Array], rows: int) -> Batch:
        return Batch(self, columns, rows, lambda row: f"{self.label}, row {start + row + 1}")


class Table:
    """One or more parts with the same columns, which can be read any number of times."""

    def __init__(
        self,
        parts: Sequence[Part],
        options: ReadOptions,
        *,
        in_memory: bool = False,
        target_name: str | None = None,
        check_unchanged: Callable[[], None] = lambda: None,
    ) -> None:
        first = parts[0]
        self.parts = parts
        self.options = options
        self.in_memory = in_memory
        self.target_name = target_name  # of the y that came with arrays
        self.check_unchanged = check_unchanged
        self.named = first.named
        self.label = first.label + (f" and {len(parts) - 1:,} more" if parts[1:] else "")
        for part in parts[1:]:
            _check_same_columns(first, part)
        self.names = [name for name in first.names if all(name in p.types for p in parts)]

    @property
    def warnings(self) -> list[str]:
        """What the reader has had to assume so far."""
        found = [warning for part in self.parts for warning in part.warnings]
        return found if len(found) <= 8 else [*found[:7], f"and {len(found) - 7:,} more like these"]

    def holds_text(self, name: str) -> bool:
        return is_text(self.parts[0].types[name])

    def batches(self, names: Sequence[str], blank_tail: bool = False) -> Iterator[Batch]:
        for part in self.parts:
            yield from part.batches(names, blank_tail)


def check_width(label: str, columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise LisampiError(
            f"{label} has {columns:,} columns, and the limit is {limits.MAX_COLUMNS:,}; "
            "save fewer columns, or transpose it if its rows are variables"
        )


def unused_name(name: str, taken: Sequence[str] | Counter[str]) -> str:
    while name in taken:
        name += "_"
    return name


def unsupported(label: str, name: str, what: object) -> LisampiError:
    return LisampiError(
        f"{label}: column {quoted(name)} holds {what}, not numbers, dates or text; "
        "convert it or leave it out"
    )


def _check_same_columns(first: Part, other: Part) -> None:
    lacking = [n for n in first.names if n not in other.types and n not in first.nameless]
    extra = [n for n in other.names if n not in first.types and n not in other.nameless]
    if lacking or extra:
        faults = [f"lacks {listed(lacking)}"] * bool(lacking)
        faults += [f"has {listed(extra)}"] * bool(extra)
        raise LisampiError(
            f"the files have different columns: unlike {first.label}, {other.label} "
            f"{' and '.join(faults)}; give files with the same header"
        )
