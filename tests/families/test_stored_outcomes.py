"""What a fit learned is checked when its store is opened."""

import json

import h5py
import numpy as np
import pytest
from outcome_tables import simulated

import lisampi


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("student", [{"learned": [0.0]}, {"learned": []}]),
        ("count", [{"learned": [-1.0]}, {"outcome": "survival"}]),
        ("ordered", [{"learned": [1.0, 0.0, 2.0]}, {"outcome": "classes"}]),
        ("classes", [{"learned": [1e9]}, {"outcome": "binary"}]),
        ("survival", [{"learned": [0.0]}]),
        (
            "precision",
            [{"weighting": {"kind": "precision", "mean": 0, "largest": 1, "effective_rows": 1}}],
        ),
    ],
)
def test_impossible_parameters_are_refused(kind, changes, tmp_path):
    model = simulated(kind, 60).fit(burn=2, draws=2, trees=2)
    for index, change in enumerate([{}, *changes]):
        model.save(path := tmp_path / f"{index}.h5")
        with h5py.File(path, "r+") as file:
            description = json.loads(file.attrs["description"]) | change
            file.attrs["description"] = np.bytes_(json.dumps(description))
        if not change:
            lisampi.load(path)
            continue
        with pytest.raises(lisampi.LisampiError, match="damaged"):
            lisampi.load(path)
