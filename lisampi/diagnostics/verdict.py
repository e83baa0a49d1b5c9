"""The figures of `diagnostics`, the problems that they show, and a verdict in plain words."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lisampi.diagnostics.disagreement import (
    NOISE_LIMIT,
    Disagreement,
    distance_limit,
    shard_disagreement,
)
from lisampi.diagnostics.drift import Drift, drift_limit, noise_drift_of, tree_size_trace
from lisampi.diagnostics.heldout import ProbeFit
from lisampi.diagnostics.mean_check import MeanCheck
from lisampi.diagnostics.mixing import FEWEST_DRAWS, bulk_ess, monte_carlo_error, rhat
from lisampi.diagnostics.probe import Probe
from lisampi.spec.options import SMALL_SHARD_ROWS, FitOptions
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted, quoted

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.store.measurements import Diagnostics, PredictionMixing

# docs/diagnostics.md has the runs that these limits come from.
F_RHAT_LIMIT = 2.5
SIGMA2_RHAT_LIMIT, SIGMA2_SPREAD_LIMIT = 1.5, 0.25  # both must be passed
FEWEST_POOLED_DRAWS = 100
AGREEING_RHAT, ENOUGH_ESS = 1.05, 100
LISTED_SHARDS = 5


class Problem(NamedTuple):
    name: str
    fault: str
    evidence: str
    remedy: str


def diagnose(
    store: "Store", probe_draws: Floats, probe: Probe, fitted: ProbeFit | None
) -> "tuple[Diagnostics, list[str]]":
    """The `diagnostics` of a summary, and a warning for each problem."""
    from lisampi.store import measurements as stored

    spec, options = store.spec, store.spec.options
    sigma2 = store.sigma2[: options.chains]
    by_row = probe_draws.transpose(2, 0, 1).reshape(-1, *sigma2.shape)  # and by output
    traces = np.concatenate([sigma2[None], by_row])
    rhats, sizes = rhat(traces), bulk_ess(traces)
    noise_drift = noise_drift_of(store)
    size_drift = Drift.of(tree_size_trace(store))
    shards = shard_disagreement(store, probe.bins)
    rows = slice(len(fitted.mean) if fitted else 0)
    mean = fitted and MeanCheck.of(spec, fitted.mean, probe.target[rows], probe.numbers_at(rows))
    f = stored.PredictionMixing(
        rhat=_defined(rhats[1:], np.median),
        max_rhat=_defined(rhats[1:], np.max),
        ess=_defined(sizes[1:], np.median),
        min_ess=_defined(sizes[1:], np.min),
        mc_error=_defined(monte_carlo_error(traces[1:]), lambda each: np.mean(each**2) ** 0.5),
    )
    problems = [
        *_burn_in_problem(spec, noise_drift, size_drift),
        *_draws_problem(options),
        *_chains_problem(spec, sigma2, rhats[0], f),
        *_shards_problem(options, shards),
        *_mean_problem(spec, mean),
    ]
    diagnostics = stored.Diagnostics(
        _verdict(spec, problems, f),
        [problem.name for problem in problems],
        stored.NoiseMixing(_defined(rhats[0]), _defined(sizes[0])),
        f,
        stored.Drifts(_defined(noise_drift.change), _defined(size_drift.change)),
        stored.ShardAgreement(_defined(shards.distance), _defined(shards.noise), shards.shards),
        stored.Means(mean.predicted, mean.observed) if mean else stored.Means(),
    )
    return diagnostics, [f"{p.fault} ({p.evidence}); {p.remedy}" for p in problems]


def has_converged(rhat: float | None, ess: float | None) -> bool:
    """By the usual standard, which BART seldom meets."""
    return rhat is not None and ess is not None and rhat <= AGREEING_RHAT and ess >= ENOUGH_ESS


def _defined(values: Floats | float, summarise: Callable[[Floats], Any] = np.max) -> float | None:
    finite = np.extract(np.isfinite(values), values)
    return float(summarise(finite)) if len(finite) else None


def _burn_in_problem(spec: Specification, noise: Drift, size: Drift) -> Iterator[Problem]:
    signs = []
    if noise.exceeds(drift_limit(spec)) and noise.change < 0:
        signs.append(f"the noise variance fell by {-noise.change:.0%}")
    if size.exceeds(drift_limit(spec)) and size.change > 0:
        signs.append(f"the trees grew by {size.change:.0%}")
    if signs:
        burn = max(4 * spec.options.burn, FitOptions.burn)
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


def _chains_problem(
    spec: Specification, sigma2: Floats, sigma2_rhat: float, f: "PredictionMixing"
) -> Iterator[Problem]:
    signs = []
    by_chain = sigma2.mean(axis=1)
    if sigma2_rhat > SIGMA2_RHAT_LIMIT and np.ptp(by_chain) > SIGMA2_SPREAD_LIMIT * by_chain.min():
        signs.append(f"their noise variances run from {by_chain.min():.3g} to {by_chain.max():.3g}")
    # With regions each chain has a model of its own, so R-hat need not fall however long they run.
    if not spec.regional and f.rhat is not None and f.rhat > F_RHAT_LIMIT:
        signs.append(f"the median R-hat of f is {f.rhat:.1f}")
    if spec.regional and f.mc_error is not None and f.mc_error > mc_error_limit(spec.options):
        signs.append(f"a prediction's Monte Carlo error is {f.mc_error:.2f} of its posterior sd")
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


def _mean_problem(spec: Specification, mean: MeanCheck | None) -> Iterator[Problem]:
    if mean and mean.wrong:
        side = "high" if mean.predicted > mean.observed else "low"
        of_class = "" if mean.label is None else f", in the class {quoted(mean.label)}"
        yield Problem(
            "mean",
            f"the predictions are too {side} on average",
            f"{mean.predicted:.4g} for a mean target of {mean.observed:.4g}{of_class}",
            "raise --burn, or use --shards 1" if spec.regional else "use --method full",
        )


def mc_error_limit(options: FitOptions) -> float:
    """The error of chains that lie as far apart as F_RHAT_LIMIT would allow."""
    between = F_RHAT_LIMIT**2 - 1
    return (between / (options.chains + (options.chains - 1) * between)) ** 0.5


def _verdict(spec: Specification, problems: list[Problem], f: "PredictionMixing") -> str:
    options = spec.options
    faults = [f"{problem.fault}, so {problem.remedy}" for problem in problems]
    if options.algorithm.baseline:
        faults.append(f"{options.method} is only a baseline, so use modlisa or full")
    if faults:
        return f"Do not rely on this fit yet: {'; '.join(faults)}."
    if options.chains == 1:
        sentences = [
            "Usable for point predictions only: there is little drift after burn-in, but one chain "
            "cannot show what it has missed, and its credible intervals are too narrow; "
            "use --chains 4."
        ]
    else:
        sentences = _pooling_sentences(spec, f)
    small_shards = options.shard_count > 1 and spec.rows // options.shard_count < SMALL_SHARD_ROWS
    if small_shards and not spec.regional:
        sentences.append(
            "These checks cannot see the accuracy lost to small shards; lower --shards."
        )
    return " ".join(sentences)


def _pooling_sentences(spec: Specification, f: "PredictionMixing") -> list[str]:
    options = spec.options
    settled = "there is little drift after burn-in" + ", the shards agree" * (
        options.shard_count > 1
    )
    if f.mc_error is None or f.rhat is None or f.ess is None:
        return [f"Usable for predictions: {settled}, but f does not vary enough to judge mixing."]
    error = f"a prediction's Monte Carlo error is at least {f.mc_error:.2f} of its posterior sd"
    mixing = f"R-hat {f.rhat:.2f}, effective sample size {f.ess:,.0f}"
    if has_converged(f.rhat, f.ess):
        return [f"The chains agree ({mixing}): {settled}, and {error}."]
    apart = "differ, each having its own regions" if options.region_counts else "have not converged"
    return [
        f"Usable for predictions and pooled intervals, not as an exact posterior: {settled}, "
        f"and {error}.",
        f"The chains {apart} ({mixing}), so do not rely on one chain, on far tails, or on "
        f"differences smaller than that error; --chains {4 * options.chains} would halve it.",
    ]
