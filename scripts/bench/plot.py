"""The benchmark's figure: speed against the peers, and cost against shard size."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

WORK = {
    "sampling": "sampling, 20,000 rows",
    "large": "sampling, 200,000 rows",
    "deep": "deep trees (flights)",
    "binary": "binary outcome",
    "diamonds": "file to predictions (diamonds)",
    "prediction": "prediction (against stochtree)",
}
COLOURS = {"avx512": "#1b4f72", "avx2": "#5499c7", "portable": "#b3b6b7"}


def plot(results: dict[str, list[dict[str, Any]]], path: Path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    speeds, costs = figure.subplots(1, 2)
    sections = [name for name in WORK if name in results]
    for offset, (vector_path, colour) in enumerate(COLOURS.items(), -1):
        ratios = {
            place + 0.27 * offset: row.get("speed against bartz") or row["speed against stochtree"]
            for place, name in enumerate(sections)
            for row in results[name]
            if row["program"] == f"lisampi {vector_path}"
        }
        bars = speeds.barh(
            list(ratios), list(ratios.values()), 0.27, color=colour, label=vector_path
        )
        speeds.bar_label(bars, fmt="%.1f", padding=2, fontsize=7)
    speeds.set_yticks(range(len(sections)), [WORK[name] for name in sections])
    speeds.invert_yaxis()
    speeds.set_xlabel("times as fast as bartz, on one core")
    speeds.legend(frameon=False)

    curve = [row for row in results.get("caches", []) if row["K"] == 1]
    sizes, nanoseconds = ([row[name] for row in curve] for name in ("rows", "ns per row and tree"))
    costs.plot(sizes, nanoseconds, "o-", color=COLOURS["avx512"])
    costs.set(xscale="log" if curve else "linear", ylim=(0, None), xlabel="rows in a shard")
    costs.set_ylabel("ns per row and tree")
    for axes in (speeds, costs):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)
