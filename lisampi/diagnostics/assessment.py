"""The checks that run at the end of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lisampi.diagnostics.heldout import HeldOut, held_out
from lisampi.diagnostics.probe import Probe
from lisampi.diagnostics.verdict import diagnose
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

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
    comm: Comm, spec: Specification, store: "Store | None", probe: Probe | None, threads: int
) -> Assessment | None:
    """Collective; rank 0 gives the store and the probe, and gets the result."""
    heldout = held_out(comm, spec, store, probe, threads)

    def on_root() -> Assessment:
        assert store is not None and probe is not None
        options = spec.options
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
