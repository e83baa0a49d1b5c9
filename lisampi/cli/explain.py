"""lisampi explain"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lisampi.cli.common import (
    Names,
    Session,
    json_option,
    print_result,
    store_argument,
    tables_argument,
    threads_option,
)
from lisampi.cli.reading import reader_options
from lisampi.console import Console
from lisampi.parallel.launcher import thread_count

if TYPE_CHECKING:
    from lisampi.analysis.sample import Sample
    from lisampi.store import Store

features_option = click.option(
    "--features",
    type=Names(),
    help="Features to give the partial dependence on.  [default: the 12 most important]",
)


def read_sample(store: "Store", tables: tuple[str, ...], reading: dict[str, Any]) -> "Sample":
    from lisampi.analysis.sample import sample_table
    from lisampi.tables import ReadOptions, open_files

    sample = sample_table(store.description, open_files(tables, ReadOptions(**reading)))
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
        from lisampi.analysis import explanation
        from lisampi.store import Store

        store = Store.open(store_path)
        chosen = explanation.find_features(store.description.schema, features)
        sample = read_sample(store, tables, reading)
        result = explanation.explain(store, sample, chosen, thread_count(threads))
        print_result(result, explanation.explanation_lines(result), as_json)

    session.comm.on_root(show)
