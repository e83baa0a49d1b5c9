"""Past a stated limit the refusal is clear, and comes within a cap on memory and CPU time."""

import gzip
import os
import subprocess
import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from table_samples import as_text, opened, read, write

from lisampi.support.errors import LisampiError
from lisampi.tables import limits, open_files, wrap_arrays

CAPPED = """
import os, resource, sys
from lisampi.support.errors import LisampiError
from lisampi.tables import Roles, open_files, survey_table
with open("/proc/self/status") as status:
    [used] = [int(line.split()[1]) << 10 for line in status if line.startswith("VmData")]
resource.setrlimit(resource.RLIMIT_DATA, (used + (1500 << 20),) * 2)  # Arrow reserves 1 GB unused
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        survey_table(open_files([path]), Roles("y", categorical=os.environ["CATEGORICAL"].split()))
    except LisampiError as error:
        print(error)
"""


def refusals(paths, categorical=""):
    command, env = [sys.executable, "-c", CAPPED, *paths], os.environ | {"CATEGORICAL": categorical}
    return subprocess.check_output(command, env=env, text=True, timeout=300).splitlines()


def endless(start, repeated):
    """4 GB once it is unpacked."""
    return gzip.compress(start) + gzip.compress(repeated * ((4 << 20) // len(repeated))) * 1000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_files_past_the_limits_are_refused_under_a_cap(tmp_path):
    many = "".join(f"c{i},{i}\n" for i in range(limits.MAX_LEVELS + 1))
    files = [
        ("line 1 is longer than the limit of 16 MB", endless(b"", b"a")),
        ("line 3 is longer than the limit of 16 MB", endless(b"x,y\n1,2\n", b"1,")),
        ("line 3: a cell opens a quote", endless(b'x,y\n1,2\n"', b"1,2\n")),
        ("is empty", endless(b"", b"\n")),
        ("limit is 20,000", "x,y" + "".join(f",c{i}" for i in range(limits.MAX_COLUMNS - 1))),
        ("limit is 20,000", "x,y" + ",1" * 5_000_000),
        ("limit of 10,000 characters", f"x,y\n{'a' * 5_000_000},1\nb,2\n"),
        ("limit of 10,000 characters", f"x,y,{'a' * 10_001}\n1,2,3\n"),
        ("more levels than the limit of 200,000", "x,y\n" + many),
    ]
    paths = [write(tmp_path, content, str(i)) for i, (_, content) in enumerate(files)]
    said = refusals(paths, categorical="x")
    for (cause, _), line in zip(files, said, strict=True):
        assert cause in line
        assert len(line) < 400


def repeated(cell, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([cell]))


def write_expanding_files(folder):
    def parquet(name, cells, groups=1, **options):
        table = pa.table({"x": cells, "y": np.arange(len(cells), dtype=np.int8) % 3})
        options |= {"compression": "zstd", "store_schema": False}
        with pa.parquet.ParquetWriter(folder / name, table.schema, **options) as writer:
            for _ in range(groups):
                writer.write_table(table)
        return folder / name

    long = repeated("a" * (1 << 20), 100_000)  # 100 GB
    pa.feather.write_feather(pa.table({"x": long, "y": np.arange(len(long))}), folder / "feather")
    delta = {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}}
    return [
        folder / "feather",
        parquet("dictionary", long),
        parquet("page", pa.array(["a" * (20 << 20)] * 2), use_dictionary=False),
        parquet("prefixes", pa.array(["a" * 9000] * 5000), groups=20, **delta),
        parquet("rows", np.zeros(1 << 20, np.int8), groups=30),
    ]


def write_damaged_text(folder):
    """Variable-length text lies in a heap, and each cell has its length and place in it."""
    with h5py.File(folder / "sound", "w") as file:
        file.update(x=np.array(["alpha", "beta", "gamma"], object), y=[1.0, 2.0, 4.0])
        first_cell = file["x"].id.get_offset()
    sound = (folder / "sound").read_bytes()
    first_object = sound.index(b"GCOL") + 16
    for name, start, junk in [("loop", first_object, bytes(16)), ("huge", first_cell, b"\xff" * 4)]:
        yield write(folder, sound[:start] + junk + sound[start + len(junk) :], name)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_files_that_expand_or_loop_are_refused_under_a_cap(tmp_path):
    expanding, damaged = write_expanding_files(tmp_path), list(write_damaged_text(tmp_path))
    said = refusals(expanding + damaged)
    causes = ["expands from"] * len(expanding) + ["damaged HDF5"] * len(damaged)
    for cause, line in zip(causes, said, strict=True):
        assert cause in line


def test_long_repeated_cells_come_in_small_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_BYTES", 10_000)
    table = pa.table({"x": repeated("a" * 1000, 95), "y": np.arange(95)})
    pa.parquet.write_table(table, tmp_path / "parquet", store_schema=False)
    pa.feather.write_feather(table, tmp_path / "feather")
    for name in ("parquet", "feather"):
        rows = [batch.rows for batch in open_files([tmp_path / name]).batches(["x"])]
        assert rows == [10] * 9 + [5]


@pytest.mark.parametrize("limit", ["MAX_LEVELS", "MAX_LEVEL_CHARACTERS", "MAX_CELL_CHARACTERS"])
def test_text_past_a_limit_is_left_out_unless_asked_for(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 4)
    rows = [[f"note {i % 9}", i % 2, i] for i in range(30)]
    table = opened(tmp_path, as_text(rows, ["note", "x", "y"]))
    assert "free text: note" in read(table).said
    with pytest.raises(LisampiError, match=r"'note' has .* the limit of 5"):
        read(table, features=["note"])


def test_the_limit_on_all_levels_together(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LEVELS_IN_ALL", 20)
    with pytest.raises(LisampiError, match="together pass the limit"):
        read(wrap_arrays([[f"c{i}"] * 3 for i in range(9)], range(9)))


def test_arrays_have_the_same_limit_on_columns():
    with pytest.raises(LisampiError, match="limit is 20,000"):
        wrap_arrays(np.ones((2, limits.MAX_COLUMNS + 1)))
