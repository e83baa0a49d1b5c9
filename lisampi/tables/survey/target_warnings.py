"""What a user should know of how the target was read."""

from collections.abc import Iterator

from lisampi.spec.schema import Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, joined, listed, quoted
from lisampi.tables.cells.levels import is_ordered
from lisampi.tables.options import Roles
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.classes import declared_order
from lisampi.tables.survey.features import labelled_value
from lisampi.tables.survey.outliers import outlier_warnings
from lisampi.tables.survey.readers import Findings
from lisampi.tables.survey.target import TargetSummary
from lisampi.tables.table import Table

_FEWEST_CLASS_ROWS = 3


def target_warnings(
    table: Table,
    roles: Roles,
    choices: Choices,
    target: Target,
    summary: TargetSummary,
    found: Findings,
) -> Iterator[str]:
    column, name, counts = choices.target.column, quoted(target.column), found.scan.counts
    if column in choices.roles.categorical:
        yield _declared_categorical(target)
    if counts.without_target:
        yield (
            f"left out {counted(counts.without_target, 'row')} of {counts.read:,}, as the target "
            f"{name} is missing, first at {found.where('missing')}"
        )
    if slips := [f"{quoted(a)} as {quoted(b)}" for a, b in found.scan.class_slips.items()]:
        yield f"took {joined(slips)} in the target {name}; recode it if they differ"
    if not choices.target.classes and not target.classes:
        yield from outlier_warnings(found, target)
        if example := labelled_value(table, column, found.measures.target):
            yield (
                f"the target {name} is fitted as numbers, though {example}; "
                "if that is no measurement, declare it missing in the file"
            )
    if target.classes and not roles.wants_many_classes:
        yield from _guessed_classes(table, column, roles, target, summary, counts.used)


def _declared_categorical(target: Target) -> str:
    name = quoted(target.column)
    if target.classes:
        return f"--categorical is for features; the target {name} has its classes without it"
    raise LisampiError(
        f"--categorical names the target {name}, which is read as numbers; give --outcome classes, "
        "or take it out of --categorical to fit the numbers"
    )


def _guessed_classes(
    table: Table, column: str, roles: Roles, target: Target, summary: TargetSummary, rows: int
) -> Iterator[str]:
    classes, name = target.classes or (), quoted(target.column)
    order = declared_order(table, column, classes)
    if len(classes) == 2 and roles.positive is None and order and order[-1] != classes[1]:
        yield (
            f"the model gives the probability of {quoted(classes[1])}, the later in the alphabet, "
            f"though {name} puts {quoted(order[-1])} last; give --positive to choose"
        )
    if len(classes) == 2:
        return
    if is_ordered(table.parts[0].types[column]):
        yield f"the order of the classes of {name} is not used; to use it, give --outcome ordered"
    if "none" in map(str.lower, classes):
        yield f"None was taken as a class of {name}; if it means missing, empty those cells"
    fewest = _FEWEST_CLASS_ROWS * sum(summary.class_counts) / rows
    if rare := [
        c for c, count in zip(classes, summary.class_counts, strict=True) if count < fewest
    ]:
        yield f"these classes of {name} have hardly any rows, and may be slips: {listed(rare)}"
