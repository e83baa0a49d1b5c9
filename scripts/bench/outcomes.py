"""Accuracy on a table of each further outcome, with defaults, beside a peer in the same run."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from real_tables import RealTable, write_split

from bench.boosting import tuned_lightgbm
from bench.running import Bench, NeedsTables, Row, show
from lisampi.families.ranking import concordance

SHARDS = (1, 8)


def _frames(train: Path, test: Path) -> tuple[Any, Any]:
    """With text as categories, the same in both."""
    import pandas as pd

    both = pd.concat([pd.read_csv(train), pd.read_csv(test)], keys=["train", "test"])
    for name in both.select_dtypes(exclude="number"):
        both[name] = both[name].astype("category")
    return both.loc["train"].copy(), both.loc["test"].copy()


def _boosted_classes(train: Any, test: Any) -> float:
    from sklearn.metrics import log_loss

    y, new_y = (table.pop("letter").cat.codes for table in (train, test))
    booster = tuned_lightgbm(train, y, "multiclass", num_class=y.nunique())
    return float(log_loss(new_y, booster.predict(test)))


def _boosted_counts(train: Any, test: Any) -> float:
    from sklearn.metrics import mean_poisson_deviance

    y, new_y = train.pop("mdvis"), test.pop("mdvis")
    return float(mean_poisson_deviance(new_y, tuned_lightgbm(train, y, "poisson").predict(test)))


def _boosted_with_weights(train: Any, test: Any) -> float:
    from sklearn.metrics import log_loss

    y, new_y = (table.pop("dead") == "dead" for table in (train, test))
    weight, new_weight = train.pop("weight"), test.pop("weight")
    booster = tuned_lightgbm(train, y, "binary", weight / weight.mean())
    return float(log_loss(new_y, booster.predict(test), sample_weight=new_weight))


def _cox(train: Any, test: Any) -> float | None:
    """Linear in each feature; a missing value takes the median, and a column that marks it."""
    import pandas as pd
    from statsmodels.duration.hazard_regression import PHReg

    seen, new = ([t.pop(name).to_numpy() for name in ("futime", "death")] for t in (train, test))
    gappy, medians = train.columns[train.isna().any()], train.median(numeric_only=True)

    def design(table: Any) -> np.ndarray:
        filled = pd.get_dummies(table.fillna(medians), drop_first=True)
        return np.column_stack([filled, table[gappy].isna()]).astype(float)

    centre, sd = design(train).mean(axis=0), design(train).std(axis=0)
    model = PHReg(seen[0], (design(train) - centre) / sd, seen[1], ties="efron")
    slopes = model.fit(method="bfgs", maxiter=500).params / sd  # Newton's method diverges here
    if not np.isfinite(slopes).all():
        raise SystemExit("the Cox model did not converge")
    return concordance(-design(test) @ slopes, new[0], new[1])


class Case(NamedTuple):
    table: RealTable
    options: tuple[str, ...]
    score: str
    peer: str
    peer_score: Callable[[Any, Any], float | None]


CASES = (
    Case(
        RealTable("letter", "letter", "Slate (1991), UCI repository"),
        (),
        "log_loss",
        "tuned LightGBM",
        _boosted_classes,
    ),
    Case(
        RealTable("randhie", "mdvis", "RAND Health Insurance Experiment, from statsmodels"),
        ("--outcome", "count"),
        "deviance",
        "tuned LightGBM",
        _boosted_counts,
    ),
    Case(
        RealTable("nass_cds", "dead", "US NHTSA, from R's DAAG package"),
        ("--weights", "weight"),
        "log_loss",
        "tuned LightGBM",
        _boosted_with_weights,
    ),
    Case(
        RealTable("flchain", "futime", "Dispenzieri et al. (2012), from R's survival package"),
        ("--event", "death"),
        "concordance",
        "Cox",
        _cox,
    ),
)


def measure(bench: Bench, case: Case) -> Row:
    if bench.tables is None:
        raise NeedsTables
    train, test = write_split(case.table, bench.tables, bench.folder)
    peer = case.peer_score(*_frames(train, test))
    row: Row = {"table": case.table.name, "score": case.score, "peer": case.peer, "its score": peer}
    for shards in SHARDS:
        bench.fit(train, *case.table.fit_options, *case.options, "--shards", shards)
        scores = json.loads(bench.command("score", bench.store, test, "--json").output)
        row[f"K = {shards}"] = scores[case.score]
    return row


def outcomes(bench: Bench) -> list[Row]:
    """classes, counts, weights and survival: the test score, against a peer's"""
    return show([measure(bench, case) for case in CASES])
