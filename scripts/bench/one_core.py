"""lisampi against its peers, each on the same single core.

The sampler is timed under a named method, so that it fits one forest, as its peers do.
The machine's speed drifts, so contenders take turns, and each is given its best time.
"""

import json
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from real_tables import TABLES

import lisampi
from bench import peers
from bench.running import Bench, Row, friedman, friedman_split, on_path, rmse, show, timed
from lisampi._ext.vector import supported_paths

TREES, DRAWS = 50, 100
Contender = Callable[[], tuple[float, Any]]  # gives its seconds, and what it made


def take_turns(contenders: dict[str, Contender], turns: int) -> dict[str, tuple[float, Any]]:
    runs = [{name: run() for name, run in contenders.items()} for _ in range(turns)]
    return {name: min((run[name] for run in runs), key=lambda r: r[0]) for name in contenders}


def on_each_path(work: Contender) -> dict[str, Contender]:
    return {f"lisampi {path}": partial(on_path, path, work) for path in supported_paths()}


def sample(
    X: Any, y: np.ndarray, sweeps: int, method: str = "full", **options: Any
) -> tuple[float, lisampi.Model]:
    settings = {"trees": TREES, "chains": 1, "burn": sweeps - DRAWS, "draws": DRAWS, "thin": 1}
    model = lisampi.fit(X, y, method=method, threads=1, **settings, **options)
    return model.summary()["seconds"]["sample"], model


def against_bartz(
    data: tuple[Any, np.ndarray, Any, np.ndarray],
    sweeps: int,
    turns: int,
    others: dict[str, Contender] | None = None,
    **bartz_settings: Any,
) -> list[Row]:
    X, y, X_test, truth = data
    coded, coded_test = (X, X_test) if isinstance(X, np.ndarray) else peers.as_codes(X, X_test)
    settings = {"num_trees": TREES, "n_burn": sweeps - DRAWS, "n_save": DRAWS, "num_chains": None}
    fit_bartz = partial(peers.bartz_fit, coded, y, **settings, **bartz_settings)
    if turns > 1:
        fit_bartz()  # a warm call is cleaner than taking the compile time off a short one
    contenders = {"bartz": partial(peers.without_compiling, fit_bartz)}
    contenders |= on_each_path(partial(sample, X, y, sweeps)) | (others or {})
    best = take_turns(contenders, turns)
    rows = []
    for name, (seconds, model) in best.items():
        row = {"program": name, "seconds": seconds}
        row["ns per row and tree"] = seconds * 1e9 / (len(y) * TREES * sweeps)
        row["speed against bartz"] = best["bartz"][0] / seconds
        if model is not None:
            row["test RMSE"] = rmse(
                model.predict(coded_test.T if name == "bartz" else X_test), truth
            )
        rows.append(row)
    return show(rows)


def real_split(bench: Bench, name: str) -> tuple[Any, np.ndarray, Any, np.ndarray]:
    import pandas as pd

    table, parts = TABLES[name], []
    for frame in map(pd.read_csv, bench.split(name)):
        y = frame[table.target_column].to_numpy(float)
        parts += [frame[table.features_among(list(frame))], np.log(y) if table.log else y]
    return parts[0], parts[1], parts[2], parts[3]


def sampling(bench: Bench) -> list[Row]:
    """Friedman, full, 20,000 rows, 50 trees, 1,000 sweeps; RMSE against f"""
    bare = peers.bare_pass(bench.folder, 20_000, TREES, 1000)
    return against_bartz(friedman_split(20_000), 1000, 5, {"bare pass": lambda: (bare(), None)})


def large(bench: Bench) -> list[Row]:
    """Friedman, full, 200,000 rows, 50 trees, 400 sweeps; RMSE against f"""
    bare = peers.bare_pass(bench.folder, 200_000, TREES, 400)
    return against_bartz(friedman_split(200_000), 400, 3, {"bare pass": lambda: (bare(), None)})


def deep(bench: Bench) -> list[Row]:
    """flights, full, 50 trees, 1,000 sweeps"""
    return against_bartz(real_split(bench, "flights"), 1000, 1)


def binary(_: Bench) -> list[Row]:
    """whether Friedman's y exceeds 14; full, 20,000 rows, 50 trees, 1,000 sweeps; RMSE of P"""
    from scipy.special import ndtr

    X, y, X_test, f = friedman_split(20_000)
    data = X, (y > 14).astype(float), X_test, ndtr((f - 14) / 3)
    return against_bartz(data, 1000, 3, outcome_type="binary")


def small_shards(_: Bench) -> list[Row]:
    """Friedman, modlisa, 20,000 rows, 50 trees, 2,000 sweeps, K = 30 against K = 1"""
    X, y, X_test, f = friedman_split(20_000)
    rows = []
    for path in supported_paths():
        fits = {f"K = {k}": partial(sample, X, y, 2000, "modlisa", shards=k) for k in (1, 30)}
        best = on_path(path, partial(take_turns, fits, 2 if path == "portable" else 5))
        row: Row = {"path": path, "time against K = 1": best["K = 30"][0] / best["K = 1"][0]}
        for name, (seconds, model) in best.items():
            row |= {f"{name}: seconds": seconds, f"{name}: RMSE": rmse(model.predict(X_test), f)}
        rows.append(row)
    return show(rows)


