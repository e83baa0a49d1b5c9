"""Runs the benchmark's sections one at a time, and keeps their figures in results.json."""

import json
import os
import warnings
from pathlib import Path

import click

from bench import accuracy, causal, frontier, one_core, outcomes, ranks, reading, scale
from bench.plot import plot
from bench.running import Bench, NeedsTables, processor

SECTIONS = {
    "accuracy": accuracy.accuracy,
    "truth": accuracy.truth,
    "sparse": accuracy.sparse,
    "rare-class": accuracy.rare_class,
    "frontier": frontier.frontier,
    "outcomes": outcomes.outcomes,
    "row-effects": causal.row_effects,
    "average-effects": causal.average_effects,
    "sampling": one_core.sampling,
    "large": one_core.large,
    "deep": one_core.deep,
    "shards": one_core.small_shards,
    "binary": one_core.binary,
    "weighted": one_core.weighted,
    "prediction": one_core.prediction,
    "intervals": one_core.intervals,
    "shapley": one_core.shapley,
    "reading": one_core.reading,
    "reading-ranks": reading.on_two_ranks,
    "start": one_core.start_up,
    "ranks": ranks.sharded,
    "census": ranks.census,
    "joint": ranks.joint,
    "threads": ranks.threaded,
    "heldout": ranks.held_out,
    "rows": scale.rows,
    "default-model": scale.default_model,
    "caches": scale.caches,
    "predict-memory": scale.predict_memory,
    "many-shards": scale.many_shards,
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option(
    "--tables",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="LISAMPI_DATA",
    help="The folder of the real tables; without it their sections are skipped.",
)
@click.option("--only", multiple=True, help="In `accuracy`, this table alone; may be repeated.")
@click.option("--output", type=click.Path(path_type=Path), default="output/benchmark")
def main(
    sections: tuple[str, ...], tables: Path | None, only: tuple[str, ...], output: Path
) -> None:
    """Run the named sections, or all of them (about 90 minutes and 12 GB of disk)."""
    warnings.simplefilter("ignore")
    output.mkdir(parents=True, exist_ok=True)
    saved = output / "results.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    bench = Bench(output.resolve(), tables, sorted(os.sched_getaffinity(0)), only)
    # Before any peer starts its threads, which inherit it.
    os.sched_setaffinity(0, bench.cores[-1:])
    print(f"{processor()}, {len(bench.cores)} cores")
    for name in sections or SECTIONS:
        print(f"\n## {name}: {SECTIONS[name].__doc__}", flush=True)
        try:
            results[name] = SECTIONS[name](bench)
        except NeedsTables:
            print("skipped: give --tables")
        saved.write_text(json.dumps(results, indent=1))
    if "frontier" in results:
        plot(results["frontier"], output / "performance.png")


main(prog_name="scripts/benchmark")
