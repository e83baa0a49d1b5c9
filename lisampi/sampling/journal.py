"""Rank 0 reads the draws back from the journal, in the store's order and in bounded pieces."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lisampi.parallel.placement import even_slice
from lisampi.sampling.checkpoint import Checkpoint, Entry
from lisampi.sampling.partition_search import Partitions
from lisampi.sampling.records import Arrays
from lisampi.sampling.stage import task_of
from lisampi.spec.forests import Forests
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError

REORDERED_BYTES = 1 << 25  # of one chain's regional forests at a time


class Journal:
    def __init__(self, spec: Specification, checkpoint: Checkpoint) -> None:
        self._spec, self._checkpoint, self._contents = spec, checkpoint, checkpoint.contents()

    def final_state(self, tier: int, shard: int, chain: int) -> Arrays:
        entry = self._contents.states.get(task_of(self._spec, tier, shard, chain))
        if entry is None or entry.label.position != self._spec.options.sweeps:
            raise self._incomplete()
        return self._checkpoint.read(entry).arrays

    def partitions(self) -> Partitions:
        if self._contents.partitions is None:
            raise self._incomplete()
        return Partitions.from_record(self._checkpoint.read(self._contents.partitions), self._spec)

    def sizes(self, tier: int) -> tuple[int, int]:
        """The leaves and the bytes of level sets in all the tier's forests."""
        labels = [entry.label for run in self._runs(tier) for entry in run]
        return sum(label.leaves for label in labels), sum(label.set_bytes for label in labels)

    def forests(self, tier: int) -> Iterator[tuple[Forests, Floats]]:
        """By shard, chain, region and draw; with the σ² of each, if the tier's task drew it."""
        for entries in self._runs(tier):
            if self._spec.tiers[tier].regions > 1:
                yield from self._by_region(tier, entries)
                continue
            for record in map(self._checkpoint.read, entries):
                yield record.forests, record.arrays.get("sigma2", np.empty(0))

    def parameters(self, tier: int) -> Floats:
        """The likelihood's, (shards, chains, draws, parameters), of a tier that has σ²."""
        records = (self._checkpoint.read(entry) for run in self._runs(tier) for entry in run)
        drawn = np.concatenate([record.arrays["parameters"] for record in records])
        runs = self._spec.tiers[tier].shards, self._spec.chains
        return drawn.reshape(*runs, self._spec.options.draws, drawn.shape[1])

    def some_draws(self, shard: int, chain: int, draws: NDArray[np.intp]) -> tuple[Forests, Floats]:
        """Of the first tier, with their σ²."""
        forests, sigma2 = [], []
        for entry in self._entries(0, shard, chain):
            wanted = draws - entry.label.position
            if len(wanted := wanted[(wanted >= 0) & (wanted < entry.label.draws)]):
                record = self._checkpoint.read(entry)
                offsets = record.forests.offsets(self._spec.tiers[0].trees)
                forests.append(record.forests.take(offsets, wanted))
                sigma2.append(record.arrays["sigma2"][wanted])
        return Forests.join(forests), np.concatenate(sigma2)

    def _runs(self, tier: int) -> Iterator[list[Entry]]:
        for shard in range(self._spec.tiers[tier].shards):
            for chain in range(self._spec.chains):
                yield self._entries(tier, shard, chain)

    def _entries(self, tier: int, shard: int, chain: int) -> list[Entry]:
        entries = self._contents.draws[task_of(self._spec, tier, shard, chain), tier]
        made = np.zeros(self._spec.tiers[tier].regions, int)
        for label in (entry.label for entry in entries):
            regions = made[label.first_region : label.first_region + label.regions]
            if len(regions) != label.regions or (regions != label.position).any():
                raise self._incomplete()
            regions += label.draws
        if (made != self._spec.options.draws).any():
            raise self._incomplete()
        return entries

    def _by_region(self, tier: int, entries: list[Entry]) -> Iterator[tuple[Forests, Floats]]:
        trees, regions = self._spec.tiers[tier].trees, self._spec.tiers[tier].regions
        passes = min(1 + sum(entry.record_bytes for entry in entries) // REORDERED_BYTES, regions)
        for wanted in (even_slice(regions, passes, index) for index in range(passes)):
            parts, owners = [], []
            for entry in entries:
                label = entry.label
                region = label.first_region + np.arange(label.draws * label.regions) % label.regions
                if len(kept := np.flatnonzero((wanted.start <= region) & (region < wanted.stop))):
                    forests = self._checkpoint.read(entry).forests
                    parts.append(forests.take(forests.offsets(trees), kept))
                    owners.append(region[kept])
            forests, order = Forests.join(parts), np.argsort(np.concatenate(owners), kind="stable")
            del parts
            yield forests.take(forests.offsets(trees), order), np.empty(0)

    def _incomplete(self) -> LisampiError:
        return LisampiError(f"{self._checkpoint.folder} lacks some draws; remove it and fit again")
