"""Writing predictions."""

import csv
import gzip
import io
import resource

import click
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from lisampi.cli.reading import reader_options
from lisampi.support.errors import LisampiError, UsageError
from lisampi.tables import ReadOptions, open_output

MEAN = np.array([0.1 + 0.2, -1e-300, 1 / 3, 1e22, 5.0, -2.5, 7e-5])
TEXTS = ["007", "=1+1", "-5", 'a,"b"\nc', " @x", "-a", None]
KEPT = pa.table({"a/b": TEXTS, "=n": range(7)})
DRAWS = np.arange(21.0).reshape(3, 7)


def write_in_blocks(path, rows=7):
    with open_output(str(path)) as out:
        for block in (slice(0, 0), slice(0, min(rows, 3)), slice(3, max(rows, 3))):
            draws = DRAWS[:, block] if out.wants_draws else None
            out.write({"mean": MEAN[block], "sd": -MEAN[block]}, KEPT[block], draws)


def test_csv_is_exact_and_runs_no_formula(tmp_path, capsysbinary):
    for path in (tmp_path / "p.CSV", tmp_path / "p.csv.gz", "-"):
        write_in_blocks(path)
    text = (tmp_path / "p.CSV").read_bytes()
    assert text == gzip.decompress((tmp_path / "p.csv.gz").read_bytes())
    assert text == capsysbinary.readouterr().out
    assert text.startswith(b"mean,sd,a/b,'=n\n0.30000000000000004,-0.30000000000000004,007,0\n")
    mean, _, texts, _ = zip(*list(csv.reader(io.StringIO(text.decode())))[1:], strict=True)
    assert list(map(float, mean)) == MEAN.tolist()
    assert texts == ("007", "'=1+1", "-5", 'a,"b"\nc', "' @x", "'-a", "")


@pytest.mark.parametrize("rows", [0, 7])
def test_parquet_and_hdf5_are_exact(rows, tmp_path):
    write_in_blocks(tmp_path / "p.parquet", rows)
    expected = {"mean": list(MEAN[:rows]), "sd": list(-MEAN[:rows]), **KEPT[:rows].to_pydict()}
    assert pa.parquet.read_table(tmp_path / "p.parquet").to_pydict() == expected
    write_in_blocks(tmp_path / "p.h5", rows)
    with h5py.File(tmp_path / "p.h5") as file:
        assert list(file) == ["mean", "sd", "a%2Fb", "=n", "draws"]
        assert file["a%2Fb"].attrs["name"] == "a/b"
        assert list(file["a%2Fb"].asstr()[:]) == [text or "" for text in TEXTS[:rows]]
        assert np.array_equal(file["mean"], MEAN[:rows])
        assert np.array_equal(file["draws"], DRAWS[:, :rows])


@pytest.mark.parametrize("name", ["p.csv", "p.csv.gz", "p.parquet", "p.h5"])
def test_a_failure_leaves_the_earlier_file(name, tmp_path):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(LisampiError, match="cannot keep mean"), open_output(tmp_path / name) as out:
        out.write({"mean": MEAN})
        out.write({"mean": MEAN}, pa.table({"mean": MEAN}))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["p.csv", "p.csv.gz", "p.parquet", "p.h5"])
def test_a_full_disk_is_a_clear_error(name, tmp_path):
    mean = np.random.default_rng(0).random(30_000)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
    try:
        with pytest.raises(LisampiError, match="free some"), open_output(tmp_path / name) as out:
            out.write({"mean": mean})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not list(tmp_path.iterdir())


def test_a_wrong_path_is_refused_on_entry(tmp_path):
    with pytest.raises(UsageError, match=r"\.parquet"):
        open_output(tmp_path / "p.xlsx").__enter__()
    with pytest.raises(LisampiError, match="does not exist"):
        open_output(tmp_path / "absent" / "p.csv").__enter__()


def test_the_command_line_options_suit_the_reader():
    @click.command()
    @click.argument("table")
    @reader_options
    @click.option("--quiet", is_flag=True)
    def command(table, quiet, reading):
        return ReadOptions(**reading)

    def run(line):
        return CliRunner().invoke(command, line, standalone_mode=False).return_value

    assert run("t --quiet") == ReadOptions()
    given = run("t --separator tab --decimal , --encoding gbk --no-header --date-order dmy")
    assert given == ReadOptions("\t", ",", "gbk", False, "dmy")


def test_draws_for_each_class_and_a_column_of_text(tmp_path):
    draws = np.arange(24.0).reshape(2, 4, 3)
    with open_output(tmp_path / "out.h5") as output:
        for rows in (slice(1), slice(1, 4)):
            output.write({"class": np.array([*"abca"], object)[rows]}, draws=draws[:, rows])
    with h5py.File(tmp_path / "out.h5") as file:
        assert np.array_equal(file["draws"], draws)
        assert file["class"].asstr()[:].tolist() == [*"abca"]
