"""The built row loops, weighted and not, against the naive ones of against_oracle.c."""

import ctypes
import os
import shlex
import subprocess
from pathlib import Path

import pytest

from lisampi._ext.vector import kernels_address

HERE = Path(__file__).parent
FUSED_PASS, WEIGHTED_PASS, ENTRIES = 0, 1, 12  # in the Kernels table


@pytest.fixture(scope="module")
def first_fault(tmp_path_factory):
    library = tmp_path_factory.mktemp("oracle") / "oracle.so"
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = ["-O1", "-ffp-contract=off", "-shared", "-fPIC", "-I", HERE.parents[2] / "ext"]
    subprocess.run([*compiler, *flags, HERE / "against_oracle.c", "-o", library, "-lm"], check=True)
    function = ctypes.CDLL(str(library)).first_fault
    function.argtypes, function.restype = [ctypes.c_void_p], ctypes.c_char_p
    return function


def test_every_loop_matches_the_oracle(path, first_fault):
    assert first_fault(kernels_address()) is None


def test_the_oracle_notices_a_pass_that_ignores_the_weights(first_fault):
    table = (ctypes.c_void_p * ENTRIES)()
    ctypes.memmove(table, kernels_address(), ctypes.sizeof(table))
    table[WEIGHTED_PASS] = table[FUSED_PASS]
    assert first_fault(table).startswith(b"the weighted pass")
