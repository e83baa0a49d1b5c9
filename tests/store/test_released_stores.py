"""A store written by any release opens, whole, and predicts what it did then."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli

from lisampi.store.arrays import FORMAT_VERSION

STORES = Path(__file__).with_name("released")
COLUMNS = {
    "continuous": ["mean", "sd", "lower", "upper", "pred_lower", "pred_upper"],
    "binary": ["mean", "sd", "lower", "upper"],
}


def assert_holds(found, expected):
    """Later releases may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("outcome", COLUMNS)
def test_released_store(version, outcome):
    folder = STORES / f"format-{version}"
    store, rows = folder / f"{outcome}.h5", folder / f"{outcome}-rows.csv"
    predicted = pd.read_csv(io.StringIO(cli("predict", store, rows, "-o", "-").stdout))
    assert list(predicted) == COLUMNS[outcome]
    expected = pd.read_csv(folder / f"{outcome}-predictions.csv")
    pd.testing.assert_frame_equal(predicted, expected, rtol=1e-7)
    for command, tables in {"summary": [], "score": [rows]}.items():
        printed = json.loads(cli(command, store, *tables, "--json").stdout)
        assert_holds(printed, json.loads((folder / f"{outcome}-{command}.json").read_text()))
