"""The classes of a target that is not read as numbers: finding them, and reading them as codes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisampi.spec.schema import MAX_BINS
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables.cells.kinds import Kind
from lisampi.tables.cells.levels import (
    LevelIndex,
    declared_levels,
    is_code,
    is_ordered,
    level_order,
    loose_level,
    number_as_level,
    plain_cells,
    plain_level,
    spellings,
    tidy_level,
)
from lisampi.tables.cells.numbers import is_missing, is_number, parse_number
from lisampi.tables.table import Batch, Numbers, Table

MOST_CLASSES = MAX_BINS  # the search stops beyond


class Classes(NamedTuple):
    labels: tuple[str, ...]  # in the order of numbers, and then of the alphabet
    latest: str  # the label that turned up last, which may be a slip
    where_latest: Callable[[], str]


class UnknownClass(LisampiError):
    """A row's label is not among the classes."""


def find_classes(table: Table, column: str, kind: Kind, read_all: bool) -> Classes | None:
    """None if the target is to be read as numbers.

    Unless `read_all`, the search ends with the batch that brings a second class, which saves
    reading a long table once more. A `LabelTarget` then meets any other class.
    """
    if kind is not Kind.LEVEL and not table.holds_text(column):
        return None
    places: dict[str, Callable[[], str]] = {}  # of the first row with each spelling
    for batch in table.batches([column]):
        if kind is not Kind.LEVEL and len(pc.unique(plain_cells(batch, column)[:256])) > 100:
            return None
        texts, index = spellings(batch, column)
        for i, text in enumerate(texts[: 4 * MOST_CLASSES]):
            places.setdefault(plain_level(text), partial(_locate, batch.locate, index, i))
        words = _without_slips([text for text in places if not is_missing(text)])
        if len(words) > (MOST_CLASSES if read_all else 1):
            break
    found = _distinct_labels(list(places))
    if kind is not Kind.LEVEL and not _is_pair_with_a_word(found):
        return None
    if len(found) < 2:
        raise constant_target(column, found[0] if found else None)
    return Classes(tuple(sorted(found, key=level_order)), found[-1], places[found[-1]])


def _locate(locate: Callable[[int], str], index: np.ndarray, spelling: int) -> str:
    return locate(int(np.argmax(index == spelling)))


def _without_slips(texts: Sequence[str]) -> list[str]:
    first: dict[str, str] = {}
    for text in texts:
        first.setdefault(loose_level(text, any_case=True), text)
    return list(first.values())


def _distinct_labels(texts: Sequence[str]) -> list[str]:
    present = [text for text in texts if not is_missing(text)]
    labels = _without_slips(present)
    if len(labels) < 2:
        labels = present  # Yes and YES are one label, unless there is no other
    nones = [text for text in texts if _is_none_among(text, labels)][:1]
    alone = [text for text in texts if text in ("NA", "None", "none")]
    if len(labels) == 1 and len(alone) == 1:
        nones = alone  # as in NA against EU, or None against 1
    return [text for text in texts if text in labels or text in nones]


def _is_none_among(text: str, labels: Sequence[str]) -> bool:
    """Beside Mild and Severe, None is a class. Beside numbers or booleans it is a missing value."""
    return text.lower() == "none" and not all(is_code(each) or is_number(each) for each in labels)


def _is_pair_with_a_word(labels: Sequence[str]) -> bool:
    """As in 0 and 1+, which are mostly numbers. A constant among gaps is not such a pair."""
    return len(labels) == 2 and any(not (is_number(each) or is_missing(each)) for each in labels)


def too_many_classes(column: str, classes: Classes) -> LisampiError:
    labels = classes.labels
    count = f"over {MOST_CLASSES}" if len(labels) > MOST_CLASSES else str(len(labels))
    none = "; if None means missing, empty those cells" * ("none" in map(str.lower, labels))
    return LisampiError(
        f"the target {quoted(column)} is neither numeric nor binary: it has {count} classes "
        f"({listed(labels, 6)}), and {quoted(classes.latest)} is first at "
        f"{classes.where_latest()}; correct any slips, or recode it as two classes{none}"
    )


def constant_target(column: str, value: str | None) -> LisampiError:
    fault = "missing in every row" if value is None else f"constant (always {quoted(value)})"
    return LisampiError(
        f"the target {quoted(column)} is {fault}, so there is nothing to fit; check --target"
    )


def declared_order(table: Table, column: str, classes: Sequence[str]) -> list[str]:
    """The classes in the order of the source's own categories or codes; empty if it has none."""
    part, texts = table.parts[0], []
    kind = part.types[column]
    if column in part.value_labels:
        texts = list(part.value_labels[column].values())
    elif is_ordered(kind) or (part.orders_classes and pa.types.is_dictionary(kind)):
        batch = next(part.batches([column]), None)
        texts = declared_levels(batch, column) if batch else []
    found = dict.fromkeys(map(LevelIndex(classes).find, texts))
    order = [classes[i] for i in found if i is not None]
    return order if len(order) == len(classes) else []


class LabelTarget:
    """Reads a target of known classes as their positions: 0, 1, ..."""

    def __init__(self, column: str, classes: Sequence[str], training: bool = False) -> None:
        self._column, self._classes, self._training = column, classes, training
        self._index = LevelIndex(classes, any_case=True)
        self.slips: dict[str, str] = {}  # spellings that were taken as a class

    def read(self, batch: Batch) -> Numbers:
        texts, index = spellings(batch, self._column, self._index)
        codes = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            found = _find_label(self._index, text)
            if found is not None:
                codes[i] = found
                if self._index.find(text) is None and not is_number(text):
                    self.slips[text] = self._classes[found]
            elif not is_missing(text) or (self._training and _is_none_among(text, self._classes)):
                raise UnknownClass(
                    f"{_locate(batch.locate, index, i)}: the target {quoted(self._column)} is "
                    f"{quoted(text)}, which is not one of the classes {listed(self._classes)}; "
                    "correct it, or empty the cell"
                )
        return codes[index]

    def check(self) -> None:
        """Every fault has been raised on the spot."""


def class_index(classes: Sequence[str], positive: str, column: str) -> int:
    found = _find_label(LevelIndex(classes, any_case=True), tidy_level(positive))
    if found is None:
        raise LisampiError(
            f"--positive {quoted(positive)} is not a class of {quoted(column)}; "
            f"choose one of {listed(classes)}"
        )
    return found


def _find_label(classes: LevelIndex, text: str) -> int | None:
    found = classes.find(text)
    if found is None and (number := parse_number(text, ".") or parse_number(text, ",")):
        found = classes.find(number_as_level(number[0]))
    return classes.find_alike(text) if found is None else found
