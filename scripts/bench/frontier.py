"""Test error against CPU time, as each program is given more sweeps or rounds."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import lisampi
from bench import peers
from bench.accuracy import Split, boosted, real_split
from bench.boosting import SETTINGS
from bench.running import Bench, Row, show

TABLE = "california_housing"
TREES = 200
Point = tuple[str, float, np.ndarray]  # the setting, its CPU seconds and its predictions


def frontier(bench: Bench) -> list[Row]:
    """california_housing, fitting and predicting on one core; BART peers run one chain"""
    split = real_split(bench, TABLE)
    X, X_test = peers.as_codes(split.X, split.X_test)
    # Not every peer takes gaps.
    medians = np.nanmedian(X, axis=0)
    coded = split._replace(
        X=np.where(np.isnan(X), medians, X), X_test=np.where(np.isnan(X_test), medians, X_test)
    )
    programs = {
        "lisampi": _lisampi(split),
        "LightGBM": _lightgbm(split),
        "bartz": _bartz(coded),
        "stochtree": _stochtree(coded),
        "dbarts": _dbarts(coded, bench.folder),
    }
    rows = [
        {
            "program": name,
            "setting": setting,
            "CPU seconds": seconds,
            "error": split.error(predicted),
        }
        for name, points in programs.items()
        for setting, seconds, predicted in points
    ]
    return show([*rows, {"program": "LightGBM", "setting": "tuned"} | boosted(split)])


def _point(setting: str, work: Callable[[], np.ndarray]) -> Point:
    started = time.process_time()
    predicted = work()
    return setting, time.process_time() - started, predicted


def _lisampi(split: Split) -> Iterator[Point]:
    settings = {
        "1 chain of 150": {"chains": 1, "burn": 100, "draws": 25},
        "2 chains of 300": {"chains": 2, "burn": 200, "draws": 50},
        "4 chains of 600": {"burn": 400, "draws": 100},
        "defaults": {},
    }
    for name, options in settings.items():
        yield _point(
            name,
            lambda own=options: lisampi.fit(split.X, split.y, threads=1, **own).predict(
                split.X_test
            ),
        )


def _lightgbm(split: Split) -> Iterator[Point]:
    import lightgbm

    def run(rounds: int) -> np.ndarray:
        rows = lightgbm.Dataset(split.X, split.y)
        booster = lightgbm.train(SETTINGS | {"num_leaves": 63}, rows, rounds)
        return booster.predict(split.X_test, num_threads=1)

    for rounds in (100, 300, 1000):
        yield _point(f"{rounds} rounds", lambda own=rounds: run(own))


def _bartz(split: Split) -> Iterator[Point]:
    def run(sweeps: int) -> np.ndarray:
        settings = {"n_burn": sweeps // 2, "n_save": 50, "n_skip": sweeps // 100}
        model = peers.bartz_fit(split.X, split.y, num_trees=TREES, num_chains=None, **settings)
        return np.asarray(model.predict(split.X_test.T))

    for sweeps in (200, 700, 2000):
        yield f"{sweeps} sweeps", *peers.without_compiling(lambda own=sweeps: run(own))


def _stochtree(split: Split) -> Iterator[Point]:
    def run(sweeps: int) -> np.ndarray:
        model = peers.stochtree_fit(split.X.astype(float), split.y, TREES, sweeps - 50, 50)
        return model.predict(split.X_test.astype(float), type="mean", terms="y_hat")

    for sweeps in (100, 300):
        yield _point(f"{sweeps} sweeps", lambda own=sweeps: run(own))


def _dbarts(split: Split, folder: Path) -> Iterator[Point]:
    """Only if RSCRIPT, or else Rscript, is an R with dbarts."""
    rscript = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    if (
        not rscript
        or subprocess.run([rscript, "-e", "library(dbarts)"], capture_output=True).returncode
    ):
        print("dbarts is left out: put an Rscript that has it on PATH, or in RSCRIPT")
        return
    files = [folder / f"dbarts-{part}.csv" for part in ("train", "test")]
    np.savetxt(files[0], np.column_stack([split.y, split.X]), delimiter=",")
    np.savetxt(files[1], split.X_test, delimiter=",")
    script = Path(__file__).with_name("dbarts.R")
    for sweeps in (200, 700, 2000):
        words = [rscript, script, *files, str(TREES), str(sweeps)]
        seconds, *predicted = map(float, subprocess.check_output(words, text=True).split())
        yield f"{sweeps} sweeps", seconds, np.array(predicted)
