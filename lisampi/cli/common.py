"""What the commands share: the ranks, some options, and printing results."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lisampi.parallel import launcher
from lisampi.spec.options import THREADS
from lisampi.support.stopping import Stopper

if TYPE_CHECKING:
    from lisampi.parallel.comm import Comm

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Session:
    """One run of the program."""

    def __init__(self) -> None:
        self.stopper = Stopper()

    @cached_property
    def comm(self) -> "Comm":
        return launcher.join_world()

    @property
    def joined(self) -> bool:
        return "comm" in vars(self)

    @property
    def speaks(self) -> bool:
        return self.comm.is_root if self.joined else launcher.launcher_rank() == 0


class NameList(click.ParamType):
    name = "A,B,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, ...]:
        import csv  # so that a name with a comma can be put in double quotes

        if not isinstance(value, str):
            return tuple(value)
        names = next(csv.reader([value.replace("\n", " ")], skipinitialspace=True), [])
        return tuple(name.strip() for name in names if name.strip())


store_argument = click.argument("store_path", metavar="MODEL", type=click.Path(path_type=Path))
tables_argument = click.argument("tables", metavar="TABLE...", nargs=-1, required=True)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
quiet_option = click.option("--quiet", is_flag=True, help="Print no progress, only warnings.")
threads_option = click.option(
    "--threads",
    type=click.IntRange(THREADS.low, THREADS.high),
    help="Threads on each rank.  [default: all cores; under srun, --cpus-per-task; "
    "under mpiexec, 1]",
)


def print_result(result: dict[str, Any], lines: list[str], as_json: bool) -> None:
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else "\n".join(lines))
