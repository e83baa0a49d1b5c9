"""Rank 0's first pass over the table, and what it decides from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from lisampi.diagnostics.probe import Probe
from lisampi.sampling.checkpoint import Checkpoint, Manifest
from lisampi.sampling.shards import Fingerprint
from lisampi.spec.methods import METHODS
from lisampi.spec.options import SMALL_SHARD_ROWS, FitOptions, RunOptions
from lisampi.spec.priors import scale_of
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.files import check_writable
from lisampi.support.phrases import counted

if TYPE_CHECKING:
    from lisampi.tables import Block, Roles, Table

FEWEST_CMC_ROWS = 3  # in a shard; with fewer, the tempered posterior of σ² is improper
RARE_SHARE, ENOUGH_RARE_ROWS = 0.1, 1000  # in a shard; see docs/binary.md


@dataclass(frozen=True)
class Inputs:
    table: "Table"
    roles: "Roles"
    test: "Table | None" = None


class Plan:
    def __init__(
        self,
        open_inputs: Callable[[], Inputs],
        options: FitOptions,
        run: RunOptions,
        output: Path,
        checkpoint: Checkpoint,
        ranks: int,
    ) -> None:
        from lisampi.tables import Encoder, survey_table

        self._run, self._output, self._checkpoint = run, output, checkpoint
        self._check_output()
        inputs = open_inputs()
        if not run.dry_run:
            checkpoint.lock()
            self._check_output()  # the job that held the lock may have just stored its fit
        self.resumed: Manifest | None = None
        if run.resume and checkpoint.exists:
            self.resumed = checkpoint.manifest()

        self.survey = found = survey_table(inputs.table, inputs.roles)
        binary = found.schema.target.classes is not None
        target = found.target
        scale = scale_of(target.minimum, target.maximum, target.mean, target.sd, binary)
        self.spec = Specification(options, found.schema, scale, found.rows)
        self.warnings = list(found.warnings)
        self.test = Encoder(found.schema, inputs.test) if inputs.test else None
        self.test_rows = self._check_test_table()

        self.already_stored = run.resume and output.exists() and self._is_stored()
        earlier_shards = self.resumed and self.resumed.spec.options.shards
        self.spec = self._with_shards(earlier_shards or self._default_shards(ranks))
        if not self.already_stored:
            self._check_shards()
            self.warnings += _sharding_costs(self.spec)
            self._check_resumable(self.spec)
        self.probe = Probe(self.spec)

    def blocks(self) -> "Iterator[Block]":
        """The second pass. By its end the spec has its fingerprint."""
        fingerprint = Fingerprint()
        for block in self.survey.blocks():
            fingerprint.add(block)
            self.probe.add(block)
            yield block
        self.spec = replace(self.spec, fingerprint=fingerprint.text())
        self._check_resumable(self.spec)

    def describe(self) -> list[str]:
        options = self.spec.options
        shard_rows = self.spec.rows // options.shard_count
        return [
            *self.survey.describe(),
            f"Method: {options.method}, {counted(options.shard_count, 'shard')} of "
            f"{counted(shard_rows, 'row')}, {counted(options.chains, 'chain')} of "
            f"{counted(options.sweeps, 'sweep')}, {counted(options.trees, 'tree')}.",
        ]

    def _check_output(self) -> None:
        run = self._run
        check_writable(self._output)
        if self._output.exists() and not self._output.is_file():
            raise LisampiError(f"{self._output} is not an ordinary file; choose another output")
        if run.overwrite or run.resume or run.dry_run:
            return
        if self._output.exists():
            raise LisampiError(f"{self._output} exists; add --overwrite, or choose another output")
        if self._checkpoint.exists:
            raise LisampiError(
                f"{self._checkpoint.folder} holds an unfinished fit; add --resume to continue it, "
                "or --overwrite to start again"
            )

    def _check_test_table(self) -> int:
        """Read it through now, so that a bad cell is not found after hours of sampling."""
        if self.test is None:
            return 0
        fingerprint, rows = Fingerprint(), 0
        for block in self.test:
            fingerprint.add(block)
            rows += block.bins.shape[1]
        self.spec = replace(self.spec, test_fingerprint=fingerprint.text())
        self.warnings += [f"in the test table, {warning}" for warning in self.test.warnings]
        return rows

    def _with_shards(self, unless_given: int | None) -> Specification:
        options = self.spec.options
        shards = 1 if options.method == "full" else options.shards or unless_given
        return replace(self.spec, options=replace(options, shards=shards))

    def _default_shards(self, ranks: int) -> int:
        return max(min(ranks, self.spec.rows // SMALL_SHARD_ROWS), 1)

    def _check_shards(self) -> None:
        options, rows = self.spec.options, self.spec.rows
        shards, method = options.shard_count, METHODS[options.method]
        most = rows // FEWEST_CMC_ROWS if method.tempers_prior else rows
        if shards > max(most, 1):
            raise LisampiError(
                f"{counted(rows, 'row')} cannot fill {shards:,} shards; "
                f"lower --shards to {max(most, 1):,} or less"
            )
        if method.baseline and self.spec.binary:
            raise UsageError(
                f"--method {options.method} does not fit a binary outcome; use modlisa or full, "
                "or add --outcome continuous"
            )
        if method.baseline:
            self.warnings.append(
                f"{options.method} is a baseline for comparison, and its intervals are not to be "
                "trusted; use modlisa or full for real work"
            )

    def _check_resumable(self, spec: Specification) -> None:
        if self.resumed and (differences := spec.differences(self.resumed.spec)):
            raise LisampiError(
                f"cannot resume from {self._checkpoint.folder}: {', and '.join(differences)}; "
                "go back to the earlier data and options, or remove that folder to start afresh"
            )

    def _is_stored(self) -> bool:
        """Whether the output holds this very fit. Another is refused, unless overwritten."""
        from lisampi.store import Store

        try:
            stored = Store.open(self._output).spec
        except LisampiError as error:
            differences = [str(error).partition("; ")[0]]
        else:
            asked = self._with_shards(stored.options.shards)
            differences = asked.differences(stored)
            if not differences:
                fingerprint = Fingerprint()
                for block in self.survey.blocks():
                    fingerprint.add(block)
                differences = replace(asked, fingerprint=fingerprint.text()).differences(stored)
            if asked.test_fingerprint != stored.test_fingerprint:
                differences.append("--test differs")
        if differences and not self._run.overwrite:
            raise LisampiError(
                f"{self._output} does not hold this fit: {', and '.join(differences)}; "
                "add --overwrite, or choose another output"
            )
        return not differences


def _sharding_costs(spec: Specification) -> Iterator[str]:
    if spec.options.shard_count == 1:
        return
    rows = spec.rows // spec.options.shard_count
    if rows < SMALL_SHARD_ROWS:
        yield (
            f"shards of {counted(rows, 'row')} are small (under {SMALL_SHARD_ROWS:,}) and can "
            "cost accuracy; lower --shards, or use --method full"
        )
    if spec.binary:
        share = min(spec.scale.mean, 1 - spec.scale.mean)
        if share < RARE_SHARE and share * rows < ENOUGH_RARE_ROWS:
            yield (
                f"a shard has about {counted(round(share * rows), 'row')} of the rare class, so "
                "its probability will be understated; use --method full"
            )
