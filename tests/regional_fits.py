"""Small fits with regions, and what a store of one holds."""

import json

import h5py
import numpy as np
from helpers import mixed_table, stored_arrays

import lisampi

BRIEF = {"regions": (3, 7), "trees": 10, "chains": 2, "burn": 20, "draws": 4, "thin": 2}
KINDS = [(3, "continuous"), (1, "binary"), (1, "continuous"), (3, "binary")]  # shards, outcome


def table(outcome="continuous", rows=503, seed=0):
    X = mixed_table(rows, seed)
    y = X.pop("y")
    return X, y > 4 if outcome == "binary" else y


def brief_fit(X, y, **options):
    return lisampi.fit(X, y, **BRIEF | {"threads": 1} | options)


def as_flags(options):
    """The same options for the command."""
    return [f"--{name}={','.join(map(str, np.ravel(value)))}" for name, value in options.items()]


def contents(path):
    """Every array and every finding of a store, but for the times."""
    with h5py.File(path) as file:
        findings = json.loads(file.attrs["findings"])
    del findings["seconds"]
    return stored_arrays(path) | findings


def differences(path, other):
    found, expected = contents(path), contents(other)
    return sorted(name for name in found | expected if found.get(name) != expected.get(name))
