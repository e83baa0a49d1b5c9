"""Finding the column that a user means."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from lisampi.support.phrases import listed

PADDING = " \t\r\n\v\f\0\xa0\u2007\u202f\u200b\u3000\ufeff"

# What pandas, readr and Arrow call a row index that was saved without a name.
_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|__null_dask_index__|rownames")
_IDENTIFIER = re.compile(r"(?i:(.*[_. -])?id|row_?(id|num|number)?|index)|.*[a-z](Id|ID)")
_CODE = re.compile(r"(?i:(.*[_. -])?(code|zip|fips|(zip|post|postal)code))|.*[a-z]Code")
_DATE = re.compile(r"(?i:(.*[_. -])?(date|day|datum|dob)([_. -].*)?)|.*[a-z]Date")


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip(PADDING))


def is_index_name(name: str) -> bool:
    return bool(_INDEX.fullmatch(name))


def is_identifier_name(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name))


def is_code_name(name: str) -> bool:
    return bool(_CODE.fullmatch(name))


def is_date_name(name: str) -> bool:
    return bool(_DATE.fullmatch(name))


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts x2 before x10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(piece) * (i % 2), piece) for i, piece in enumerate(pieces)]


class NameFinder:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = set(self.names)
        self._folded: dict[str, list[str]] = {}
        for name in self.names:
            self._folded.setdefault(name.casefold(), []).append(name)

    def find(self, wanted: str) -> str | None:
        """The column of this name, in any letter case if that leaves only one."""
        wanted = clean_name(wanted)
        if wanted in self._exact:
            return wanted
        alike = self._folded.get(wanted.casefold(), [])
        return alike[0] if len(alike) == 1 else None

    def find_or_count(self, wanted: str) -> str | None:
        """As `find`, but a number that is no column's name is a position, counting from 1."""
        found = self.find(wanted)
        if found is None and re.fullmatch(r"[1-9][0-9]{0,5}", wanted.strip()):
            return self.names[int(wanted) - 1] if int(wanted) <= len(self.names) else None
        return found

    def suggest(self, wanted: str) -> str:
        close = difflib.get_close_matches(wanted.casefold()[:200], self._folded, n=3)
        if close:
            return f"did you mean {listed(n for key in close for n in self._folded[key])}?"
        return f"its columns are {listed(self.names, 12)}"
