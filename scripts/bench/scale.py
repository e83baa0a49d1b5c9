"""How time and memory grow with rows and shards."""

from itertools import product

import h5py
import numpy as np

import lisampi
from bench.running import Bench, Row, friedman, show

FRIEDMAN_FEATURES = 10


def rows(bench: Bench) -> list[Row]:
    """reading, scattering and peak memory on 2 ranks: K = 2, 50 trees, one chain, 4 sweeps"""
    options = ["--target", "y", "--trees", 50, "--chains", 1, "--burn", 2, "--draws", 1]
    options += ["--method", "modlisa"]
    measured = []
    for suffix, count in product(("csv", "parquet"), (1_000_000, 3_000_000, 10_000_000)):
        table = bench.friedman_file(count, suffix)
        run, seconds = bench.fit(table, *options, "--shards", 2, ranks=2)
        formula = count / 2 * (FRIEDMAN_FEATURES + 50 + 17) / 1e6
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


def default_model(bench: Bench) -> list[Row]:
    """10,000,000 Friedman rows on 2 ranks, K = 2, with regions: one chain of 120 sweeps"""
    count, burn, draws = 10_000_000, 100, 10
    table = bench.friedman_file(count, "parquet")
    options = ["--target", "y", "--shards", 2, "--chains", 1, "--burn", burn, "--draws", draws]
    run, seconds = bench.fit(table, *options, ranks=2)
    with h5py.File(bench.store) as store:
        tiers = sum(
            array.nbytes
            for tier in store["tiers"].values()
            for array in tier.values()
            if not array.is_scale
        )
    return show(
        [
            {
                **{f"{stage}, seconds": time for stage, time in seconds.items()},
                "core ns per row and sweep": 2e9 * seconds["sample"] / count / (burn + 2 * draws),
                "MB of tiers, scaled to 1,000 draws": tiers / draws / 1e3,
                "peak MB": " + ".join(f"{mb:.0f}" for mb in run.peak_mb),
            }
        ]
    )


def caches(_: Bench) -> list[Row]:
    """cost against shard size, 50 trees; a flat f keeps the trees small at every size"""
    X = friedman(10_000_000, 0)[0].astype(np.float32)
    y = np.random.default_rng(0).normal(size=len(X))
    sizes = (500, 2_000, 6_000, 20_000, 60_000, 200_000, 600_000, 2_000_000, 10_000_000)
    measured = []
    for count, shards in [*((size, 1) for size in sizes), (10_000_000, 100)]:
        sweeps = max(60_000_000 // count, 40)
        settings = {"trees": 50, "chains": 1, "burn": sweeps - 1, "draws": 1, "thin": 1}
        model = lisampi.fit(
            X[:count], y[:count], method="modlisa", shards=shards, threads=1, **settings
        )
        summary = model.summary()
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
    bench.fit(bench.friedman_file(20_000), "--target", "y", "--trees", 50, "--method", "full")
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
