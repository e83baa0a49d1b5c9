"""Dates and times as people and spreadsheets spell them, as seconds since 1970 in UTC."""

import re
from datetime import date
from functools import lru_cache

from lisampi.spec.schema import DATE_ORDERS
from lisampi.tables.names import PADDING

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES, 1) for n in (3, 4, 9)}
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DAYS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/])(?P<second>\d\d?)(?P=mark){_YEAR}",
        # 1.2.10 is more likely a version than a date.
        rf"(?=\d\d\.\d\d\.|.*\d{{4}})(?P<first>\d\d?)\. ?(?P<second>\d\d?)\. ?{_YEAR}",
        rf"{_WEEKDAY}{_DAY}[- /]?{_NAME}[- /,]{{0,2}}{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY}(?:, ?|[- ]){_YEAR}",
        r"(?P<year>(?:19|20)\d\d)[-/m](?P<month>\d\d)",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
    )
]
_CLOCK = re.compile(
    r"(?:^|,? +|(?<=\d)t|(?<=[a-z]\d{4}):)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r" ?(am|pm)? ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.ASCII,
)
_DOTTED = re.compile(r"\s*\d\d?\. ?\d")
_SEASON = re.compile(r"\s*(?:19|20)(\d\d)[-/](\d\d)\s*")
_EPOCH = date(1970, 1, 1).toordinal()


def parse_date(cell: str, order: str) -> float | None:
    """None if the cell is no date. A time without a zone is in UTC; without a date, in 1970."""
    cell = cell.strip(PADDING).lower().replace("\u202f", " ")
    if not 4 <= len(cell) <= 60:
        return None
    clock = _CLOCK.search(cell) if ":" in cell else None
    day = cell[: clock.start()] if clock else cell
    days = _days(day, order) if day else 0
    microseconds = _microseconds(clock) if clock else 0
    if days is None or microseconds is None:
        return None
    return (days * 86_400_000_000 + microseconds) / 1e6


def is_date(cell: str) -> bool:
    return any(parse_date(cell, order) is not None for order in DATE_ORDERS)


def is_dotted(cell: str) -> bool:
    """As in 31.01.2024, which nearly all who write it start with the day."""
    return bool(_DOTTED.match(cell))


def lacks_century(cell: str) -> bool:
    day = _CLOCK.sub("", cell.strip(PADDING).lower().replace("\u202f", " "))
    return bool(day) and not re.search(r"\d{4}", day)


def is_season(cell: str) -> bool:
    """As in 2013-14. Of these, 2011-12 could also be a month."""
    years = _SEASON.fullmatch(cell)
    return years is not None and (int(years[1]) + 1) % 100 == int(years[2])


@lru_cache(maxsize=4096)
def _days(text: str, order: str) -> int | None:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _DAYS)), None)
    if found is None:
        return None
    fields = found.groupdict()
    if "first" in fields:
        pair = fields["first"], fields["second"]
        fields["day"], fields["month"] = pair if order == "dmy" else pair[::-1]
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    try:
        month = _MONTHS.get(fields["month"]) or int(fields["month"])
        return date(year, month, int(fields.get("day", 1))).toordinal() - _EPOCH
    except ValueError:
        return None


def _microseconds(clock: re.Match[str]) -> int | None:
    hour, minute, second, zone_hour, zone_minute = (int(clock[i] or 0) for i in (1, 2, 3, 7, 8))
    if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
        return None
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5] == "pm")
    zone = (60 * zone_hour + zone_minute) * (-1 if clock[6] == "-" else 1)
    fraction = int((clock[4] or "")[:6].ljust(6, "0"))
    return ((60 * hour + minute - zone) * 60 + second) * 1_000_000 + fraction
