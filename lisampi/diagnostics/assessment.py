"""What a fit measures about itself before its store is closed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lisampi.diagnostics.errors import Errors, heldout_errors
from lisampi.diagnostics.heldout import ProbeFit
from lisampi.diagnostics.hidden import Hidden
from lisampi.diagnostics.level_spread import level_variances
from lisampi.diagnostics.mixing import rhat
from lisampi.diagnostics.probe import Probe
from lisampi.diagnostics.summary import weighted_split_counts
from lisampi.diagnostics.verdict import diagnose
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.store.measurements import Diagnostics, Parameter

TRACED_ROWS = 64


class Assessment(NamedTuple):
    errors: Errors
    level_variances: dict[int, float]
    probe_draws: Floats  # (chains, draws, traced rows)
    diagnostics: "Diagnostics"
    parameters: "dict[str, Parameter]"
    warnings: list[str]


def assess(
    store: "Store",
    probe: Probe,
    fitted: ProbeFit | None,
    hidden: Hidden | None,
    split_counts: list[list[int]],
    parameters: Floats,
) -> Assessment:
    """On rank 0. `parameters` are the likelihood's, (chains, draws, parameters)."""
    spec = store.spec
    splits = weighted_split_counts(spec, split_counts)
    traced = slice(TRACED_ROWS)
    traces = Predictor(Comm(), store, 1).evaluate(
        probe.bins[:, traced], given=probe.numbers_at(traced)
    )
    probe_draws = traces.T.reshape(spec.chains, spec.options.draws, -1)
    diagnostics, warnings = diagnose(store, probe_draws, probe, fitted)
    return Assessment(
        heldout_errors(spec, probe, fitted, hidden, splits),
        level_variances(store, probe.bins, splits),
        probe_draws,
        diagnostics,
        _parameters(store, parameters),
        warnings + _leaf_limit_warnings(store),
    )


def _parameters(store: "Store", draws: Floats) -> "dict[str, Parameter]":
    from lisampi.store.measurements import Parameter

    found = {}
    for name, own in zip(
        family_of(store.spec).parameter_names, np.moveaxis(draws, -1, 0), strict=True
    ):
        mixing = float(rhat(own[None])[0])
        ends = np.quantile(own, [0.5, 0.025, 0.975]).tolist()
        found[name] = Parameter(ends[0], ends[1], ends[2], mixing if np.isfinite(mixing) else None)
    return found


def _leaf_limit_warnings(store: "Store") -> list[str]:
    refused = int(store.moves[..., -1].sum())
    if not refused:
        return []
    return [f"trees met the limit of 255 leaves {refused:,} times; raise --trees or --beta"]
