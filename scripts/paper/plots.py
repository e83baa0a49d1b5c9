"""The paper's figures."""

from pathlib import Path

import numpy as np
from experiments import LITERAL_CMC
from matplotlib.figure import Figure

# By part (test or train), then by method.
Arrays = dict[str, dict[str, np.ndarray]]

COLOURS = {
    "full": "black",
    "modlisa": "#d55e00",
    "lisa": "#009e73",
    "cmc": "#56b4e9",
    LITERAL_CMC: "#0050a0",
}
TREND_DEGREE, RESAMPLES = 3, 100
DOTS_PER_INCH = 90


def plot_distribution_functions(draws: Arrays, truth: dict[str, np.ndarray], path: Path) -> None:
    """Of the draws of f(x), at the first two test rows and training rows."""
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    for part, panels in zip(draws, figure.subplots(2, 2, sharey=True), strict=True):
        for row, panel in enumerate(panels):
            for method, values in draws[part].items():
                panel.ecdf(values[:, row], color=COLOURS[method], label=method)
            f = truth[part][row]
            panel.axvline(f, color="grey", linestyle=":", label="true f(x)")
            panel.set(title=f"{part} row {row + 1}", xlabel="f(x)", xlim=(f - 10, f + 10))
        panels[0].set_ylabel("share of draws below")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=DOTS_PER_INCH)


def plot_distances(draws: Arrays, distances: Arrays, path: Path) -> None:
    """Polynomial trends against `full`'s mean, with 95% bands from resampling the rows."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    rng = np.random.default_rng(0)
    for part, panel in zip(draws, figure.subplots(1, 2, sharey=True), strict=True):
        mean = draws[part]["full"].mean(axis=0)
        axis = np.linspace(*np.quantile(mean, [0.01, 0.99]))
        picks = [np.arange(len(mean)), *rng.integers(len(mean), size=(RESAMPLES, len(mean)))]
        for method, distance in distances[part].items():
            trend, *resampled = (
                np.polynomial.Polynomial.fit(mean[rows], distance[rows], TREND_DEGREE)(axis)
                for rows in picks
            )
            band = np.quantile(resampled, [0.025, 0.975], axis=0)
            panel.fill_between(axis, *band, color=COLOURS[method], alpha=0.2, linewidth=0)
            panel.plot(axis, trend, color=COLOURS[method], label=method)
        panel.set(title=f"{part} rows", xlabel="mean of f(x) under full")
    figure.axes[0].set(ylabel="distance to full, on the grid", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(path, dpi=DOTS_PER_INCH)
