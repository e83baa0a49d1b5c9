"""lisampi explain"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from lisampi.cli.common import (
    NameList,
    Session,
    json_option,
    print_result,
    quiet_option,
    store_argument,
    tables_argument,
    threads_option,
)
from lisampi.cli.reading import reader_options
from lisampi.parallel.launcher import thread_count
from lisampi.support.console import Console, Progress
from lisampi.support.errors import UsageError
from lisampi.support.files import explaining_write_errors

if TYPE_CHECKING:
    from lisampi.explanation.row_sample import RowSample
    from lisampi.store import Store
    from lisampi.support.arrays import Floats
    from lisampi.tables import Block

FOR_SHAPLEY = ("output", "keep", "level", "background")
FOR_OVERVIEW = ("features", "as_json")

features_option = click.option(
    "--features",
    type=NameList(),
    help="Features to give the partial dependence on.  [default: the 12 most important]",
)


def read_sample(store: "Store", tables: tuple[str, ...], reading: dict[str, Any]) -> "RowSample":
    from lisampi.explanation.row_sample import sample_table
    from lisampi.tables import ReadOptions, open_files

    sample = sample_table(store.spec, open_files(tables, ReadOptions(**reading)))
    for warning in sample.warnings:
        Console().warn(warning)
    return sample


@click.command()
@store_argument
@tables_argument
@features_option
@json_option
@click.option("--shapley", is_flag=True, help="Write each row's Shapley values to --output.")
@click.option("-o", "--output", help="A .csv, .csv.gz, .parquet or .h5 file, or -.")
@click.option("--keep", type=NameList(), default=(), help="Columns to copy into the output.")
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    help="Probability within each Shapley value's interval.",
)
@click.option(
    "--background",
    metavar="TABLE",
    help="Rows to take the Shapley values against.  [default: the store's training rows]",
)
@threads_option
@quiet_option
@reader_options
@click.pass_obj
def explain(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    features: tuple[str, ...] | None,
    as_json: bool,
    shapley: bool,
    threads: int | None,
    reading: dict[str, Any],
    **settings: Any,
) -> None:
    """Say which features matter, and how the prediction depends on them."""
    session.comm.on_root(lambda: _check_options(shapley, settings["output"]))
    if shapley:
        _write_shapley(session, store_path, tables, thread_count(threads), reading, **settings)
        return

    def show() -> None:
        from lisampi.explanation import overview
        from lisampi.store import Store

        store = Store.open(store_path)
        chosen = overview.find_features(store.spec.schema, features)
        sample = read_sample(store, tables, reading)
        result = overview.explain(store, sample, chosen, thread_count(threads))
        print_result(result, overview.explanation_lines(result, store.spec), as_json)

    session.comm.on_root(show)


def _check_options(shapley: bool, output: str | None) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        name, flag = str(option.name), option.opts[-1]
        if context.get_parameter_source(name) is ParameterSource.DEFAULT:
            continue
        if shapley and name in FOR_OVERVIEW:
            raise UsageError(f"--shapley writes a table of every feature; leave out {flag}")
        if not shapley and name in FOR_SHAPLEY:
            raise UsageError(f"{flag} is for Shapley values; add --shapley, or leave it out")
    if shapley and output is None:
        raise UsageError("--shapley writes a table; name it with -o, or give -o - to print it")


def _write_shapley(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    threads: int,
    reading: dict[str, Any],
    *,
    output: str,
    keep: tuple[str, ...],
    level: float,
    background: str | None,
    quiet: bool,
) -> None:
    from lisampi.explanation.shapley import Shapley

    comm, done = session.comm, 0
    console = Console(quiet or not comm.is_root)
    store = encoder = bins = None
    with comm.together(), ExitStack() as stack:
        with comm.together():
            if comm.is_root:
                from lisampi.explanation import shapley_inputs as inputs
                from lisampi.spec.checks import Real
                from lisampi.store import Store
                from lisampi.tables import (
                    Encoder,
                    ReadOptions,
                    check_output,
                    open_files,
                    open_output,
                )

                Real(0, 1)("level", level)  # click lets NaN through
                store, how = Store.open(store_path), ReadOptions(**reading)
                inputs.check_explainable(store.spec)
                table = open_files(tables, how)
                others = [] if background is None else [background]
                given = open_files(others, how) if others else None
                check_output(output, [store_path, *tables, *others])
                encoder = Encoder(store.spec.schema, table, keep=keep)
                writer = stack.enter_context(open_output(output))
                bins = inputs.find_background(store, table, given, threads, console)
        progress = stack.enter_context(Progress(console, "Explaining", None))

        def write(batch: "Block", columns: "dict[str, Floats]") -> None:
            nonlocal done
            with explaining_write_errors(Path(output)):
                writer.write(columns, batch.kept)
            done += batch.bins.shape[1]
            progress.show(done)

        Shapley(comm, store, bins, threads, level).stream(encoder, write)
    if store and encoder:
        for warning in encoder.warnings:
            console.warn(warning)
        console.note(f"base and a row's Shapley values add up to {inputs.scale_text(store.spec)}.")
