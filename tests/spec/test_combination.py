"""The combined draws against a direct NumPy calculation from the shards in the store."""

import h5py
import numpy as np
import pytest
from helpers import friedman
from sampling.kernels.kernel_helpers import walk

import lisampi
from lisampi.store import Store
from lisampi.tables import Encoder, wrap_arrays

SHARDS, CHAINS, DRAWS, TREES = 4, 2, 10, 5


def shards_from_the_file(path, X):
    description = Store.open(path).spec
    [block] = Encoder(description.schema, wrap_arrays(X))
    with h5py.File(path, "r") as file:
        forests = [file["forests"][name][...] for name in ("leaves", "values", "splits", "sets")]
        rows, sigma2 = file["shards/rows"][...], file["shards/sigma2"][...]
        combined_sigma2 = file["posterior/sigma2"][...]
    f = description.scale.center + description.scale.unit * walk(forests, TREES, block.bins)
    return f.reshape(SHARDS, CHAINS, DRAWS, -1), rows, sigma2, combined_sigma2


def average(values, weights):
    return (values * weights).sum(axis=0) / (weights * np.ones_like(values)).sum(axis=0)


@pytest.mark.parametrize("method", ["modlisa", "lisa", "cmc"])
def test_combination(method, tmp_path):
    (X, y, _), (X_new, _, _) = friedman(403), friedman(300, seed=1)
    sizes = {"shards": SHARDS, "chains": CHAINS, "draws": DRAWS, "trees": TREES}
    model = lisampi.fit(X, y, method=method, burn=40, **sizes)
    model.save(tmp_path / "model.h5")
    f, rows, sigma2, combined_sigma2 = shards_from_the_file(tmp_path / "model.h5", X_new)
    assert sorted(rows) == [100, 101, 101, 101]

    if method == "modlisa":
        weights = rows[:, None, None] / sigma2
        row_weights = weights[..., None]
    elif method == "lisa":
        turn = np.arange(CHAINS * DRAWS).reshape(CHAINS, DRAWS) % SHARDS
        weights = np.stack([turn == shard for shard in range(SHARDS)])
        row_weights = weights[..., None]
    else:
        weights = 1 / sigma2.var(axis=2, keepdims=True)
        row_weights = 1 / f.var(axis=2, keepdims=True)

    draws = model.draws(X_new)
    np.testing.assert_allclose(draws, average(f, row_weights).reshape(-1, 300), rtol=1e-10)
    np.testing.assert_allclose(combined_sigma2, average(sigma2, weights), rtol=1e-10)
    np.testing.assert_allclose(model.predict(X_new), draws.mean(axis=0), rtol=1e-12)
    assert not np.allclose(draws, f.mean(axis=0).reshape(-1, 300), rtol=1e-4), "weights must matter"
