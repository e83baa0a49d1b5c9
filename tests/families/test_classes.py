"""Classes, with and without an order."""

import numpy as np
import pandas as pd
import pytest
from outcome_tables import THRESHOLDS, simulated

import lisampi


def relabelled(data, y):
    return data._replace(table=data.table.assign(y=y))


@pytest.mark.parametrize("layout", [{}, {"shards": 2, "regions": 2}])
@pytest.mark.filterwarnings("ignore:.*mauve")
def test_the_spelling_and_order_of_classes_change_nothing(layout):
    data = simulated("classes", 600)
    names = {"ash": "z", "elm": "Älm", "oak": "1 oak"}
    rows = data.table[:50].assign(colour=["red", "mauve"] * 25)
    own = data.fit(**layout).intervals(rows)
    other = relabelled(data, data.table["y"].map(names)).fit(**layout).intervals(rows)
    assert list(other)[1] != "p_z" and list(other["class"]) == [names[c] for c in own["class"]]
    for old, new in names.items():
        for part in ("p", "lower", "upper"):
            np.testing.assert_allclose(other[f"{part}_{new}"], own[f"{part}_{old}"], rtol=1e-9)


@pytest.mark.parametrize("outcome", ["classes", "ordered"])
@pytest.mark.parametrize(
    "layout", [{}, {"shards": 4, "regions": 2}, {"method": "modlisa", "shards": 4}]
)
def test_a_class_of_three_rows(outcome, layout):
    data = simulated("ordered", 600)
    y = 2 * data.table["y"]
    y[:3] = 5  # and so absent from a shard
    model = relabelled(data, y).fit(outcome=outcome, **layout)
    chances = model.predict(data.table)
    assert model.summary()["classes"] == ["2", "4", "5", "6", "8"]
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    least = 0 if "method" in layout else 0.001  # shards alone understate it, and the fit says so
    assert chances.min() >= 0 and least < chances[:, 2].mean() < 0.03


def test_the_most_classes():
    x = np.arange(606) % 101
    sizes = {"trees": 2, "chains": 1, "burn": 2, "draws": 2, "outcome": "classes"}
    assert lisampi.fit(x, x % 100, **sizes).predict(x).shape == (606, 100)
    with pytest.raises(lisampi.LisampiError, match="100"):
        lisampi.fit(x, x, **sizes)


def test_an_order_is_that_of_the_category_and_its_thresholds_are_found():
    data, words = simulated("ordered", 3000), ["poor", "fair", "good", "best"]
    y = pd.Categorical.from_codes(data.table["y"] - 1, words, ordered=True)
    summary = relabelled(data, y).fit(regions=0).summary()
    assert summary["classes"] == words and "threshold poor|fair" in summary["parameters"]
    found = [own["median"] for own in summary["parameters"].values()]
    assert np.diff(found) == pytest.approx(np.diff(THRESHOLDS), abs=0.1)


def test_clear_classes_are_sharpened_by_the_hidden_rows():
    x = np.random.default_rng(0).random((3000, 2))
    y = (3 * x[:, 0]).astype(int) + 3 * (x[:, 1] > 0.5)
    sizes = {"trees": 10, "chains": 2, "burn": 60, "draws": 10, "outcome": "classes"}
    assert lisampi.fit(x, y, **sizes)._store.spec.learned[0] > 1
    assert lisampi.fit(x, y, regions=0, **sizes)._store.spec.learned == (1,)
