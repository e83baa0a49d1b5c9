"""The check, made by every command that writes a file, that nothing of value is lost by it."""

import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables.formats.finding import FoundFiles, find_files, is_skipped

_HDF5 = b"\x89HDF\r\n\x1a\n"


def check_output(
    output: str | Path, inputs: Sequence[str | Path] = (), *, may_replace_store: bool = False
) -> None:
    """Refuse an output that is an input, by any name or pattern, or that holds a fitted model."""
    found = _existing(inputs)
    written = _identity(1 if str(output) == "-" else output)
    if written and written in (_identity(0 if path == "-" else path) for path in found.paths):
        what = "standard output" if str(output) == "-" else output
        raise UsageError(f"{what} is also an input, and would be lost; choose another output")
    if str(output) == "-":
        return
    for folder in _folders_that_would_read(Path(output), found.folders):
        raise UsageError(
            f"{output} would become part of the table in the folder {folder}; "
            "choose an output outside it"
        )
    if written and not may_replace_store and _may_be_store(Path(output)):
        raise UsageError(
            f"{output} holds a fitted model, or an HDF5 file that cannot be told from one, and "
            "would be lost; choose another output, or delete it first"
        )


def _existing(inputs: Sequence[str | Path]) -> FoundFiles:
    """An input that cannot be found is for its reader to report."""
    found = FoundFiles()
    for name in inputs:
        with suppress(LisampiError):
            own = find_files([name])
            found.paths += own.paths
            found.folders += own.folders
    return found


def _identity(file: str | Path | int) -> tuple[int, int] | None:
    """The same for all the names of an ordinary file."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _folders_that_would_read(output: Path, folders: Iterable[str]) -> Iterable[str]:
    place = output.parent.resolve() / output.name
    for folder in folders:
        root = Path(folder).resolve()
        below = place.relative_to(root).parts if place.is_relative_to(root) else ()
        if below and not any(map(is_skipped, below)):
            yield folder


def _may_be_store(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            if file.read(len(_HDF5)) != _HDF5:
                return False
            import h5py

            with h5py.File(file) as opened:
                return {"format", "format_version", "description"} <= set(opened.attrs)
    except (OSError, ValueError, RuntimeError, KeyError):
        return path.suffix.lower() == ".h5"
