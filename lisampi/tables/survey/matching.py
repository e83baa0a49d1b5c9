"""Which of a table's columns play which role: as a user names them, or as a schema does."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from lisampi.spec.schema import Companion, Schema
from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import counted, listed, quoted
from lisampi.tables.names import NameFinder, is_index_name
from lisampi.tables.options import COMPANION_OPTIONS, Roles
from lisampi.tables.table import Table


@dataclass(frozen=True)
class ColumnRoles:
    """Roles, with each column under its own name."""

    target: str
    log: bool
    features: list[str]
    categorical: set[str]
    numeric: set[str]
    insisted: set[str]  # the user named these, so they are never left out
    indexes: list[str]  # left out unread
    companions: dict[str, Companion]


def find_columns(table: Table, wanted: Sequence[str], purpose: str) -> list[str]:
    names = NameFinder([*table.names, *table.on_request])
    found = []
    for name in map(str, wanted):
        column = names.find_or_count(name)
        if column is None:
            advice = names.suggest(name)
            if name.strip() in table.parts[0].first_row:
                advice = "its first row looks like data; give --header if it holds names"
            elif name.strip() == "0":
                advice = "positions count from 1"
            elif not table.named and not table.in_memory:
                advice = f"it has no header, so give a position from 1 to {len(table.names)}"
            if len(table.names) == 1 and table.parts[0].separator:
                advice = "it was read as a single column, so give its --separator"
            raise LisampiError(f"{table.label} has no column {quoted(name)} ({purpose}); {advice}")
        if names.find(name) is None and table.parts[0].unproven_header:
            raise LisampiError(
                f"{purpose} {name} is a position, and the first row of {table.label} "
                f"({listed(table.names, 4)}) may be names or data; give --header or --no-header"
            )
        found.append(column)
    return list(dict.fromkeys(found))


def find_column_or_log(table: Table, wanted: str, purpose: str) -> tuple[str, bool]:
    """The column that `price` or `log(price)` names, and whether its logarithm is meant."""
    logged = re.fullmatch(r"\s*log\s*\((.+)\)\s*", wanted, re.IGNORECASE | re.DOTALL)
    if NameFinder(table.names).find(wanted):
        logged = None  # a column may itself be called log(price)
    return find_columns(table, [logged[1] if logged else wanted], purpose)[0], bool(logged)


def find_companions(table: Table, wanted: Mapping[str, str | None]) -> dict[str, Companion]:
    """`wanted` goes by the options' names, and the result by role."""
    found = {}
    for role, option in COMPANION_OPTIONS.items():
        if (name := wanted.get(option)) is not None:
            column, log = find_column_or_log(table, str(name), f"--{option}")
            if log and role != "offset":
                raise UsageError(f"--{option} takes a column as it is; drop log()")
            found[role] = Companion(column, log, apart=column in table.apart)
    return found


def assign_roles(table: Table, roles: Roles) -> ColumnRoles:
    target, log = find_column_or_log(table, str(roles.target), "--target")
    companions = find_companions(table, vars(roles))
    dropped = set(find_columns(table, roles.drop, "--drop"))
    categorical = set(find_columns(table, roles.categorical, "--categorical"))
    numeric = set(find_columns(table, roles.numeric, "--numeric"))
    if both := sorted(numeric & categorical):
        raise UsageError(f"{listed(both)} cannot be both --numeric and --categorical; choose one")
    chosen = find_columns(table, roles.features or (), "--features")
    if target in chosen or target in dropped:
        option = "--features" if target in chosen else "--drop"
        raise UsageError(f"{quoted(target)} is the target; take it out of {option}")
    insisted = categorical | numeric | set(chosen)
    for role, companion in companions.items():
        if companion.column == target or companion.column in chosen:
            other = "the target" if companion.column == target else "a feature"
            raise UsageError(
                f"{quoted(companion.column)} is named in --{COMPANION_OPTIONS[role]}, so it cannot "
                f"also be {other}; copy the column if both are meant"
            )
        dropped.add(companion.column)
    requested = [name for name in table.on_request if name in insisted]
    offered = [*table.names, *requested] if roles.features is None else chosen
    features = [name for name in offered if name != target and name not in dropped]
    first = table.parts[0]
    indexes = [
        name
        for name in ([] if table.in_memory else features)
        if name not in insisted
        and (is_index_name(name) or (name == first.names[0] and name in first.nameless))
    ]
    features = [name for name in features if name not in indexes]
    return ColumnRoles(target, log, features, categorical, numeric, insisted, indexes, companions)


