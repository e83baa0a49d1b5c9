"""The checks must fail on a copy of the sampler with one wrong term.

The copy is compiled once, with every mistake in it behind a switch.
"""

import importlib.util
import shutil
from pathlib import Path

import pytest
from helpers import python
from sampler_checks import enumeration, joint_distribution
from small_chains import FAILS, PASSES

ROOT = Path(__file__).parents[3]

# The file, its right expression, and a mistake that is easy to make.
MUTATIONS = {
    "GROW and PRUNE count a twig too many": (
        "moves/grow.pxd",
        "tree.leaves > 1 and is_twig(tree, parent_split(tree, leaf))",
        "False",
    ),
    "a child with no rule left may split": (
        "trees/prior.pxd",
        "(stops if can_split(&prior.features, tree, node, split, True) else 1)",
        "stops",
    ),
    "CHANGE forgets the old rule": (
        "moves/change.pxd",
        "leaf_children_prior(&forest.prior, tree, twig[0], &tree.split[twig.first])",
        "leaf_children_prior(&forest.prior, tree, twig[0], split)",
    ),
    "SWAP forgets the prior": (
        "moves/swap.pxd",
        "log_subtree_prior(&forest.prior, swapped, node)",
        "log_subtree_prior(&forest.prior, tree, node)",
    ),
}


def replace_once(path, right, wrong):
    source = path.read_text()
    assert source.count(right) == 1, f"{path.name} has changed; bring MUTATIONS up to date"
    path.write_text(source.replace(right, wrong))


@pytest.fixture(scope="module")
def mutant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mutant")
    ext = folder / "ext"
    shutil.copytree(ROOT / "ext", ext, ignore=shutil.ignore_patterns("*.pyx"))
    (ext / "switch.h").write_text("static int mistake;\n")
    (ext / "switch.pxd").write_text('cdef extern from "switch.h" nogil:\n    int mistake\n')
    setter = "\ncimport switch\n\ndef make_mistake(int number):\n    switch.mistake = number\n"
    (ext / "sampler.pyx").write_text((ROOT / "ext/sampler.pyx").read_text() + setter)
    for number, (name, right, wrong) in enumerate(MUTATIONS.values(), 1):
        replace_once(ext / name, right, f"({wrong} if switch.mistake == {number} else {right})")
        (ext / name).write_text("cimport switch\n" + (ext / name).read_text())
    (folder / "setup.py").write_text((ROOT / "setup.py").read_text().replace("-O2", "-O1"))
    python("setup.py", "build_ext", "--build-lib", "built", cwd=folder, timeout=600)

    (library,) = (folder / "built").rglob("sampler*.so")
    spec = importlib.util.spec_from_file_location("mutant.sampler", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.slow
def test_each_wrong_term_is_caught(mutant):
    """One test, so that workers side by side do not each compile the copy."""
    for number, name in enumerate([None, *MUTATIONS]):
        mutant.make_mistake(number)
        p = enumeration("unequal cuts", "full", "all four", module=mutant)
        assert p < FAILS if name else p > PASSES, name

    mutant.make_mistake(1)
    assert joint_distribution("unequal cuts", "full", module=mutant) < FAILS
