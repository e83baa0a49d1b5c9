"""The Python interface: `fit`, `load`, and the model that they return."""

import functools
import inspect
import math
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from lisampi.diagnostics.summary import summarise
from lisampi.families import family_of
from lisampi.fitting.job import run_fit
from lisampi.fitting.request import Inputs, Request
from lisampi.parallel.comm import Comm
from lisampi.parallel.launcher import adopt, thread_count
from lisampi.prediction.intervals import Intervals
from lisampi.prediction.predictor import Predictor
from lisampi.prediction.reducers import Reducer, expected_draws, expected_mean
from lisampi.spec.options import ColumnOptions, FitOptions, RunOptions, SeededOptions, values_of
from lisampi.support.arrays import Floats
from lisampi.support.console import PythonConsole
from lisampi.support.errors import UsageError
from lisampi.support.files import check_writable, replacing
from lisampi.support.stopping import Stopper

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Table

P = ParamSpec("P")


class Model:
    """A fitted model, from `lisampi.fit` or `lisampi.load`.

    X is a NumPy array, or a pandas, polars or Arrow table, or one row as a Series or a dictionary.
    For a binary outcome every result is the probability of the class `summary()["positive"]`.
    `weights`, `offset`, `event` and `treatment` are as in `fit`; without them, X must have the
    columns that the fit named.
    Threads and forked processes may share a model.
    """

    def __init__(self, store: "Store", threads: int | None = None) -> None:
        self._store, self._threads = store, threads

    def predict(self, X: Any, *, offset: Any = None, treatment: Any = None) -> Floats:
        """The posterior mean, shape (rows,), or (rows, classes) for more than a binary outcome."""
        family, table = (
            family_of(self._store.spec),
            self._table(X, offset=offset, treatment=treatment),
        )
        return family.shaped(self._evaluate(table, expected_mean(family)))[..., 0]

    def draws(self, X: Any, *, offset: Any = None, treatment: Any = None) -> Floats:
        """The combined draws, shape (draws, rows[, classes]), one chain after another."""
        family, table = (
            family_of(self._store.spec),
            self._table(X, offset=offset, treatment=treatment),
        )
        return np.moveaxis(family.shaped(self._evaluate(table, expected_draws(family))), -1, 0)

    def intervals(
        self,
        X: Any,
        level: float = 0.95,
        noise: str | None = None,
        *,
        times: Sequence[float] | None = None,
        weights: Any = None,
        offset: Any = None,
        treatment: Any = None,
    ) -> dict[str, Floats]:
        """The columns that `lisampi predict` writes, by name."""
        intervals = Intervals.of(self._store, level, noise, times=times)
        table = self._table(X, weights=weights, offset=offset, treatment=treatment)
        return intervals.named(self._evaluate(table, intervals, given=intervals.given))

    def summary(self) -> dict[str, Any]:
        """What `lisampi summary --json` prints."""
        return summarise(self._store)

    def explain(
        self,
        X: Any,
        y: Any = None,
        features: Sequence[str] | None = None,
        *,
        weights: Any = None,
        offset: Any = None,
        event: Any = None,
        treatment: Any = None,
    ) -> dict[str, Any]:
        """What `lisampi explain --json` prints, from a seeded sample of the rows of X.

        Importance is measured against the target if it is given, as y or as a column of X.
        `features` get a partial dependence; by default the 12 most important do.
        """
        from lisampi.explanation.overview import explain, find_features
        from lisampi.explanation.row_sample import sample_table
        from lisampi.tables import feature_names

        table = self._table(X, y, weights=weights, offset=offset, event=event, treatment=treatment)
        chosen = find_features(self._store.spec.schema, feature_names(X, table, features))
        sample = sample_table(self._store.spec, table)
        for warning in sample.warnings:
            PythonConsole().warn(warning)
        return explain(self._store, sample, chosen, thread_count(self._threads))

    def shapley(
        self,
        X: Any,
        level: float = 0.95,
        background: Any = None,
        *,
        offset: Any = None,
        treatment: Any = None,
    ) -> dict[str, Floats]:
        """The columns that `lisampi explain --shapley` writes, by name.

        `base` and a row's values add up to the mean of f, which is latent for a binary outcome.
        They are taken against the training rows that the store keeps, or against `background`.
        """
        from lisampi.explanation.shapley_inputs import shapley_columns

        table = self._table(X, offset=offset, treatment=treatment)
        given = None if background is None else self._table(background)
        return shapley_columns(self._store, table, level, given, thread_count(self._threads))

    def effects(
        self,
        X: Any,
        by: Any = None,
        level: float = 0.95,
        *,
        weights: Any = None,
        offset: Any = None,
        treatment: Any = None,
    ) -> dict[str, Any]:
        """What `lisampi effects --json` prints, and under "each_row" the columns of its `-o`.

        `by` is a column's name or an array, whose values group the rows.
        """
        from lisampi.explanation.effects import effects_of_table

        table = self._table(X, by=by, weights=weights, offset=offset, treatment=treatment)
        parts: list[dict[str, Floats]] = []
        settings = table.given.get("by"), level, thread_count(self._threads)
        result = effects_of_table(
            Comm(), self._store, table, *settings, lambda _, own: parts.append(own)
        )
        assert result is not None
        for warning in result["warnings"]:
            PythonConsole().warn(warning)
        return result | {
            "each_row": {n: np.concatenate([part[n] for part in parts]) for n in parts[0]}
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the store. A file of that name is replaced, once the new one is whole."""
        check_writable(Path(path))
        with replacing(Path(path)) as file:
            file.writelines(self._store.file_pieces())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (b"".join(self._store.file_pieces()), self._threads)

    def __repr__(self) -> str:
        layout = "<lisampi.Model: {method} fit of {target}, rows={rows}, shards={shards}>"
        return layout.format(**self.summary())

    def _table(self, X: Any, y: Any = None, **columns: Any) -> "Table":
        from lisampi.tables import later_table

        return later_table(self._store.spec.schema, X, y, **columns)

    def _evaluate(self, table: "Table", reduce: Reducer, **more: Any) -> Floats:
        from lisampi.tables import Encoder

        encoder = Encoder(self._store.spec.schema, table)
        predictor = Predictor(Comm(), self._store, thread_count(self._threads))
        results: list[Floats] = []
        predictor.stream(encoder, reduce, lambda _, result: results.append(result), **more)
        for warning in encoder.warnings:
            PythonConsole().warn(warning)
        return np.concatenate(results)


@dataclass(eq=False, repr=False)
class _FitCall(ColumnOptions, SeededOptions):
    """The arguments of `fit`: these, and the table of options as keywords."""

    X: Any
    y: Any
    _: KW_ONLY
    threads: int | None = None
    quiet: bool = True
    comm: Any = None


def _taking(
    call: Callable[P, _FitCall],
) -> Callable[[Callable[[_FitCall], Any]], Callable[P, "Model | Any"]]:
    """Gives a function the arguments of `call`, as editors, type checkers and `help` see them."""

    def decorate(function: Callable[[_FitCall], Any]) -> Callable[P, "Model | Any"]:
        @functools.wraps(function)
        def with_arguments(*arguments: P.args, **keywords: P.kwargs) -> "Model | Any":
            signature.bind(*arguments, **keywords)  # so that a slip is not blamed on `call`
            return function(call(*arguments, **keywords))

        signature = inspect.signature(call).replace(return_annotation="Model")
        vars(with_arguments)["__signature__"] = signature
        return with_arguments

    return decorate


@_taking(_FitCall)
def fit(call: _FitCall) -> "Model | Any":
    """Fit BART to the rows of X and the target y. The options are those of `lisampi fit`.

    y may also name a column of X, as "price" or "log(price)" does.

    With an mpi4py communicator `comm` the call is collective: rank 0 supplies the data and the
    options, and gets the model. The other ranks may pass None for X and y, and get None.
    """

    def checked_options() -> FitOptions:
        return FitOptions(**values_of(SeededOptions, call))

    def open_inputs() -> Inputs:
        from lisampi.tables import training_table

        if call.X is None or call.y is None:
            raise UsageError("fit needs both X and y (with `comm`, on rank 0)")
        return Inputs(*training_table(call.X, call.y, **values_of(ColumnOptions, call)))

    world = adopt(call.comm)
    with world.ending_all_on_failure(), ExitStack() as stack:
        options = world.from_root(checked_options)
        scratch = world.from_root(lambda: stack.enter_context(tempfile.TemporaryDirectory()))
        path = Path(scratch) / "model.h5"
        run = RunOptions(call.threads, checkpoint_every=math.inf)
        request = Request(open_inputs, options, run, path)
        run_fit(world, request, PythonConsole(call.quiet), Stopper())
        # The open file outlives its folder, so a large model stays on disk and leaves nothing.
        return world.on_root(lambda: load(path, threads=call.threads))


def load(path: str | os.PathLike[str], *, threads: int | None = None) -> Model:
    """Open a store. Its forests are read, and checked, when they are needed."""
    from lisampi.store import Store

    return Model(Store.open(path), threads)


def _unpickle(data: bytes, threads: int | None) -> Model:
    """Pickles name this function: keep its name and arguments."""
    from lisampi.store import Store

    return Model(Store.from_bytes(data, "the pickled model"), threads)
