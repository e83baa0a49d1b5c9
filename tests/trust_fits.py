"""Fits that several test files look at. Each is made once; do not change them."""

from functools import cache

import numpy as np
import pandas as pd
from helpers import friedman

import lisampi

QUICK = {"method": "modlisa", "trees": 30, "chains": 2, "burn": 200, "draws": 50, "threads": 1}
MARKUP = '<script>alert("x")</script>'


@cache
def friedman_model():
    X, y, _ = friedman(6000)
    return lisampi.fit(X, y, shards=2, **QUICK | {"trees": 50, "chains": 4, "burn": 400})


def varied_table(rows=1500, seed=0):
    """Each kind of feature has a known effect, and `y` is their sum with noise."""
    rng = np.random.default_rng(seed)
    days, gaps = rng.integers(0, 400, rows), rng.random(rows) < 0.25
    colour = rng.choice(["red", "grey", f"</text>{MARKUP}"], rows, p=[0.5, 0.3, 0.2])
    return pd.DataFrame(
        {
            "when": np.datetime64("2020-01-01") + days.astype("m8[D]"),
            "gappy": np.where(gaps, np.nan, rng.random(rows)),
            MARKUP: colour,
            "constant": 7.0,
            "y": days / 100 + 5 * gaps + 3 * (colour == "grey") + rng.normal(0, 0.5, rows),
        }
    )


@cache
def varied_model():
    table = varied_table()
    return lisampi.fit(table.drop(columns="y"), table["y"], shards=3, **QUICK)


def binary_table(rows=3000, seed=0):
    """The chance of 'yes' is the feature `chance`."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"chance": rng.random(rows), "noise": rng.random(rows)})
    return table.assign(y=np.where(rng.random(rows) < table["chance"], "yes", "no"))


@cache
def binary_model():
    table = binary_table()
    return lisampi.fit(table.drop(columns="y"), table["y"], shards=1, **QUICK)
