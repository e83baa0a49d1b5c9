"""lisampi summary"""

from pathlib import Path

import click

from lisampi.cli.common import Session, json_option, print_result, store_argument


@click.command()
@store_argument
@json_option
@click.pass_obj
def summary(session: Session, store_path: Path, as_json: bool) -> None:
    """Describe a fit, and say whether it can be trusted."""

    def show() -> None:
        from lisampi.diagnostics.summary import subject_of, summarise, summary_lines
        from lisampi.store import Store

        store = Store.open(store_path)
        result = summarise(store)
        print_result(result, summary_lines(result, subject_of(store.spec)), as_json)

    session.comm.on_root(show)
