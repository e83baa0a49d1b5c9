"""Counting the levels of a column, and deciding which spellings share a bin."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.schema import MAX_BINS, Feature
from lisampi.support.phrases import quoted
from lisampi.tables import limits
from lisampi.tables.buffers import is_text
from lisampi.tables.cells.kinds import padded_code
from lisampi.tables.cells.levels import (
    declared_levels,
    is_code,
    is_ordered,
    level_order,
    loose_level,
    plain_level,
    spellings,
)
from lisampi.tables.cells.numbers import is_missing
from lisampi.tables.survey.cuts import ordered_feature
from lisampi.tables.table import Batch

_BOOLEANS = {"0": "false", "1": "true"}


class LevelTally:
    """Counts the levels of a column, and gives each spelling a code. Code 0 is the empty cell."""

    def __init__(self) -> None:
        self.codes = {"": 0}
        self.characters = 0
        self.excess: str | None = None  # the limit that the column passed; it is no longer read
        self.slip: str | None = None  # an example, if `feature` merged any spellings
        self.pooled = 0  # how many levels `feature` put into one bin
        self.lost_order = False  # whether `feature` could not follow an ordered category
        self._orders: set[tuple[str, ...]] = set()  # as each file declares it
        self._counts = np.zeros(1, np.int64)
        self._only_text = True

    def encode(self, batch: Batch, name: str, used: NDArray[np.bool_] | slice) -> NDArray[np.int32]:
        texts, index = spellings(batch, name)
        self._only_text &= is_text(batch.columns[name].type)
        if is_ordered(batch.columns[name].type):
            few = len(batch.columns[name].dictionary) <= MAX_BINS
            self._orders.add(tuple(declared_levels(batch, name)) if few else ())
        index = index[used]
        codes = np.zeros(len(texts), np.int32)
        for i in np.flatnonzero(np.bincount(index, minlength=len(texts))).tolist():
            text = texts[i]
            if text not in self.codes and not self._admit(text):
                break
            codes[i] = self.codes[text]
        return codes[index]

    def add(self, codes: NDArray[np.int32]) -> None:
        counts = np.bincount(codes, minlength=len(self.codes))
        counts[: len(self._counts)] += self._counts
        self._counts = counts

    def merge(self, later: "LevelTally") -> NDArray[np.int32]:
        """Take in the tally of further rows. Returns this one's code for each of its codes."""
        self._only_text &= later._only_text
        self._orders |= later._orders
        self.excess = self.excess or later.excess
        codes = np.zeros(len(later.codes), np.int32)
        for i, text in enumerate(() if self.excess else later.codes):
            if text not in self.codes and not self._admit(text):
                break
            codes[i] = self.codes[text]
        self.add(codes[:0])
        np.add.at(self._counts, codes, later._counts)
        return codes

    def forget(self) -> None:
        self.codes, self.characters, self._counts = {"": 0}, 0, np.zeros(1, np.int64)

    def counts(self) -> dict[str, int]:
        """How many rows have each spelling, apart from the empty one."""
        return dict(zip(list(self.codes)[1:], self._counts[1:].tolist(), strict=True))

    def feature(self, name: str, declared: bool) -> tuple[Feature, NDArray[np.uint8]]:
        """The feature, and the bin of each code. The user has `declared` it categorical, or not."""
        counts = self.counts()
        level_of = self._merge_codes(
            counts, keep_zeros=not declared and self.padded_code is not None
        )
        order = None if declared else self._order(level_of)
        if not (declared or order):
            self._merge_slips(level_of, counts)
        totals: Counter[str] = Counter()
        for spelling, level in level_of.items():
            totals[level] += counts[spelling]
        has_missing = bool(self._counts[0]) or len(level_of) < len(counts)
        if order:
            feature = ordered_feature(name, {level: totals[level] for level in order}, has_missing)
        else:
            levels = _commonest(totals)
            self.pooled = len(totals) - len(levels)
            count = max(1, len(levels) + bool(self.pooled))
            feature = Feature(name, True, count, has_missing, tuple(levels))
        bin_of = {level: i for i, level in enumerate(feature.levels, 1)}
        bins = [bin_of.get(level_of[s], MAX_BINS) if s in level_of else 0 for s in self.codes]
        return feature, np.array(bins, "u1")

    @property
    def padded_code(self) -> str | None:
        """An example, if only leading zeros such as those of 02139 keep it from being numeric."""
        present = [text for text in self.codes if not is_missing(text)]
        return padded_code(present) if self._only_text and all(map(is_code, present)) else None

    def _order(self, level_of: dict[str, str]) -> list[str] | None:
        """The one order of all the levels that agrees with every file's."""
        if not (self._orders and level_of):
            return None
        graph: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(level_of.values(), ()))
        for texts in self._orders:
            meant = (text for text in texts if text in level_of or text not in self.codes)
            levels = dict.fromkeys(level_of.get(text) or plain_level(text) for text in meant)
            for earlier, later in pairwise(levels):
                graph.add(later, earlier)
        order: list[str] = []
        with suppress(CycleError):
            graph.prepare()
            while len(ready := graph.get_ready()) == 1:
                order += ready
                graph.done(*ready)
            if not ready and len(order) <= MAX_BINS:
                return order
        self.lost_order = True
        return None

    def _merge_codes(self, texts: Iterable[str], keep_zeros: bool) -> dict[str, str]:
        """The level of each spelling, leaving out those that mean missing."""
        present = [text for text in texts if not is_missing(text)]
        # Among words NA may be Namibia; among codes or booleans it is a missing value.
        groups = defaultdict(list)
        for text in present if all(map(is_code, present)) else texts:
            groups[plain_level(text)].append(text)
        words = groups.keys() - _BOOLEANS.keys()
        if not self._only_text and words and words <= set(_BOOLEANS.values()):
            for digit in groups.keys() - words:  # one file has booleans, and another integers
                groups[_BOOLEANS[digit]] += groups.pop(digit)
        # A text column that has both 01 and 1 means two levels by them.
        return {
            text: text if keep_zeros or (len(group) > 1 and self._only_text) else plain
            for plain, group in groups.items()
            for text in group
        }

    def _merge_slips(self, level_of: dict[str, str], counts: dict[str, int]) -> None:
        """Spellings that are alike become the commonest of them."""
        commonest: dict[str, str] = {}
        for text in sorted(level_of, key=lambda text: (-counts[text], text)):
            if not is_code(text):
                level_of[text] = commonest.setdefault(loose_level(text), text)
                if level_of[text] != text and self.slip is None:
                    self.slip = f"{quoted(text)} as {quoted(level_of[text])}"

    def _admit(self, text: str) -> bool:
        self.characters += len(text)
        self.excess = self._limit_passed(text)
        if not self.excess:
            self.codes[text] = len(self.codes)
        return not self.excess

    def _limit_passed(self, text: str) -> str | None:
        if len(text) > limits.MAX_CELL_CHARACTERS:
            return f"a cell longer than the limit of {limits.MAX_CELL_CHARACTERS:,} characters"
        if len(self.codes) > limits.MAX_LEVELS:
            return f"more levels than the limit of {limits.MAX_LEVELS:,}"
        if self.characters > limits.MAX_LEVEL_CHARACTERS:
            return f"levels that total over the limit of {limits.MAX_LEVEL_CHARACTERS:,} characters"
        return None


def _commonest(totals: Counter[str]) -> list[str]:
    """The levels that get a bin of their own, in order."""
    levels = sorted(totals, key=level_order)
    if len(levels) <= MAX_BINS:
        return levels
    return sorted(sorted(levels, key=lambda level: -totals[level])[: MAX_BINS - 1], key=level_order)