def weighted(_: Bench) -> list[Row]:
    """Friedman, full, 50 trees, with weights from 0.5 to 1.5 against none"""
    rows = []
    for size, sweeps in ((20_000, 1000), (200_000, 200)):
        X, y, _f = friedman(size, 0)
        weights = np.random.default_rng(0).uniform(0.5, 1.5, len(y))
        fits = {
            "none": partial(sample, X, y, sweeps),
            "weights": partial(sample, X, y, sweeps, weights=weights, weight_kind="precision"),
        }
        for path in supported_paths():
            best = on_path(path, partial(take_turns, fits, 1 if path == "portable" else 3))
            row: Row = {"rows": size, "path": path}
            row |= {f"{name}: seconds": seconds for name, (seconds, _model) in best.items()}
            rows.append(row | {"time against none": best["weights"][0] / best["none"][0]})
    return show(rows)


def prediction(_: Bench) -> list[Row]:
    """the posterior mean at 20,000 Friedman rows from 500 full draws of 50 trees, with binning"""
    (X, y, _y), (X_test, _y, f), draws = friedman(20_000, 0), friedman(20_000, 1), 500
    theirs = peers.stochtree_fit(X, y, TREES, 500, draws)
    settings = {"trees": TREES, "chains": 1, "burn": 500, "draws": draws, "thin": 1}
    ours = lisampi.fit(X, y, method="full", threads=1, **settings)
    predict = partial(theirs.predict, X_test, type="mean", terms="y_hat")
    contenders = {"stochtree": partial(timed, predict)}
    best = take_turns(contenders | on_each_path(lambda: timed(lambda: ours.predict(X_test))), 3)
    return show(
        [
            {
                "program": name,
                "seconds": seconds,
                "ns per row, tree and draw": seconds * 1e9 / (len(f) * TREES * draws),
                "speed against stochtree": best["stochtree"][0] / seconds,
                "test RMSE": rmse(predicted, f),
            }
            for name, (seconds, predicted) in best.items()
        ]
    )


def intervals(_: Bench) -> list[Row]:
    """the mean alone and with intervals, at 30,000 Friedman rows from 1,000 draws of 200 trees"""
    X, y, _f = friedman(20_000, 0)
    X_test, rows = friedman(30_000, 1)[0], []
    for name, method in {"full": "full", "default": None}.items():
        model = lisampi.fit(X, y, method=method, burn=300, thin=1, threads=1)
        calls = {"mean": model.predict, "intervals": model.intervals}
        best = take_turns(
            {k: partial(timed, partial(call, X_test)) for k, call in calls.items()}, 5
        )
        seconds = {f"{kind}, seconds": best[kind][0] for kind in calls}
        rows.append({"fit": name, **seconds, "ratio": best["intervals"][0] / best["mean"][0]})
    return show(rows)


def shapley(bench: Bench) -> list[Row]:
    """1,000 rows of a default fit of diamonds, beside the fit itself"""
    X, y, X_test, _ = real_split(bench, "diamonds")
    fitting, model = timed(lambda: lisampi.fit(X, y, threads=1))
    explaining = timed(lambda: model.shapley(X_test[:1000]))[0]
    return show([{"fit, seconds": fitting, "Shapley values, seconds": explaining}])


def reading(bench: Bench) -> list[Row]:
    """reading and binning a CSV of 1,000,000 rows and 11 columns, both passes"""
    import pyarrow.csv

    from lisampi.tables import Roles, open_files, survey_table

    path = bench.friedman_file(1_000_000)
    one_thread = pyarrow.csv.ReadOptions(use_threads=False)
    works = {
        "pyarrow": lambda: pyarrow.csv.read_csv(path, one_thread).num_rows,
        "lisampi": lambda: sum(1 for _ in survey_table(open_files([path]), Roles("y")).blocks()),
    }
    best = take_turns({name: partial(timed, work) for name, work in works.items()}, 3)
    return show(
        [
            {
                "program": name,
                "seconds": seconds,
                "time against pyarrow": seconds / best["pyarrow"][0],
            }
            for name, (seconds, _) in best.items()
        ]
    )


def start_up(bench: Bench) -> list[Row]:
    """lisampi --help"""
    words = [sys.executable, "-X", "importtime", "-m", "lisampi", "--help"]
    imports = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    heavy = [name for name in ("numpy", "mpi4py", "h5py", "pyarrow") if name in imports]
    seconds = min(bench.command("--help").seconds for _ in range(3))
    return show([{"seconds": seconds, "heavy libraries loaded": json.dumps(heavy)}])
