"""One chain of the second stage: its priors, its burn-in, and its records."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import RandomStream
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.sampling import schedule
from lisampi.sampling.hidden_rows import Folds, HiddenRows
from lisampi.sampling.partition_search import Partitions
from lisampi.sampling.records import DRAWS, STATE, Arrays, Label, Record, part_of, under
from lisampi.sampling.regional_tier import RegionalTier
from lisampi.sampling.shards import ShardRows
from lisampi.sampling.stage import joint_tiers, shard_tasks
from lisampi.sampling.task import (
    Setting,
    draws_made,
    explaining_overflow,
    first_state,
    learn_shares,
)
from lisampi.sampling.tiered_sampler import TieredSampler
from lisampi.spec.forests import Forests
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import ForestPrior
from lisampi.spec.propensity import EFFECT_ALPHA, EFFECT_BETA, TREATMENT, UNTREATED_REGION
from lisampi.spec.tiers import most_leaves
from lisampi.support.arrays import Floats


class TierPlan(NamedTuple):
    """What rank 0 decides for the second stage from its sample of the rows."""

    partitions: Partitions
    folds: Folds
    hidden_rows: NDArray[np.int64]  # fold after fold, by their place in the stage's rows


class TieredTask:
    def __init__(
        self,
        setting: Setting,
        plan: TierPlan,
        index: int,
        rows: ShardRows,
        team: Comm,
        saved: Record | None,
    ) -> None:
        spec = setting.spec
        if any(tier.of_effect for tier in spec.tiers):
            setting = setting._replace(closed=(TREATMENT,))
        self.index, self.sweeps = index, saved.label.position if saved else 0
        self._setting, self._plan, self._team = setting, plan, team
        self._output, self._chain = divmod(index - shard_tasks(spec), spec.options.chains)
        self._tiers = joint_tiers(spec)
        self._kept: list[tuple[list[Forests], float, Floats]] = []
        state = saved.arrays if saved else self._first_state()

        whole = setting.sampler(rows, spec.rows, self._prior(self._tiers[0]), team, self._output)
        learn_shares(whole, spec.options, self.sweeps)
        regional = [self._regional_tier(tier, rows) for tier in self._tiers[1:]]
        self._sampler = TieredSampler(
            whole, regional, RandomStream(state["own_stream"].item()), team
        )
        with explaining_overflow():
            whole.start(state)
        for tier, sampler in zip(self._tiers[1:], regional, strict=True):
            sampler.start(part_of(state, f"tier{tier}"), whole.residual)
        if saved:
            for forests, variance in zip(self._sampler.tiers, state["leaf_variances"], strict=True):
                forests.leaf_variance = variance
        self._set_regional_shares(state.get("regional_shares"))
        hidden = plan.hidden_rows[plan.folds.places(plan.folds.of_chain(self._chain))]
        sums = state.get("hidden_sums")
        self._hidden = HiddenRows(whole, hidden, rows.share, plan.folds.watched, sums)

    def advance(self, sweeps: int) -> int:
        options, kept_bytes = self._setting.spec.options, 0
        with explaining_overflow():
            for _ in range(sweeps):
                self._sweep(self.sweeps, options.burn)
                self.sweeps += 1
                if self.sweeps > options.burn and (self.sweeps - options.burn) % options.thin == 0:
                    kept_bytes += self._keep_draw()
        return kept_bytes

    def _sweep(self, sweep: int, burn: int) -> None:
        sampler = self._sampler
        sampler.whole.search_rules(
            sweep < schedule.SEARCH_ENDS_AT * burn and sweep % schedule.SEARCH_EVERY == 0
        )
        self._hidden.before_sweep(sweep, sampler.stream.bits())
        sampler.sweep(with_regions=sweep >= schedule.REGIONS_JOIN_AT * burn)
        self._hidden.after_sweep(sweep)
        # Only in burn-in, since the shares' draw takes no account of the regional trees.
        if sweep < burn and (sparse := sampler.whole.sparse) and sparse.concentration:
            self._set_regional_shares(sparse.expected_shares.copy())

    def _set_regional_shares(self, shares: Floats | None) -> None:
        self._regional_shares = shares
        if shares is not None:
            for tier in self._sampler.regional:
                tier.sampler.set_shares(shares)

    def _keep_draw(self) -> int:
        forests = [Forests(*tier.packed()) for tier in self._sampler.tiers]
        likelihood = self._sampler.whole.likelihood
        self._kept.append((forests, likelihood.sigma2, likelihood.parameters.copy()))
        return sum(forest.nbytes for forest in forests)

    def take_draws(self) -> bytes:
        if not self._kept:
            return b""
        by_draw, sigma2, parameters = zip(*self._kept, strict=True)
        self._kept = []
        whole, *regional = map(Forests.join, zip(*by_draw, strict=True))
        first = draws_made(self._setting.spec.options, self.sweeps) - len(sigma2)
        label, records = Label(DRAWS, self.index, first, len(sigma2), self._tiers[0]), []
        if self._team.is_root:
            drawn = {"sigma2": np.array(sigma2), "parameters": np.array(parameters)}
            records.append(Record.of_draws(label, whole, **drawn))
        for tier, sampler, forests in zip(
            self._tiers[1:], self._sampler.regional, regional, strict=True
        ):
            if own := sampler.own:
                place = label._replace(tier=tier, first_region=own.start, regions=len(own))
                records.append(Record.of_draws(place, forests))
        return b"".join(record.to_bytes() for record in records)

    def state(self) -> bytes:
        sampler = self._sampler
        state = dict(sampler.whole.state())
        for tier, regional in zip(self._tiers[1:], sampler.regional, strict=True):
            state |= under(f"tier{tier}", regional.state())
        state |= {
            "own_stream": np.array(sampler.stream.state, np.uint64),
            "leaf_variances": np.array([tier.leaf_variance for tier in sampler.tiers]),
            "hidden_sums": self._hidden.sums(self._team),
        }
        if self._regional_shares is not None:
            state["regional_shares"] = self._regional_shares
        record = Record(Label(STATE, self.index, self.sweeps), state)
        return record.to_bytes() if self._team.is_root else b""

    def _first_state(self) -> Arrays:
        """Each region has its own stream, from (seed, chain, tier, region) alone."""
        spec = self._setting.spec

        def seeds(*key: int) -> np.random.SeedSequence:
            return np.random.SeedSequence(spec.options.seed, spawn_key=(0, self._chain, *key))

        state = {"own_stream": seeds(0, 0).generate_state(1, np.uint64)}
        whole, level = self._tiers[0], 0 if shard_tasks(spec) else self._setting.starting_level()
        state |= first_state(seeds(whole), 1, spec.tiers[whole].trees, level)
        for index in self._tiers[1:]:
            tier = spec.tiers[index]
            state |= under(f"tier{index}", first_state(seeds(index), tier.regions, tier.trees, 0))
        return state

    def _prior(self, index: int) -> ForestPrior:
        spec = self._setting.spec
        tier = spec.tiers[index]
        prior = self._setting.prior(tier.trees, spec.rows)
        if tier.of_effect:
            splits = EFFECT_ALPHA * (1.0 + np.arange(len(prior.splits))) ** -EFFECT_BETA
            prior = replace(prior, splits=splits, stops=1 - splits)
        if index == 0:
            return prior
        unexplained = self._plan.partitions.residual_sds[self._output]
        if index == self._tiers[0] or tier.of_effect:
            unexplained = family_of(spec).spread()
        # --k narrows this prior as it does the first tier's.
        sd = schedule.STARTING_SHARE * unexplained * FitOptions.k / spec.options.k
        return replace(
            prior,
            leaf_variance=max(sd**2 / tier.trees, 1.0),
            most_leaves=most_leaves(tier, spec.rows),
        )

    def _regional_tier(self, index: int, rows: ShardRows) -> RegionalTier:
        partition = self._plan.partitions.by_tier[index][
            self.index - shard_tasks(self._setting.spec)
        ]
        tier = RegionalTier(
            rows.bins,
            partition.regions_of(rows.bins, rows.share.rows),
            self._setting.spec.tiers[index].regions,
            self._setting.features(),
            self._prior(index),
            self._team,
        )
        if self._setting.spec.tiers[index].of_effect and UNTREATED_REGION in tier.own:
            tier.sampler.leave_idle(UNTREATED_REGION - tier.own.start)
        return tier
