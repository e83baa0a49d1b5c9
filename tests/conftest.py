import os

# Idle pools of linear algebra spin, and take the cores from tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from helpers import TINY, command, mixed_table


@pytest.fixture(scope="session")
def train_csv(tmp_path_factory):
    """1,003 rows, so that shards are uneven. Shared: do not change it."""
    path = tmp_path_factory.mktemp("train") / "train.csv"
    mixed_table(1003).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def small_store(train_csv):
    """A modLISA fit of `train_csv` on 3 shards. Shared: copy it before changing it."""
    path = train_csv.with_name("model.h5")
    command(
        "fit", train_csv, "--target", "y", "--method", "modlisa", "--shards", 3, *TINY, "-o", path
    )
    return path
