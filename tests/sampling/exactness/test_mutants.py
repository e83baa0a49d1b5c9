"""Both checks must fail on a copy of the sampler compiled with one wrong term."""

import importlib.util
import shutil
from pathlib import Path

import pytest
from helpers import python
from sampler_checks import enumeration, joint_distribution
from small_chains import FAILS

ROOT = Path(__file__).parents[3]

# In ext/moves.pxd: the right text, and a mistake that is easy to make.
MUTATIONS = {
    "twig count": ("twigs + 1 - parent_was_twig", "twigs + 1"),
    "no rule left": ("if can_split(&prior.features, tree, node, split, True) else 1", ""),
    "swap": ("log_subtree_prior(prior, swapped,", "log_subtree_prior(prior, tree,"),
}


def compiled_mutant(folder, right, wrong):
    shutil.copytree(ROOT / "ext", folder / "ext", ignore=shutil.ignore_patterns("*.pyx"))
    shutil.copy(ROOT / "ext/sampler.pyx", folder / "ext")
    moves = folder / "ext/moves.pxd"
    source = moves.read_text()
    assert source.count(right) == 1, "ext/moves.pxd has changed; bring MUTATIONS up to date"
    moves.write_text(source.replace(right, wrong))
    python(ROOT / "setup.py", "build_ext", "--build-lib", "built", cwd=folder, timeout=600)
    (library,) = (folder / "built").rglob("sampler*.so")
    spec = importlib.util.spec_from_file_location("mutant.sampler", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Sampler


@pytest.mark.slow
@pytest.mark.parametrize("mutation", MUTATIONS)
def test_both_checks_catch_a_wrong_term(mutation, tmp_path):
    mutant = compiled_mutant(tmp_path, *MUTATIONS[mutation])
    assert enumeration("unequal cuts", "full", "all four", sampler_type=mutant) < FAILS
    assert joint_distribution("unequal cuts", "full", rounds=100_000, sampler_type=mutant) < FAILS
