"""What Shapley values need of a store and its tables, checked, and the words that go with them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.explanation.background import choose_background
from lisampi.explanation.row_sample import sample_table
from lisampi.explanation.shapley import Shapley, is_sum_of_trees
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.spec.checks import Real
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.console import Console, PythonConsole
from lisampi.support.errors import UsageError
from lisampi.tables import Encoder, Table

if TYPE_CHECKING:
    from lisampi.store import Store

NO_STORED_BACKGROUND = (
    "this store is from an earlier lisampi and keeps no training rows, so the Shapley values are "
    "against a sample of the table itself, and depend on its other rows; give the training table "
    "as --background, or fit again"
)


def check_explainable(spec: Specification) -> None:
    if not is_sum_of_trees(spec):
        raise UsageError(
            f"--method {spec.options.method} weighs its shards differently at each row, so it is "
            "no sum of trees and has no exact Shapley values; fit with another method"
        )
    if spec.schema.treatment:
        raise UsageError(
            "a fit with --treatment also splits on the propensity, which depends on every feature, "
            "so it has no exact Shapley values; fit without --treatment to get them"
        )
    if spec.outputs > 1:
        raise UsageError(
            f"--outcome {spec.outcome} has an f for each class, and Shapley values explain one; "
            "fit the class that matters against the rest, as a binary outcome"
        )


def scale_text(spec: Specification) -> str:
    """What the values add up to."""
    family = family_of(spec)
    subject, trial = family.subject(spec.schema.target), np.array([[-1.0, 1.0]])
    if np.array_equal(family.expected(trial.copy()), trial):
        return f"the prediction of {subject}"
    return f"the latent f behind {subject}, not to the prediction itself"


def find_background(
    store: "Store", table: Table, given: Table | None, threads: int, console: Console
) -> NDArray[np.uint8]:
    """From the `given` table, or else from the store, or else from the table to be explained."""
    if given is None and (stored := store.background) is not None:
        return stored
    schema = store.spec.schema
    companions = {role: own for role, own in schema.companions.items() if role != "offset"}
    spec = replace(store.spec, schema=replace(schema, companions=companions))
    sample = sample_table(spec, table if given is None else given, with_target=False)
    if given is None:
        console.warn(NO_STORED_BACKGROUND)
    else:
        for warning in sample.warnings:
            console.warn(f"in the background, {warning}")
    return choose_background(store, sample.bins, sample.numbers, threads)


def shapley_columns(
    store: "Store", table: Table, level: float, given: Table | None, threads: int
) -> dict[str, Floats]:
    """Every row's columns at once, against the background that `find_background` takes."""
    level, schema, console = Real(0, 1)("level", level), store.spec.schema, PythonConsole()
    check_explainable(store.spec)
    encoder, bins = Encoder(schema, table), find_background(store, table, given, threads, console)
    parts: list[dict[str, Floats]] = []
    Shapley(Comm(), store, bins, threads, level).stream(encoder, lambda _, own: parts.append(own))
    for warning in encoder.warnings:
        console.warn(warning)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
