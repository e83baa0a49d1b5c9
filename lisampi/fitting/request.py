"""What a front asks of `run_fit`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lisampi.spec.options import FitOptions, RunOptions

if TYPE_CHECKING:
    from lisampi.tables import Roles, Table


@dataclass(frozen=True)
class Inputs:
    table: "Table"
    roles: "Roles"
    test: "Table | None" = None


@dataclass(frozen=True)
class Request:
    open_inputs: Callable[[], Inputs]  # only rank 0 calls it
    options: FitOptions
    run: RunOptions
    output: Path
