"""lisampi simulate"""

import click

from lisampi.cli.common import Session


@click.command()
@click.argument("function", type=click.Choice(["friedman", "piecewise", "interaction"]))
@click.option("--rows", type=click.IntRange(min=1), required=True, help="Rows to write.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the random numbers.")
@click.option("--truth", is_flag=True, help="Add the noise-free column f.")
@click.option("-o", "--output", required=True, help="A .csv, .csv.gz, .parquet or .h5 file, or -.")
@click.pass_obj
def simulate(
    session: Session, function: str, rows: int, seed: int, truth: bool, output: str
) -> None:
    """Write a table from one of the paper's test functions."""

    def write() -> None:
        from lisampi.support import simulation
        from lisampi.tables import check_output, open_output

        check_output(output)
        with open_output(output) as table:
            for columns in simulation.simulate(function, rows, seed, truth):
                table.write(columns)

    session.comm.on_root(write)
