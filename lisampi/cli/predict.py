"""lisampi predict and lisampi score"""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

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
from lisampi.support.files import explaining_write_errors

if TYPE_CHECKING:
    from lisampi.support.arrays import Floats
    from lisampi.tables import Block


def prediction_options(command: Callable[..., Any]) -> Callable[..., Any]:
    level = click.option(
        "--level",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        default=0.95,
        help="Probability within each interval.",
    )
    noise = click.option(
        "--noise",
        type=click.Choice(["calibrated", "posterior"]),
        help="Noise of the prediction intervals.  [default: calibrated with regions, or for "
        "modlisa with 2 or more shards; else posterior]",
    )
    return level(noise(threads_option(quiet_option(reader_options(command)))))


class Predictions:
    """A store's predictions for some tables. Collective; the batches come out on rank 0."""

    def __init__(
        self,
        session: Session,
        store_path: Path,
        tables: tuple[str, ...],
        columns: dict[str, Any],
        *,
        level: float,
        noise: str | None,
        threads: int | None,
        quiet: bool,
        reading: dict[str, Any],
        times: str | None = None,
    ) -> None:
        from lisampi.prediction.intervals import Intervals
        from lisampi.prediction.predictor import Predictor

        comm = session.comm
        self.console = Console(quiet or not comm.is_root)
        store = self._encoder = intervals = None
        with comm.together():
            if comm.is_root:
                from lisampi.store import Store
                from lisampi.tables import Encoder, ReadOptions, open_files

                store = Store.open(store_path)
                intervals = Intervals.of(store, level, noise, "target" in columns, times)
                table = open_files(tables, ReadOptions(**reading))
                self._encoder = Encoder(store.spec.schema, table, **columns)
        self._intervals: Intervals = comm.broadcast(intervals)
        self._predictor = Predictor(comm, store, thread_count(threads))
        self.family, target = self._intervals.family, self._predictor.spec.schema.target
        self.positive = self.family.positive(target)
        self.notes = [f"Probabilities are of {target.label} = {self.positive!r}."] * (
            self.positive is not None
        )

    def run(
        self,
        consume: "Callable[[Block, dict[str, Floats], Floats], None]",
        with_draws: bool = False,
    ) -> None:
        """`consume` gets each batch, its columns by name and, if asked for, its draws."""
        intervals, done = self._intervals, 0
        with Progress(self.console, "Predicting", None) as progress:

            def pass_on(batch: "Block", results: "Floats") -> None:
                nonlocal done
                consume(batch, intervals.named(results), intervals.draws_of(results))
                done += len(results)
                progress.show(done)

            reduce = intervals.with_draws if with_draws else intervals
            self._predictor.stream(self._encoder, reduce, pass_on, with_draws, intervals.given)
        for warning in self._encoder.warnings if self._encoder else ():
            self.console.warn(warning)


@click.command()
@store_argument
@tables_argument
@click.option("-o", "--output", required=True, help="A .csv, .csv.gz, .parquet or .h5 file, or -.")
@click.option("--keep", type=NameList(), default=(), help="Columns to copy into the output.")
@click.option(
    "--times", metavar="T[,T]", help="Of a survival outcome: add the chance of outlasting each."
)
@prediction_options
@click.pass_obj
def predict(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    output: str,
    keep: tuple[str, ...],
    **settings: Any,
) -> None:
    """Write each row's prediction, with credible and prediction intervals."""
    comm = session.comm
    predictions = Predictions(session, store_path, tables, {"keep": keep}, **settings)

    with comm.together(), ExitStack() as stack:

        def open_writer() -> Any:
            from lisampi.tables import check_output, open_output

            check_output(output, [store_path, *tables])
            return stack.enter_context(open_output(output))

        writer: Any = comm.on_root(open_writer)
        with_draws = comm.broadcast(writer and writer.wants_draws)

        def write(batch: "Block", columns: "dict[str, Floats]", draws: "Floats") -> None:
            with explaining_write_errors(Path(output)):
                writer.write(columns, batch.kept, draws if with_draws else None)

        predictions.run(write, with_draws)
    for note in predictions.notes:
        predictions.console.note(note)


@click.command()
@store_argument
@tables_argument
@click.option("--truth", metavar="COLUMN", help="A column with the true f, in simulated data.")
@json_option
@prediction_options
@click.pass_obj
def score(
    session: Session,
    store_path: Path,
    tables: tuple[str, ...],
    truth: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Compare the predictions with a table's target."""
    from lisampi.prediction.scoring import SCORE_LABELS, Score

    columns = {"target": True, "numbers": [truth] if truth else []}
    predictions = Predictions(session, store_path, tables, columns, **settings)
    tally = Score(predictions.family, settings["level"])

    def add(batch: "Block", predicted: "dict[str, Floats]", _draws: "Floats") -> None:
        assert batch.target is not None
        tally.add(predicted, batch.target, batch.numbers.get(truth or ""), batch.numbers)

    predictions.run(add)

    def show() -> None:
        result: dict[str, Any] = tally.result()
        shown = [name for name in SCORE_LABELS if result.get(name) is not None]
        lines = [f"Rows: {result['rows']:,}"]
        lines += [f"{SCORE_LABELS[name]}: {result[name]:.4g}" for name in shown]
        if predictions.positive is not None:
            result["positive"] = predictions.positive
        print_result(result, lines + predictions.notes, as_json)

    session.comm.on_root(show)
