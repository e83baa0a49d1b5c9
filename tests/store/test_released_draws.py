"""A fit with a named method draws what release 0.1.0 drew.

Trees and leaf values are whole numbers and must be equal. The real numbers pass through the
system's log and exp, whose last bit varies between machines, so here they get 12 digits;
scripts/compare-release compares their bits with a release built on the same machine.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import command

PINNED = Path(__file__).with_name("released") / "format-1"
FITS = json.loads((PINNED / "fits.json").read_text())
DRAWN = {"forests/values", "forests/splits", "shards/sigma2", "shards/weights", "posterior/f"}


def arrays(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][...] for name in names if isinstance(file[name], h5py.Dataset)}


def differences(name, store, *more):
    command("fit", *FITS[name].split(), *more, "-o", store, cwd=PINNED)
    found, released = arrays(store), arrays(PINNED / f"{name}.h5")
    assert set(released) >= DRAWN
    return {path for path in released if not agree(found[path], released[path])}


def agree(found, released):
    if found.shape != released.shape or released.dtype.kind != "f":
        return np.array_equal(found, released)
    return np.allclose(found, released, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("name", FITS)
def test_a_named_method_draws_what_the_release_drew(name, tmp_path):
    assert not differences(name, tmp_path / "model.h5")


def test_the_comparison_notices_a_slightly_different_prior(tmp_path):
    assert differences("modlisa-continuous", tmp_path / "model.h5", "--k", 2.001) >= {
        "forests/values",
        "shards/sigma2",
        "shards/weights",
    }
