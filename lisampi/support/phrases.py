"""Pieces of messages that stay short and on one line, whatever a table holds."""

from collections.abc import Iterable, Sequence


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def joined(items: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def listed(names: Iterable[str], most: int = 8) -> str:
    return joined([name if _is_plain(name) else quoted(name) for name in names], most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def size(nbytes: float) -> str:
    for unit, name in ((1e12, "TB"), (1e9, "GB")):
        if nbytes >= unit:
            return f"{nbytes / unit:.1f} {name}"
    return f"{nbytes / 1e6:.0f} MB" if nbytes >= 1e7 else f"{nbytes / 1e6:.1f} MB"


def first_line(error: BaseException) -> str:
    """What a library said, without any bytes that it copied from a damaged file."""
    said = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return "".join(filter(str.isprintable, said.splitlines()[0]))[:160]


def _is_plain(name: str) -> bool:
    return 0 < len(name) <= 60 and name.isprintable() and "," not in name
