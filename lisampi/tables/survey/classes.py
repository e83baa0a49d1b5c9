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
from lisampi.tables.options import Roles
from lisampi.tables.table import Batch, Numbers, Table

_MOST_LABELS = MAX_BINS  # the search stops beyond


class Labels(NamedTuple):
    labels: tuple[str, ...]  # in the order of numbers, and then of the alphabet
    latest: str = ""  # the label that turned up last, which may be a slip
    where_latest: Callable[[], str] = str


class UnknownClass(LisampiError):
    """A row's target is not among the classes."""


def find_classes(
    table: Table, column: str, kind: Kind, roles: Roles, read_all: bool
) -> tuple[str, ...] | None:
    """The target's classes in the order of their codes; None if it is to be read as numbers."""
    if kind is not Kind.LEVEL and not _may_be_pair(table, column):
        return None
    found = find_labels(table, column, read_all or roles.wants_many_classes)
    if kind is not Kind.LEVEL and not _is_pair_with_a_word(found.labels):
        return None
    if len(found.labels) > 2 and not (read_all or roles.wants_many_classes):
        found = find_labels(table, column, read_all=True)
    if len(found.labels) < 2:
        raise constant_target(column, found.labels[0] if found.labels else None)
    if len(found.labels) > (most := roles.most_classes(found.labels)):
        raise _too_many_classes(column, found, most)
    if not roles.wants_order:
        return found.labels
    if order := declared_order(table, column, found.labels, strictly=True):
        return tuple(order)
    if not all(map(is_code, found.labels)):
        raise LisampiError(
            f"the classes of {quoted(column)} ({listed(found.labels, 5)}) have no known order; "
            "recode them as numbers, or give them as an ordered category"
        )
    return found.labels


def find_labels(table: Table, column: str, read_all: bool) -> Labels:
    """Unless `read_all`, the search ends with the batch that brings a second label.

    That saves reading a long table once more. A `LabelReader` then meets any other label.
    """
    places: dict[str, Callable[[], str]] = {}  # of the first row with each spelling
    for batch in table.batches([column]):
        texts, index = spellings(batch, column)
        for i, text in enumerate(texts[: 4 * _MOST_LABELS]):
            places.setdefault(plain_level(text), partial(_locate, batch.locate, index, i))
        words = _without_slips([text for text in places if not is_missing(text)], any_case=True)
        if len(words) > (_MOST_LABELS if read_all else 1):
            break
    if found := _distinct_labels(list(places)):
        return Labels(tuple(sorted(found, key=level_order)), found[-1], places[found[-1]])
    return Labels(())


def _may_be_pair(table: Table, column: str) -> bool:
    first = next(table.batches([column]), None) if table.holds_text(column) else None
    return first is not None and len(pc.unique(plain_cells(first, column)[:256])) <= 100


def _locate(locate: Callable[[int], str], index: np.ndarray, spelling: int) -> str:
    return locate(int(np.argmax(index == spelling)))


def _without_slips(texts: Sequence[str], any_case: bool) -> list[str]:
    first: dict[str, str] = {}
    for text in texts:
        first.setdefault(loose_level(text, any_case), text)
    return list(first.values())


def _distinct_labels(texts: Sequence[str]) -> list[str]:
    present = [text for text in texts if not is_missing(text)]
    labels = _without_slips(present, any_case=True)
    if len(labels) < 2:
        labels = present  # Yes and YES are one label, unless there is no other
    elif len(labels) > 2:
        labels = _without_slips(present, any_case=False)  # among many, a and A may well differ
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


def _too_many_classes(column: str, found: Labels, most: int) -> LisampiError:
    labels = found.labels
    count = f"over {_MOST_LABELS}" if len(labels) > _MOST_LABELS else str(len(labels))
    fault = "is neither numeric nor binary" if most == 2 else f"passes the limit of {most} classes"
    none = "; if None means missing, empty those cells" * ("none" in map(str.lower, labels))
    return LisampiError(
        f"the target {quoted(column)} {fault}: it has {count} classes ({listed(labels, 6)}), and "
        f"{quoted(found.latest)} is first at {found.where_latest()}; correct any slips, or "
        f"recode it as at most {most} classes{none}"
    )


def constant_target(column: str, value: str | None) -> LisampiError:
    fault = "missing in every row" if value is None else f"constant (always {quoted(value)})"
    return LisampiError(
        f"the target {quoted(column)} is {fault}, so there is nothing to fit; check --target"
    )


def declared_order(
    table: Table, column: str, classes: Sequence[str], strictly: bool = False
) -> list[str]:
    """The classes in the order of the source's own categories or codes; empty if it has none.

    The levels of R's unordered factors have an order too, but not `strictly`.
    """
    part, texts = table.parts[0], []
    kind = part.types[column]
    if column in part.value_labels:
        texts = list(part.value_labels[column].values())
    elif is_ordered(kind) or (
        part.orders_classes and not strictly and pa.types.is_dictionary(kind)
    ):
        batch = next(part.batches([column]), None)
        texts = declared_levels(batch, column) if batch else []
    found = dict.fromkeys(map(LevelIndex(classes).find, texts))
    order = [classes[i] for i in found if i is not None]
    return order if len(order) == len(classes) else []


class LabelReader:
    """Reads a column of known classes as their positions: 0, 1, ..."""

    def __init__(
        self, column: str, classes: Sequence[str], role: str = "target", training: bool = False
    ) -> None:
        self._column, self._classes, self._role, self._training = column, classes, role, training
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
                raise (UnknownClass if self._training else LisampiError)(
                    f"{_locate(batch.locate, index, i)}: the {self._role} {quoted(self._column)} "
                    f"is {quoted(text)}, which is not one of {listed(self._classes)}; correct it"
                )
        return codes[index]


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
