"""What the first pass makes of the target: its classes or its range, and its moments."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lisampi._ext.binning import Sketch
from lisampi.spec.schema import Target
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import listed, quoted
from lisampi.tables import limits
from lisampi.tables.cells.levels import number_as_level
from lisampi.tables.options import Roles
from lisampi.tables.survey.classes import class_index, constant_target
from lisampi.tables.survey.moments import LOG_TARGET, POSITIVE_TARGET, Moments, MomentTally, Sums
from lisampi.tables.table import Numbers


@dataclass(frozen=True)
class TargetSummary(Moments):
    """Of the values that the sampler sees: after any logarithm, or coded 0, 1, ..."""

    class_counts: tuple[float, ...] = ()  # weighted
    # Of the values above 0, for a target that cannot be negative.
    smallest_positive: float = 0.0
    log_mean: float = 0.0
    log_sd: float = 0.0


class Coding(NamedTuple):
    """From the values that a target of classes is read as, in ascending order, to their codes."""

    values: Numbers
    codes: Numbers

    def apply(self, y: Numbers) -> Numbers:
        return self.codes.take(np.searchsorted(self.values, y), mode="clip")


def finish_target(
    as_read: Target, sketch: Sketch, tally: MomentTally, roles: Roles
) -> tuple[Target, TargetSummary, Coding | None]:
    """`as_read` has classes if the cells were read as labels; numbers may turn out to be two."""
    column, labels, log = as_read.column, as_read.classes, as_read.log
    low, high, values = sketch.minimum, sketch.maximum, sketch.distinct()
    if not low < high:
        only = (
            labels[int(low)]
            if labels and sketch.finite
            else f"{math.exp(low) if log else low:.12g}"
        )
        raise constant_target(column, only if sketch.finite else None)
    total, origin = tally.total(), tally.origin or 0.0
    sums = total.columns["target"]
    if values is not None and (labels or len(values) == 2) and not (log or roles.wants_numbers):
        classes = tuple(labels[int(v)] if labels else number_as_level(v) for v in values.tolist())
        codes = np.arange(len(classes), dtype=float)
        if len(classes) > 2:
            counts = np.asarray(total.class_weights)[values.astype(np.intp)]
        else:
            counts = _two_counts(sums, origin)
        if roles.positive is not None and class_index(classes, str(roles.positive), column) == 0:
            classes, counts, codes = classes[::-1], counts[::-1], codes[::-1]
        summary = _summary_of_classes(counts, sums.rows)
        return replace(as_read, classes=classes), summary, Coding(values, codes)
    _check_numbers(as_read, high - low, roles)
    summary = TargetSummary(**vars(sums.moments(origin)))
    if LOG_TARGET in total.columns:
        logs, smallest = total.columns[LOG_TARGET].moments(), total.columns[POSITIVE_TARGET].minimum
        summary = replace(summary, smallest_positive=smallest, log_mean=logs.mean, log_sd=logs.sd)
    return replace(as_read, classes=None), summary, None


def _check_numbers(as_read: Target, span: float, roles: Roles) -> None:
    name = f"the target {quoted(as_read.column)}"
    if roles.wants_classes:
        fault = "is a logarithm" if as_read.log else "has more than two values"
        raise LisampiError(
            f"{name} {fault}, so it cannot be {roles.outcome or 'binary'}; "
            "recode it, or leave out --outcome and --positive"
        )
    if as_read.classes not in (None, ("false", "true")):
        raise LisampiError(
            f"{name} holds the labels {listed(as_read.classes or ())}, so it cannot be "
            f"{roles.outcome}; leave out --outcome"
        )
    if span < limits.MIN_TARGET_RANGE:
        raise LisampiError(
            f"{name} varies by less than the limit of {limits.MIN_TARGET_RANGE:g}; "
            "multiply it by a large number"
        )


def _two_counts(sums: Sums, origin: float) -> Numbers:
    share = (origin - sums.minimum + sums.mean) / (sums.maximum - sums.minimum)
    higher = sums.weight * min(max(share, 0), 1)
    higher = round(higher) if math.isclose(higher, round(higher), rel_tol=1e-6) else higher
    return np.array([sums.weight - higher, higher], float)


def _summary_of_classes(counts: Numbers, rows: int) -> TargetSummary:
    codes, total = np.arange(len(counts)), float(counts.sum())
    mean = float((counts * codes).sum()) / total
    # The sum over pairs of classes, which for two is exact in whole numbers.
    pairs = float((np.outer(counts, counts) * np.subtract.outer(codes, codes) ** 2).sum()) / 2
    sd = math.sqrt(pairs / (total * (total / rows * (rows - 1))))
    return TargetSummary(0.0, len(counts) - 1.0, mean, sd, tuple(counts.tolist()))
