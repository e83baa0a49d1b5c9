"""Two ranks or threads against one, and the cost of a fit's closing checks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from real_tables import TABLES

from bench.running import Bench, Row, show


def two_against_one(
    bench: Bench, table: Path, *options: object, turns: int, threads: bool = False
) -> list[Row]:
    """Two separate fits at once show what the machine's second core is worth without MPI."""

    def seconds(on: Bench, count: int) -> np.ndarray:
        where = {"cores": count} if threads else {"ranks": count}
        run, stages = on.fit(table, *options, **where)
        return np.array([stages["sample"], run.seconds])

    def apart(core: int) -> np.ndarray:
        (folder := bench.folder / f"core-{core}").mkdir(exist_ok=True)
        return seconds(replace(bench, folder=folder, cores=[core]), 1)

    def both_apart() -> np.ndarray:
        with ThreadPoolExecutor(2) as pool:
            return np.max(list(pool.map(apart, bench.cores[-2:])), axis=0)

    runs = [[seconds(bench, 1), seconds(bench, 2), both_apart()] for _ in range(turns)]
    best = zip(("sampling", "whole fit"), *np.min(runs, axis=0).tolist(), strict=True)
    unit = "thread" if threads else "rank"
    return show(
        [
            {
                "stage": stage,
                f"1 {unit}, seconds": one,
                f"2 {unit}s": two,
                "speed-up": one / two,
                "of two separate fits": 2 * one / separate,
                "share of that": separate / (2 * two),
            }
            for stage, one, two, separate in best
        ]
    )


def sharded(bench: Bench) -> list[Row]:
    """Friedman, 40,000 rows, K = 2, defaults"""
    table = bench.friedman_file(40_000)
    return two_against_one(bench, table, "--target", "y", "--shards", 2, turns=5)


def census(bench: Bench) -> list[Row]:
    """census1980_ak, K = 2, defaults"""
    train, options = bench.split("census1980_ak")[0], TABLES["census1980_ak"].fit_options
    return two_against_one(bench, train, *options, "--shards", 2, turns=2)


def joint(bench: Bench) -> list[Row]:
    """one chain of full on 1,000,000 Friedman rows, 50 trees, 300 sweeps"""
    options = ["--target", "y", "--method", "full", "--chains", 1, "--trees", 50]
    sweeps = ["--burn", 280, "--draws", 10]
    table = bench.friedman_file(1_000_000, "parquet")
    return two_against_one(bench, table, *options, *sweeps, turns=4)


def threaded(bench: Bench) -> list[Row]:
    """one chain on 200,000 Friedman rows, 300 sweeps: of full, and then with regions"""
    table = bench.friedman_file(200_000, "parquet")
    options = ["--target", "y", "--chains", 1, "--burn", 280, "--draws", 10]
    return [
        row
        for method in (["--method", "full"], [])
        for row in two_against_one(bench, table, *options, *method, turns=3, threads=True)
    ]


def held_out(bench: Bench) -> list[Row]:
    """seconds of a default fit of 20,000 Friedman rows; storing includes the closing checks"""
    table = bench.friedman_file(20_000)
    fits = {k: bench.fit(table, "--target", "y", "--shards", k) for k in (1, 2, 8)}
    return show([{"K": k, "whole": run.seconds, **stages} for k, (run, stages) in fits.items()])
