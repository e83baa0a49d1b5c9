"""Whether the chains had settled when burn-in ended.

Chains start from stumps, so until they settle their trees grow and σ² falls. R-hat hardly sees
this: all chains do it together, and it touches only their first draws.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.mixing import FEWEST_DRAWS
from lisampi.families import family_of
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store

MEASURED_TASKS = 4
MEASURED_NOISELESS_TASKS = 16  # with no σ², the size of the trees is the only sign

# docs/diagnostics.md has the runs that these limits come from.
DRIFT_LIMIT = 0.05
REGIONAL_DRIFT_LIMIT = 0.10  # regional trees keep tightening, and repair the shards' drift
CHANCE_ERRORS = 4.0


class Drift(NamedTuple):
    change: float  # from the first draw to the mean of the second half, as a share of the first
    standard_error: float

    @classmethod
    def of(cls, trace: Floats) -> "Drift":
        """Of a positive quantity, (chains, draws)."""
        chains, draws = trace.shape
        if draws < FEWEST_DRAWS or not (trace > 0).all():
            return cls(np.nan, np.nan)
        logs = np.log(trace)
        late = logs[:, draws // 2 :]
        change = late.mean() - logs[:, 0].mean()
        return cls(float(np.expm1(change)), float(late.std(ddof=1) / chains**0.5))

    def exceeds(self, limit: float) -> bool:
        """And by more than chance would."""
        limit = max(limit, CHANCE_ERRORS * self.standard_error)
        return bool(abs(np.log1p(self.change)) > limit)


def drift_limit(spec: Specification) -> float:
    return REGIONAL_DRIFT_LIMIT if spec.regional else DRIFT_LIMIT


def noise_drift_of(store: "Store") -> Drift:
    """Of σ² in the stage where it fell most. The second starts on a fit, and so settles sooner."""
    if not family_of(store.spec).has_noise:
        return Drift(np.nan, np.nan)
    traces = [store.sigma2, (store.weights * store.shard_sigma2).sum(axis=0)]
    return min(map(Drift.of, traces), key=lambda drift: drift.change)


def tree_size_trace(store: "Store") -> Floats:
    """(chains, draws): the leaves of a forest, summed over the first few shards."""
    options = store.spec.options
    tasks = MEASURED_TASKS if family_of(store.spec).has_noise else MEASURED_NOISELESS_TASKS
    first, chains = store.spec.leading_chains.start, min(options.chains, tasks)
    chosen = np.zeros(store.weights.shape, bool)
    chosen[: tasks // chains, first : first + chains] = True
    leaves = np.zeros((chains, options.draws))
    for piece in store.pieces(chosen):
        by_draw = piece.forests.leaves.reshape(len(piece.draws), -1)
        leaves[piece.chain - first, piece.draws] += by_draw.sum(axis=1)
    return leaves
