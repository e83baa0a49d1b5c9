"""The programs that lisampi is compared with."""

import ctypes
import os
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bench.running import timed
from lisampi._ext.vector import padded_zeros


@cache
def _compile_seconds() -> list[float]:
    """A list to which JAX adds the time of everything that it traces, lowers or compiles."""
    import jax

    spent: list[float] = []

    def listen(event: str, seconds: float, **_: Any) -> None:
        if "/compile/" in event:
            spent.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return spent


def without_compiling(work: Callable[[], Any]) -> tuple[float, Any]:
    """Nested traces are counted twice, which errs in the peer's favour."""
    spent = _compile_seconds()
    spent.clear()
    seconds, result = timed(work)
    return seconds - sum(spent), result


def bartz_fit(X: np.ndarray, y: np.ndarray, **settings: Any) -> Any:
    import bartz

    model = bartz.Bart(X.T, y.astype(np.float32), printevery=None, **settings)
    np.asarray(model.get_error_sdev() if "outcome_type" not in settings else model.varcount)
    return model  # JAX is asynchronous: reading a result has made it finish


def as_codes(train: Any, test: Any) -> tuple[np.ndarray, np.ndarray]:
    """bartz has no categorical rules, so each level becomes its rank in alphabetical order."""
    import pandas as pd

    both = pd.concat([train, test])
    for name in both.select_dtypes(exclude="number"):
        both[name] = pd.factorize(both[name], sort=True)[0]
    values = both.to_numpy(np.float32)
    return values[: len(train)], values[len(train) :]


def stochtree_fit(X: np.ndarray, y: np.ndarray, trees: int, burn: int, draws: int) -> Any:
    import stochtree

    model = stochtree.BARTModel()
    model.sample(
        X,
        y,
        num_gfr=0,
        num_burnin=burn,
        num_mcmc=draws,
        general_params={"random_seed": 0, "num_threads": 1},
        mean_forest_params={"num_trees": trees},
    )
    return model


def bare_pass(folder: Path, rows: int, trees: int, sweeps: int) -> Callable[[], float]:
    """Times a loop that only touches the sampler's bytes, compiled for this very processor."""
    library = folder / "bare_pass.so"
    source = Path(__file__).with_name("bare_pass.c")
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library], check=True)
    run = ctypes.CDLL(str(library)).bare_sweeps
    arrays = [padded_zeros(lines, rows, np.uint8) for lines in (4, trees, 10)]
    for array in arrays:
        array += 1  # untouched pages would all be the same page
    sizes = (arrays[0].shape[1], trees, 10, sweeps)
    arguments = [*(ctypes.c_void_p(a.ctypes.data) for a in arrays), *map(ctypes.c_size_t, sizes)]
    return lambda held=arrays: timed(lambda: run(*arguments))[0]
