"""The tallies of all the columns of levels, kept within the limits on memory."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables import limits
from lisampi.tables.cells.kinds import Kind, kind_of_counts, kind_of_type, numbers_with_unit
from lisampi.tables.cells.values import RETYPE
from lisampi.tables.survey.choices import Choices
from lisampi.tables.survey.level_tally import LevelTally
from lisampi.tables.table import Table


class LevelTallies:
    def __init__(self, table: Table, choices: Choices) -> None:
        names = [name for name in choices.of_kind(Kind.LEVEL) if name != choices.target.column]
        self.tallies = {name: LevelTally() for name in names}
        self._label, self._insisted = table.label, choices.roles.insisted
        self._guessed = {n for n in set(choices.guessed) & {*names} if _is_only_text(table, n)}
        self._kinds_at_excess: dict[str, Kind] = {}

    def add(self, codes: Mapping[str, NDArray]) -> None:
        for name, tally in self.tallies.items():
            tally.add(codes[name])
        self._enforce_limits()

    def merge(self, later: "LevelTallies") -> dict[str, NDArray[np.int32]]:
        self._kinds_at_excess = later._kinds_at_excess | self._kinds_at_excess
        codes = {name: tally.merge(later.tallies[name]) for name, tally in self.tallies.items()}
        self._enforce_limits()
        return codes

    def kinds_shown(self) -> dict[str, Kind]:
        """What whole columns of text are, where their first cells may have misled."""
        within_limits = (name for name in self.tallies if name not in self._kinds_at_excess)
        return {name: self._kind_shown(name) for name in within_limits} | self._kinds_at_excess

    def _kind_shown(self, name: str) -> Kind:
        counts = self.tallies[name].counts() if name in self._guessed else {}
        if example := numbers_with_unit(list(counts)):
            raise LisampiError(
                f"{self._label}: column {quoted(name)} holds numbers with a unit, such as "
                f"{quoted(example)}; remove the unit, {RETYPE}"
            )
        return kind_of_counts(counts) if counts else Kind.LEVEL

    def _enforce_limits(self) -> None:
        tallies = self.tallies
        for name, tally in tallies.items():
            if not tally.excess:
                continue
            if name not in self._kinds_at_excess:
                self._kinds_at_excess[name] = self._kind_shown(name)
            if self._kinds_at_excess[name] is Kind.LEVEL and name in self._insisted:
                raise LisampiError(
                    f"column {quoted(name)} has {tally.excess}; group its levels or leave it out"
                )
            tally.forget()
        if (
            sum(len(tally.codes) for tally in tallies.values()) > limits.MAX_LEVELS_IN_ALL
            or sum(t.characters for t in tallies.values()) > limits.MAX_LEVEL_CHARACTERS_IN_ALL
        ):
            largest = sorted(tallies, key=lambda name: -tallies[name].characters)
            raise LisampiError(
                f"the text columns together pass the limit of {limits.MAX_LEVELS_IN_ALL:,} levels "
                f"or {limits.MAX_LEVEL_CHARACTERS_IN_ALL:,} characters; --drop those that are "
                f"identifiers or free text, such as {listed(largest[:3])}"
            )


def _is_only_text(table: Table, name: str) -> bool:
    """Whether nothing but its cells made it levels."""
    typed = any(kind_of_type(part.types[name]) is Kind.LEVEL for part in table.parts)
    return table.holds_text(name) and not typed and not table.is_labelled(name)
