"""One replication of an experiment on simulated data, measured against the true f."""

import json
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
from experiments import LITERAL_CMC, MAIN, NOISE_SD, Experiment
from pyarrow import parquet
from running import Figures, Runner
from scipy.special import ndtr, ndtri

import lisampi

SAMPLED_ROWS = 1000  # of the training and of the test rows: their draws are kept and compared
LITERAL_TRAIN_ROWS = 2000  # its trees are slow to evaluate
GRID_POINTS = 1000
PARTS = ("test", "train")


class Replication:
    """One simulated table, whose first rows are the test rows."""

    def __init__(self, runner: Runner, experiment: Experiment, seed: int) -> None:
        self._runner, self._experiment, self._seed = runner, experiment, seed
        self._name = f"{experiment.function}-{experiment.rows}-{seed}"
        self.keeps_draws = experiment.name == MAIN and seed == 0

    def figures(self, method: str) -> Figures:
        experiment, cached = self._experiment, self._runner.cached
        name, store = self._fit_name(method), self._store(method)
        cached(f"{self._name}-data", self._simulate)
        train, options = self._path("train"), ("--target", "y", "--drop", "f", "--seed", self._seed)
        found = cached(
            f"{name}-fit", lambda: self._runner.fit(experiment, method, train, store, *options)
        )
        found |= cached(f"{name}-scores", lambda: self._scores(method))
        if self.keeps_draws:
            found |= cached(f"{name}-distance", lambda: self._distance(method))
        if method != "full":  # the baselines' stores take gigabytes
            store.unlink(missing_ok=True)
        return found

    def draws(self, method: str) -> dict[str, np.ndarray]:
        """(draws, sampled rows) of each part."""
        with h5py.File(self._draws_path(method)) as file:
            return dict(zip(PARTS, np.hsplit(file["draws"][...], 2), strict=True))

    def truth(self) -> dict[str, np.ndarray]:
        f = parquet.read_table(self._path("sample"))["f"].to_numpy()
        return dict(zip(PARTS, np.split(f, 2), strict=True))

    def _fit_name(self, method: str) -> str:
        return f"{self._name}-{method}" + f"-k{self._experiment.shards}" * (method != "full")

    def _store(self, method: str) -> Path:
        return self._runner.folder / f"{self._fit_name(method)}.h5"

    def _draws_path(self, method: str) -> Path:
        return self._runner.folder / f"{self._fit_name(method)}-draws.h5"

    def _path(self, part: str) -> Path:
        return self._runner.folder / f"{self._name}-{part}.parquet"

    def _simulate(self) -> Figures:
        experiment = self._experiment
        rows = experiment.test_rows + experiment.rows
        options = ("--rows", rows, "--seed", self._seed, "--truth", "-o", self._path("all"))
        self._runner.command("simulate", experiment.function, *options, alone=True)
        table = parquet.read_table(self._path("all"))
        train, sampled = table[experiment.test_rows :], min(SAMPLED_ROWS, experiment.test_rows)
        parts = {
            "train": train,
            "head": table[: experiment.test_rows + LITERAL_TRAIN_ROWS],
            "sample": pa.concat_tables([table[:sampled], train[:sampled]]),
        }
        for part, cells in parts.items():
            parquet.write_table(cells, self._path(part))
        return {"rows": rows}

    def _scores(self, method: str) -> Figures:
        store = self._store(method)
        output = store.with_suffix(".parquet")
        table = self._path("head" if method == LITERAL_CMC else "all")
        options = ("--noise", "posterior", "--keep", "f", "-o", output)
        self._runner.on_all_ranks("predict", store, table, *options)
        predicted, test_rows = parquet.read_table(output), self._experiment.test_rows
        output.unlink()
        sigma2 = lisampi.load(store).summary()["sigma2"]["mean"]
        noise_sd = NOISE_SD[self._experiment.function]
        return {
            f"{part}_{name}": float(value)
            for part, rows in (("test", predicted[:test_rows]), ("train", predicted[test_rows:]))
            for name, value in scores(rows, sigma2, noise_sd).items()
        }

    def _distance(self, method: str) -> Figures:
        store, sample, run = self._store(method), self._path("sample"), self._runner.on_all_ranks
        run("predict", store, sample, "-o", self._draws_path(method))
        if method == "full":
            return {}
        return json.loads(run("compare", store, self._store("full"), sample, "--json"))


def scores(predicted: pa.Table, sigma2: float, noise_sd: float) -> Figures:
    """The paper simulates 1,000 new y at each row; their expected coverage is exact here."""
    f, mean, lower, upper, pred_lower, pred_upper = (
        predicted[name].to_numpy()
        for name in ("f", "mean", "lower", "upper", "pred_lower", "pred_upper")
    )

    def new_y_within(low: np.ndarray, high: np.ndarray) -> float:
        return 100 * np.mean(ndtr((high - f) / noise_sd) - ndtr((low - f) / noise_sd))

    reach = ndtri(0.975) * np.sqrt(sigma2)
    return {
        "rmse": np.sqrt(np.mean((mean - f) ** 2)),
        "credible": 100 * np.mean((lower <= f) & (f <= upper)),
        "prediction": new_y_within(pred_lower, pred_upper),
        "plugin": new_y_within(mean - reach, mean + reach),
    }


def grid_distances(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The paper's estimate of ω² at each row, from each method's (draws, rows).

    It is the mean squared gap to `full`'s distribution function over equally spaced points. The
    paper does not say what they span; here it is the draws of all the methods at that row.
    """
    distances = {method: np.empty(draws["full"].shape[1]) for method in draws}
    for row in range(draws["full"].shape[1]):
        ordered = {method: np.sort(values[:, row]) for method, values in draws.items()}
        low, high = min(v[0] for v in ordered.values()), max(v[-1] for v in ordered.values())
        grid = np.linspace(low, high, GRID_POINTS)
        below = {method: v.searchsorted(grid, "right") / len(v) for method, v in ordered.items()}
        for method in draws:
            distances[method][row] = np.mean((below[method] - below["full"]) ** 2)
    del distances["full"]
    return distances
