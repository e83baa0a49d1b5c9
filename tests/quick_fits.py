"""Fits that take a few hundredths of a second, yet find a plain signal."""

import numpy as np

import lisampi
from lisampi.spec.methods import METHODS as _METHODS

METHODS = tuple(_METHODS)


def quick_fit(X, y, method="modlisa", **options):
    """On two shards, unless the method has only one."""
    sizes = {"trees": 20, "chains": 2, "burn": 100, "draws": 30, "thin": 1, "threads": 1}
    sizes["shards"] = 1 if method == "full" else 2
    return lisampi.fit(X, y, method=method, **sizes | options)


def rmse(found, expected):
    return float(np.sqrt(np.mean((found - expected) ** 2)))
