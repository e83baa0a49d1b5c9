"""Running lisampi's commands on all the ranks, and keeping what they find."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments import LITERAL_CMC, Experiment

import lisampi
from lisampi.support.errors import Stopped

Figures = dict[str, Any]

TREES = 50
LITERAL_THIN = 10  # its forests are a hundred times larger, so fewer are kept


class Runner:
    def __init__(self, folder: Path, launcher: list[str], ranks: int, seconds: float) -> None:
        self.folder, self.ranks = folder, ranks
        self._launcher = [*launcher, "-n", str(ranks)] if ranks > 1 else []
        self._deadline = time.monotonic() + seconds
        self._has_worked = False

    def command(self, *words: object, literal_cmc: bool = False, alone: bool = False) -> str:
        """Returns the standard output of `lisampi WORDS`."""
        program = [Path(__file__).with_name("literal_cmc.py")] if literal_cmc else ["-m", "lisampi"]
        line = [*([] if alone else self._launcher), sys.executable, *program, *words]
        done = subprocess.run(
            list(map(str, line)), stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        if done.returncode == Stopped.exit_status:
            raise Stopped
        if done.returncode:
            raise SystemExit(f"{done.stderr}This failed: lisampi {' '.join(map(str, words))}")
        return done.stdout

    def on_all_ranks(self, *words: object, literal_cmc: bool = False) -> str:
        return self.command(*words, "--threads", 1, "--quiet", literal_cmc=literal_cmc)

    def cached(self, name: str, work: Callable[[], Figures]) -> Figures:
        """Do the work unless an earlier run did. Past the time limit, start nothing more."""
        path = self.folder / f"{name}.json"
        if not path.exists():
            if self._has_worked and time.monotonic() > self._deadline:
                raise Stopped
            print(f"Running {name}", file=sys.stderr, flush=True)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(work(), indent=2))
            partial.replace(path)
            self._has_worked = True
        return json.loads(path.read_text())

    def fit(
        self, experiment: Experiment, method: str, table: Path, store: Path, *options: object
    ) -> Figures:
        literal = method == LITERAL_CMC
        shards = 1 if method == "full" else experiment.shards
        thin = LITERAL_THIN if literal else 1
        settings = {
            "method": "cmc" if literal else method,
            "shards": shards,
            "trees": TREES,
            "chains": 1,
            "burn": experiment.burn,
            "draws": experiment.draws // thin,
            "thin": thin,
        }
        if math.isfinite(self._deadline):
            settings["time-limit"] = max(round(self._deadline - time.monotonic()), 10)
        flags = [word for name, value in settings.items() for word in (f"--{name}", value)]
        self.on_all_ranks(
            "fit", table, *options, *flags, "--resume", "-o", store, literal_cmc=literal
        )

        summary = lisampi.load(store).summary()
        shards_in_turn = math.ceil(shards / self.ranks)
        sweeps = (experiment.burn + experiment.draws) * shards_in_turn
        return {
            "rows": summary["rows"],
            "nodes": summary["tree_nodes"],
            "sigma2": summary["sigma2"]["mean"],
            "sigma2_lower": summary["sigma2"]["lower"],
            "sigma2_upper": summary["sigma2"]["upper"],
            **{move: 100 * summary["acceptance"][move] for move in ("grow", "prune", "change")},
            "sample_seconds": summary["seconds"]["sample"],
            "sweep_ms": 1000 * summary["seconds"]["sample"] / sweeps,
        }
