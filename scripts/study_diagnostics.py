"""Fit sound and faulty models, and print the diagnostics of each as a line of CSV.

The limits in docs/diagnostics.md come from these runs.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_tables import TABLES, write_split

import lisampi
from lisampi.parallel.dealing import Deal
from lisampi.support.simulation import FUNCTIONS, simulate

OPTIONS = {"default": {}, "burn5": {"burn": 5}, "burn5-draws25": {"burn": 5, "draws": 25}}
# What happens to the targets of shard 1; `sd` is that of all targets.
CORRUPTIONS = {
    "shuffled": lambda y, sd, rng: rng.permutation(y),
    "shifted": lambda y, sd, rng: y + sd / 2,
    "noisy": lambda y, sd, rng: y + rng.normal(0, sd, len(y)),
}
FIGURES = ("sigma2.rhat", "f.rhat", "f.ess", "drift.sigma2", "drift.tree_size")
FIGURES += ("shards.distance", "shards.noise", "shards.disagreeing", "problems")


def training_rows(name, rows, seed, folder):
    if name in FUNCTIONS:
        table = pd.concat(map(pd.DataFrame, simulate(name, rows, seed, truth=False)))
        return table.drop(columns="y"), table["y"].to_numpy()
    real = TABLES[name]
    with tempfile.TemporaryDirectory() as scratch:
        table = pd.read_csv(write_split(real, folder, Path(scratch))[0])
    y = table[real.target_column].to_numpy()
    return table[real.features_among(list(table))], np.log(y) if real.log else y


def diagnostics_of(X, y, shards, regions, seed, condition):
    if condition in CORRUPTIONS:
        rows = Deal(len(y), shards, seed).shard_of(np.arange(len(y))) == 1
        y, sd = y.copy(), y.std() if y.dtype.kind == "f" else None
        y[rows] = CORRUPTIONS[condition](y[rows], sd, np.random.default_rng(seed))
    options = {"shards": shards, "regions": regions, **OPTIONS.get(condition, {})}
    model = lisampi.fit(X, y, seed=seed, threads=1, **options)
    return model.summary()["diagnostics"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=[*FUNCTIONS, *TABLES])
    parser.add_argument("conditions", nargs="+", choices=[*OPTIONS, *CORRUPTIONS])
    parser.add_argument("--rows", type=int, default=20_000, help="of simulated data")
    parser.add_argument("--shards", type=int, default=8)
    parser.add_argument("--regions", default="0")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--tables", type=Path, default=Path(), help="the real tables' folder")
    given = parser.parse_args()
    warnings.simplefilter("ignore", lisampi.LisampiWarning)
    print("data,rows,shards,seed,condition", *FIGURES, sep=",")
    for seed in given.seeds:
        X, y = training_rows(given.data, given.rows, seed, given.tables)
        for condition in given.conditions:
            found = pd.json_normalize(
                diagnostics_of(X, y, given.shards, given.regions, seed, condition)
            )
            cells = [found.at[0, name] for name in FIGURES]
            cells = [" ".join(map(str, c)) if isinstance(c, list) else c for c in cells]
            cells = ["" if cell is None else cell for cell in cells]
            print(given.data, len(y), given.shards, seed, condition, *cells, sep=",", flush=True)


if __name__ == "__main__":
    main()
