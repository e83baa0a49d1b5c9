"""Held-out predictions at no cost to the posterior: rows are hidden only for part of burn-in.

A chain starts without some rows' outcomes, averages its predictions of them once it has settled,
and then takes them in. Each pair of chains hides the same rows, which shows what pooling gains.
A hidden row has the weight 0 or, where the likelihood has no weights, an imputed outcome.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisampi._ext.sampler import Sampler, Weighted, impute
from lisampi.parallel.comm import Comm
from lisampi.parallel.placement import Share
from lisampi.sampling import schedule
from lisampi.spec.specification import Specification

MOST_FOLDS = 4


@dataclass(frozen=True)
class Folds:
    """Consecutive runs of a random sample of the rows."""

    count: int
    rows: int  # in each
    watched: range  # the sweeps whose predictions are averaged; the rows come in after them

    @classmethod
    def of(cls, spec: Specification, sampled_rows: int) -> "Folds":
        options = spec.options
        watched = range(
            int(schedule.WATCHED_FROM * options.burn), int(schedule.REVEALED_AT * options.burn)
        )
        count = min(max(options.chains // 2, 1), MOST_FOLDS)
        rows = min(int(schedule.HIDDEN_SHARE * spec.rows), sampled_rows // count)
        return cls(count, rows if watched else 0, watched)

    def of_chain(self, chain: int) -> int:
        return chain // 2 % self.count

    def places(self, fold: int) -> slice:
        return slice(fold * self.rows, (fold + 1) * self.rows)


class HiddenRows:
    def __init__(
        self,
        sampler: Sampler,
        rows: NDArray[np.int64],
        share: Share,
        watched: range,
        sums: NDArray[np.int64] | None,
    ) -> None:
        """`rows` are those of the whole team, and `sums` what `self.sums` gave before a restart."""
        self._sampler, self._watched = sampler, watched
        self._held_here = (share.start <= rows) & (rows < share.stop)
        self._rows = rows[self._held_here] - share.start
        likelihood = sampler.likelihood
        concealed = likelihood.weights if isinstance(likelihood, Weighted) else likelihood.response
        self._known: NDArray = concealed[self._rows]
        self._weightless = False
        self._sums = np.zeros(len(self._rows), np.int64) if sums is None else sums[self._held_here]

    def before_sweep(self, sweep: int, key: int) -> None:
        sampler, rows = self._sampler, self._rows
        if isinstance(sampler.likelihood, Weighted):
            if self._weightless != (sweep < self._watched.stop):
                self._weightless = not self._weightless
                sampler.likelihood.set_weights(rows, 0 if self._weightless else self._known)
        elif sweep < self._watched.stop:
            impute(sampler.likelihood, sampler.residual, rows, key)
        elif sweep == self._watched.stop:
            sampler.residual[rows] += self._known - sampler.likelihood.response[rows]
            sampler.likelihood.response[rows] = self._known

    def after_sweep(self, sweep: int) -> None:
        if sweep in self._watched:
            response, residual = self._sampler.likelihood.response, self._sampler.residual
            self._sums += response[self._rows] - residual[self._rows]

    def sums(self, team: Comm) -> NDArray[np.int64]:
        """Collective. Of each row's fitted response, over the watched sweeps so far."""
        sums = np.zeros(len(self._held_here), np.int64)
        sums[self._held_here] = self._sums
        team.add_in_place(sums)
        return sums
