"""Faulty fits are flagged, and the same fits without the fault are not."""

import json
import re
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import TINY, command, friedman
from trust_fits import QUICK, binary_model, binary_table, friedman_model

import lisampi
from lisampi.diagnostics.probe import Probe
from lisampi.diagnostics.summary import summary_lines
from lisampi.diagnostics.verdict import diagnose
from lisampi.parallel.dealing import Deal
from lisampi.store import Store

CORRUPTIONS = {
    "shuffled": lambda y, rng: rng.permutation(y),
    "shifted": lambda y, rng: y + 5,
    "noisy": lambda y, rng: y + rng.normal(0, 5, len(y)),
}


def diagnostics_of(X, y, **options):
    return lisampi.fit(X, y, **options).summary()["diagnostics"]


def corrupted(y, how, shards, seed):
    rows = Deal(len(y), shards, seed).shard_of(np.arange(len(y))) == 1
    y = y.copy()
    y[rows] = CORRUPTIONS[how](y[rows], np.random.default_rng(seed))
    return y


@pytest.mark.parametrize(("burn", "problems"), [(5, ["burn_in"]), (300, [])])
def test_shards_that_had_not_settled_are_flagged_though_the_tiers_had(burn, problems):
    X, y, _ = friedman(10_000)
    options = {"shards": 4, "burn": burn, "draws": 50, "chains": 2}
    assert lisampi.fit(X, y, **options).summary()["diagnostics"]["problems"] == problems


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
@pytest.mark.parametrize(("burn", "problems"), [(5, ["burn_in"]), (1000, [])])
def test_five_burn_in_sweeps_are_flagged_and_the_default_is_not(burn, problems, seed):
    X, y, _ = friedman(2000, seed)
    found = diagnostics_of(X, y, burn=burn, seed=seed)
    assert found["problems"] == problems
    assert ("raise --burn" in found["verdict"]) == bool(problems)


@pytest.mark.slow
def test_the_papers_table_on_eight_shards():
    """scripts/study_diagnostics.py tries more seeds."""
    X, y, _ = friedman(20_000)
    options = {"method": "modlisa", "shards": 8}
    assert diagnostics_of(X, y, **options)["problems"] == []
    assert diagnostics_of(X, y, burn=5, **options)["problems"] == ["burn_in"]
    found = diagnostics_of(X, corrupted(y, "shuffled", 8, seed=0), **options)
    assert found["problems"] == ["shards"] and found["shards"]["disagreeing"] == [1]


@pytest.mark.parametrize("shards", [2, 3, 8])
@pytest.mark.parametrize("how", [None, *CORRUPTIONS])
def test_a_corrupted_shard_is_named(how, shards):
    X, y, _ = friedman(1500 * shards, seed=shards)
    y = corrupted(y, how, shards, seed=shards) if how else y
    found = diagnostics_of(X, y, shards=shards, seed=shards, **QUICK)
    # Two shards have no majority: unless only the noise differs, both are named.
    expected = [] if not how else [0, 1] if shards == 2 and how != "noisy" else [1]
    assert found["shards"]["disagreeing"] == expected
    assert ("disagree" in found["verdict"]) == bool(how)


def test_binary_fits_are_checked_without_a_noise_variance():
    table = binary_table(6000)
    X, y = table.drop(columns="y"), table["y"].to_numpy()
    sound = binary_model().summary()["diagnostics"]
    assert sound["problems"] == [] and sound["f"]["rhat"] > 0.9
    assert sound["sigma2"] == {"rhat": None, "ess": None} and sound["drift"]["sigma2"] is None
    assert diagnostics_of(X, y, method="modlisa", shards=2, burn=5, draws=50)["problems"] == [
        "burn_in"
    ]
    for labels, named in ((y, []), (corrupted(y, "shuffled", 4, 0), [1])):
        assert diagnostics_of(X, labels, shards=4, **QUICK)["shards"]["disagreeing"] == named


