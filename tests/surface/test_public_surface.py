"""What has been released keeps working, and nothing becomes public by accident.

released.txt is what surface.py printed for release 0.1.0: never change it. A deliberate addition
goes into added/, in a file for its topic.
"""

from pathlib import Path

import pytest
from surface import surface


def listed(pattern):
    files = Path(__file__).parent.glob(pattern)
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    return {line for line in lines if line and not line.startswith("#")}


RELEASED, ADDED = listed("released.txt"), listed("added/*.txt")

# A fit that names no method is left to lisampi's choice. Every call stays valid.
NEW_DEFAULTS = {"fit --method=modlisa": "fit --method"} | {
    f"lisampi.{name} keyword method='modlisa'": f"lisampi.{name} keyword method=None"
    for name in ("fit", "sklearn.BARTRegressor", "sklearn.BARTClassifier")
}


@pytest.fixture(scope="module")
def today():
    return set(surface())


def test_nothing_released_is_lost_or_changed(today):
    assert RELEASED
    lost = {line for line in RELEASED - today if NEW_DEFAULTS.get(line) not in today}
    assert not lost, "\n".join(["these were released:", *sorted(lost)])


def test_every_addition_is_deliberate(today):
    unlisted = today - RELEASED - ADDED - set(NEW_DEFAULTS.values())
    assert not unlisted, "\n".join(
        ["if these are meant, put them in added/TOPIC.txt:", *sorted(unlisted)]
    )


def test_every_listed_addition_exists(today):
    assert not ADDED - today
