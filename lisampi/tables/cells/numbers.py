"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from string import ascii_lowercase

from lisampi.tables.names import PADDING

_MARKERS = (
    *("NA", "N/A", "n.a.", "NULL", "None", "NaN", "NaT", "<NA>", "#N/A", "#NULL!", "\\N", "?"),
    *("..", "...", "…"),  # of the World Bank, the OECD and the United Nations
    *(".", "._", *(f".{letter}" for letter in ascii_lowercase)),  # of Stata and SAS
)
MISSING_SPELLINGS = sorted({"", *(f(m) for m in _MARKERS for f in (str, str.lower, str.upper))})
_MISSING = frozenset(marker.lower() for marker in MISSING_SPELLINGS) | {"-nan"}

_SYMBOL = "[$€£¥₹%]"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_SYMBOL})? ?(?P<inner>[-+])?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf" ?(?P<after>{_SYMBOL})?(?P<minus>-)?(?(open)\))"
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_PLAIN = re.compile(r"[-+]?[0-9]+")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_LONGEST = 400  # the largest float, written out in full


def _digits_pattern(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{group}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"(?:\d+|{thousands}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_BARE = {
    ".": str.maketrans("", "", ",' "),
    ",": str.maketrans(",", ".", ".' "),
}


def is_missing(cell: str) -> bool:
    """Whether a cell of a numeric column says that there is no value."""
    return cell.strip(PADDING).lower() in _MISSING


def parse_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The value of a cell and its currency or per cent sign, or None if it is no number."""
    cell = cell.strip(PADDING)
    if len(cell) > _LONGEST:
        return None
    if _PLAIN.fullmatch(cell):
        return float(cell), ""
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None  # normalising would turn 10² into 102
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    found = _DRESSED.fullmatch(cell)
    if found is None:
        return (float(cell), "") if _INFINITY.fullmatch(cell) else None
    bracket, sign, before, inner, digits, exponent, after, minus = found.groups("")
    signs = bracket + sign + inner + minus
    if len(signs) > 1 or (before and after) or not _DIGITS[decimal].fullmatch(digits):
        return None
    if exponent and not digits.replace(decimal, "").isdigit():
        return None  # thousands are never grouped before an exponent
    power = int(exponent[1:] or 0) - 2 * (before + after == "%")
    size = float(f"{digits.translate(_BARE[decimal])}e{power}")
    return -size if signs in ("(", "-") else size, before + after


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
