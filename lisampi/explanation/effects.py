"""Treatment effects: each draw's prediction with the treatment, less its prediction without.

An average is taken within each draw, so its interval is for the mean effect in these very rows.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisampi.explanation.overlap import Overlap
from lisampi.explanation.row_sample import case_weights
from lisampi.families import family_of
from lisampi.parallel.comm import Comm
from lisampi.prediction.predictor import Predictor
from lisampi.prediction.reducers import expected_draws
from lisampi.spec.checks import Real
from lisampi.spec.propensity import TREATED_BIN, TREATMENT, UNTREATED_BIN
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError
from lisampi.support.phrases import counted, listed

if TYPE_CHECKING:
    from lisampi.store import Store
    from lisampi.tables import Block, Table

MOST_GROUPS = 1000
AVERAGES = {"ate": "all rows", "att": "treated rows", "atc": "untreated rows"}
Consumer = Callable[["Block", dict[str, Floats]], object]


def effect_draws(
    predictor: Predictor, bins: NDArray[np.uint8] | None, numbers: dict[str, Floats]
) -> Floats:
    """Collective. (rows, draws) on rank 0, on the outcome's scale."""
    reduce = expected_draws(family_of(predictor.spec))
    given = {name: numbers[name] for name in ("offset",) if name in numbers}

    def outcomes(treatment: int) -> Floats:
        imagined = None if bins is None else bins.copy()
        if imagined is not None:
            imagined[TREATMENT] = treatment
        return predictor.evaluate(imagined, reduce, given)

    effects = outcomes(TREATED_BIN)
    effects -= outcomes(UNTREATED_BIN)
    return effects


def effects_of_table(
    comm: Comm,
    store: "Store | None",
    table: "Table | None",
    by: str | None,
    level: float,
    threads: int,
    consume: Consumer | None = None,
    keep: Iterable[str] = (),
) -> dict[str, Any] | None:
    """Collective. Rank 0 gives the store and the table, and gets the keys of `effects --json`.

    It calls any `consume` with each batch of rows and the columns of `effects -o`.
    """
    tally = None
    with comm.together():
        if store is not None and table is not None:
            tally = _Tally(store, table, by, Real(0, 1)("level", level), list(keep))
    predictor = Predictor(comm, store, threads)
    batches = tally.batches(predictor.batch_rows(gathering_draws=True)) if tally else None
    for batch in comm.follow(batches):
        draws = effect_draws(
            predictor, batch.bins if batch else None, batch.numbers if batch else {}
        )
        with comm.together():
            if tally and batch:
                tally.add(batch, draws, consume)
    return comm.on_root(lambda: tally.result() if tally else None)


class _Sums:
    """Of the effects of some rows, by treatment and draw."""

    def __init__(self, draws: int) -> None:
        self._effects, self._weights = np.zeros((2, draws)), np.zeros(2)
        self._rows = np.zeros(2, np.int64)

    def add(self, effects: Floats, treated: NDArray[np.bool_], weights: Floats) -> None:
        for arm, rows in enumerate((~treated, treated)):
            self._effects[arm] += np.einsum("r,rd->d", weights * rows, effects)
            self._weights[arm] += weights[rows].sum()
            self._rows[arm] += rows.sum()

    def averages(self, level: float) -> dict[str, Any]:
        found: dict[str, Any] = {"rows": int(self._rows.sum()), "treated_rows": int(self._rows[1])}
        for name, arms in zip(AVERAGES, ([0, 1], [1], [0]), strict=True):
            found[name] = dict.fromkeys(("mean", "lower", "upper"))  # if there is no such row
            if weight := self._weights[arms].sum():
                draws = self._effects[arms].sum(axis=0) / weight
                ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()
                found[name] = {"mean": float(draws.mean()), "lower": ends[0], "upper": ends[1]}
        return found


