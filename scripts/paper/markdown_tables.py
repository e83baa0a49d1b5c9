"""Our figures beside the paper's, as Markdown."""

import numpy as np
from experiments import CENSUS, LITERAL_CMC, MAIN, Experiment
from running import Figures

# Heading: the figures in a cell.
FIT = {
    "train RMSE": "{train_rmse}",
    "test RMSE": "{test_rmse}",
    "nodes": "{nodes}",
    "σ²": "{sigma2}",
    "95% interval of σ²": "{sigma2_lower} to {sigma2_upper}",
}
COVERAGE = {
    "credible, train": "{train_credible}",
    "credible, test": "{test_credible}",
    "plug-in, train": "{train_plugin}",
    "plug-in, test": "{test_plugin}",
    "prediction, train": "{train_prediction}",
    "prediction, test": "{test_prediction}",
}
MOVES = {"GROW %": "{grow}", "PRUNE %": "{prune}", "CHANGE %": "{change}"}
TIMES = {
    "sampling, s": "{sample_seconds}",
    "one shard's sweep, ms": "{sweep_ms}",
    "speed-up %": "{speed_up}",
}
DISTANCES = {
    "grid, train": "{train_grid}",
    "grid, test": "{test_grid}",
    "`lisampi compare`": "{cramer_von_mises}",
}
CENSUS_FIT = {heading: FIT[heading] for heading in ("test RMSE", "σ²", "nodes")}


def section(experiment: Experiment, results: dict[str, Figures], title: str) -> str:
    tables = {"Fit": FIT, "Coverage of 95% intervals, %": COVERAGE}
    if experiment.name == MAIN:
        tables |= {"Moves accepted": MOVES, "Run time": TIMES, "Distance to `full`": DISTANCES}
    elif experiment.name == CENSUS:
        tables = {"Fit and moves accepted": CENSUS_FIT | MOVES, "Run time": TIMES}
    parts = [_table(caption, columns, experiment, results) for caption, columns in tables.items()]
    return "\n\n".join([f"### {title}", *parts])


def _table(
    caption: str, columns: dict[str, str], experiment: Experiment, results: dict[str, Figures]
) -> str:
    lines = [[caption, *columns], ["---", *["--:"] * len(columns)]]
    for method, figures in results.items():
        published = experiment.published["cmc" if method == LITERAL_CMC else method]
        ours = {key: _rounded(value, 3) for key, value in figures.items()}
        theirs = {key: _rounded(value, 4) for key, value in published.items()}
        cells = [_cell(layout, ours, theirs) for layout in columns.values()]
        if any(cells):
            lines.append([f"`{method}`", *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(layout: str, ours: dict[str, str], theirs: dict[str, str]) -> str:
    cell = ""
    try:
        cell = layout.format(**ours)
        return f"{cell} *({layout.format(**theirs)})*"
    except KeyError:
        return cell


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
