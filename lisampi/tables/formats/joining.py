"""Making one table of files that were written at different times, or by different programs."""

import os
from collections.abc import Sequence

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, listed
from lisampi.tables.formats.finding import FoundFiles, partition_cells
from lisampi.tables.names import NameFinder, is_index_name
from lisampi.tables.table import Part, Table, check_width


def join_parts(parts: Sequence[Part], found: FoundFiles) -> Table:
    """The columns come in the order in which they are first met, those of folders last."""
    cells = [partition_cells(path) for path in found.paths]
    keys = list(dict.fromkeys(key for own in cells for key in own))
    names = _stored_columns(parts, keys, lenient=bool(found.folders))
    for part, own in zip(parts, cells, strict=True):
        for key in keys:
            if key not in part.types:
                part.add_constant(key, own.get(key))
    keys = [key for key in keys if key not in names]
    # In runs/seed=1/train.csv the folder says where the table is, not what its rows hold.
    outside = {key for f in found.folders for key in partition_cells(os.path.join(f, "file"))}
    partitions = [
        key
        for key in keys
        if len({own.get(key) for own in cells}) > 1 or (found.folders and key not in outside)
    ]
    on_request = [key for key in keys if key not in partitions]
    table = Table(parts, names + partitions, partitions=partitions, on_request=on_request)
    check_width(table.label, len(table.names))
    _fill_absent_columns(table)
    return table


def _stored_columns(parts: Sequence[Part], keys: Sequence[str], lenient: bool) -> list[str]:
    first = parts[0]
    names = dict.fromkeys(first.names)
    for part in parts[1:]:
        if part.names == first.names:
            continue
        absent = NameFinder(name for name in names if name not in part.types)
        for name in [name for name in part.names if name not in names]:
            if (known := absent.find(name)) and known not in part.types:
                part.rename(name, known)
        _check_same_table(first, part, keys, lenient)
        names |= dict.fromkeys(name for name in part.names if not _is_index(part, name))
    in_all = (name for name in first.names if all(name in part.types for part in parts))
    odd_indexes = {name for name in first.names if _is_index(first, name)}.difference(in_all)
    return [name for name in names if name not in odd_indexes]


def _is_index(part: Part, name: str) -> bool:
    return name in part.nameless or is_index_name(name)


def _check_same_table(first: Part, other: Part, keys: Sequence[str], lenient: bool) -> None:
    """Columns may have been added or dropped. Both at once is likelier a new name, or a stray file.

    Within a folder that is allowed too, if most columns are shared.
    """

    def only_in(one: Part, two: Part) -> list[str]:
        lacking = (name for name in one.names if name not in two.types and name not in keys)
        return [name for name in lacking if not _is_index(one, name)]

    lacking, extra = only_in(first, other), only_in(other, first)
    shared = len(first.types.keys() & other.types.keys())
    explained = not (lacking and extra) or (lenient and shared > max(len(lacking), len(extra)))
    if (lacking or extra) and not (explained and first.named and other.named):
        faults = [f"lacks {listed(lacking)}"] * bool(lacking)
        faults += [f"has {listed(extra)}"] * bool(extra)
        raise LisampiError(
            f"the files have different columns: unlike {first.label}, {other.label} "
            f"{' and '.join(faults)}; give only files of one table, with the same header"
        )


def _fill_absent_columns(table: Table) -> None:
    lacking: dict[str, list[Part]] = {}
    for part in table.parts:
        for name in [name for name in table.names if name not in part.types]:
            part.add_constant(name, None)
            lacking.setdefault(name, []).append(part)
    if lacking:
        name, parts = next(iter(lacking.items()))
        table.warn(
            f"only some files have {listed(lacking)}, and the cells of the others count as "
            f"missing; {listed([name])} is absent from {counted(len(parts), 'file')}, "
            f"such as {parts[0].label}"
        )
