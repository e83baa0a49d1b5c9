"""The HTML report: what it holds, what it leaves alone, and what Chromium makes of it."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import cli, command, friedman
from matplotlib.image import imread
from trust_fits import (
    MARKUP,
    binary_model,
    binary_table,
    friedman_model,
    varied_model,
    varied_table,
)

import lisampi
from lisampi.explanation.calibration import calibration
from lisampi.explanation.row_sample import sample_table
from lisampi.report import render_report
from lisampi.report.chart import Axis
from lisampi.tables import wrap_arrays

WITH_TARGET = {"Predicted against observed", "Calibration", "Importance"}
PASSIVE_TAGS = """html head meta title style body main header footer section div figure figcaption
    h1 h2 h3 p ul li b strong small span table tbody tr th td svg path text"""
CHROMIUM_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
    --disable-background-networking --disable-component-update --hide-scrollbars"""


class Page(HTMLParser):
    """Parses a page, and checks that it has nothing that could run or be fetched."""

    def __init__(self, html):
        super().__init__()
        self.texts, self._tag = {}, None
        self.feed(html)
        assert not re.search(r"url\(|@import|https?:|\b(nan|inf)\b", html, re.IGNORECASE)

    def handle_starttag(self, tag, attrs):
        assert tag in PASSIVE_TAGS.split()
        assert not any(re.search("^on|src|href", name) for name, _ in attrs)
        self._tag = tag

    def handle_endtag(self, tag):
        self._tag = None

    def handle_data(self, data):
        self.texts.setdefault(self._tag, []).append(data)

    @property
    def cards(self):
        return set(self.texts["h3"])


def sample_of(model, *table):
    return sample_table(model._store.spec, wrap_arrays(*table))


def html_of(model, *table):
    return render_report(model._store, sample_of(model, *table) if table else None, None, 1)


def test_every_part_is_there_and_names_stay_text():
    page = Page(html_of(varied_model(), varied_table(300)))
    assert page.cards >= WITH_TARGET | {"Noise variance", "Shard weights", "when", "gappy", MARKUP}
    assert MARKUP in page.texts["th"] and "missing" in page.texts["text"]
    assert varied_model().summary()["diagnostics"]["verdict"].startswith(page.texts["strong"][0])
    with pytest.raises(AssertionError):
        Page(f"<h3>{MARKUP}</h3>")


def test_without_a_table_or_a_target():
    alone = Page(html_of(varied_model())).cards
    assert {
        "Noise variance",
        "Shard weights",
        "Share of splits",
    } <= alone and not alone & WITH_TARGET
    unlabelled = Page(html_of(varied_model(), varied_table(50).drop(columns="y"))).cards
    assert unlabelled & WITH_TARGET == {"Importance"} and "gappy" in unlabelled


@pytest.mark.parametrize("rows", [1, 300])
def test_a_binary_outcome_on_one_shard(rows):
    page = Page(html_of(binary_model(), binary_table(rows)))
    assert page.cards >= WITH_TARGET and not page.cards & {"Noise variance", "Shard weights"}
    assert "the probability that y is 'yes'" in page.texts["h1"][0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("shards", "scale", "shift"),
    [pytest.param(300, 1, 0, marks=pytest.mark.slow), (2, 1e12, 0), (1, 1e-3, 1e9)],
)
def test_many_shards_one_draw_and_extreme_scales(shards, scale, shift):
    X, y, _ = friedman(3000)
    y = y * scale + shift
    sizes = {"trees": 2, "chains": 1, "burn": 5, "draws": 1}
    model = lisampi.fit(X[:, :2], y, method="modlisa", shards=shards, **sizes)
    html = html_of(model, X[:20, :2], y[:20])
    assert Page(html).texts["strong"] == ["Do not rely on this fit yet:"] and len(html) < 100_000


@pytest.mark.parametrize(
    "ends", [(0, 1), (3, 3), (0, 0), (1e9, 1e9 + 0.01), (-1e308, 1e308), (0, 1e-9)]
)
def test_an_axis_has_distinct_labels_that_name_their_places(ends):
    axis = Axis.around("", ends)
    places, labels = zip(*axis.ticks, strict=True)
    assert len(set(labels)) == len(labels) >= 2
    spelt = [float(label.replace(",", "")) for label in labels]
    assert spelt == pytest.approx(places, rel=0, abs=(axis.high - axis.low) / 1000)


def test_calibration_tells_right_intervals_and_probabilities_from_wrong_ones():
    def worst_gap(model, *table):
        found = calibration(model._store, sample_of(model, *table), 1)
        return np.abs(found.found - found.stated).max()

    X, y, f = friedman(3000, seed=9)
    assert (
        worst_gap(friedman_model(), X, y) < 0.04 < 0.2 < worst_gap(friedman_model(), X, 2 * y - f)
    )
    table = binary_table(4000, seed=1)
    assert worst_gap(binary_model(), table) < 0.1
    assert worst_gap(binary_model(), table.assign(chance=table["noise"])) > 0.3


@pytest.mark.parametrize(
    "ranks", [None, pytest.param(2, marks=[pytest.mark.mpi, pytest.mark.slow])]
)
def test_the_command_writes_one_file_without_matplotlib(small_store, train_csv, tmp_path, ranks):
    output, hidden = tmp_path / "report.html", "import sys; sys.modules['matplotlib'] = None"
    cli(
        "report",
        small_store,
        train_csv,
        "--features",
        "size",
        "-o",
        output,
        ranks=ranks,
        prelude=hidden,
    )
    cards = Page(output.read_text("utf-8")).cards
    assert cards >= WITH_TARGET | {"size"} and "gappy" not in cards
    assert list(tmp_path.iterdir()) == [output]


def test_a_failed_report_loses_nothing(small_store, tmp_path):
    kept = tmp_path / "kept.html"
    shutil.copy(small_store, kept)
    for arguments, status, cause in [
        ([kept, "-o", kept], 2, "also an input"),
        ([small_store, "-o", tmp_path / "rows.csv"], 2, "ending in .html"),
        ([small_store, tmp_path / "absent.csv", "-o", kept], 1, "absent.csv"),
    ]:
        [line] = command("report", *arguments, status=status).stderr.splitlines()
        assert cause in line
    assert list(tmp_path.iterdir()) == [kept] and kept.read_bytes() == small_store.read_bytes()


@pytest.mark.slow
def test_chromium_draws_it(tmp_path):
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    page, picture = tmp_path / "report.html", tmp_path / "report.png"
    page.write_text(html_of(varied_model(), varied_table(300)), "utf-8")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    words = [
        chromium,
        *CHROMIUM_FLAGS.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    words += ["--window-size=1200,1200", f"--screenshot={picture}", "--dump-dom", page.as_uri()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)

    assert Page(done.stdout).cards >= WITH_TARGET | {MARKUP}
    # The second chain's orange shows only if the style sheet applies and the traces are drawn.
    red, green, blue = imread(picture)[..., :3].transpose(2, 0, 1)
    orange = (red > green + 0.1) & (green > blue + 0.15)
    assert orange[330:640, 60:760].sum() > 300 and not orange[700:].any()
