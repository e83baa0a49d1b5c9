"""A task is one chain on one shard. This kind has a single forest, as in the paper."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Sampler
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.sampling.records import DRAWS, STATE, Arrays, Label, Record
from lisampi.sampling.shards import ShardRows
from lisampi.spec.forests import Forests
from lisampi.spec.options import FitOptions
from lisampi.spec.priors import ForestPrior, forest_prior
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError


class Task(Protocol):
    """Every member of the task's team makes the same calls."""

    index: int
    sweeps: int

    def advance(self, sweeps: int) -> int:
        """Returns the bytes of the draws that it kept."""

    def take_draws(self) -> bytes:
        """This member's records of the draws kept since the last call."""

    def state(self) -> bytes:
        """A record from which any team can go on; empty on all members but the first."""


class Setting(NamedTuple):
    """What all tasks of a fit share."""

    spec: Specification
    noise_prior_rate: float
    closed: tuple[int, ...] = ()  # features on which no tree may split

    def features(self) -> NDArray[np.uint8]:
        features = self.spec.schema.features
        described = np.array([(f.bins, f.has_missing, f.categorical) for f in features], np.uint8)
        described[list(self.closed), :2] = 1, False
        return described

    def prior(self, trees: int, shard_rows: int) -> ForestPrior:
        return forest_prior(self.spec, shard_rows, trees, family_of(self.spec).half_range)

    def sampler(
        self, rows: ShardRows, shard_rows: int, prior: ForestPrior, team: Comm, output: int = 0
    ) -> Sampler:
        family, columns = family_of(self.spec), rows.columns(self.spec)
        likelihood = family.new_likelihood(
            columns, rows.share.start, shard_rows, self.noise_prior_rate, output
        )
        offset = family.center(output) + columns.get("offset", 0)
        if rows.first_stage is not None:
            offset = offset + rows.first_stage[:, output]
        return Sampler(
            rows.bins, self.features(), prior, likelihood, offset=offset, team=team.adder()
        )

    def starting_level(self) -> float:
        return family_of(self.spec).starting_level()


def first_state(seeds: np.random.SeedSequence, forests: int, trees: int, level: float) -> Arrays:
    """Stumps that add up to `level`, and a random stream for each forest."""
    stumps = Forests.stumps(forests * trees, round(level / trees))
    return stumps._asdict() | {"streams": seeds.generate_state(forests, np.uint64)}


def learn_shares(sampler: Sampler, options: FitOptions, sweeps_done: int) -> None:
    """With --sparse. A feature that loses its share seldom returns, so the trees look first."""
    if options.sparse:
        sampler.learn_shares(options.burn // 2 - sweeps_done)


def draws_made(options: FitOptions, sweeps: int) -> int:
    return max(sweeps - options.burn, 0) // options.thin


@contextmanager
def explaining_overflow() -> Iterator[None]:
    try:
        yield
    except OverflowError as error:
        raise LisampiError(
            "the trees strayed beyond 32 times the target's range, so the prior on the leaves "
            "is too wide; raise --k, or use fewer --shards with cmc"
        ) from error


class ShardTask:
    def __init__(
        self,
        setting: Setting,
        index: int,
        rows: ShardRows,
        shard_rows: int,
        team: Comm,
        saved: Record | None,
    ) -> None:
        self.index, self.sweeps = index, saved.label.position if saved else 0
        self._options, self._reports = setting.spec.options, team.is_root
        self._kept: list[tuple[Forests, Floats, Floats]] = []
        trees = setting.spec.tiers[0].trees
        shard, chain = divmod(index, setting.spec.chains)
        output, chain = divmod(chain, self._options.chains)
        prior = setting.prior(trees, shard_rows)
        self._sampler = setting.sampler(rows, shard_rows, prior, team, output)
        learn_shares(self._sampler, self._options, self.sweeps)
        # The stream depends on (seed, shard, chain) alone, so the order of classes does not matter.
        seeds = np.random.SeedSequence(self._options.seed, spawn_key=(shard, chain))
        self._sampler.start(
            saved.arrays if saved else first_state(seeds, 1, trees, setting.starting_level())
        )

    def advance(self, sweeps: int) -> int:
        options = self._options
        next_kept = options.burn + (draws_made(options, self.sweeps) + 1) * options.thin - 1
        with explaining_overflow():
            packed, sigma2 = self._sampler.run(sweeps, next_kept - self.sweeps, options.thin)
        self.sweeps += sweeps
        if not (len(sigma2) and self._reports):
            return 0
        self._kept.append((Forests(*packed), sigma2, self._sampler.kept_parameters))
        return self._kept[-1][0].nbytes

    def take_draws(self) -> bytes:
        if not self._kept:
            return b""
        forests, variances, parameters = zip(*self._kept, strict=True)
        self._kept, sigma2 = [], np.concatenate(variances)
        first = draws_made(self._options, self.sweeps) - len(sigma2)
        label = Label(DRAWS, self.index, first, len(sigma2))
        drawn = {"sigma2": sigma2, "parameters": np.concatenate(parameters)}
        return Record.of_draws(label, Forests.join(forests), **drawn).to_bytes()

    def state(self) -> bytes:
        if not self._reports:
            return b""
        return Record(Label(STATE, self.index, self.sweeps), self._sampler.state()).to_bytes()
