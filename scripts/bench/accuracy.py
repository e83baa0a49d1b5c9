"""Test error, intervals and cost of default fits, beside the published method and boosting."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from real_tables import TABLES

import lisampi
from bench.boosting import tuned_lightgbm
from bench.running import Bench, Row, friedman, friedman_split, rmse, show

SHARDS = (1, 8, 30)
LEVEL = 0.95
RARE_SHARE = 0.01


class Split(NamedTuple):
    X: Any
    y: np.ndarray
    X_test: Any
    y_test: np.ndarray
    labels: bool = False  # y is 0 or 1, and the error is the log loss

    def error(self, predicted: np.ndarray) -> float:
        if not self.labels:
            return rmse(predicted, self.y_test)
        return float(-np.log(np.where(self.y_test == 1, predicted, 1 - predicted)).mean())


def real_split(bench: Bench, name: str) -> Split:
    import pandas as pd

    table, frames = TABLES[name], [pd.read_csv(path) for path in bench.split(name)]
    both = pd.concat(frames, ignore_index=True)
    y, X = both[table.target_column], both[table.features_among(list(both))]
    y = pd.factorize(y, sort=True)[0] if table.binary else np.log(y) if table.log else y
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    y, rows = np.asarray(y, float), len(frames[0])
    return Split(X[:rows], y[:rows], X[rows:], y[rows:], table.binary)


def boosted(split: Split) -> Row:
    started = time.process_time()
    booster = tuned_lightgbm(split.X, split.y, "binary" if split.labels else "regression")
    error = split.error(booster.predict(split.X_test, num_threads=1))
    return {"error": error, "CPU seconds": time.process_time() - started}


def fitted(split: Split, **options: Any) -> tuple[Row, dict[str, np.ndarray]]:
    started = time.process_time()
    model = lisampi.fit(split.X, split.y, threads=1, **options)
    columns = model.intervals(split.X_test, LEVEL)
    row = {"error": split.error(columns["mean"]), "CPU seconds": time.process_time() - started}
    summary = model.summary()
    if not split.labels:
        row |= _interval_scores(columns, split.y_test)
    if summary["heldout_rmse"] is not None:
        row["held-out over test RMSE"] = summary["heldout_rmse"] / rmse(
            columns["mean"], split.y_test
        )
    row["store, MB"] = sum(map(len, model._store.file_pieces())) / 1e6
    row["Monte Carlo error"] = summary["diagnostics"]["f"]["mc_error"]
    row["problems"] = " ".join(summary["diagnostics"]["problems"])
    return row, columns


def _interval_scores(columns: dict[str, np.ndarray], y: np.ndarray) -> Row:
    lower, upper = columns["pred_lower"], columns["pred_upper"]
    missed_by = np.maximum(np.maximum(lower - y, y - upper), 0)
    tenths = np.array_split(missed_by[np.argsort(columns["mean"])] == 0, 10)
    return {
        "coverage": float(np.mean(missed_by == 0)),
        "worst tenth": min(float(tenth.mean()) for tenth in tenths),
        "interval score": float(np.mean(upper - lower + 2 / (1 - LEVEL) * missed_by)),
    }


def _fits(shard_counts: tuple[int, ...]) -> Iterator[tuple[Row, dict[str, Any]]]:
    for shards in shard_counts:
        yield {"fit": "default", "K": shards}, {"shards": shards}
        yield {"fit": "modlisa", "K": shards}, {"shards": shards, "method": "modlisa"}


def accuracy(bench: Bench) -> list[Row]:
    """the real tables: RMSE, or log loss for adult; seconds are of fitting and predicting"""
    rows = []
    for name in bench.chosen(TABLES):
        split = real_split(bench, name)
        own = [{"table": name, "fit": "tuned LightGBM"} | boosted(split)]
        own += [
            {"table": name} | fit | fitted(split, **options)[0] for fit, options in _fits(SHARDS)
        ]
        rows += show([row | {"over LightGBM": row["error"] / own[0]["error"]} for row in own])
    return rows


def truth(_: Bench) -> list[Row]:
    """Friedman, 20,000 rows: the error against f, and the credible intervals' coverage of it"""
    (X, y, _f), (X_test, y_test, f) = friedman(20_000, 0), friedman(5000, 1)
    rows = []
    for fit, options in _fits(SHARDS):
        columns = fitted(Split(X, y, X_test, y_test), **options)[1]
        coverage = float(np.mean((columns["lower"] <= f) & (f <= columns["upper"])))
        rows.append(fit | {"RMSE against f": rmse(columns["mean"], f), "coverage": coverage})
    return show(rows)


def sparse(_: Bench) -> list[Row]:
    """Friedman among 200 features, 20,000 rows: the error against f, and the leading features"""
    X, y, X_test, f = friedman_split(20_000)
    rng, rows = np.random.default_rng(0), []
    X, X_test = (np.hstack([own, rng.random((len(own), 190))]) for own in (X, X_test))
    for wanted in (True, False):
        model = lisampi.fit(X, y, sparse=wanted, threads=1)
        summary = model.summary()
        ranking = summary["inclusion"] or summary["importance"]
        leading = sorted(ranking, key=ranking.get, reverse=True)[:6]
        row = {"sparse": str(wanted), "RMSE against f": rmse(model.predict(X_test), f)}
        rows.append(row | {"leading": ", ".join(f"{n} {ranking[n]:.2f}" for n in leading)})
    return show(rows)


def rare_class(bench: Bench) -> list[Row]:
    """adult with its positives thinned to 1%: the mean prediction over that share"""
    split = real_split(bench, "adult")
    kept = split.y == 0
    count = round(kept.sum() * RARE_SHARE / (1 - RARE_SHARE))
    kept[np.random.default_rng(0).choice(np.flatnonzero(~kept), count, replace=False)] = True
    # Weighting the test rows to the same share is less noisy than thinning them.
    positive = split.y_test == 1
    weights = np.where(
        positive, RARE_SHARE / positive.mean(), (1 - RARE_SHARE) / (~positive).mean()
    )
    rows = []
    for fit, options in _fits((8, 100)):
        row, columns = fitted(split._replace(X=split.X[kept], y=split.y[kept]), **options)
        ratio = float(np.average(columns["mean"], weights=weights)) / RARE_SHARE
        rows.append(fit | {"mean over the true share": ratio, "problems": row["problems"]})
    return show(rows)
