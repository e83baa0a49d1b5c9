"""Whether a column holds numbers, dates or levels."""

import enum
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from lisampi.tables import limits
from lisampi.tables.buffers import from_texts, is_text
from lisampi.tables.cells.dates import is_date, is_season
from lisampi.tables.cells.levels import code_spellings, plain_cells
from lisampi.tables.cells.numbers import MISSING_SPELLINGS, is_missing, is_number
from lisampi.tables.table import Table

MISSING_CELLS = from_texts(MISSING_SPELLINGS)
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,29})(\.[0-9]{1,30})?")
_PADDED_CODE = re.compile(r"\s*0[0-9]+\s*")
_WITH_UNIT = re.compile(r"([-+−]?[0-9][0-9.,]*) ?([^\W\d_]{1,8}[23²³]?(?:/\w{1,4})?|°[CF]?)")
_BAND = re.compile(r"[<>≤≥]=? ?[0-9.]+|[0-9.]+ ?(\+|or more|(-|–|to) ?[0-9.]+)")


class Kind(enum.Enum):
    NUMBER = "numeric"
    DATE = "dates"
    LEVEL = "categorical"


def kind_of_type(kind: pa.DataType) -> Kind | None:
    """None for text, which only its cells can tell."""
    if is_text(kind) or pa.types.is_null(kind):
        return None
    if pa.types.is_dictionary(kind) or pa.types.is_boolean(kind):
        return Kind.LEVEL
    if pa.types.is_temporal(kind) and not pa.types.is_duration(kind):
        return Kind.DATE
    return Kind.NUMBER


def guess_kinds(table: Table, names: Sequence[str], target: str) -> dict[str, Kind]:
    """Judge text by its first cells that are not missing, however far down they are."""
    kinds = {name: _kind_of_types(table, name) for name in names}
    kinds |= _kinds_of_labelled(table, [name for name in names if table.is_labelled(name)])
    first: dict[str, list[str]] = {name: [] for name in names if kinds[name] is None}
    enough = limits.judged_cells(len(names))
    for part in table.parts:
        for batch in part.batches(list(first)) if first else ():
            for name, found in list(first.items()):
                cells = plain_cells(batch, name)
                if is_text(cells.type):
                    found += _present(cells, enough - len(found))
                    if len(found) == enough:
                        kinds[name] = _kind_of_cells(first.pop(name), name != target)
                elif not pc.all(cells.is_null(nan_is_null=True)).as_py():
                    typed = kind_of_type(cells.type)
                    kinds[name] = _kind_of_cells(found, name != target) if found else typed
                    del first[name]
            if not first:
                break
    return {n: kind or _kind_of_cells(first[n], n != target) for n, kind in kinds.items()}


def _kind_of_types(table: Table, name: str) -> Kind | None:
    """None if only the cells can tell, as when the files disagree."""
    types = {part.types[name] for part in table.parts}
    kinds = {kind_of_type(kind) for kind in types if not pa.types.is_null(kind)}
    return Kind.LEVEL if Kind.LEVEL in kinds else kinds.pop() if len(kinds) == 1 else None


def _kinds_of_labelled(table: Table, names: Sequence[str]) -> dict[str, Kind]:
    """Levels if over two thirds of the values have labels; not so an age of which 90 is "90+"."""
    kinds = dict.fromkeys(names, Kind.LEVEL)
    most = {n: max(len(part.value_labels.get(n, ())) for part in table.parts) for n in names}
    labelled: dict[str, set[str]] = {name: set() for name in names if not table.holds_text(name)}
    bare: dict[str, set[str]] = {name: set() for name in labelled}

    def is_open(name: str) -> bool:
        return name in bare and 2 * len(bare[name]) < max(most[name], len(labelled[name]))

    for part in table.parts:
        own = [name for name in part.value_labels if is_open(name)]
        for batch in part.batches(own) if own else ():
            for name in filter(is_open, own):
                codes = set(code_spellings(batch, name)[0][:-1])
                labelled[name] |= codes & part.value_labels[name].keys()
                bare[name] |= codes - part.value_labels[name].keys()
            if not any(map(is_open, own)):
                break
    return kinds | {n: Kind.NUMBER for n in bare if 2 * len(bare[n]) >= max(len(labelled[n]), 1)}


def _present(cells: pa.Array, most: int) -> list[str]:
    for some in (cells[: 2 * most], cells):
        some = pc.utf8_trim_whitespace(some.drop_null())
        some = some.filter(pc.invert(pc.is_in(some, MISSING_CELLS)))
        if len(some) >= most:
            break
    return pc.utf8_slice_codeunits(some[:most], 0, 500).to_pylist()


def _kind_of_cells(cells: list[str], may_be_codes: bool) -> Kind:
    if all(map(_PLAIN_NUMBER.fullmatch, cells)):
        return Kind.NUMBER
    return kind_of_counts(Counter(cells), may_be_codes)


def kind_of_counts(counts: Mapping[str, int], may_be_codes: bool = True) -> Kind:
    """The kind of a column in which each spelling occurs so many times."""
    counts = {cell: count for cell, count in counts.items() if not is_missing(cell)}
    if len(counts) <= 20 and any(map(_BAND.fullmatch, counts)):
        words = (cell for cell in counts if not is_number(cell))
        if all(_BAND.fullmatch(cell) and not is_date(cell) for cell in words):
            return Kind.LEVEL  # as in 0, 1, 2, 3+
    if counts and (all(map(is_season, counts)) or (may_be_codes and padded_code(counts))):
        return Kind.LEVEL
    if not counts or _mostly(counts, is_number):
        return Kind.NUMBER
    return Kind.DATE if _mostly(counts, is_date) else Kind.LEVEL


def padded_code(cells: Collection[str]) -> str | None:
    """An example, if these are codes such as 02139: none has a sign or a fraction."""
    example = next(filter(_PADDED_CODE.fullmatch, cells), None)
    quantities = (cell for cell in cells if not cell.strip().isdigit() and is_number(cell))
    return example if example and not any(quantities) else None


def _mostly(counts: Mapping[str, int], is_value: Callable[[str], bool]) -> bool:
    """Whether these are values with stray words among them, and not levels or codes."""
    rows, words, word_rows = sum(counts.values()), 0, 0
    for cell, count in counts.items():
        if not is_value(cell):
            words, word_rows = words + 1, word_rows + count
            if words > 10 and 10 * word_rows > rows:
                return False
    # One word such as "unknown" may fill most of a column of values.
    return 2 * word_rows < rows or (words <= 3 and len(counts) - words > 20)


def numbers_with_unit(cells: Sequence[str]) -> str | None:
    """An example, if the levels are really measurements such as 12.5 kg."""
    found = [match for cell in cells[:1000] if (match := _WITH_UNIT.fullmatch(cell))]
    units = {match[2] for match in found}
    decimals = any(not match[1].isdigit() for match in found)
    many = len(found) > (5 if decimals else 20) and 10 * len(found) > 9 * len(cells[:1000])
    return found[0][0] if many and len(units) <= 2 else None
