"""lisampi fit"""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from lisampi.cli.common import (
    Session,
    quiet_option,
    tables_argument,
    threads_option,
)
from lisampi.cli.fit_options import flags_for
from lisampi.cli.reading import reader_options
from lisampi.spec.options import ColumnOptions, FitOptions, RunOptions, SeededOptions

ROLES = ("target", *(entry.name for entry in fields(ColumnOptions)))


class Seconds(click.ParamType):
    name = "SECONDS"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        text = str(value).strip()
        if clock := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", text):
            days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
            text = str(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
        if not re.fullmatch(r"\d+\.?\d*|\.\d+", text):
            self.fail(f"{value!r} is neither seconds nor [D-]HH:MM:SS.", param, ctx)
        return float(text)


@click.command()
@tables_argument
@click.option("--target", required=True, help="The column to predict, or log(column).")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The store to write.")
@flags_for(ColumnOptions)
@click.option("--test", metavar="TABLE", help="Also store the draws of f at these rows.")
@flags_for(SeededOptions)
@threads_option
@click.option(
    "--checkpoint-every",
    type=Seconds(),
    default=int(RunOptions.checkpoint_every),
    help="Time between checkpoints.",
)
@click.option("--time-limit", type=Seconds(), help="Stop at a checkpoint in time; or [D-]HH:MM:SS.")
@click.option("--resume", is_flag=True, help="Continue from the checkpoint, if there is one.")
@click.option("--overwrite", is_flag=True, help="Replace an existing store.")
@click.option("--dry-run", is_flag=True, help="Read the table and estimate the job, then stop.")
@quiet_option
@reader_options
@click.pass_obj
def fit(
    session: Session,
    tables: tuple[str, ...],
    output: Path | None,
    test: str | None,
    threads: int | None,
    checkpoint_every: float,
    time_limit: float | None,
    resume: bool,
    overwrite: bool,
    dry_run: bool,
    quiet: bool,
    reading: dict[str, Any],
    **choices: Any,
) -> None:
    """Fit BART to a table and write the model as an HDF5 store."""
    if output is None and not dry_run:
        raise click.UsageError("Missing option '-o' / '--output'.", click.get_current_context())
    roles = {name: choices.pop(name) for name in ROLES}
    options = session.comm.from_root(lambda: FitOptions(**choices))
    if time_limit is not None:
        session.stopper.limit_time(time_limit)

    from lisampi.fitting.job import run_fit
    from lisampi.fitting.request import Inputs, Request
    from lisampi.support.console import Console

    store_path = output or Path("model.h5")

    def open_inputs() -> Inputs:
        from lisampi.tables import ReadOptions, Roles, check_output, open_files

        check_output(store_path, [*tables, *([test] if test else [])], may_replace_store=True)
        how = ReadOptions(**reading)
        return Inputs(
            open_files(tables, how), Roles(**roles), open_files([test], how) if test else None
        )

    run = RunOptions(threads, checkpoint_every, resume, overwrite, dry_run)
    request = Request(open_inputs, options, run, store_path)
    run_fit(session.comm, request, Console(quiet), session.stopper)
