"""The checks that run at the end of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lisampi.analysis.diagnostics import diagnose
from lisampi.analysis.heldout import HeldOut, held_out
from lisampi.analysis.probe import Probe
from lisampi.combination import Floats
from lisampi.description import Description
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor

if TYPE_CHECKING:
    from lisampi.store import Store

TRACED_ROWS = 64


@dataclass(frozen=True)
class Assessment:
    heldout: HeldOut | None
    probe_draws: Floats  # (chains, draws, traced rows)
    diagnostics: dict[str, Any]
    warnings: list[str]


def assess(
    comm: Comm, description: Description, store: "Store | None", probe: Probe | None, threads: int
) -> Assessment | None:
    """Collective; rank 0 gives the store and the probe, and gets the result."""
    heldout = held_out(comm, description, store, probe, threads)

    def on_root() -> Assessment:
        assert store is not None and probe is not None
        options = description.options
        traces = Predictor(Comm(), store, 1).evaluate(probe.bins[:, :TRACED_ROWS])
        probe_draws = traces.T.reshape(options.chains, options.draws, -1)
        diagnostics, warnings = diagnose(store, probe_draws, probe.bins)
        return Assessment(heldout, probe_draws, diagnostics, warnings + _leaf_limit_warnings(store))

    return comm.on_root(on_root)


def _leaf_limit_warnings(store: "Store") -> list[str]:
    refused = int(store.moves[..., -1].sum())
    if not refused:
        return []
    return [f"trees met the limit of 255 leaves {refused:,} times; raise --trees or --beta"]
