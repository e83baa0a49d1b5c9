"""Treatment effects: row by row beside stochtree's causal forest, and the averages' coverage."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

import lisampi
from bench.running import Bench, NeedsTables, Row, rmse, show

EFFECTS = {
    "smooth": lambda X: 1 + 2 * X[:, 1] * X[:, 3] + np.sin(X[:, 0]),
    "steps": lambda X: 3.0 * (X[:, 1] > 0.5) + (X[:, 2] > 0),
    "constant": lambda X: np.full(len(X), 2.0),
    "none": lambda X: np.zeros(len(X)),
}
PEER_SWEEPS = {"num_gfr": 10, "num_mcmc": 500}
TABLES_FOR_COVERAGE = 100


class Study(NamedTuple):
    X: np.ndarray
    treated: np.ndarray
    y: np.ndarray
    effect: np.ndarray


def simulated(effect: str, rows: int, seed: int) -> Study:
    """Rows that would do well anyway are the ones treated, after Hahn, Murray and Carvalho."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 8))
    X[:, 3], X[:, 4] = X[:, 3] > 0, rng.integers(3, size=rows)
    untreated = np.array([2, -1, -4])[X[:, 4].astype(int)] + 6 * np.abs(X[:, 2] - 1) + X[:, 0]
    outlook = (untreated - untreated.mean()) / untreated.std()
    chance = 0.8 * ndtr(3 * outlook - 0.5 * X[:, 0]) + 0.05 + rng.random(rows) / 10
    treated, own = (rng.random(rows) < chance).astype(int), EFFECTS[effect](X)
    return Study(X, treated, untreated + own * treated + rng.normal(0, 1.5, rows), own)


def _real(bench: Bench, name: str) -> Any:
    import pandas as pd

    if bench.tables is None:
        raise NeedsTables
    return pd.read_csv(bench.tables / f"{name}.csv.gz")


def _ihdp(bench: Bench) -> Iterator[Study]:
    for _, rows in _real(bench, "ihdp").groupby("replicate"):
        X = rows[[f"x{index}" for index in range(1, 26)]].to_numpy()
        yield Study(X, *(part.to_numpy() for part in (rows.treated, rows.y, rows.mu1 - rows.mu0)))


def _effects(study: Study) -> dict[str, Any]:
    model = lisampi.fit(study.X, study.y, treatment=study.treated, threads=1)
    return model.effects(study.X, treatment=study.treated)


def _causal_forest(study: Study) -> np.ndarray:
    import stochtree

    model, treated = stochtree.BCFModel(), study.treated.astype(float)
    settings = {"num_threads": 1, "random_seed": 0}
    model.sample(study.X, treated, study.y, general_params=settings, **PEER_SWEEPS)
    return model.tau_hat_train.mean(axis=-1).ravel()


def row_effects(bench: Bench) -> list[Row]:
    """RMSE of each row's effect, averaged over the tables of a kind"""
    kinds = {"ihdp": list(_ihdp(bench))}
    for effect in ("smooth", "steps", "constant"):
        kinds[effect] = [
            simulated(effect, rows, seed) for seed, rows in enumerate((500, 1500, 4000))
        ]
    programs = {
        "lisampi": lambda own: _effects(own)["each_row"]["mean"],
        "stochtree": _causal_forest,
    }
    rows = []
    for kind, studies in kinds.items():
        row: Row = {"tables": kind}
        for name, estimate in programs.items():
            started = time.process_time()
            row[name] = float(np.mean([rmse(estimate(study), study.effect) for study in studies]))
            row[f"{name}, seconds"] = (time.process_time() - started) / len(studies)
        rows.append(row)
    return show(rows)


def average_effects(bench: Bench) -> list[Row]:
    """how often 95% intervals hold the average effect in 100 tables of 500 rows; and nsw"""
    held: dict[str, list[bool]] = {}
    for seed in range(TABLES_FOR_COVERAGE):
        effect = list(EFFECTS)[seed % len(EFFECTS)]
        study = simulated(effect, 500, 100 + seed)
        found, treated = _effects(study), study.treated == 1
        for name, rows in {"ate": treated | ~treated, "att": treated, "atc": ~treated}.items():
            inside = found[name]["lower"] <= study.effect[rows].mean() <= found[name]["upper"]
            held.setdefault(name, []).append(inside)
            if effect == "none" and name == "ate":
                held.setdefault("ate where there is none", []).append(inside)
    rows = [{"average": name, "coverage": float(np.mean(inside))} for name, inside in held.items()]
    nsw = _real(bench, "nsw")
    model = lisampi.fit(nsw, "re78", treatment="trt", threads=1)
    return show([*rows, {"average": "ate of nsw"} | model.effects(nsw)["ate"]])
