"""The figures of `diagnostics`, the problems that they show, and a verdict in plain words."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.disagreement import (
    NOISE_LIMIT,
    Disagreement,
    distance_limit,
    shard_disagreement,
)
from lisampi.diagnostics.drift import Drift, tree_size_trace
from lisampi.diagnostics.mixing import FEWEST_DRAWS, bulk_ess, rhat
from lisampi.spec.methods import METHODS
from lisampi.spec.options import SMALL_SHARD_ROWS, FitOptions
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted

if TYPE_CHECKING:
    from lisampi.store import Store

# docs/diagnostics.md has the runs that these limits come from.
F_RHAT_LIMIT = 2.5
SIGMA2_RHAT_LIMIT, SIGMA2_SPREAD_LIMIT = 1.5, 0.25  # both must be passed
FEWEST_POOLED_DRAWS = 100
AGREEING_RHAT = 1.05
LISTED_SHARDS = 5


class Problem(NamedTuple):
    name: str
    fault: str
    evidence: str
    remedy: str


def diagnose(
    store: "Store", probe_draws: Floats, probe_bins: NDArray[np.uint8]
) -> tuple[dict[str, Any], list[str]]:
    """The `diagnostics` of a summary, and a warning for each problem."""
    options = store.spec.options
    traces = np.concatenate([store.sigma2[None], probe_draws.transpose(2, 0, 1)])
    rhats, sizes = rhat(traces), bulk_ess(traces)
    noise_drift = Drift(np.nan, np.nan) if store.spec.binary else Drift.of(store.sigma2)
    size_drift = Drift.of(tree_size_trace(store))
    shards = shard_disagreement(store, probe_bins)
    f = {
        "rhat": _defined(rhats[1:], np.median),
        "max_rhat": _defined(rhats[1:], np.max),
        "ess": _defined(sizes[1:], np.median),
        "min_ess": _defined(sizes[1:], np.min),
    }
    problems = [
        *_burn_in_problem(options, noise_drift, size_drift),
        *_draws_problem(options),
        *_chains_problem(store.sigma2, rhats[0], f["rhat"]),
        *_shards_problem(options, shards),
    ]
    diagnostics = {
        "verdict": _verdict(store.spec, problems, f["rhat"]),
        "problems": [problem.name for problem in problems],
        "sigma2": {"rhat": _defined(rhats[0]), "ess": _defined(sizes[0])},
        "f": f,
        "drift": {"sigma2": _defined(noise_drift.change), "tree_size": _defined(size_drift.change)},
        "shards": {
            "distance": _defined(shards.distance),
            "noise": _defined(shards.noise),
            "disagreeing": shards.shards,
        },
    }
    return diagnostics, [f"{p.fault} ({p.evidence}); {p.remedy}" for p in problems]


def _defined(values: Floats | float, summarise: Callable[[Floats], Any] = np.max) -> float | None:
    finite = np.extract(np.isfinite(values), values)
    return float(summarise(finite)) if len(finite) else None


def _burn_in_problem(options: FitOptions, noise: Drift, size: Drift) -> Iterator[Problem]:
    signs = []
    if noise.beyond_chance and noise.change < 0:
        signs.append(f"the noise variance fell by {-noise.change:.0%}")
    if size.beyond_chance and size.change > 0:
        signs.append(f"the trees grew by {size.change:.0%}")
    if signs:
        burn = max(4 * options.burn, FitOptions.burn)
        evidence = f"{' and '.join(signs)} after burn-in"
        yield Problem("burn_in", "the chains had not settled", evidence, f"raise --burn to {burn}")


def _draws_problem(options: FitOptions) -> Iterator[Problem]:
    if options.pooled_draws < FEWEST_POOLED_DRAWS or options.draws < FEWEST_DRAWS:
        draws = max(-(-FEWEST_POOLED_DRAWS // options.chains), FEWEST_DRAWS)
        yield Problem(
            "draws",
            "there are too few draws for intervals and checks",
            f"{counted(options.chains, 'chain')} of {options.draws}",
            f"raise --draws to {draws} or more",
        )


def _chains_problem(sigma2: Floats, sigma2_rhat: float, f_rhat: float | None) -> Iterator[Problem]:
    signs = []
    by_chain = sigma2.mean(axis=1)
    if sigma2_rhat > SIGMA2_RHAT_LIMIT and np.ptp(by_chain) > SIGMA2_SPREAD_LIMIT * by_chain.min():
        signs.append(f"their noise variances run from {by_chain.min():.3g} to {by_chain.max():.3g}")
    if f_rhat is not None and f_rhat > F_RHAT_LIMIT:
        signs.append(f"the median R-hat of f is {f_rhat:.1f}")
    if signs:
        remedy = "raise --burn, --thin and --chains"
        yield Problem("chains", "the chains found different fits", ", and ".join(signs), remedy)


def _shards_problem(options: FitOptions, found: Disagreement) -> Iterator[Problem]:
    if not found.shards:
        return
    if len(found.shards) == 1:
        others = "the other" if options.shard_count == 2 else "the others"
        fault = f"shard {found.shards[0]} disagrees with {others}"
    elif options.shard_count == 2:
        fault = "the two shards disagree with each other"
    else:
        more = len(found.shards) - LISTED_SHARDS
        named = ", ".join(map(str, found.shards[:LISTED_SHARDS]))
        fault = f"shards {named}{f' and {more:,} more' * (more > 0)} disagree with the others"
    signs = []
    if (distance := found.distance[found.shards].max()) > distance_limit(options):
        signs.append(f"f is {distance:.1f} times as far off as is usual")
    if (noise := found.noise[found.shards].max()) > NOISE_LIMIT:
        signs.append(f"the noise variance differs by a factor of {noise:.3g}")
    remedy = "look for wrong or extreme targets, or use --method full"
    yield Problem("shards", fault, ", and ".join(signs), remedy)


def _verdict(spec: Specification, problems: list[Problem], f_rhat: float | None) -> str:
    options = spec.options
    faults = [f"{problem.fault}, so {problem.remedy}" for problem in problems]
    if METHODS[options.method].baseline:
        faults.append(f"{options.method} is only a baseline, so use modlisa or full")
    if faults:
        return f"Do not rely on this fit yet: {'; '.join(faults)}."

    agreeing = ", and the shards agree" if options.shard_count > 1 else ""
    sentences = [f"No sign of trouble in the sampling: little drift after burn-in{agreeing}."]
    if options.chains == 1:
        sentences.append("One chain gives credible intervals that are too narrow; use --chains 4.")
    elif f_rhat is not None and f_rhat > AGREEING_RHAT:
        sentences.append(
            "The chains differ row by row, as is usual for BART; the intervals pool them."
        )
    if options.shard_count > 1 and spec.rows // options.shard_count < SMALL_SHARD_ROWS:
        sentences.append(
            "These checks cannot see the accuracy lost to small shards; lower --shards."
        )
    return " ".join(sentences)
