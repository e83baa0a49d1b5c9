"""Rank 0's way from the journal to the finished store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.assessment import assess
from lisampi.diagnostics.heldout import ProbeFit
from lisampi.diagnostics.hidden import Hidden
from lisampi.explanation.background import choose_background
from lisampi.families import family_of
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
    writer: "StoreWriter"
    store: "Store"  # its specification has what the fit learned
    tiers: list["_CopiedTier"]
    parameters: Floats  # of the likelihood: (chains, draws, parameters)
    hidden: Hidden | None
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
        sigma2, parameters = _combine(spec, journal, writer, [tier.sigma2 for tier in tiers])
        if spec.regional:
            for tier, by_chain in journal.partitions().by_tier.items():
                writer.write_partitions(tier, by_chain)
        if plan.propensity:
            writer.write_propensity(plan.propensity)

        typical = np.median(parameters.reshape(sigma2.size, -1), axis=0), float(sigma2.mean())
        spec = replace(spec, learned=family_of(spec).learned_from(*typical))
        writer.write_description(spec)
        if hidden := Hidden.of(writer.read_back(), journal, plan.folds, plan.probe):
            rows = slice(len(hidden.draws))
            known = plan.probe.target[rows], plan.probe.numbers_at(rows)
            spec = replace(spec, learned=family_of(spec).calibrated(hidden.draws, *known))
            writer.write_description(spec)
        return cls(plan, writer, writer.read_back(), tiers, parameters, hidden, started)

    def append_test_draws(self, draws: Floats) -> None:
        assert self.plan.test is not None
        self.writer.append_test_draws(family_of(self.store.spec).shaped(draws), self.plan.test.rows)

    def finish(self, fitted: ProbeFit | None, seconds: dict[str, float]) -> None:
        from lisampi.store.measurements import Measurements, Seconds

        plan, split_counts = self.plan, [tier.split_counts for tier in self.tiers]
        found = assess(self.store, plan.probe, fitted, self.hidden, split_counts, self.parameters)
        noise = found.errors.varying_noise
        self.writer.write_probe_draws(found.probe_draws)
        background = choose_background(self.store, plan.probe.bins, plan.probe.numbers)
        self.writer.write_background(background)
        self.writer.write_measurements(
            Measurements(
                noise_forest=noise and self.writer.write_noise(noise),
                seconds=Seconds(**seconds, store=time.monotonic() - self.started),
                background_rows=background.shape[1],
                split_counts=split_counts,
                inclusion=self.tiers[0].inclusion,
                parameters=found.parameters,
                heldout_loss=found.errors.loss,
                heldout_rmse=found.errors.rmse,
                calibrated_sigma2=found.errors.noise_variance,
                level_variances=found.level_variances,
                diagnostics=found.diagnostics,
                warnings=plan.warnings + found.warnings,
            )
        )


class _CopiedTier(NamedTuple):
    split_counts: list[int]  # by feature
    inclusion: list[float] | None
    sigma2: Floats  # if it came with the forests


def _copy_tier(
    spec: Specification, journal: Journal, writer: "StoreWriter", tier: int
) -> _CopiedTier:
    own, variances = spec.tiers[tier], []
    users = np.zeros(len(spec.schema.features)) if spec.options.sparse and not tier else None
    # The sampler's σ² is that of a row with the mean precision.
    precise = spec.weighting.unit if spec.weighting and spec.weighting.of_precisions else 1

    def forests() -> Iterator[Forests]:
        for piece, sigma2 in journal.forests(tier):
            variances.append(sigma2 * spec.scale.unit**2 * precise)
            if users is not None:
                ends = piece.offsets(own.trees)[1:-1, 2]
                for features in np.split(piece.split_features(), ends):
                    users[features] += 1  # once for each feature, however often it is listed
            yield piece

    counts = writer.write_tier(tier, forests(), *journal.sizes(tier))
    inclusion = None if users is None else (users / (own.forests * spec.forest_draws)).tolist()
    sigma2 = np.concatenate(variances).reshape(-1, spec.chains, spec.options.draws)
    return _CopiedTier(counts, inclusion, sigma2)


def _combine(
    spec: Specification, journal: Journal, writer: "StoreWriter", sigma2_by_tier: list[Floats]
) -> tuple[Floats, Floats]:
    """The shards' weights, by which their forests are combined whenever they are evaluated.

    Returns the whole model's draws of σ², and of the likelihood's other parameters.
    """
    rows, by_shard = deal_of(spec).shard_rows(), sigma2_by_tier[0]
    weights = shard_weights(spec.options.algorithm, np.array(rows), by_shard)
    moves = [
        [_move_counts(journal, shard, chain) for chain in range(spec.chains)]
        for shard in range(len(rows))
    ]
    writer.write_shards(rows, by_shard, weights, np.array(moves))
    last, weights = (joint_tiers(spec)[0], np.ones((1, 1, 1))) if spec.regional else (0, weights)
    sigma2 = (weights * sigma2_by_tier[last]).sum(axis=0)
    writer.write_sigma2(sigma2)
    if not family_of(spec).parameter_names:
        return sigma2, np.empty((*sigma2.shape, 0))
    parameters = (weights[..., None] * journal.parameters(last)).sum(axis=0)
    writer.write_parameters(parameters)
    return sigma2, parameters


def _move_counts(journal: Journal, shard: int, chain: int) -> NDArray[np.int64]:
    state = journal.final_state(0, shard, chain)
    return np.r_[state["proposed"], state["accepted"], state["capped"]]
