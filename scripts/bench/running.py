"""Running lisampi for the benchmark, and printing what was measured."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from real_tables import TABLES, write_split

from lisampi.support.simulation import simulate

T = TypeVar("T")
Row = dict[str, Any]

# The command, reporting each rank's peak memory as it ends.
MEASURED_MAIN = """
import atexit, os, re
from lisampi.cli import main
from lisampi.parallel.launcher import launcher_rank
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: os.write(2, f"\\npeak {launcher_rank()} {peak()}\\n".encode()))
main()
"""


class NeedsTables(Exception):
    pass


class Run(NamedTuple):
    seconds: float
    peak_mb: list[float]  # by rank
    output: str


@dataclass(frozen=True)
class Bench:
    folder: Path
    tables: Path | None
    cores: list[int]
    only: tuple[str, ...] = ()

    def chosen(self, tables: Iterable[str]) -> list[str]:
        return [name for name in tables if not self.only or name in self.only]

    def command(self, *arguments: object, ranks: int = 0, cores: int = 1) -> Run:
        """Run lisampi on that many cores or, with `ranks`, under mpiexec with a core each."""
        if max(ranks, cores) > len(self.cores):
            raise SystemExit(f"this section needs {max(ranks, cores)} cores")
        allowed = ",".join(map(str, self.cores[-max(ranks, cores) :]))
        launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
        words = ["taskset", "-c", allowed, *launcher, sys.executable, "-c", MEASURED_MAIN]
        seconds, done = timed(
            lambda: subprocess.run([*words, *map(str, arguments)], capture_output=True, text=True)
        )
        if done.returncode:
            raise SystemExit(f"lisampi {arguments[0]} failed:\n{done.stderr}")
        peaks = sorted(re.findall(r"^peak (\d+) (\d+)$", done.stderr, re.MULTILINE))
        return Run(seconds, [int(kb) * 1024 / 1e6 for _, kb in peaks], done.stdout)

    @property
    def store(self) -> Path:
        return self.folder / "model.h5"

    def fit(self, table: Path, *options: object, **where: int) -> tuple[Run, dict[str, float]]:
        """The run, and the seconds of its stages."""
        run = self.command("fit", table, *options, "-o", self.store, "--overwrite", **where)
        return run, json.loads(self.command("summary", self.store, "--json").output)["seconds"]

    def friedman_file(self, rows: int, suffix: str = "csv") -> Path:
        path = self.folder / f"friedman-{rows}.{suffix}"
        if not path.exists():
            self.command("simulate", "friedman", "--rows", rows, "-o", path)
        return path

    def split(self, name: str) -> tuple[Path, Path]:
        if self.tables is None:
            raise NeedsTables
        return write_split(TABLES[name], self.tables, self.folder)


def friedman(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, y and the true f."""
    blocks = list(simulate("friedman", rows, seed, truth=True))
    *features, y, f = (np.concatenate([block[name] for block in blocks]) for name in blocks[0])
    return np.column_stack(features), y, f


def friedman_split(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    (X, y, _), (X_test, _, f) = friedman(rows, 0), friedman(5000, 1)
    return X, y, X_test, f


def timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def on_path(path: str, work: Callable[[], T]) -> T:
    os.environ["LISAMPI_SIMD"] = path
    try:
        return work()
    finally:
        del os.environ["LISAMPI_SIMD"]


def rmse(predicted: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.asarray(predicted) - truth) ** 2)))


def processor() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else "unknown processor"


def show(rows: list[Row]) -> list[Row]:
    """Print the rows as a Markdown table, and pass them on."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names)]
    lines += [[_cell(row.get(name, "")) for name in names] for row in rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
    return rows


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
