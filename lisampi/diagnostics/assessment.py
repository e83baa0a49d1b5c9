"""What a fit measures about itself before its store is closed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.heldout import ProbeFit, shard_errors
from lisampi.diagnostics.hidden import HiddenErrors
from lisampi.diagnostics.level_spread import level_variances
from lisampi.diagnostics.noise_fit import fit_noise
from lisampi.diagnostics.probe import Probe
from lisampi.diagnostics.summary import weighted_split_counts
from lisampi.diagnostics.verdict import diagnose
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.spec.noise import VaryingNoise
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.store.measurements import Diagnostics

TRACED_ROWS = 64


class Errors(NamedTuple):
    """Out of sample; None where no rows were held out."""

    rmse: float | None = None
    noise_variance: float | None = None  # calibrated on them, and averaged over the rows
    varying_noise: VaryingNoise | None = None


class Assessment(NamedTuple):
    errors: Errors
    level_variances: dict[int, float]
    probe_draws: Floats  # (chains, draws, traced rows)
    diagnostics: "Diagnostics"
    warnings: list[str]


def assess(
    store: "Store",
    probe: Probe,
    fitted: ProbeFit | None,
    hidden: HiddenErrors | None,
    split_counts: list[list[int]],
) -> Assessment:
    """On rank 0."""
    options, splits = store.spec.options, weighted_split_counts(store.spec, split_counts)
    traces = Predictor(Comm(), store, 1).evaluate(probe.bins[:, :TRACED_ROWS])
    probe_draws = traces.T.reshape(options.chains, options.draws, -1)
    diagnostics, warnings = diagnose(store, probe_draws, probe, fitted)
    return Assessment(
        _errors(store, probe, fitted, hidden, splits),
        level_variances(store, probe.bins, splits),
        probe_draws,
        diagnostics,
        warnings + _leaf_limit_warnings(store),
    )


def _errors(
    store: "Store",
    probe: Probe,
    fitted: ProbeFit | None,
    hidden: HiddenErrors | None,
    splits: Floats,
) -> Errors:
    if fitted and not store.spec.regional:
        return Errors(*shard_errors(fitted, probe.target))
    if not (fitted and hidden):
        return Errors()
    if not family_of(store.spec).has_noise:
        return Errors(hidden.mean_square**0.5)
    bins, target = probe.bins[:, : len(fitted.mean)], probe.target[: len(fitted.mean)]
    noise = fit_noise(store.spec, bins, target, (fitted.mean, fitted.variance), hidden, splits)
    return Errors(hidden.mean_square**0.5, float(np.mean(noise.variance(bins, fitted.mean))), noise)


def _leaf_limit_warnings(store: "Store") -> list[str]:
    refused = int(store.moves[..., -1].sum())
    if not refused:
        return []
    return [f"trees met the limit of 255 leaves {refused:,} times; raise --trees or --beta"]
