"""Reading columns as levels, so that a level is the same whichever format holds it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lisampi.tables.buffers import distinct_cells, from_numpy, holds_cells, is_text
from lisampi.tables.names import clean_name
from lisampi.tables.table import Batch, unreadable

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
            raise unreadable(batch.part.label, name, "bytes that are not UTF-8") from None
    if pa.types.is_float16(kind):
        return cells.cast(pa.float64())
    if not holds_cells(kind):
        raise unreadable(batch.part.label, name, kind)
    return cells


def spellings(
    batch: Batch, name: str, known: "LevelIndex | None" = None
) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells as tidy text, and each row's index in them. The last is "", for null.

    A code is spelt as its value label, unless only the code itself is among the `known` levels.
    """
    texts, index = code_spellings(batch, name)
    labels = batch.part.value_labels.get(name, {})
    for i, code in enumerate(texts if labels else ()):
        label = labels.get(code, code)
        if known is None or known.find(label) is not None or known.find(code) is None:
            texts[i] = label
    return texts, index


def code_spellings(batch: Batch, name: str) -> tuple[list[str], NDArray[np.int32]]:
    """As `spellings`, without regard to value labels."""
    cells = plain_cells(batch, name)
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), pa.nulls(1, cells.type)[0], cells)
    distinct, index = distinct_cells(cells)
    texts = _tidy_texts(distinct)
    return [*texts, ""], np.where(index < 0, len(texts), index)


def declared_levels(batch: Batch, name: str) -> list[str]:
    """The levels of a column of categories, in their order, whether or not any row has them."""
    return list(filter(None, _tidy_texts(batch.columns[name].dictionary.drop_null())))


def is_ordered(kind: pa.DataType) -> bool:
    return pa.types.is_dictionary(kind) and kind.ordered


def code_labels(labels: Mapping[float | str, str]) -> dict[str, str]:
    """A file's value labels, with each code spelt as a cell that holds it is."""
    numbers = sorted(code for code in labels if not isinstance(code, str) and code == code)
    spelt: dict[float | str, str] = {}
    spelt |= dict(zip(numbers, _tidy_texts(from_numpy(np.array(numbers, float))), strict=True))
    spelt |= {code: tidy_level(code) for code in labels if isinstance(code, str)}
    tidy = {text: tidy_level(labels[code]) for code, text in spelt.items()}
    return {code: label for code, label in tidy.items() if code and label}


def _tidy_texts(cells: pa.Array) -> list[str]:
    return [tidy_level(text) for text in cells.cast(pa.large_string()).to_pylist()]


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
        unpadded = [plain_level(level) for level in levels]
        for i, level in enumerate(unpadded):  # a spreadsheet turns 02139 into 2139
            if level not in self._positions and unpadded.count(level) == 1:
                self._positions[level] = i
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
