"""Past a stated limit the refusal is clear, and comes within a cap on memory and CPU time."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from table_samples import as_text, opened, read, write

from lisampi.support.errors import LisampiError
from lisampi.tables import limits, wrap_arrays

CAPPED = """
import resource, sys
from lisampi.support.errors import LisampiError
from lisampi.tables import Roles, open_files, survey_table
with open("/proc/self/status") as status:
    [used] = [int(line.split()[1]) << 10 for line in status if line.startswith("VmData")]
resource.setrlimit(resource.RLIMIT_DATA, (used + (1500 << 20),) * 2)  # Arrow reserves 1 GB unused
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        survey_table(open_files([path]), Roles("y", categorical=["x"]))
    except LisampiError as error:
        print(error)
"""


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
    said = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True, timeout=300)
    for (cause, _), line in zip(files, said.splitlines(), strict=True):
        assert cause in line
        assert len(line) < 400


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
