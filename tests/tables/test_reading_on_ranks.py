"""A fit whose ranks each read a stretch has the bits of one that rank 0 read."""

import json
import os
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from helpers import mixed_table, python, stored_arrays

from lisampi.fitting.reading.fingerprint import Fingerprint
from lisampi.store import Store
from lisampi.tables import Block

ROWS = 2400
SHARDED = {"method": "modlisa", "shards": 7, "chains": 1}
REGIONAL = {
    "shards": 1,
    "chains": 2,
    "regions": [2],
    "roles": {"weights": "step", "offset": "size"},
}
OWN_FOLDER = "/proc/self/cwd/"  # one name, and a different file for each rank
CASES = {
    **{f"csv-{ranks}": (ranks, "../t.csv", SHARDED) for ranks in (1, 2, 3, 5)},
    "parquet-3": (3, "../t.parquet", SHARDED),
    "two-groups-5": (5, "../two.parquet", SHARDED),
    **{f"copies-{ranks}": (ranks, "../t.csv", REGIONAL) for ranks in (1, 3)},
    "bad": (3, "../bad.csv", SHARDED),
    "other": (2, f"{OWN_FOLDER}t.csv", SHARDED),
    "unseen": (3, f"{OWN_FOLDER}near.csv", SHARDED),
    **{f"stopped-{rank}": (2, "../t.csv", SHARDED, rank) for rank in (0, 1)},
}


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names files through /proc")
def test_reading_on_ranks(tmp_path):
    frame = mixed_table(ROWS)
    frame["colour"] += np.where(frame["step"] == 1, ',\n"dark"', "")
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=100)
    frame.to_parquet(tmp_path / "two.parquet", row_group_size=ROWS // 2)
    content = (tmp_path / "t.csv").read_bytes()
    (tmp_path / "bad.csv").write_bytes(content + b"big,1,red,1,1\n")
    for rank in range(3):
        (tmp_path / f"rank-{rank}").mkdir()
        own = tmp_path / f"rank-{rank}/t.csv"  # of the same size and time
        own.write_bytes(content.replace(b"red", b"tan") if rank else content)
        os.utime(own, ns=(0, 0))
    for rank in (0, 1):
        (tmp_path / f"rank-{rank}/near.csv").symlink_to(tmp_path / "t.csv")

    script = Path(__file__).with_name("reading_ranks.py")
    told = json.loads(python(script, json.dumps(CASES), ranks=5, cwd=tmp_path, timeout=280).stdout)

    def stored(name):
        path = tmp_path / f"{name}.h5"
        return stored_arrays(path), Store.open(path).spec

    def rows(name):
        return [rank["rows"] for rank in told[name]]

    for name in ("csv-2", "csv-3", "csv-5", "parquet-3", "two-groups-5", "other", "unseen"):
        assert stored(name) == stored("csv-1"), name
    assert stored("copies-3") == stored("copies-1")
    assert all(rows("copies-3"))
    for name in ("csv-2", "csv-3", "csv-5", "parquet-3"):
        assert rows(name) == pytest.approx([ROWS / len(rows(name))] * len(rows(name)), rel=0.1)
    assert rows("two-groups-5") == [ROWS // 2] * 2 + [0] * 3
    assert (rows("other"), rows("unseen")) == ([ROWS, 0], [ROWS, 0, 0])
    assert "rank 1 sees a different file" in told["other"][0]["said"][0]
    assert told["unseen"][0]["said"] == told["csv-1"][0]["said"]
    line = content.count(b"\n") + 1
    for rank in told["bad"]:
        [error] = rank["said"]
        assert f"bad.csv, line {line}, column 'size': 'big'" in error
    for rank in told["stopped-0"] + told["stopped-1"]:
        assert rank["said"] == ["Error: received SIGUSR1; run the same command with --resume"]


def test_fingerprints_merge_as_checksums_of_the_whole():
    bins = np.random.default_rng(0).integers(0, 256, (1, 100_003), np.uint8)
    whole = Fingerprint()
    for piece in np.split(bins, [0, 1, 70_000], axis=1):
        own = Fingerprint()
        own.add(Block(piece))
        whole.merge(own)
    assert whole._checksums == {0: zlib.crc32(bins)}