class _Tally:
    """Rank 0's side: it reads the rows and adds up their effects."""

    def __init__(
        self, store: "Store", table: "Table", by: str | None, level: float, keep: list[str]
    ) -> None:
        from lisampi.tables import Encoder
        from lisampi.tables.survey.matching import find_columns

        if store.propensity is None:
            raise LisampiError(
                f"{store.name} was fitted without a treatment; fit again with --treatment COLUMN"
            )
        self._spec, self._propensity, self._level = store.spec, store.propensity, level
        self._by = None if by is None else find_columns(table, [by], "--by")[0]
        kept = list(dict.fromkeys([*keep, *([] if self._by is None else [self._by])]))
        self._encoder = Encoder(store.spec.schema, table, keep=kept, weights=True)
        self._overlap, self._all = Overlap(), _Sums(store.spec.options.pooled_draws)
        self._groups: dict[Any, _Sums] = {}

    def batches(self, rows: int) -> "Iterable[Block]":
        from lisampi.prediction.batches import in_batches

        return in_batches(self._encoder, rows)

    def add(self, batch: "Block", effects: Floats, consume: Consumer | None) -> None:
        treated, weights = (
            batch.bins[TREATMENT] == TREATED_BIN,
            case_weights(self._spec, batch.numbers),
        )
        weights = np.ones(len(treated)) if weights is None else weights
        self._all.add(effects, treated, weights)
        for value, rows in self._rows_by_group(batch):
            self._groups.setdefault(value, _Sums(effects.shape[1]))
            self._groups[value].add(effects[rows], treated[rows], weights[rows])
        if len(self._groups) > MOST_GROUPS:
            raise LisampiError(
                f"--by {listed([self._by or ''])} has more than {MOST_GROUPS:,} values; "
                "group it first, or write each row's effect with -o"
            )
        propensity = self._overlap.add_rows(self._propensity, batch.bins)
        if consume:
            consume(batch, row_effects(effects, self._level) | {"propensity": propensity})

    def result(self) -> dict[str, Any]:
        result, feature = self._all.averages(self._level), self._spec.schema.features[TREATMENT]
        if not result["rows"]:
            raise LisampiError("the table has no rows to average over; give another table")
        result |= {"treatment": feature.name, "treated": feature.levels[1], "level": self._level}
        if self._by is not None:
            order = sorted(self._groups, key=_group_order)
            result["groups"] = {
                "(missing)" if value is None else value: self._groups[value].averages(self._level)
                for value in order
            }
        warnings = self._encoder.warnings + self._overlap.warnings()
        return result | {"overlap": self._overlap.to_json(), "warnings": warnings}

    def _rows_by_group(self, batch: "Block") -> Iterable[tuple[str | None, NDArray[np.intp]]]:
        from lisampi.tables.cells.levels import tidy_level

        if self._by is None or batch.kept is None:
            return
        rows: dict[str | None, list[int]] = {}
        for row, cell in enumerate(batch.kept[self._by].to_pylist()):
            rows.setdefault(_group_name(cell, tidy_level), []).append(row)
        yield from ((value, np.array(own)) for value, own in rows.items())


def _group_name(cell: Any, tidy: Callable[[str], str]) -> str | None:
    if cell is None or cell != cell:
        return None
    whole = isinstance(cell, float) and cell.is_integer()
    return tidy(str(int(cell) if whole else cell)) or None


def _group_order(name: str | None) -> tuple[Any, ...]:
    from lisampi.tables.cells.levels import level_order

    return (True,) if name is None else (False, level_order(name))


def row_effects(effects: Floats, level: float) -> dict[str, Floats]:
    lower, upper = np.quantile(effects, [(1 - level) / 2, (1 + level) / 2], axis=1).reshape(2, -1)
    sd = effects.std(axis=1, ddof=min(effects.shape[1] - 1, 1))
    return {"mean": effects.mean(axis=1), "sd": sd, "lower": lower, "upper": upper}


def effect_lines(result: dict[str, Any], subject: str) -> list[str]:
    def line(label: str, average: dict[str, Any]) -> str:
        if average["mean"] is None:
            return f"  {label}: there are none"
        return "  {}: {mean:.4g} ({lower:.4g} to {upper:.4g})".format(label, **average)

    overlap = result["overlap"]
    return [
        f"Effect of {result['treatment']} = {result['treated']!r} on {subject}, in "
        f"{counted(result['rows'], 'row')} ({result['treated_rows']:,} treated), with "
        f"{100 * result['level']:g}% intervals",
        *(line(f"{rows} ({name.upper()})", result[name]) for name, rows in AVERAGES.items()),
        *(["By group, over all of its rows"] if "groups" in result else []),
        *(
            line(f"{listed([name])} ({counted(group['rows'], 'row')})", group["ate"])
            for name, group in result.get("groups", {}).items()
        ),
        f"Propensities run from {overlap['min_propensity']:.3f} to "
        f"{overlap['max_propensity']:.3f}.",
        "They are causal only if the features hold every confounder, which no fit can check.",
    ]
