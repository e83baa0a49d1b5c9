"""The survey of the table, and the plan that rank 0 makes from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lisampi.diagnostics.probe import ASSESSED_ROWS, Probe
from lisampi.fitting import earlier_work
from lisampi.fitting.choices import (
    check_choices,
    costs_of_choices,
    default_shards,
    settled,
    specified,
)
from lisampi.fitting.reading.crew import Crew
from lisampi.fitting.reading.fingerprint import Fingerprint
from lisampi.fitting.request import Inputs, Request
from lisampi.sampling.checkpoint import Checkpoint, Manifest
from lisampi.sampling.hidden_rows import Folds
from lisampi.sampling.partition_search import Partitions, search_partitions
from lisampi.sampling.second_stage import places_in_second_stage
from lisampi.sampling.task import Setting
from lisampi.sampling.tiered_task import TierPlan
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import noise_prior_rate
from lisampi.spec.propensity import Propensity
from lisampi.spec.specification import Specification

if TYPE_CHECKING:
    from lisampi.tables import Block, Encoder, Survey


class TestTable(NamedTuple):
    blocks: "Encoder"
    rows: int
    fingerprint: str


@dataclass
class Plan:
    spec: Specification
    survey: "Survey"
    test: TestTable | None
    probe: Probe
    warnings: list[str]
    resumed: Manifest | None
    checkpoint_folder: Path
    already_stored: bool
    announced: int = 0  # of the warnings
    propensity: Propensity | None = None

    def finish_reading(self, fingerprint: Fingerprint) -> None:
        del self.survey  # it may hold parsed rows
        self.spec = replace(self.spec, fingerprint=fingerprint.text())
        earlier_work.check_resumable(self.spec, self.resumed, self.checkpoint_folder)

    def setting(self) -> Setting:
        return Setting(self.spec, noise_prior_rate(self.spec))

    @property
    def folds(self) -> Folds:
        return Folds.of(self.spec, min(len(self.probe.rows), ASSESSED_ROWS))

    def plan_tiers(self, setting: Setting, checkpoint: Checkpoint) -> TierPlan:
        """The partitions go into the journal, so that a resumed fit has the very same."""
        if saved := checkpoint.contents().partitions:
            partitions = Partitions.from_record(checkpoint.read(saved), self.spec)
        else:
            partitions = search_partitions(
                setting, self.probe.bins, self.probe.target, self.probe.numbers
            )
            checkpoint.append(partitions.to_record())
        hidden = self.probe.rows[: self.folds.count * self.folds.rows]
        return TierPlan(partitions, self.folds, places_in_second_stage(self.spec, hidden))


def plan_fit(request: Request, checkpoint: Checkpoint, ranks: int, crew: Crew) -> Plan:
    run, output = request.run, request.output
    earlier_work.check_output(request, checkpoint)
    inputs = request.open_inputs()
    if not run.dry_run:
        checkpoint.lock()
        earlier_work.check_output(request, checkpoint)  # the lock's last holder may have stored it
    resumed = checkpoint.manifest() if run.resume and checkpoint.exists else None

    survey, test, spec = _survey(inputs, request.options, crew)
    warnings = list(survey.warnings)
    warnings += (
        [f"in the test table, {warning}" for warning in test.blocks.warnings] if test else []
    )
    stored = run.resume and output.exists()
    stored = stored and earlier_work.is_stored(request, spec, lambda: _digest(survey.blocks())[1])
    earlier_shards = resumed and resumed.spec.options.shards
    spec = settled(spec, earlier_shards or default_shards(spec.rows, ranks))
    if not stored:
        check_choices(spec)
        warnings += costs_of_choices(spec)
        earlier_work.check_resumable(spec, resumed, checkpoint.folder)
    elif not run.dry_run:
        earlier_work.discard_if_stored(checkpoint, output)
    return Plan(spec, survey, test, Probe(spec), warnings, resumed, checkpoint.folder, stored)


def _survey(
    inputs: Inputs, options: FitOptions, crew: Crew
) -> "tuple[Survey, TestTable | None, Specification]":
    """The first pass. The specification has no tiers yet."""
    from lisampi.tables import Encoder, survey_table

    survey = survey_table(inputs.table, inputs.roles, crew if crew.enlist(inputs.table) else None)
    spec = specified(survey, inputs.roles.outcome, options)
    if inputs.test is None:
        return survey, None, spec
    # It is read through now, so that a bad cell is not found after hours of sampling.
    blocks = Encoder(survey.schema, inputs.test)
    test = TestTable(blocks, *_digest(blocks))
    return survey, test, replace(spec, test_fingerprint=test.fingerprint)


def _digest(blocks: "Iterable[Block]") -> tuple[int, str]:
    """The number of rows, and their fingerprint."""
    fingerprint, rows = Fingerprint(), 0
    for block in blocks:
        fingerprint.add(block)
        rows += block.bins.shape[1]
    return rows, fingerprint.text()
