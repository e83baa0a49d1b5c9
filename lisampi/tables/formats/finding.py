"""From the files, folders and patterns that a user named to the files of a table."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import first_line, listed
from lisampi.tables.names import clean_name, natural_order

# What Spark, Hadoop, Dask and Databricks write beside the data.
_BOOKKEEPING = re.compile(
    r"_(SUCCESS|temporary|(common_|spark_)?metadata|(started|committed)_\w+)|.*(\.crc|_\$folder\$)"
)
_DOCUMENT = re.compile(
    r"(?i)(readme|licen[cs]e|manifest)(\.txt)?|thumbs\.db|desktop\.ini|~\$.*"
    r"|.*\.(md|json|ya?ml|log|html?|pdf|docx?|png|jpe?g|py|r|do|sh|md5|sha256|sas7bcat)"
)
# These keep the files of deleted and rewritten rows, and a log that says which files count.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_BRACES = re.compile(r"\{(?:([^{}]*,[^{}]*)|(\d{1,9})\.\.(\d{1,9}))\}")


@dataclass
class FoundFiles:
    paths: list[str] = field(default_factory=list)  # "-" is standard input
    folders: list[str] = field(default_factory=list)  # those that were read whole
    warnings: list[str] = field(default_factory=list)


def find_files(names: Sequence[str | Path]) -> FoundFiles:
    """A folder stands for the files that Arrow reads in it, a pattern for what a shell matches."""
    if not names:
        raise UsageError("no table was named; give at least one file")
    found = FoundFiles()
    for name in map(str, names):
        matches = _matches(name)
        if len(names) > 1 or matches != [name]:  # the shell may have expanded the pattern
            matches = [path for path in matches if not _is_bookkeeping(path)]
        paths = [path for match in matches for path in _files_in(match, found)]
        found.paths += dict.fromkeys(paths)  # ** matches both a folder and its files
    if not found.paths:
        raise LisampiError(f"there is no table in {listed(map(str, names))}; name its files")
    if len(found.paths) > 1:
        _skip_empty_files(found)
    _check_surroundings(found)
    return found


def partition_cells(path: str) -> dict[str, str | None]:
    """The columns that the folders of sales/region=West/part-0.parquet stand for."""
    folders = Path(os.path.abspath(path)).parent.parts if path != "-" else ()
    pairs = (folder.partition("=") for folder in folders)
    return {
        clean_name(unquote(key)): None if cell in (_NULL_PARTITION, "") else unquote(cell)
        for key, equals, cell in pairs
        if key and equals
    }


def is_skipped(name: str) -> bool:
    """Whether a file of this name is passed over in a folder that is read whole."""
    return _is_hidden(name) or bool(_DOCUMENT.fullmatch(name))


def _is_hidden(name: str) -> bool:
    return (name.startswith((".", "_")) and "=" not in name) or _is_bookkeeping(name)


def _matches(pattern: str) -> list[str]:
    if pattern == "-" or os.path.exists(pattern):
        return [pattern]
    if re.match(r"[a-z0-9]+://", pattern):
        raise LisampiError(f"{pattern} is not a local file; download it first")
    found = []
    for each in _without_braces(os.path.expanduser(pattern)):
        matched = [each] if os.path.exists(each) else []
        matched = matched or glob.glob(each.replace("[^", "[!"), recursive=True)
        if not matched:
            fault = "no file matches" if re.search(r"[*?]", each) else "there is no file"
            raise LisampiError(f"{fault} {each}; check the name and the folder")
        found += sorted(matched, key=natural_order)
    return found


def _without_braces(pattern: str) -> Iterator[str]:
    """part-{a,b} and part-{01..12}, spelt out."""
    braces = _BRACES.search(pattern)
    if braces is None:
        yield pattern
        return
    words, first, last = braces.groups()
    width = len(first) if first and first.startswith("0") else 0
    numbers = () if words else range(int(first), int(last) + 1) or [int(first)]
    for word in words.split(",") if words else (f"{n:0{width}}" for n in numbers):
        yield from _without_braces(pattern[: braces.start()] + word + pattern[braces.end() :])


def _is_bookkeeping(path: str) -> bool:
    return any(map(_BOOKKEEPING.fullmatch, Path(path).parts[-1:])) or "/_temporary/" in path


def _files_in(path: str, found: FoundFiles) -> list[str]:
    if path == "-" or not os.path.isdir(path):
        return [path]
    _refuse_versioned(path)
    found.folders.append(path)
    paths = sorted(_walk(path, ()), key=natural_order)
    documents = {each for each in paths if _DOCUMENT.fullmatch(os.path.basename(each))}
    if documents:
        found.warnings.append(f"skipped, as not part of the table: {listed(sorted(documents))}")
    return [each for each in paths if each not in documents]


def _walk(folder: str, above: tuple[str, ...]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in above:
        return  # a link back up
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise LisampiError(f"cannot read the folder {folder}: {first_line(error)}") from error
    for entry in entries:
        if not _is_hidden(entry.name):
            yield from _walk(entry.path, (*above, real)) if entry.is_dir() else [entry.path]


def _skip_empty_files(found: FoundFiles) -> None:
    """Spark writes a file of no bytes for a part without rows. So does a copy that failed."""
    empty = {path for path in found.paths if os.path.isfile(path) and not os.path.getsize(path)}
    if empty and len(empty) < len(found.paths):
        found.paths = [path for path in found.paths if path not in empty]
        found.warnings.append(f"skipped, as empty: {listed(sorted(empty))}")


def _check_surroundings(found: FoundFiles) -> None:
    """Look at the folders that the parts lie in, above any partitions."""
    homes = set()
    for path in found.paths if len(found.paths) > 1 or found.folders else ():
        folder = Path(path).parent
        while "=" in folder.name:
            folder = folder.parent
        homes.add(str(folder))
    for home in sorted(homes):
        _refuse_versioned(home)
        if os.path.isdir(os.path.join(home, "_temporary")):
            found.warnings.append(
                f"{home} holds a _temporary folder, so the job that wrote it may not have finished"
            )


def _refuse_versioned(folder: str) -> None:
    for sign, system in _VERSIONED.items():
        if glob.glob(os.path.join(glob.escape(folder), sign)):
            raise LisampiError(
                f"{folder} is a table of {system}, whose files include outdated rows; "
                "export its current version as plain Parquet"
            )
