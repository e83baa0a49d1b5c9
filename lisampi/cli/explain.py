"""lisampi explain"""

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

if TYPE_CHECKING:
    from lisampi.explanation.row_sample import RowSample
    from lisampi.store import Store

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
@threads_option
@reader_options
@click.pass_obj
def explain(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    features: tuple[str, ...] | None,
    as_json: bool,
    threads: int | None,
    reading: dict[str, Any],
) -> None:
    """Say which features matter, and how the prediction depends on them."""

    def show() -> None:
        from lisampi.explanation import overview
        from lisampi.store import Store

        store = Store.open(store_path)
        chosen = overview.find_features(store.spec.schema, features)
        sample = read_sample(store, tables, reading)
        result = overview.explain(store, sample, chosen, thread_count(threads))
        print_result(result, overview.explanation_lines(result, store.spec), as_json)

    session.comm.on_root(show)
