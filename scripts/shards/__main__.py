"""Measures accuracy, coverage and time against the number of shards, on one core.

Each result is kept in the output folder, so the same command continues an interrupted study.
It ends by writing the results so far as results.md and shards.png.
"""

import argparse
import shlex
from fnmatch import fnmatch
from pathlib import Path

from shards.boosting import measure_boosting
from shards.commands import Commands, load, save
from shards.data import prepare
from shards.measuring import measure
from shards.plot import draw
from shards.runs import RUNS
from shards.tables import markdown


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/study-shards", description=__doc__)
    parser.add_argument("tables", type=Path, help="the folder of the files in real_tables.py")
    parser.add_argument("output", type=Path, help="the folder to write to")
    parser.add_argument(
        "--only",
        nargs="+",
        default=["*"],
        metavar="PATTERN",
        help="runs to make, named like flights-defaults-8 and diamonds-short-1; * matches anything",
    )
    parser.add_argument("--prefix", default="", help="words before each command, such as nice")
    arguments = parser.parse_args()
    for pattern in arguments.only:
        if not any(fnmatch(run.name, pattern) for run in RUNS):
            parser.error(f"no run matches {pattern}; they are {', '.join(r.name for r in RUNS)}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    output, commands = arguments.output, Commands(shlex.split(arguments.prefix))
    results = output / "results"
    results.mkdir(parents=True, exist_ok=True)
    for run in RUNS:
        path = results / f"{run.name}.json"
        if path.exists() or not any(fnmatch(run.name, pattern) for pattern in arguments.only):
            continue
        print(run.name, flush=True)
        data = prepare(run.data, arguments.tables, output / "tables", commands)
        if data.table.binary and not (boosted := results / f"{run.data}-boosting.json").exists():
            save(boosted, measure_boosting(data))
        save(path, measure(run, data, output / "runs" / run.name, commands))

    so_far = {path.stem: load(path) for path in results.glob("*.json")}
    (output / "results.md").write_text(markdown(so_far), encoding="utf-8")
    draw(so_far, output / "shards.png")
    print(f"Wrote results.md and shards.png in {output}")


if __name__ == "__main__":
    main()
