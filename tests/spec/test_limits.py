"""Past the limit of an option the refusal is quick; at it, a fit works or is refused cleanly."""

from dataclasses import fields

import numpy as np
import pytest
from helpers import cli

import lisampi
from lisampi.spec.checks import Whole
from lisampi.spec.options import MAX_FORESTS, MAX_POOLED_DRAWS, THREADS, FitOptions

CHECKS = {entry.name: entry.metadata["check"] for entry in fields(FitOptions)}
LIMITS = {
    name: (check.low, check.high)
    for name, check in (CHECKS | {"threads": THREADS}).items()
    if isinstance(check, Whole)
}
LEAST = {"trees": 1, "chains": 1, "burn": 0, "draws": 1, "thin": 1, "threads": 1}
MOST = {name: high for name, (_, high) in LIMITS.items()}


def capped(*arguments, seconds=30, **options):
    """The command, with 4 GB of address space and so many seconds of processor time."""
    caps = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({seconds},) * 2)
"""
    return cli(*arguments, prelude=caps, timeout=10 * seconds, **options)


def fit_command(folder, rows, **options):
    table = folder / "table.csv"
    cells = np.random.default_rng(0).random((rows, 2))
    np.savetxt(table, cells, "%.3f", ",", header="x,y", comments="")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (LEAST | options).items()]
    return ["fit", table, "--target", "y", "-o", folder / "model.h5", "--quiet", *flags]


@pytest.mark.parametrize("name", LIMITS)
def test_past_a_limit_the_data_is_not_even_read(name):
    low, high = LIMITS[name]
    for value in (low - 1, high + 1, 10**30, 1.5, "2", True):
        with pytest.raises(lisampi.LisampiError, match=f"--{name} .* from {low} to {high:,}"):
            lisampi.fit(object(), object(), **{name: value})


@pytest.mark.parametrize(
    "options",
    [
        {"chains": 2, "draws": MAX_POOLED_DRAWS // 2 + 1},
        {"chains": 1, "draws": 1000, "shards": MAX_FORESTS // 1000 + 1},
    ],
)
def test_too_many_draws_in_all(options):
    with pytest.raises(lisampi.LisampiError, match=r"too many draws.*raise --thin"):
        lisampi.fit(object(), object(), **options)


@pytest.mark.slow
def test_the_command_refuses_in_one_line(tmp_path):
    [line] = capped(*fit_command(tmp_path, 40, trees=10**12), status=2).stderr.splitlines()
    assert "--trees" in line and f"{MOST['trees']:,}" in line


def test_a_fit_that_cannot_fit_in_memory_is_refused(tmp_path):
    options = {name: MOST[name] for name in ("trees", "chains", "threads")} | {"method": "modlisa"}
    run = capped(*fit_command(tmp_path, 10_000, **options), status=1)
    [line] = run.stderr.splitlines()
    assert "more memory" in line and "lower --threads or --trees" in line
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]


@pytest.mark.parametrize(
    "names",
    [
        ["trees", "seed"],
        ["draws"],
        ["chains", "threads"],
    ],
    ids="+".join,
)
@pytest.mark.slow
def test_at_a_limit_a_model_is_fitted_and_predicts(tmp_path, names):
    capped(*fit_command(tmp_path, 40, **{name: MOST[name] for name in names}))
    output = capped("predict", tmp_path / "model.h5", tmp_path / "table.csv", "-o", "-").stdout
    values = np.loadtxt(output.splitlines(), delimiter=",", skiprows=1)
    assert values.shape == (40, 6) and np.isfinite(values).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"shards": MOST["shards"]},
        {"shards": MOST["shards"], "method": "modlisa"},
        {"method": "modlisa", "shards": 200, "chains": 1000, "draws": 100, "trees": MOST["trees"]},
        {name: MOST[name] for name in ("burn", "thin", "draws")},
    ],
    ids="+".join,
)
def test_the_longest_fits_start_in_bounded_memory_and_stop_in_time(tmp_path, options):
    run = capped(*fit_command(tmp_path, MOST["shards"], time_limit=5, **options), status=None)
    if run.returncode:
        assert run.returncode == 75 and "--resume" in run.stderr, run.stderr
    else:
        assert lisampi.load(tmp_path / "model.h5").summary()["shards"] == options["shards"]
