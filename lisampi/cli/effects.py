"""lisampi effects"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lisampi.cli.common import (
    NameList,
    Session,
    json_option,
    print_result,
    store_argument,
    tables_argument,
    threads_option,
)
from lisampi.cli.reading import reader_options
from lisampi.parallel.launcher import thread_count
from lisampi.support.console import Console
from lisampi.support.errors import UsageError
from lisampi.support.files import explaining_write_errors

if TYPE_CHECKING:
    from lisampi.support.arrays import Floats
    from lisampi.tables import Block


@click.command()
@store_argument
@tables_argument
@click.option("--by", metavar="COLUMN", help="Also average within each value of this column.")
@json_option
@click.option("-o", "--output", help="For each row's effect: a .csv, .parquet or .h5 file, or -.")
@click.option("--keep", type=NameList(), default=(), help="Columns to copy into the output.")
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    help="Probability within each interval.",
)
@threads_option
@reader_options
@click.pass_obj
def effects(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    by: str | None,
    as_json: bool,
    output: str | None,
    keep: tuple[str, ...],
    level: float,
    threads: int | None,
    reading: dict[str, Any],
) -> None:
    """Estimate the effect of the treatment of a fit, in a table's rows."""
    from lisampi.diagnostics.summary import subject_of
    from lisampi.explanation.effects import effect_lines, effects_of_table

    comm = session.comm
    store = table = writer = None
    with comm.together(), ExitStack() as stack:
        with comm.together():
            if comm.is_root:
                from lisampi.store import Store
                from lisampi.tables import ReadOptions, check_output, open_files, open_output
                from lisampi.tables.survey.matching import find_columns

                _check_options(output, keep, as_json)
                store, table = Store.open(store_path), open_files(tables, ReadOptions(**reading))
                keep = tuple(find_columns(table, keep, "--keep"))
                if output is not None:
                    check_output(output, [store_path, *tables])
                    writer = stack.enter_context(open_output(output))

        def write(batch: "Block", columns: "dict[str, Floats]") -> None:
            assert writer is not None and output is not None
            with explaining_write_errors(Path(output)):
                writer.write(columns, batch.kept.select(keep) if keep and batch.kept else None)

        consume = write if writer else None
        result = effects_of_table(
            comm, store, table, by, level, thread_count(threads), consume, keep
        )
    if result and store:
        for warning in result["warnings"]:
            Console().warn(warning)
        lines = effect_lines(result, subject_of(store.spec))
        if output == "-":
            Console().note("\n".join(lines))
        else:
            print_result(result, lines, as_json)


def _check_options(output: str | None, keep: tuple[str, ...], as_json: bool) -> None:
    if keep and output is None:
        raise UsageError("--keep is for each row's effect; add -o FILE, or leave it out")
    if as_json and output == "-":
        raise UsageError("--json and -o - would both print; give -o a file")
