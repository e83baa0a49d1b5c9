"""How time and memory grow with rows and shards."""

from itertools import product

import numpy as np

import lisampi
from bench.running import Bench, Row, friedman, show

FRIEDMAN_FEATURES = 10


def rows(bench: Bench) -> list[Row]:
    """reading, scattering and peak memory on 2 ranks: K = 2, 50 trees, one chain, 4 sweeps"""
    options = ["--target", "y", "--trees", 50, "--chains", 1, "--burn", 2, "--draws", 1]
    measured = []
    for suffix, count in product(("csv", "parquet"), (1_000_000, 3_000_000, 10_000_000)):
        table = bench.friedman_file(count, suffix)
        run, seconds = bench.fit(table, *options, "--shards", 2, ranks=2)
        formula = count / 2 * (FRIEDMAN_FEATURES + 50 + 8) / 1e6
        measured.append(
            {
                "format": suffix,
                "rows": count,
                "read and scatter, seconds": seconds["read"],
                "per million rows": seconds["read"] * 1e6 / count,
                "MB by the formula": formula,
                "rank 0, MB beyond it": run.peak_mb[0] - formula,
                "rank 1, MB beyond it": run.peak_mb[1] - formula,
            }
        )
    return show(measured)


def caches(_: Bench) -> list[Row]:
    """cost against shard size, 50 trees; a flat f keeps the trees small at every size"""
    X = friedman(10_000_000, 0)[0].astype(np.float32)
    y = np.random.default_rng(0).normal(size=len(X))
    sizes = (500, 2_000, 6_000, 20_000, 60_000, 200_000, 600_000, 2_000_000, 10_000_000)
    measured = []
    for count, shards in [*((size, 1) for size in sizes), (10_000_000, 100)]:
        sweeps = max(60_000_000 // count, 40)
        settings = {"trees": 50, "chains": 1, "burn": sweeps - 1, "draws": 1, "thin": 1}
        summary = lisampi.fit(X[:count], y[:count], shards=shards, threads=1, **settings).summary()
        cost = summary["seconds"]["sample"] * 1e9 / (count * 50 * sweeps)
        measured.append(
            {
                "rows": count,
                "K": shards,
                "ns per row and tree": cost,
                "nodes": summary["tree_nodes"],
            }
        )
    return show(measured)


def predict_memory(bench: Bench) -> list[Row]:
    """predicting 1,000,000 rows from 1,000 draws of 50 trees, with intervals"""
    bench.fit(bench.friedman_file(20_000), "--target", "y", "--trees", 50)
    words = [
        "predict",
        bench.store,
        bench.friedman_file(1_000_000),
        "-o",
        bench.folder / "p.parquet",
    ]
    places = {"1 thread": {"cores": 1}, "2 threads": {"cores": 2}, "2 ranks": {"ranks": 2}}
    runs = {name: bench.command(*words, **where) for name, where in places.items()}
    return show(
        [{"on": name, "seconds": r.seconds, "peak MB": max(r.peak_mb)} for name, r in runs.items()]
    )


def many_shards(bench: Bench) -> list[Row]:
    """K = 1,000 on 100,000 rows and 2 ranks, defaults"""
    options = ["--target", "y", "--shards", 1000]
    fit, seconds = bench.fit(bench.friedman_file(100_000), *options, ranks=2)
    table, output = bench.friedman_file(1000), bench.folder / "p.parquet"
    predict = bench.command("predict", bench.store, table, "-o", output, cores=2)
    store_mb = bench.store.stat().st_size / 1e6
    bench.store.unlink()
    row = {"store, MB": store_mb, "sampling, s": seconds["sample"], "storing, s": seconds["store"]}
    row |= {"fit: rank 0, MB": fit.peak_mb[0], "rank 1, MB": fit.peak_mb[1]}
    return show([row | {"predicting 1,000 rows, s": predict.seconds, "MB": predict.peak_mb[0]}])
