"""The benchmark's figure: test error against CPU time."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bench.frontier import TABLE

COLOURS = {
    "lisampi": "#1b4f72",
    "LightGBM": "#1e8449",
    "bartz": "#b9770e",
    "dbarts": "#943126",
    "stochtree": "#707b7c",
}
MARKED = {"defaults", "tuned"}


def plot(rows: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for program, colour in COLOURS.items():
        own = [row for row in rows if row["program"] == program]
        curve = [(row["CPU seconds"], row["error"]) for row in own if row["setting"] != "tuned"]
        if curve:
            axes.plot(*zip(*curve, strict=True), "o-", color=colour, label=program)
        for row in own:
            if row["setting"] in MARKED:
                point = row["CPU seconds"], row["error"]
                axes.plot(*point, "D", color=colour)
                axes.annotate(row["setting"], point, (8, -3), textcoords="offset points", c=colour)
    axes.set(xscale="log", xlabel="CPU seconds on one core", ylabel=f"test RMSE, {TABLE}")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=100)
