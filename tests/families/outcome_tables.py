"""A simulated table for each kind of outcome, with the truth that its predictions should cover."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import lisampi

FEATURES = ["a", "b", "colour"]
THRESHOLDS = np.array([-0.8, 0.2, 1.2])
SIZE, DEGREES, SIGMA = 3.0, 3.0, 0.7


class Simulated(NamedTuple):
    table: pd.DataFrame
    options: dict
    truth: np.ndarray  # (rows,) or (rows, classes)

    def fit(self, **options):
        sizes = {"trees": 20, "chains": 2, "burn": 100, "draws": 30, "thin": 1, "threads": 1}
        X = self.table.drop(columns="y")
        return lisampi.fit(X, self.table["y"], **sizes | self.options | options)

    def flags(self):
        pairs = [(f"--{name.replace('_', '-')}", value) for name, value in self.options.items()]
        return ["--target", "y", *(word for pair in pairs for word in pair)]


def drawn(rng, chances):
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def simulated(kind, rows, seed=0):
    rng = np.random.default_rng(seed)
    a, b, colour = rng.random(rows), rng.random(rows), rng.choice(["red", "green", "blue"], rows)
    f = np.sin(3 * a) + 1.5 * (b - 0.5) + 0.6 * (colour == "red") - 0.8
    noise, more, options, truth = rng.normal(size=rows), {}, {}, f
    match kind:
        case "student":
            y, options = f + SIGMA * rng.standard_t(DEGREES, rows), {"errors": "student"}
        case "precision":
            more["w"] = rng.choice([2.0, 50.0], rows)
            y, options = f + 3 * noise / more["w"] ** 0.5, {"weights": "w", "weight_kind": kind}
        case "offset":
            more["known"] = rng.normal(100, 20, rows)
            truth = f + more["known"]
            y, options = truth + SIGMA * noise, {"offset": "known"}
        case "weighted binary":
            more["w"], more["known"] = rng.uniform(0.5, 1.5, rows), rng.normal(0.3, 0.5, rows)
            truth = ndtr(f + more["known"])
            y, options = rng.random(rows) < truth, {"weights": "w", "offset": "known"}
        case "classes":
            truth = np.exp(np.column_stack([1.5 * f, 2 * a - 1, 0 * f]))
            truth /= truth.sum(axis=1, keepdims=True)
            y = np.array(["ash", "elm", "oak"])[drawn(rng, truth)]
        case "ordered":
            truth = np.diff(ndtr(THRESHOLDS - f[:, None]), prepend=0, append=1)
            y, options = 1 + drawn(rng, truth), {"outcome": "ordered"}
        case "count":
            more["years"] = rng.uniform(0.5, 8, rows)
            truth = more["years"] * np.exp(f)
            y = rng.negative_binomial(SIZE, SIZE / (SIZE + truth))
            options = {"outcome": "count", "offset": "log(years)"}
        case "survival":
            truth = f + 5
            time, limit = np.exp(truth + SIGMA * noise), rng.uniform(20, 400, rows)
            more["died"] = (time <= limit).astype(int)
            y, options = np.minimum(time, limit), {"event": "died"}
    table = pd.DataFrame({"a": a, "b": b, "colour": colour, **more, "y": y})
    return Simulated(table, options, truth)


KINDS = (
    *("student", "precision", "offset", "weighted binary"),
    *("classes", "ordered", "count", "survival"),
)


def credible(columns, end):
    """`end` is lower or upper; (rows,) or (rows, classes)."""
    if "class" not in columns:
        return columns[end]
    return np.column_stack([columns[name] for name in columns if name.startswith(f"{end}_")])
