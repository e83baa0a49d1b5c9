"""The docs' examples run as written, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ENVIRONMENT

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
MAIN_FILES = {"model.h5", "predictions.csv", "report.html"}


def examples(page):
    found = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert found, f"{page} has no examples"
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", MAIN_FILES),
        ("docs/tutorial.md", MAIN_FILES),
        ("docs/python.md", {"model.h5"}),
        ("docs/scikit-learn.md", set()),
        ("docs/outcomes.md", set()),
        ("docs/effects.md", {"study.h5", "effects.csv"}),
    ],
)
def test_examples_run(page, made, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    runners = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
    for language, code in examples(page):
        done = subprocess.run(
            [*runners[language], code],
            cwd=tmp_path,
            env=os.environ | ENVIRONMENT | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
    assert made <= {file.name for file in tmp_path.iterdir()}


def test_the_conjugate_example_prints_what_it_says(capsys):
    [(_, code)] = examples("docs/conjugate.md")
    exec(code, {})
    printed = capsys.readouterr().out
    for method, ratio in {"lisa": 0.1, "modlisa": 1, "cmc": 1}.items():
        ratios = re.search(rf"^{method} \[(.*)\]", printed, re.M)[1].split()
        # A ratio of two variances of 1,000 draws has a standard error of 6%.
        assert list(map(float, ratios)) == pytest.approx([ratio] * 2, rel=0.25)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
