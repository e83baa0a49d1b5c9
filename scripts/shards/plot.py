"""Accuracy, coverage and time against the number of shards, with the short settings."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from shards.runs import CONTINUOUS, SHARDS, Run
from shards.tables import Result

TITLES = (
    "Test RMSE above that of full, %",
    "Coverage of 95% prediction intervals, %",
    "CPU seconds of the fit",
)


def draw(results: dict[str, Result], path: Path) -> None:
    """A table is drawn once all its short runs are done."""
    figure = Figure(figsize=(10.5, 3.3), layout="constrained")
    accuracy, coverage, time = panels = figure.subplots(1, 3, sharex=True)
    coverage.axhline(95, color="black", linewidth=0.6)
    for index, data in enumerate(CONTINUOUS):
        names = [Run(data, "short", shards).name for shards in SHARDS]
        if not results.keys() >= set(names):
            continue
        rmse, calibrated, posterior, seconds = (
            np.array([results[name][key] for name in names])
            for key in ("rmse", "coverage", "posterior_coverage", "fit_seconds")
        )
        style = {"color": f"C{index}", "marker": "osD^"[index], "markersize": 4}
        label = f"{data} ({results[names[0]]['rows']:,} rows)"
        accuracy.plot(SHARDS, 100 * (rmse / rmse[0] - 1), label=label, **style)
        coverage.plot(SHARDS, 100 * calibrated, **style)
        coverage.plot(SHARDS, 100 * posterior, linestyle=":", fillstyle="none", **style)
        time.plot(SHARDS, seconds, **style)
    for linestyle, label in (("-", "default"), (":", "--noise posterior")):
        coverage.plot([], [], color="grey", linestyle=linestyle, label=label)
    for panel, title in zip(panels, TITLES, strict=True):
        panel.set_title(title, fontsize=10)
        panel.set(xscale="log", xlabel="shards")
        panel.set_xticks(SHARDS, ["full", *map(str, SHARDS[1:])])
        panel.minorticks_off()
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_legend_handles_labels()[1]:
            panel.legend(frameon=False, fontsize=8)
    time.set_ylim(bottom=0)
    figure.savefig(path, dpi=90, metadata={"Software": None})
