"""One chain's regional tier on a team. A region belongs to one member, who gets all its rows."""

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import RegionSampler
from lisampi.parallel.comm import Comm
from lisampi.sampling.records import STATE, Arrays, Label, Record, parse_records
from lisampi.spec.forests import Forests
from lisampi.spec.priors import ForestPrior


class RegionalTier:
    """Every call is collective over the team."""

    def __init__(
        self,
        bins: NDArray[np.uint8],
        region_of_row: NDArray[np.uint16],
        regions: int,
        features: NDArray[np.uint8],
        prior: ForestPrior,
        team: Comm,
    ) -> None:
        self._team, self._trees, self.own = team, prior.trees, range(regions)
        if team.size > 1:
            self._plan_exchange(region_of_row, regions)
            region_of_row = self._to_owners(region_of_row) - np.uint16(self.own.start)
            own_bins = np.empty((len(bins), len(region_of_row)), np.uint8)
            for line, own_line in zip(bins, own_bins, strict=True):
                own_line[:] = self._to_owners(line)
            bins = own_bins
        self.sampler = RegionSampler(bins, region_of_row, len(self.own), features, prior)

    def start(self, state: Arrays, residual: NDArray[np.int32]) -> None:
        """`state` is that of all regions. The trees are taken from `residual`."""
        forests = Forests.among(state)
        own = forests.take(forests.offsets(self._trees), np.array(self.own, np.intp))
        mine = own._asdict() | {"streams": state["streams"][self.own.start : self.own.stop]}
        regional = self._to_owners(residual)
        self.sampler.start(mine, regional)
        self._from_owners(regional, residual)

    def weigh(self, steps: NDArray[np.uint16]) -> None:
        self.sampler.weigh(self._to_owners(steps))

    def sweep(self, residual: NDArray[np.int32], noise_variance: float) -> None:
        regional = self._to_owners(residual)
        self.sampler.sweep(regional, noise_variance)
        self._from_owners(regional, residual)

    def state(self) -> Arrays:
        """Of all regions, on the first member."""
        mine = Record(Label(STATE), self.sampler.state()).to_bytes()
        parts = list(parse_records(self._team.gather(np.frombuffer(mine, np.uint8)).tobytes()))
        names = (*Forests._fields, "streams") if parts else ()
        return {name: np.concatenate([part.arrays[name] for part in parts]) for name in names}

    def _plan_exchange(self, region_of_row: NDArray[np.uint16], regions: int) -> None:
        team = self._team
        sizes = np.bincount(region_of_row, minlength=regions).astype(np.int64)
        team.add_in_place(sizes)
        middles = np.cumsum(sizes) - sizes / 2
        owner = np.minimum(middles * team.size // sizes.sum(), team.size - 1).astype(np.int32)
        self.own = range(*np.searchsorted(owner, [team.rank, team.rank + 1]).tolist())
        owner_of_row = owner[region_of_row]
        self._sending_order = np.argsort(owner_of_row, kind="stable")
        self._returning_order = np.argsort(self._sending_order)
        self._sent = np.bincount(owner_of_row, minlength=team.size)
        one_each = np.ones(team.size, int)
        self._received = team.exchange(self._sent, one_each, one_each)

    def _to_owners(self, by_row: NDArray) -> NDArray:
        if self._team.size == 1:
            return by_row
        sent = by_row.take(self._sending_order, mode="clip")  # which skips the checks
        return self._team.exchange(sent, self._sent, self._received)

    def _from_owners(self, regional: NDArray[np.int32], residual: NDArray[np.int32]) -> None:
        if self._team.size > 1:
            returned = self._team.exchange(regional, self._received, self._sent)
            returned.take(self._returning_order, out=residual, mode="clip")
