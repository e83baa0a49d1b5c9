"""A fit's errors out of sample, and the noise that they imply."""

from typing import NamedTuple

import numpy as np

from lisampi.diagnostics.heldout import SMALLEST_NOISE_SHARE, ProbeFit
from lisampi.diagnostics.hidden import Hidden, HiddenErrors, hidden_errors
from lisampi.diagnostics.noise_fit import fit_noise
from lisampi.diagnostics.probe import Probe
from lisampi.families import family_of
from lisampi.spec.noise import VaryingNoise
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats


class Errors(NamedTuple):
    """None where no rows were held out, or the outcome has no such thing."""

    rmse: float | None = None
    noise_variance: float | None = None  # calibrated on them, and averaged over the rows
    varying_noise: VaryingNoise | None = None
    loss: float | None = None


def heldout_errors(
    spec: Specification,
    probe: Probe,
    fitted: ProbeFit | None,
    hidden: Hidden | None,
    splits: Floats,
) -> Errors:
    family = family_of(spec)
    if fitted and not spec.regional:
        errors, predicted = _shard_errors(spec, probe, fitted), fitted.mean
    elif fitted and hidden:
        errors = _regional_errors(spec, probe, fitted, hidden_errors(spec, hidden, probe), splits)
        predicted = family.expected(hidden.draws.copy()).mean(axis=-1)
    else:
        return Errors()
    if family.loss_name == "rmse":
        return errors
    rows = slice(len(predicted))
    loss = family.loss(predicted, probe.target[rows], probe.numbers_at(rows))
    return errors._replace(loss=float(loss))


def _shard_errors(spec: Specification, probe: Probe, fitted: ProbeFit) -> Errors:
    family, weights = family_of(spec), probe.numbers.get("weight")
    if (squares := family.squared_errors(fitted.mean, probe.target)) is None:
        return Errors()

    def mean(values: Floats) -> float:
        return float(np.average(values.reshape(len(values), -1).sum(axis=1), weights=weights))

    error = max(
        mean(squares) - family.square_share * mean(fitted.sampling_error), mean(squares) / 2
    )
    if family.has_noise and not family.calibrates_noise:
        return Errors(error**0.5)
    variance = max(
        error - family.square_share * mean(fitted.variance), SMALLEST_NOISE_SHARE * error
    )
    if weights is not None and spec.weighting and spec.weighting.of_precisions:
        variance *= float(weights.mean())  # for a weight of 1
    return Errors(error**0.5, variance)


def _regional_errors(
    spec: Specification, probe: Probe, fitted: ProbeFit, hidden: HiddenErrors | None, splits: Floats
) -> Errors:
    if hidden is None:
        return Errors()
    rmse = hidden.mean_square**0.5
    if not family_of(spec).calibrates_noise:
        return Errors(rmse)
    mean, variance, rows, held = (
        fitted.mean,
        fitted.variance,
        slice(len(fitted.mean)),
        slice(len(hidden.squares)),
    )
    bins, target, weights = (
        probe.bins[:, rows],
        probe.target[rows],
        probe.numbers_at(rows).get("weight"),
    )
    if weights is not None and spec.weighting and spec.weighting.of_precisions:
        # As if every row had a weight of 1.
        target, variance = mean + (target - mean) * np.sqrt(weights), variance * weights
        hidden, weights = hidden._replace(squares=hidden.squares * weights[held]), None
    noise = fit_noise(spec, bins, target, (mean, variance), hidden, splits)
    if weights is not None:
        # Its shape is the rows' own, and its level that of those whom they stand for.
        ratios = hidden.squares / (noise.variance(bins[:, held], mean[held]) + variance[held])
        if ratios.any():
            factor = np.average(ratios, weights=weights[held]) / ratios.mean()
            noise = noise._replace(level=noise.level * float(factor))
    return Errors(rmse, float(np.average(noise.variance(bins, mean), weights=weights)), noise)
