"""Two ranks against one, and the cost of a fit's closing checks."""

from pathlib import Path

from real_tables import TABLES

from bench.running import Bench, Row, show


def two_against_one(bench: Bench, table: Path, *options: object, turns: int) -> list[Row]:
    runs = [[bench.fit(table, *options, ranks=ranks) for ranks in (1, 2)] for _ in range(turns)]
    whole = [min(run[index][0].seconds for run in runs) for index in (0, 1)]
    sampling = [min(run[index][1]["sample"] for run in runs) for index in (0, 1)]
    return show(
        [
            {"stage": stage, "1 rank, seconds": one, "2 ranks": two, "speed-up": one / two}
            for stage, (one, two) in {"sampling": sampling, "whole fit": whole}.items()
        ]
    )


def sharded(bench: Bench) -> list[Row]:
    """Friedman, 40,000 rows, K = 2, defaults"""
    table = bench.friedman_file(40_000)
    return two_against_one(bench, table, "--target", "y", "--shards", 2, turns=3)


def census(bench: Bench) -> list[Row]:
    """census1980_ak, K = 2, defaults"""
    train, options = bench.split("census1980_ak")[0], TABLES["census1980_ak"].fit_options
    return two_against_one(bench, train, *options, "--shards", 2, turns=1)


def joint(bench: Bench) -> list[Row]:
    """one chain of full on 1,000,000 Friedman rows, 50 trees, 300 sweeps"""
    options = ["--target", "y", "--method", "full", "--chains", 1, "--trees", 50]
    sweeps = ["--burn", 280, "--draws", 10]
    return two_against_one(bench, bench.friedman_file(1_000_000), *options, *sweeps, turns=3)


def held_out(bench: Bench) -> list[Row]:
    """seconds of a default fit of 20,000 Friedman rows; storing includes the closing checks"""
    table = bench.friedman_file(20_000)
    fits = {k: bench.fit(table, "--target", "y", "--shards", k) for k in (1, 2, 8)}
    return show([{"K": k, "whole": run.seconds, **stages} for k, (run, stages) in fits.items()])
