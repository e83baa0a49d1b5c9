"""One run: fit, predict and score, in short steps that an interrupted study does not repeat."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from shards.commands import Commands, load, save
from shards.data import Data
from shards.runs import Run
from shards.scores import binary_scores, continuous_scores

FIT_STEP_SECONDS = 40
PREDICTION_STEP = 2 * 10**11  # rows × trees × draws × shards
ONE_CORE = ("--threads", 1, "--quiet")


def measure(run: Run, data: Data, folder: Path, commands: Commands) -> dict[str, Any]:
    """`folder` keeps the store and the predictions."""
    folder.mkdir(parents=True, exist_ok=True)
    store = folder / "model.h5"
    fit_seconds = _fit(run, data, store, commands)
    summary = json.loads(commands.lisampi("summary", store, "--json").output)
    result = {name: summary[name] for name in ("rows", "heldout_rmse", "tree_nodes", "warnings")}
    result |= {"fit_seconds": fit_seconds, "store_bytes": store.stat().st_size}
    if run.shards > 1:
        timed = commands.module("shards.heldout_time", store, data.train)
        result["heldout_seconds"] = float(timed.output)

    test = pyarrow.csv.read_csv(data.test)
    step = PREDICTION_STEP // (summary["trees"] * summary["draws"] * summary["shards"])
    predicted = _predict(store, data.test, step, commands)
    if data.table.binary:
        return result | binary_scores(data, test, predicted["mean"].to_numpy())
    return result | continuous_scores(data, test, predicted, summary["sigma2"]["mean"])


def _fit(run: Run, data: Data, store: Path, commands: Commands) -> float:
    """CPU seconds, over all steps."""
    log = store.with_name("fit.json")
    spent = load(log) or {"seconds": 0.0, "stopped": True}
    while spent["stopped"]:
        done = commands.lisampi(
            *("fit", data.train, *data.table.fit_options, *run.options, "-o", store),
            *(*ONE_CORE, "--time-limit", FIT_STEP_SECONDS, "--resume"),
        )
        spent = {"seconds": spent["seconds"] + done.cpu_seconds, "stopped": done.stopped}
        save(log, spent)
    return spent["seconds"]


def _predict(store: Path, test: Path, step: int, commands: Commands) -> pa.Table:
    header, *lines = test.read_text(encoding="utf-8").splitlines(keepends=True)
    rows, parts = store.with_name("rows.csv"), []
    for start in range(0, len(lines), step):
        output = store.with_name(f"predictions-{start}.parquet")
        if not output.exists():
            rows.write_text("".join([header, *lines[start : start + step]]), encoding="utf-8")
            commands.lisampi("predict", store, rows, "-o", output, *ONE_CORE)
            rows.unlink()
        parts.append(pyarrow.parquet.read_table(output))
    return pa.concat_tables(parts)
