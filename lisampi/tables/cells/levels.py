"""Reading columns as levels, so that a level is the same whichever format holds it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lisampi.spec.schema import MAX_BINS, Feature
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables import limits
from lisampi.tables.buffers import distinct_cells, is_text
from lisampi.tables.cells.numbers import is_missing
from lisampi.tables.names import clean_name
from lisampi.tables.table import Batch, unsupported

_WHOLE = re.compile(r"([-+]?)([0-9]+)(\.0*)?")
_REAL = re.compile(
    r"[-+]?([0-9]{1,30}\.[0-9]{0,30}|\.[0-9]{1,30}|[0-9](?=[eE][-+]))([eE][-+][0-9]+)?"
)
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?")
_SYNONYMS = {"false": "0", "true": "1", "0": "false", "1": "true"}


def plain_cells(batch: Batch, name: str) -> pa.Array:
    """A column with dictionaries unpacked, and any kind of text as a string array."""
    cells = batch.columns[name]
    if cells.type == pa.string():
        return cells
    if pa.types.is_dictionary(cells.type):
        values = cells.dictionary
        values = values.cast(pa.large_string()) if values.type == pa.string_view() else values
        cells = values.take(cells.indices)
    kind = cells.type
    if is_text(kind) or pa.types.is_null(kind):
        try:
            return cells.cast(pa.large_string())
        except pa.ArrowInvalid:
            raise LisampiError(
                f"{batch.part.label}: column {quoted(name)} holds bytes that are not UTF-8 text; "
                "decode it or leave it out"
            ) from None
    if pa.types.is_float16(kind):
        return cells.cast(pa.float64())
    if pa.types.is_interval(kind) or not (pa.types.is_primitive(kind) or pa.types.is_decimal(kind)):
        raise unsupported(batch.part.label, name, kind)
    return cells


def spellings(batch: Batch, name: str) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells as tidy text, and each row's index in them. The last is "", for null."""
    cells = plain_cells(batch, name)
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), pa.nulls(1, cells.type)[0], cells)
    distinct, index = distinct_cells(cells)
    texts = distinct.cast(pa.large_string()).to_pylist()
    return [*map(tidy_level, texts), ""], np.where(index < 0, len(texts), index)


def tidy_level(cell: str) -> str:
    """Remove the differences that never tell two levels apart."""
    cell = clean_name(cell)
    if len(cell) in (4, 5) and cell.lower() in ("true", "false"):
        return cell.lower()
    if cell[-1:] == "0":
        if midnight := _MIDNIGHT.fullmatch(cell):
            return midnight[1]
        if _WHOLE.fullmatch(cell):
            return cell.partition(".")[0]
    return cell


def plain_level(level: str) -> str:
    """A code as a numeric column would give it: 06 is 6, and 0.50 is 0.5."""
    if whole := _WHOLE.fullmatch(level):
        digits = whole[2].lstrip("0")
        return whole[1].strip("+") + digits if digits else "0"
    return number_as_level(float(level)) if _REAL.fullmatch(level) else level


def loose_level(level: str, any_case: bool = False) -> str:
    """What stays when slips of typing are undone: IDEAL, Ideal. and Ｉｄｅａｌ are all ideal.

    Case is kept in short codes, where it may be the meaning, as in the genotypes Aa and AA.
    """
    level = " ".join(unicodedata.normalize("NFKC", level).split())
    level = level.removesuffix(".") or level
    folded = level.casefold()
    is_word = len({*filter(str.isalpha, folded)}) > 2 and not any(map(str.isdigit, folded))
    return folded if any_case or is_word or folded == "no" else level


