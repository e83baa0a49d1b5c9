"""How far apart two fits' draws of f are: the Cramér-von Mises distance, row by row."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.prediction.reducers import RowData
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.console import Console, Progress
from lisampi.support.errors import LisampiError

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block, Table


def cramer_von_mises(draws: Floats, reference: Floats) -> Floats:
    """ω² = ∫ (G - F)² dF at each row, from two arrays (rows, draws) sorted along each row.

    G and F are the empirical distribution functions of `draws` and `reference`, so the integral
    is a mean over the reference's draws. It is 0 for equal draws and about 1/3 for disjoint ones.
    """
    distances = np.empty(len(draws))
    for row, (own, other) in enumerate(zip(draws, reference, strict=True)):
        gaps = own.searchsorted(other, "right") / len(own)
        gaps -= other.searchsorted(other, "right") / len(other)
        distances[row] = np.mean(gaps**2)
    return distances


def compare_stores(
    comm: Comm,
    stores: "tuple[Store, Store] | None",
    table: "Table | None",
    threads: int,
    console: Console,
) -> dict[str, float] | None:
    """Collective. Rank 0 gives the model, the reference and the table, and gets the result."""
    predictors = [Predictor(comm, store, threads) for store in stores or (None, None)]
    batch_rows = min(predictor.batch_rows(gathering_draws=True) for predictor in predictors)
    pairs = _binned_for_both(stores, table, batch_rows, console) if stores and table else None
    rows, total = 0, 0.0
    with Progress(console, "Comparing", None) as progress:
        for pair in comm.follow(pairs):
            draws, reference = (
                predictor.evaluate(batch.bins if batch else None, _sorted)
                for predictor, batch in zip(predictors, pair or (None, None), strict=True)
            )
            distances = cramer_von_mises(draws[: len(reference)], reference[: len(draws)])
            rows, total = rows + len(distances), total + float(distances.sum())
            progress.show(rows)

    def result() -> dict[str, float]:
        if not rows:
            raise LisampiError("the table has no rows to compare the fits at; give another table")
        return {"rows": rows, "cramer_von_mises": total / rows}

    return comm.on_root(result)


def _sorted(draws: Floats, _rows: RowData) -> Floats:
    # ω² depends only on the order of the draws, so probit's f serves for its probability.
    draws.sort(axis=1)
    return draws


def _binned_for_both(
    stores: "tuple[Store, Store]", table: "Table", rows: int, console: Console
) -> "Iterator[tuple[Block, ...]]":
    """Each store has its own bins, so the table is read twice, in step."""
    from lisampi.prediction.batches import in_batches
    from lisampi.tables import Encoder

    schemas = [store.spec.schema for store in stores]
    _check_targets(stores[0].spec, stores[1].spec, console)
    encoders = [Encoder(schema, table) for schema in schemas]
    # Trailing rows of bare separators count only for a fit that uses every column.
    yield from zip(*(in_batches(encoder, rows) for encoder in encoders), strict=False)
    for warning in dict.fromkeys(warning for encoder in encoders for warning in encoder.warnings):
        console.warn(warning)


def _check_targets(model: Specification, reference: Specification, console: Console) -> None:
    own, other = (family_of(spec).subject(spec.schema.target) for spec in (model, reference))
    difference = f"the model predicts {own} but the reference predicts {other}"
    targets = model.schema.target, reference.schema.target
    if model.outcome != reference.outcome or family_of(model).contradicts(*targets):
        raise LisampiError(f"{difference}; compare two fits of the same target")
    if own != other:
        console.warn(difference)
