"""How each column of a training table is to be read: guessed from its start, and revised."""

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import quoted
from lisampi.tables.cells.kinds import Kind, guess_kinds
from lisampi.tables.cells.values import StrayCell
from lisampi.tables.names import is_code_name, is_identifier_name
from lisampi.tables.options import Roles
from lisampi.tables.survey.classes import UnknownClass, find_classes, too_many_classes
from lisampi.tables.survey.matching import assign_roles
from lisampi.tables.survey.target import check_kind
from lisampi.tables.table import Table, UnreadableColumn


class ColumnChoices:
    """A revision rests on a whole column, so the outcome does not hang on the order of the rows."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table = table
        self.roles = assigned = assign_roles(table, roles)
        self.features = list(assigned.features)
        self.unreadable: dict[str, str] = {}  # left out, with what each holds
        for name in [assigned.target, *assigned.features]:
            if (fault := table.fault_of(name)) and not self._leave_out(fault):
                raise fault
        self.kinds = self._guess_kinds()
        self._settled: set[str] = set()  # their kinds will not be revised again
        target = assigned.target
        wants_numbers = assigned.log or roles.wants_numbers
        if target in assigned.numeric or (wants_numbers and table.is_labelled(target)):
            self.kinds[target] = Kind.NUMBER
        self._classes_are_whole = False
        self.classes = None if assigned.log else self._find_classes()
        if self.classes:
            self.kinds[target] = Kind.LEVEL
        check_kind(target, self.kinds[target], assigned.log)

    @property
    def guessed(self) -> list[str]:
        """The features whose kind the user has not given."""
        given = self.roles.categorical | self.roles.numeric
        return [name for name in self.features if name not in given]

    def of_kind(self, kind: Kind) -> list[str]:
        return [name for name in [self.roles.target, *self.features] if self.kinds[name] is kind]

    def revise(self, kinds: dict[str, Kind]) -> bool:
        """Take what the whole of each column showed. Whether that changes anything."""
        open_ = set(self.guessed) - self._settled
        changes = {n: kind for n, kind in kinds.items() if n in open_ and kind is not self.kinds[n]}
        self.kinds |= changes
        # The tally of the next pass can still show levels to be numbers.
        self._settled |= {name for name, kind in changes.items() if kind is not Kind.LEVEL}
        return bool(changes)

    def work_around(self, fault: LisampiError) -> bool:
        """Whether there is another way to read the table, which avoids this fault."""
        if isinstance(fault, UnreadableColumn):
            return self._leave_out(fault)
        if isinstance(fault, UnknownClass) and not self._classes_are_whole:
            self._classes_are_whole = True
            self.classes = self._find_classes()
            return True
        if isinstance(fault, StrayCell) and self.kinds.get(name := fault.column) is Kind.NUMBER:
            # Among invoice numbers, C536379 is no slip.
            self._settled.discard(name)
            if (is_identifier_name(name) or is_code_name(name)) and self.revise({name: Kind.LEVEL}):
                self._settled.add(name)
                return True
        return False

    def _leave_out(self, fault: UnreadableColumn) -> bool:
        optional = fault.column in self.features and fault.column not in self.roles.insisted
        if optional:
            self.features.remove(fault.column)
            self.unreadable[fault.column] = fault.holds
        return optional

    def _guess_kinds(self) -> dict[str, Kind]:
        roles = self.roles
        given = dict.fromkeys(roles.categorical, Kind.LEVEL) | dict.fromkeys(
            roles.numeric, Kind.NUMBER
        )
        while True:
            try:
                return given | guess_kinds(self._table, [roles.target, *self.guessed], roles.target)
            except UnreadableColumn as fault:
                if not self._leave_out(fault):
                    raise

    def _find_classes(self) -> tuple[str, ...] | None:
        target = self.roles.target
        found = find_classes(self._table, target, self.kinds[target], self._classes_are_whole)
        if found and len(found.labels) > 2:
            whole = find_classes(self._table, target, Kind.LEVEL, read_all=True)
            raise too_many_classes(target, whole or found)
        return found and found.labels

    def check_declared_target(self, classes: tuple[str, ...] | None) -> list[str]:
        """--categorical is for features. On the target it must not pass without a word."""
        target = self.roles.target
        if target not in self.roles.categorical:
            return []
        if classes is None:
            raise LisampiError(
                f"--categorical names the target {quoted(target)}, which is read as numbers, and "
                "a target of more than two classes cannot be fitted; take it out of --categorical "
                "to fit the numbers, or recode it as two classes"
            )
        return [f"--categorical is for features; the target {quoted(target)} is binary without it"]