def number_as_level(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e18 else repr(value)


def is_code(level: str) -> bool:
    return bool(_WHOLE.fullmatch(level) or _REAL.fullmatch(level)) or level in _SYNONYMS


def level_order(level: str) -> tuple[bool, float, str, str]:
    numeric = is_code(level) and level not in ("false", "true")
    return not numeric, float(level) if numeric else 0.0, level.casefold(), level


class LevelIndex:
    """Finds a tidy spelling among known levels."""

    def __init__(self, levels: Sequence[str], any_case: bool = False) -> None:
        self._positions = {level: i for i, level in enumerate(levels)}
        self._any_case = any_case
        self._alike: dict[str, int | None] = {}
        for i, level in enumerate(levels):
            loose = loose_level(level, any_case)
            self._alike[loose] = None if loose in self._alike else i

    def find_alike(self, spelling: str) -> int | None:
        """The only level that differs from the spelling by no more than slips of typing."""
        return self._alike.get(loose_level(spelling, self._any_case))

    def find(self, spelling: str) -> int | None:
        found = self._positions.get(spelling)
        if found is None:
            plain = plain_level(spelling)
            found = self._positions.get(plain, self._positions.get(_SYNONYMS.get(plain, plain)))
        return found


class LevelTally:
    """Counts the levels of a column, and gives each spelling a code. Code 0 is the empty cell."""

    def __init__(self) -> None:
        self.codes = {"": 0}
        self.characters = 0
        self.excess: str | None = None  # the limit that the column passed; it is no longer read
        self.slip: str | None = None  # an example, if `feature` merged any spellings
        self._counts = np.zeros(1, np.int64)
        self._only_text = True

    def encode(self, batch: Batch, name: str, used: NDArray[np.bool_] | slice) -> NDArray[np.int32]:
        texts, index = spellings(batch, name)
        self._only_text &= is_text(batch.columns[name].type)
        index = index[used]
        codes = np.zeros(len(texts), np.int32)
        for i in np.flatnonzero(np.bincount(index, minlength=len(texts))).tolist():
            text = texts[i]
            if text not in self.codes:
                self.characters += len(text)
                self.excess = self._limit_passed(text)
                if self.excess:
                    break
                self.codes[text] = len(self.codes)
            codes[i] = self.codes[text]
        return codes[index]

    def add(self, codes: NDArray[np.int32]) -> None:
        counts = np.bincount(codes, minlength=len(self.codes))
        counts[: len(self._counts)] += self._counts
        self._counts = counts

    def forget(self) -> None:
        self.codes, self.characters, self._counts = {"": 0}, 0, np.zeros(1, np.int64)

    def counts(self) -> dict[str, int]:
        """How many rows have each spelling, apart from the empty one."""
        return dict(zip(list(self.codes)[1:], self._counts[1:].tolist(), strict=True))

    def feature(self, name: str, exact: bool) -> tuple[Feature, NDArray[np.uint8], int]:
        """The feature, the bin of each code, and how many levels were pooled."""
        counts = self.counts()
        level_of = self._merge_codes(counts)
        if not exact:
            self._merge_slips(level_of, counts)
        totals: Counter[str] = Counter()
        for spelling, level in level_of.items():
            totals[level] += counts[spelling]
        levels = sorted(totals, key=level_order)
        if len(levels) > MAX_BINS:
            commonest = sorted(levels, key=lambda level: -totals[level])[: MAX_BINS - 1]
            levels = sorted(commonest, key=level_order)
        pooled = len(totals) - len(levels)
        bin_of = {level: i for i, level in enumerate(levels, 1)}
        bins = [bin_of.get(level_of[s], MAX_BINS) if s in level_of else 0 for s in self.codes]
        has_missing = bool(self._counts[0]) or len(level_of) < len(counts)
        count = max(1, len(levels) + bool(pooled))
        return Feature(name, True, count, has_missing, tuple(levels)), np.array(bins, "u1"), pooled

    def _merge_codes(self, texts: Iterable[str]) -> dict[str, str]:
        """The level of each spelling, leaving out those that mean missing."""
        present = [text for text in texts if not is_missing(text)]
        # Among words NA may be Namibia; among codes or booleans it is a missing value.
        groups = defaultdict(list)
        for text in present if all(map(is_code, present)) else texts:
            groups[plain_level(text)].append(text)
        # A text column that has both 01 and 1 means two levels by them.
        return {
            text: text if len(group) > 1 and self._only_text else plain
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

    def _limit_passed(self, text: str) -> str | None:
        if len(text) > limits.MAX_CELL_CHARACTERS:
            return f"a cell longer than the limit of {limits.MAX_CELL_CHARACTERS:,} characters"
        if len(self.codes) > limits.MAX_LEVELS:
            return f"more levels than the limit of {limits.MAX_LEVELS:,}"
        if self.characters > limits.MAX_LEVEL_CHARACTERS:
            return f"levels that total over the limit of {limits.MAX_LEVEL_CHARACTERS:,} characters"
        return None
