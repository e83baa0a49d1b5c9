"""lisampi report"""

from pathlib import Path
from typing import Any

import click

from lisampi.cli.common import Session, store_argument, threads_option
from lisampi.cli.explain import features_option, read_sample
from lisampi.cli.reading import reader_options
from lisampi.parallel.launcher import thread_count
from lisampi.support.errors import UsageError
from lisampi.support.files import check_writable, replacing


@click.command()
@store_argument
@click.argument("tables", metavar="[TABLE...]", nargs=-1)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="The .html file to write.",
)
@features_option
@threads_option
@reader_options
@click.pass_obj
def report(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    output: Path,
    features: tuple[str, ...] | None,
    threads: int | None,
    reading: dict[str, Any],
) -> None:
    """Write one HTML page on whether a fit can be trusted, and what it says."""

    def write() -> None:
        from lisampi.explanation.overview import find_features
        from lisampi.report import render_report
        from lisampi.store import Store
        from lisampi.tables import check_output

        if output.suffix.lower() not in (".html", ".htm"):
            raise UsageError(
                f"the report is an HTML page; give a name ending in .html, not {output}"
            )
        if features and not tables:
            raise UsageError("--features needs a TABLE to average the predictions over; give one")
        check_writable(output)
        store = Store.open(store_path)
        chosen = find_features(store.spec.schema, features)
        sample = read_sample(store, tables, reading) if tables else None
        check_output(output, [store_path, *tables])
        page = render_report(store, sample, chosen, thread_count(threads))
        with replacing(output) as file:
            file.write(page.encode())

    session.comm.on_root(write)
