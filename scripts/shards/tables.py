"""The results as Markdown tables."""

from collections.abc import Callable, Iterable
from typing import Any

from shards.runs import BINARY, CONTINUOUS, RUNS, SETTINGS, SIMULATED, Run

Result = dict[str, Any]
Columns = dict[str, Callable[[Result], str]]

CONTINUOUS_COLUMNS: Columns = {
    "rows a shard": lambda r: f"{r['rows'] // r['shards']:,}",
    "test RMSE": lambda r: f"{r['rmse']:#.4g}",
    "against `full`": lambda r: f"{r['rmse'] / r['full']['rmse'] - 1:+.1%}",
    "held-out against test": lambda r: f"{r['heldout_rmse'] / r['rmse'] - 1:+.1%}",
    "coverage": lambda r: f"{r['coverage']:.1%}",
    "with `--noise posterior`": lambda r: f"{r['posterior_coverage']:.1%}",
    "CPU seconds": lambda r: f"{r['fit_seconds']:.1f}",
    "held-out share of them": lambda r: f"{r['heldout_seconds'] / r['fit_seconds']:.1%}",
    "store, MB": lambda r: f"{r['store_bytes'] / 1e6:.1f}",
}
SIMULATED_COLUMNS: Columns = {
    "RMSE against f": lambda r: f"{r['truth_rmse']:.3f}",
    "credible coverage": lambda r: f"{r['credible_coverage']:.1%}",
    "held-out share of the CPU time": CONTINUOUS_COLUMNS["held-out share of them"],
}
BINARY_COLUMNS: Columns = {
    "log loss": lambda r: f"{r['log_loss']:#.4g}",
    "against boosting": lambda r: f"{r['log_loss'] / r['boosting']['log_loss'] - 1:+.1%}",
    "AUC": lambda r: f"{r['auc']:.3f}",
    "mean probability": lambda r: f"{r['mean_probability']:.2%}",
    "CPU seconds": CONTINUOUS_COLUMNS["CPU seconds"],
}


def markdown(results: dict[str, Result]) -> str:
    def rows(names: list[str], settings: str) -> list[tuple[str, str, Result]]:
        found = []
        for data in names:
            if boosting := results.get(f"{data}-boosting"):
                found.append((data, "boosting", boosting))
            for run in RUNS:
                if (run.data, run.settings) == (data, settings) and run.name in results:
                    full = results.get(Run(data, settings, 1).name) if run.shards > 1 else None
                    context = {"shards": run.shards, "full": full, "boosting": boosting}
                    fit = f"K = {run.shards}" if run.shards > 1 else "`full`"
                    found.append((data, fit, results[run.name] | context))
        return found

    sections = {
        f"Continuous, {settings}": _table(CONTINUOUS_COLUMNS, rows(CONTINUOUS, settings))
        for settings in SETTINGS
    }
    sections["Friedman, defaults"] = _table(SIMULATED_COLUMNS, rows(SIMULATED, "defaults"))
    sections["Binary, defaults"] = _table(BINARY_COLUMNS, rows(BINARY, "defaults"))
    return "\n".join(f"## {title}\n\n{table}" for title, table in sections.items())


def _table(columns: Columns, rows: Iterable[tuple[str, str, Result]]) -> str:
    lines = [["table", "fit", *columns], ["---", "---", *["--:"] * len(columns)]]
    for data, fit, result in rows:
        lines.append([data, fit, *(_cell(column, result) for column in columns.values())])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(column: Callable[[Result], str], result: Result) -> str:
    try:
        return column(result)
    except (KeyError, TypeError):  # this fit has no such figure, or nothing to compare it with
        return ""
