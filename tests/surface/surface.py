"""Everything that a user's program can depend on, one fact a line. Run it to print the lines."""

import inspect
import json
import tempfile
from pathlib import Path

import click
import h5py
import numpy as np
import pandas as pd
from helpers import command

import lisampi
from lisampi import conjugate, sklearn
from lisampi.cli import lisampi as command_line

PINNED = Path(__file__).parents[1] / "store" / "released" / "format-1"
TRAIN, ROWS = PINNED / "train.csv", PINNED / "rows.csv"
TARGETS = {"continuous": "--target y --drop grade", "binary": "--target grade --drop y"}
SIZES = "--method modlisa --shards 2 --trees 5 --chains 2 --burn 20 --draws 50"


def arguments(name, function):
    """A position is recorded only where a caller can use it."""
    yield f"name {name}"
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        how = "keyword" if given.kind is given.KEYWORD_ONLY else f"argument {place}"
        default = "" if given.default is given.empty else f"={given.default!r}"
        yield f"{name} {how} {given.name}{default}"


def own_members(kind):
    """Without those that scikit-learn supplies."""
    for base in kind.__mro__:
        if base.__module__.startswith("lisampi"):
            for name in vars(base):
                if name in getattr(kind, "__dataclass_fields__", ()):
                    continue  # a default, which the arguments show
                if not name.startswith("_") and not name.endswith("_request"):
                    yield name, getattr(kind, name)


def python_names():
    for module in (lisampi, sklearn, conjugate):
        for public in module.__all__:
            name, thing = f"{module.__name__}.{public}", getattr(module, public)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                yield from (f"{name} is {base.__name__}" for base in thing.__mro__[1:-3])
                continue
            if thing is not lisampi.Model:  # only `fit` and `load` make one
                yield from arguments(name, thing)
            for member, value in own_members(thing) if inspect.isclass(thing) else ():
                if inspect.isfunction(value):
                    yield from arguments(f"{name}.{member}", value)
                else:
                    yield f"name {name}.{member}"


def flags():
    for name, entry in command_line.commands.items():
        yield f"command {name}"
        positional = [given for given in entry.params if isinstance(given, click.Argument)]
        for given in entry.params:
            if given in positional:
                count = "many" if given.nargs < 0 else "one"
                spellings = [f"argument {positional.index(given)} ({count})"]
            else:
                spellings = given.opts + given.secondary_opts
            for spelling in spellings:
                default = f"={given.default}" if type(given.default) in (int, float, str) else ""
                switch = " (switch)" if getattr(given, "is_flag", False) else ""
                yield f"{name} {spelling}{default}{switch}{' (required)' * given.required}"
                for choice in getattr(given.type, "choices", ()):
                    yield f"{name} {spelling} takes {choice}"


def key_paths(value, prefix=""):
    if not isinstance(value, dict):
        return [prefix[:-1]]
    return [path for key, inner in value.items() for path in key_paths(inner, f"{prefix}{key}.")]


def columns(name, path):
    """With their places: a script may cut a column out by its number."""
    return (f"{name} column {place} {column}" for place, column in enumerate(pd.read_csv(path)))


def outputs(outcome, folder):
    store, table, arrays = (folder / f"{outcome}{end}" for end in (".h5", ".csv", "-draws.h5"))
    command("fit", TRAIN, *TARGETS[outcome].split(), *SIZES.split(), "--test", ROWS, "-o", store)
    with h5py.File(store) as file:  # the groups that ArviZ reads
        for group in ("posterior", "predictions"):
            yield from (f"{outcome} store {group}/{name}" for name in file[group])
    command("predict", store, ROWS, "--keep", "step", "-o", table)
    yield from columns(f"{outcome} predict --keep step", table)
    command("predict", store, ROWS, "-o", arrays)
    with h5py.File(arrays) as file:
        yield from (f"{outcome} predict array {name}" for name in file)
    for name, more in {
        "summary": [],
        "score": [ROWS, "--truth", "size"],
        "compare": [store, ROWS],
        "explain": [ROWS, "--features", "size,colour"],
    }.items():
        printed = json.loads(command(name, store, *more, "--json").stdout)
        yield from (f"{outcome} {name} key {path}" for path in key_paths(printed))
    intervals = lisampi.load(store).intervals(pd.read_csv(ROWS))
    yield from (f"{outcome} Model.intervals key {key}" for key in intervals)


def fitted_attributes():
    X = pd.DataFrame({"x": np.arange(20.0)})
    for name in sklearn.__all__:
        estimator = getattr(sklearn, name)(trees=2, chains=1, burn=1, draws=2, random_state=0)
        for attribute in vars(estimator.fit(X, X["x"] > 9)):
            if attribute.endswith("_") and not attribute.startswith("_"):
                yield f"lisampi.sklearn.{name} attribute {attribute}"


def surface():
    lines = [*python_names(), *fitted_attributes(), *flags()]
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch) / "simulated.csv"
        command("simulate", "interaction", "--rows", 2, "--truth", "-o", table)
        lines += columns("simulate", table)
        for outcome in TARGETS:
            lines += outputs(outcome, Path(scratch))
    return list(dict.fromkeys(lines))


if __name__ == "__main__":
    print("\n".join(surface()))
