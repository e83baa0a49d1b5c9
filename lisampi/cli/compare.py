"""lisampi compare"""

from pathlib import Path
from typing import Any

import click

from lisampi.cli.common import (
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
from lisampi.support.console import Console


@click.command()
@store_argument
@click.argument("reference_path", metavar="REFERENCE", type=click.Path(path_type=Path))
@tables_argument
@json_option
@threads_option
@quiet_option
@reader_options
@click.pass_obj
def compare(
    session: Session,
    store_path: Path,
    reference_path: Path,
    tables: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    quiet: bool,
    reading: dict[str, Any],
) -> None:
    """Measure how far a fit's draws of f are from those of a reference fit.

    The result is the Cramér-von Mises distance, averaged over the table's rows: 0 for the same
    draws, and about 1/3 for draws that do not overlap.
    """
    from lisampi.diagnostics.comparison import compare_stores

    comm = session.comm
    stores = table = None
    with comm.together():
        if comm.is_root:
            from lisampi.store import Store
            from lisampi.tables import ReadOptions, open_files

            stores = Store.open(store_path), Store.open(reference_path)
            table = open_files(tables, ReadOptions(**reading))
    console = Console(quiet or not comm.is_root)
    if result := compare_stores(comm, stores, table, thread_count(threads), console):
        distance = f"Cramér-von Mises distance: {result['cramer_von_mises']:.4g}"
        print_result(result, [f"Rows: {result['rows']:,}", distance], as_json)
