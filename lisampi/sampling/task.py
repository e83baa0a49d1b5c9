"""One chain on one shard, advanced a few milliseconds at a time."""

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Sampler
from lisampi.parallel.comm import Comm
from lisampi.sampling.records import DRAWS, STATE, Record
from lisampi.sampling.shards import ShardRows
from lisampi.spec.forests import Forests
from lisampi.spec.priors import Density
from lisampi.spec.specification import Specification
from lisampi.support.errors import LisampiError

MOVE_COUNTS = 9


def first_state(spec: Specification, task: int) -> Record:
    """Stumps that add up to the target's mean, and a stream from (seed, shard, chain) alone."""
    options, scale = spec.options, spec.scale
    seeds = np.random.SeedSequence(options.seed, spawn_key=divmod(task, options.chains))
    words = np.r_[seeds.generate_state(1, np.uint64), np.zeros(MOVE_COUNTS, np.uint64)]
    level = 0 if spec.binary else (scale.mean - scale.center) / scale.unit
    return Record(
        STATE, task, 0, words, Forests.stumps(options.trees, round(level / options.trees))
    )


class Task:
    def __init__(
        self,
        spec: Specification,
        density: Density,
        features: NDArray[np.uint8],
        rows: ShardRows,
        team: Comm,
        state: Record,
    ) -> None:
        self.index, self.sweeps = state.task, state.position
        self._options = spec.options
        self._earlier_moves = state.words[1:]
        self._kept: list[tuple[Forests, NDArray[np.float64]]] = []
        self._sampler = Sampler(
            rows.bins,
            rows.target,
            features,
            density,
            first_row=rows.share.start,
            add_across_team=team.add_in_place if team.size > 1 else None,
        )
        self._sampler.start(state.forests, int(state.words[0]))

    @property
    def finished(self) -> bool:
        return self.sweeps == self._options.sweeps

    def advance(self, sweeps: int) -> int:
        """Returns the bytes of the draws that it kept."""
        options = self._options
        sweeps = min(sweeps, options.sweeps - self.sweeps)
        next_kept = options.burn + (self._draws_made() + 1) * options.thin - 1
        try:
            packed, sigma2 = self._sampler.run(sweeps, next_kept - self.sweeps, options.thin)
        except OverflowError as error:
            raise LisampiError(
                "the trees strayed beyond 32 times the target's range, so the prior on the leaves "
                "is too wide; raise --k, or use fewer --shards with cmc"
            ) from error
        self.sweeps += sweeps
        if not len(sigma2):
            return 0
        self._kept.append((Forests(*packed), sigma2))
        return self._kept[-1][0].nbytes

    def _draws_made(self) -> int:
        return max(self.sweeps - self._options.burn, 0) // self._options.thin

    def take_draws(self) -> bytes:
        if not self._kept:
            return b""
        forests, variances = zip(*self._kept, strict=True)
        self._kept = []
        words = np.concatenate(variances).view(np.uint64)
        first = self._draws_made() - len(words)
        return Record(DRAWS, self.index, first, words, Forests.join(forests)).to_bytes()

    def state(self) -> bytes:
        moves = self._earlier_moves + self._sampler.move_counts.astype(np.uint64)
        words = np.r_[np.array([self._sampler.stream], np.uint64), moves]
        forest = Forests(*self._sampler.forest())
        return Record(STATE, self.index, self.sweeps, words, forest).to_bytes()
