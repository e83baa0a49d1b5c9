"""Rank 0's way from the journal to the finished store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.assessment import assess
from lisampi.diagnostics.heldout import ProbeFit
from lisampi.diagnostics.hidden import hidden_errors
from lisampi.fitting.planning import Plan
from lisampi.sampling.checkpoint import Checkpoint
from lisampi.sampling.journal import Journal
from lisampi.sampling.shards import deal_of
from lisampi.sampling.stage import joint_tiers
from lisampi.spec.combination import shard_weights
from lisampi.spec.forests import Forests
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store, StoreWriter


@dataclass
class StoreDraft:
    """A store that has its draws, and lacks what is measured from them."""

    plan: Plan
    journal: Journal
    writer: "StoreWriter"
    store: "Store"
    split_counts: list[list[int]]
    started: float

    @classmethod
    def of_draws(
        cls, plan: Plan, checkpoint: Checkpoint, output: Path, closing: ExitStack
    ) -> "StoreDraft":
        """The store appears at `output` when `closing` ends without an exception."""
        from lisampi.store import writing_store

        started, spec = time.monotonic(), plan.spec
        journal = Journal(spec, checkpoint)
        writer = closing.enter_context(writing_store(output, checkpoint.folder, spec))
        tiers = [_copy_tier(spec, journal, writer, tier) for tier in range(len(spec.tiers))]
        _combine(spec, journal, writer, [sigma2 for _, sigma2 in tiers])
        if spec.regional:
            for tier, by_chain in journal.partitions().by_tier.items():
                writer.write_partitions(tier, by_chain)
        split_counts = [counts for counts, _ in tiers]
        return cls(plan, journal, writer, writer.read_back(), split_counts, started)

    def append_test_draws(self, draws: Floats) -> None:
        assert self.plan.test is not None
        self.writer.append_test_draws(draws, self.plan.test.rows)

    def finish(self, fitted: ProbeFit | None, seconds: dict[str, float]) -> None:
        from lisampi.store.measurements import Measurements, Seconds

        plan, hidden = self.plan, None
        if plan.spec.regional:
            hidden = hidden_errors(plan.spec, self.journal, plan.folds, plan.probe.target)
        found = assess(self.store, plan.probe, fitted, hidden, self.split_counts)
        noise = found.errors.varying_noise
        self.writer.write_probe_draws(found.probe_draws)
        self.writer.write_measurements(
            Measurements(
                noise_forest=noise and self.writer.write_noise(noise),
                seconds=Seconds(**seconds, store=time.monotonic() - self.started),
                split_counts=self.split_counts,
                heldout_rmse=found.errors.rmse,
                calibrated_sigma2=found.errors.noise_variance,
                level_variances=found.level_variances,
                diagnostics=found.diagnostics,
                warnings=plan.warnings + found.warnings,
            )
        )


def _copy_tier(
    spec: Specification, journal: Journal, writer: "StoreWriter", tier: int
) -> tuple[list[int], Floats]:
    """Returns the splits by feature, and any σ² that came with the forests."""
    variances = []

    def forests() -> Iterator[Forests]:
        for piece, sigma2 in journal.forests(tier):
            variances.append(sigma2 * spec.scale.unit**2)
            yield piece

    counts = writer.write_tier(tier, forests(), *journal.sizes(tier))
    return counts, np.concatenate(variances).reshape(-1, spec.options.chains, spec.options.draws)


def _combine(
    spec: Specification, journal: Journal, writer: "StoreWriter", sigma2_by_tier: list[Floats]
) -> None:
    """The shards' weights, by which their forests are combined whenever they are evaluated."""
    options, rows, by_shard = spec.options, deal_of(spec).shard_rows(), sigma2_by_tier[0]
    weights = shard_weights(options.algorithm, np.array(rows), by_shard)
    moves = [
        [_move_counts(journal, shard, chain) for chain in range(options.chains)]
        for shard in range(len(rows))
    ]
    writer.write_shards(rows, by_shard, weights, np.array(moves))
    if spec.regional:
        writer.write_sigma2(sigma2_by_tier[joint_tiers(spec)[0]][0])
    else:
        writer.write_sigma2((weights * by_shard).sum(axis=0))


def _move_counts(journal: Journal, shard: int, chain: int) -> NDArray[np.int64]:
    state = journal.final_state(0, shard, chain)
    return np.r_[state["proposed"], state["accepted"], state["capped"]]