def test_chains_that_never_meet_are_flagged(tmp_path):
    friedman_model().save(tmp_path / "model.h5")
    store = Store.open(tmp_path / "model.h5")
    probe = Probe(store.spec)
    probe.bins = np.ones((10, 64), np.uint8)
    chain = np.arange(4)[:, None]
    assert "chains" not in diagnose(store, store.probe_draws, probe, None)[0].problems
    # Even the halves of each chain lie apart.
    apart = store.probe_draws + 100 * (2 * chain + np.arange(50) // 25)[..., None]
    assert "chains" in diagnose(store, apart, probe, None)[0].problems
    store.sigma2 = store.sigma2 * (1 + chain)
    assert "chains" in diagnose(store, store.probe_draws, probe, None)[0].problems


@pytest.mark.parametrize("method", ["modlisa", "lisa", "cmc"])
@pytest.mark.parametrize(("chains", "draws"), [(1, 1), (4, 3), (2, 4), (1, 120)])
def test_what_is_undefined_is_null(chains, draws, method):
    X, y, _ = friedman(60)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        sizes = {"shards": 2, "trees": 3, "chains": chains, "draws": draws, "burn": 20}
        summary = lisampi.fit(X, y, method=method, **sizes).summary()
    found = json.loads(json.dumps(summary, allow_nan=False))["diagnostics"]
    assert (found["sigma2"]["rhat"] is None) == (chains == 1 or draws < 4)
    assert (found["sigma2"]["ess"] is None) == (draws < 4)
    assert ("draws" in found["problems"]) == (chains * draws < 100)
    assert ("baseline" in found["verdict"]) == (method != "modlisa")
    assert f"Verdict: {found['verdict']}" in summary_lines(summary, "y")


def test_the_verdict_closes_a_fit_and_its_warnings_are_kept(train_csv, tmp_path):
    model = tmp_path / "model.h5"
    said = command("fit", train_csv, "--target", "y", *TINY, "-o", model).stderr.splitlines()
    summary = lisampi.load(model).summary()
    assert said[-1] == f"Verdict: {summary['diagnostics']['verdict']}"
    assert "raise --draws to 50" in said[-1]
    assert summary["warnings"] and all(f"Warning: {text}" in said for text in summary["warnings"])


@pytest.mark.parametrize(
    "damage",
    [
        lambda found: found.clear(),
        lambda found: found.update(verdict=None),
        lambda found: found.update(verdict="\x1b[2J"),
        lambda found: found.update(problems="draws"),
        lambda found: found.update(f=[]),
        lambda found: found["f"].pop("ess"),
        lambda found: found["sigma2"].update(rhat="1.0"),
        lambda found: found["drift"].update(sigma2=10**400),
        lambda found: found["shards"].update(disagreeing=[-1]),
        lambda found: found["shards"].update(disagreeing=[[0]]),
    ],
)
def test_damaged_diagnostics_are_refused(small_store, tmp_path, damage):
    path = shutil.copy(small_store, tmp_path)

    def rewrite(change):
        with h5py.File(path, "r+") as file:
            measurements = json.loads(file.attrs["findings"])
            change(measurements["diagnostics"])
            file.attrs["findings"] = np.bytes_(json.dumps(measurements))

    rewrite(lambda found: None)
    lisampi.load(path)
    rewrite(damage)
    with pytest.raises(lisampi.LisampiError, match="is damaged"):
        lisampi.load(path)


@pytest.mark.parametrize("with_test_and_levels", [False, True])
def test_the_documented_lines_open_the_store(
    train_csv, tmp_path, monkeypatch, with_test_and_levels
):
    options = ["--test", train_csv, "--shards", 2] if with_test_and_levels else ["--drop", "colour"]
    command("fit", train_csv, "--target", "y", *TINY, *options, "-o", tmp_path / "model.h5")
    page = (Path(__file__).parents[2] / "docs" / "diagnostics.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)

    found = lisampi.load("model.h5").summary()["diagnostics"]
    assert float(names["rhat"]["sigma2"]) == pytest.approx(found["sigma2"]["rhat"])
    assert float(names["rhat"]["f"].median()) == pytest.approx(found["f"]["rhat"])
    assert float(names["ess"]["f"].min()) == pytest.approx(found["f"]["min_ess"])
    assert float(names["weights"].sum()) == pytest.approx(1)
    with names["store"] as store:
        assert store.load()["posterior"]["f"].dims == ("chain", "draw", "probe")
        assert ("predictions" in store) == with_test_and_levels
        if with_test_and_levels:
            assert store["predictions"]["f"].sizes == {"chain": 2, "draw": 12, "row": 1003}
    names["posterior"].close()