def match_schema(schema: Schema, table: Table, with_target: bool) -> dict[str, str]:
    """The table's column for each feature, and for the target and companions that it has."""
    features = [feature.name for feature in schema.plain_features]
    target = schema.target.column
    wanted = [*features, target, *(companion.column for companion in schema.companions.values())]
    of_folders = [*table.partitions, *table.on_request]
    stored = [
        name for name in table.names if name not in {table.target_name, *table.apart, *of_folders}
    ]
    offered = [*stored, *of_folders]
    found = _match_names(schema, offered if table.named else of_folders, wanted)
    if not table.named:
        found |= _match_positions(schema, table, stored, of_folders)
    if absent := [name for name in features if name not in found]:
        unclaimed = NameFinder(set(offered) - set(found.values()) - {target})
        advice = unclaimed.suggest(absent[0])
        raise LisampiError(
            f"{table.label} lacks the model's feature{'s' * (len(absent) > 1)} {listed(absent)}; "
            + (advice if advice.endswith("?") else "give every column that the fit used")
        )
    if table.target_name is not None:
        found[target] = table.target_name
    if with_target and target not in found:
        raise LisampiError(
            f"{table.label} lacks the target {quoted(target)}; give a table that has it"
        )
    event = schema.companions.get("event")
    if event and not with_target and event.column not in found and "event" not in table.given:
        found.pop(target, None)  # a time means nothing without it
    return found


def match_companions(
    schema: Schema, table: Table, found: Mapping[str, str], with_target: bool, weighted: bool
) -> dict[str, Companion]:
    """The companions to read, each with the table's own column. `found` is from `match_schema`."""
    overruled = find_companions(table, table.given)
    for role in overruled.keys() - schema.companions.keys():
        raise UsageError(f"the model was fitted without {COMPANION_OPTIONS[role]}; leave it out")
    matched = {}
    for role, trained in schema.companions.items():
        if role == "event" and not with_target:
            continue
        lacks = f"{table.label} lacks the model's {role} {quoted(trained.column)}"
        if given := overruled.get(role):
            matched[role] = replace(given, labels=trained.labels)
        elif trained.column in found:
            matched[role] = replace(trained, column=found[trained.column])
        elif role != "weight":
            keyword = f", or give {role}=" * table.in_memory
            raise LisampiError(f"{lacks}; give a table that has it{keyword}")
        elif weighted:
            table.warn(f"{lacks}, so its rows count equally")
    return matched


def _match_names(schema: Schema, offered: list[str], wanted: list[str]) -> dict[str, str]:
    # Another letter case will do, unless that spelling was a different column in training.
    exact, known = set(offered), {*schema.columns, *wanted}
    others = NameFinder(name for name in offered if name not in known)
    unmatched = NameFinder(name for name in wanted if name not in exact)
    found = {name: name for name in wanted if name in exact}
    for name in unmatched.names:
        if (column := others.find(name)) and unmatched.find(column) == name:
            found[name] = column
    return found


def _match_positions(
    schema: Schema, table: Table, offered: list[str], named: list[str]
) -> dict[str, str]:
    """`named` are the columns that have names all the same."""
    apart = [companion.column for companion in schema.companions.values() if companion.apart]
    columns = [name for name in schema.columns if name not in named and name not in apart]
    features = [feature.name for feature in schema.plain_features if feature.name not in named]
    if features and any(set(features) <= set(part.first_row) for part in table.parts):
        raise LisampiError(
            f"the first row of {table.label} looks like data, yet it holds the names of the "
            "model's features; give --header or --no-header"
        )
    inputs = [name for name in columns if name != schema.target.column]
    orders = [inputs, features] if table.in_memory else [columns, inputs, features]
    for order in orders:
        if len(order) == len(offered):
            if not table.in_memory and order != offered:
                table.parts[0].warn(f"the columns of {table.label} were taken as {listed(order)}")
            return dict(zip(order, offered, strict=True))
    widths = " or ".join(f"{n:,}" for n in sorted({len(order) for order in orders} - {0}))
    one_row = "; give a single row as X.reshape(1, -1)" * (table.in_memory and len(offered) == 1)
    raise LisampiError(
        f"{table.label} has {counted(len(offered), 'unnamed column')}, but the model expects "
        f"{widths}; give {listed(inputs or features)} in this order, or name the columns{one_row}"
    )
