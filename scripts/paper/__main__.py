"""scripts/reproduce"""

import json
import math
import shlex
import shutil
import sys
from pathlib import Path
from statistics import fmean

import click
from census import Census
from experiments import CENSUS, EXPERIMENTS, LITERAL_CMC, Experiment
from markdown_tables import section
from plots import plot_distances, plot_distribution_functions
from running import Figures, Runner
from simulated import PARTS, Replication, grid_distances

from lisampi.parallel.launcher import may_have_peers, thread_count
from lisampi.support.errors import Stopped

OUTPUT = Path(__file__).parents[2] / "output"
LEGEND = "Each cell has our figure and, in brackets, the paper's. docs/paper.md explains them."


def run_simulated(runner: Runner, experiment: Experiment, folder: Path) -> dict[str, Figures]:
    """Each method's figures, averaged over the replications; times are those of the first."""
    replications = [Replication(runner, experiment, n) for n in range(experiment.replications)]
    first = replications[0]
    results = {method: first.figures(method) for method in experiment.methods}
    for method in (method for method in results if method != LITERAL_CMC):
        runs = [replication.figures(method) for replication in replications]
        averaged = runs[-1].keys() - {"sample_seconds", "sweep_ms"}
        results[method] |= {key: fmean(run[key] for run in runs) for key in averaged}
    if first.keeps_draws:
        by_method = {method: first.draws(method) for method in results}
        draws = {part: {method: by_method[method][part] for method in results} for part in PARTS}
        distances = {part: grid_distances(draws[part]) for part in PARTS}
        for part in PARTS:
            for method, distance in distances[part].items():
                results[method][f"{part}_grid"] = distance.mean()
        plot_distribution_functions(draws, first.truth(), folder / "distributions.png")
        plot_distances(draws, distances, folder / "distances.png")
    return results


def title_of(experiment: Experiment, subject: str, rows: float) -> str:
    repeats = f", mean of {experiment.replications} data sets" * (experiment.replications > 1)
    return f"{subject}, N = {rows:,.0f}, K = {experiment.shards}{repeats}"


@click.command()
@click.option("--quick", is_flag=True, help="Tiny versions, to see that every step works.")
@click.option(
    "--only",
    type=click.Choice([experiment.name for experiment in EXPERIMENTS]),
    multiple=True,
    help="Run this experiment alone; may be repeated.",
)
@click.option(
    "--census",
    "table",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The table for the census study, as Parquet or CSV with a header.",
)
@click.option("--target", help="Its target: a column, or log(column).")
@click.option("--features", help="Its features, with commas.  [default: all other columns]")
@click.option(
    "--ranks",
    type=click.IntRange(min=1),
    envvar="SLURM_NTASKS",
    help="MPI ranks.  [default: the SLURM job's tasks, else the cores]",
)
@click.option("--launcher", default="mpiexec", show_default=True, help="What starts the ranks.")
@click.option(
    "--time-limit",
    type=click.FloatRange(min=0),
    default=math.inf,
    metavar="SECONDS",
    help="Stop after about this long, with status 75. The same command goes on from there.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the results.  [default: output/paper, or output/paper-quick]",
)
def reproduce(
    quick: bool,
    only: tuple[str, ...],
    table: Path | None,
    target: str | None,
    features: str | None,
    ranks: int | None,
    launcher: str,
    time_limit: float,
    output: Path | None,
) -> None:
    """Run the paper's experiments, and write tables and plots. Finished steps are not repeated."""
    if may_have_peers():
        raise click.UsageError("this script starts the ranks itself; run it alone, with --ranks")
    if bool(table) != bool(target) or (CENSUS in only and not table):
        raise click.UsageError("the census study needs both --census and --target")
    ranks, launch = ranks or thread_count(None), shlex.split(launcher)
    if ranks > 1 and not (launch and shutil.which(launch[0])):
        raise click.UsageError(f"cannot find {launcher!r}; name a --launcher, or use --ranks 1")
    folder = output or OUTPUT / ("paper-quick" if quick else "paper")
    steps = folder / ("quick-steps" if quick else "steps")
    steps.mkdir(parents=True, exist_ok=True)
    runner = Runner(steps, launch, ranks, time_limit)

    sections, everything = [LEGEND], {}
    for experiment in (e for e in EXPERIMENTS if e.name in only or not only):
        experiment = experiment.shrunk() if quick else experiment
        if experiment.name != CENSUS:
            subject = experiment.function.capitalize()
            results = run_simulated(runner, experiment, folder)
        elif table and target:
            subject, census = f"Census study on {table.name}", Census(table, target, features)
            results = {m: census.figures(runner, experiment, m) for m in experiment.methods}
        else:
            sections.append("The census study was left out: name its table with --census.")
            continue
        for figures in results.values():
            figures["speed_up"] = 100 * (1 - figures["sweep_ms"] / results["full"]["sweep_ms"])
        title = title_of(experiment, subject, results["full"]["rows"])
        sections.append(section(experiment, results, title))
        everything[experiment.name] = results

    report = "\n\n".join(sections)
    (folder / "tables.md").write_text(f"{report}\n", encoding="utf-8")
    (folder / "figures.json").write_text(json.dumps(everything, indent=2))
    print(f"{report}\n\nThe tables and plots are in {folder}.")


try:
    reproduce(prog_name="scripts/reproduce")
except Stopped:
    print("Stopped at the time limit; run the same command again to go on.", file=sys.stderr)
    sys.exit(Stopped.exit_status)
