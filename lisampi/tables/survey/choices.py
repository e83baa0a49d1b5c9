"""How each column of a training table is to be read: guessed from its start, and revised."""

from dataclasses import dataclass, field, replace

from lisampi.spec.schema import LABELLED_ROLES, Companion, Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.cells.kinds import Kind, guess_kinds
from lisampi.tables.cells.values import StrayCell
from lisampi.tables.names import is_code_name, is_identifier_name
from lisampi.tables.options import Roles
from lisampi.tables.survey.classes import UnknownClass, find_classes
from lisampi.tables.survey.companions import two_labels
from lisampi.tables.survey.matching import ColumnRoles, assign_roles
from lisampi.tables.table import Table, UnreadableColumn


@dataclass
class Choices:
    """All that a reader of any stretch of the table must know."""

    roles: ColumnRoles
    target: Target  # with classes, if its cells are read as labels
    features: list[str]
    companions: dict[str, Companion] = field(default_factory=dict)
    kinds: dict[str, Kind] = field(default_factory=dict)  # of the target and the features
    unreadable: dict[str, str] = field(default_factory=dict)  # left out, with what each holds

    @property
    def guessed(self) -> list[str]:
        """The features whose kind the user has not given."""
        given = self.roles.categorical | self.roles.numeric
        return [name for name in self.features if name not in given]

    def of_kind(self, kind: Kind) -> list[str]:
        return [name for name in [self.target.column, *self.features] if self.kinds[name] is kind]


class Chooser:
    """A revision rests on a whole column, so the outcome does not hang on the order of the rows."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        assigned = assign_roles(table, roles)
        target = roles.bare_target(assigned.target, assigned.log)
        self.choices = choices = Choices(assigned, target, list(assigned.features))
        for name in [target.column, *assigned.features]:
            if (fault := table.fault_of(name)) and not self._leave_out(fault):
                raise fault
        choices.kinds = self._guess_kinds()
        self._settled: set[str] = set()  # their kinds will not be revised again
        self._classes_are_whole = False
        self._choose_target()
        for role, companion in assigned.companions.items():
            labels = two_labels(table, role, companion.column) if role in LABELLED_ROLES else None
            choices.companions[role] = replace(companion, labels=labels)

    def revise(self, kinds: dict[str, Kind]) -> bool:
        """Take what the whole of each column showed. Whether that changes anything."""
        now, unsettled = self.choices.kinds, set(self.choices.guessed) - self._settled
        changes = {n: kind for n, kind in kinds.items() if n in unsettled and kind is not now[n]}
        now.update(changes)
        # The tally of the next pass can still show levels to be numbers.
        self._settled |= {name for name, kind in changes.items() if kind is not Kind.LEVEL}
        return bool(changes)

    def work_around(self, fault: LisampiError) -> bool:
        """Whether there is another way to read the table, which avoids this fault."""
        if isinstance(fault, UnreadableColumn):
            return self._leave_out(fault)
        if isinstance(fault, UnknownClass) and not self._classes_are_whole:
            self._classes_are_whole = True
            self._choose_target()
            return True
        name = fault.column if isinstance(fault, StrayCell) else ""
        # Among invoice numbers, C536379 is no slip.
        if self.choices.kinds.get(name) is Kind.NUMBER and name in self.choices.guessed:
            if is_identifier_name(name) or is_code_name(name):
                self.choices.kinds[name] = Kind.LEVEL
                self._settled.add(name)
            return self.choices.kinds[name] is Kind.LEVEL
        return False

    def _leave_out(self, fault: UnreadableColumn) -> bool:
        choices = self.choices
        optional = fault.column in choices.features and fault.column not in choices.roles.insisted
        if optional:
            choices.features.remove(fault.column)
            choices.unreadable[fault.column] = fault.holds
        return optional

    def _guess_kinds(self) -> dict[str, Kind]:
        choices, roles = self.choices, self.choices.roles
        given = dict.fromkeys(roles.categorical, Kind.LEVEL)
        given |= dict.fromkeys(roles.numeric, Kind.NUMBER)
        while True:
            try:
                return given | guess_kinds(
                    self._table, [roles.target, *choices.guessed], roles.target
                )
            except UnreadableColumn as fault:
                if not self._leave_out(fault):
                    raise

    def _choose_target(self) -> None:
        table, roles, choices = self._table, self._roles, self.choices
        column, log = choices.target.column, choices.target.log
        kind = choices.kinds[column]
        if column in choices.roles.numeric or (
            table.is_labelled(column) and (log or roles.wants_numbers)
        ):
            kind = Kind.NUMBER
        if roles.wants_many_classes:
            kind = Kind.LEVEL
        classes = None if log else find_classes(table, column, kind, roles, self._classes_are_whole)
        choices.target = replace(choices.target, classes=classes)
        choices.kinds[column] = kind = Kind.LEVEL if classes else kind
        if kind is Kind.DATE:
            raise LisampiError(
                f"the target {quoted(column)} holds dates; turn them into numbers, such as days"
            )
        if kind is Kind.LEVEL and log:
            raise LisampiError(
                f"the target {quoted(column)} is not numeric, so it has no logarithm; drop log()"
            )
