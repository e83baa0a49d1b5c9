"""Running lisampi's commands, and counting their CPU time."""

import json
import resource
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lisampi.support.errors import Stopped


class Finished(NamedTuple):
    output: str
    cpu_seconds: float
    stopped: bool  # at a checkpoint


@dataclass(frozen=True)
class Commands:
    prefix: list[str]

    def module(self, name: str, *arguments: object) -> Finished:
        command = [*self.prefix, sys.executable, "-m", name, *map(str, arguments)]
        before = _children_cpu_seconds()
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if done.returncode not in (0, Stopped.exit_status):
            raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
        return Finished(done.stdout, _children_cpu_seconds() - before, done.returncode != 0)

    def lisampi(self, *arguments: object) -> Finished:
        return self.module("lisampi", *arguments)


def _children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def load(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}


def save(path: Path, record: dict[str, Any]) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(record, indent=1))
    partial.replace(path)
