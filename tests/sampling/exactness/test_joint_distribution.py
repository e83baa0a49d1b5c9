"""The whole sweep (several trees, their leaves, and σ² or the latents) by Geweke's test."""

from dataclasses import replace

import pytest
from sampler_checks import joint_distribution
from small_chains import FAILS, PASSES

pytestmark = pytest.mark.slow  # test_tiers.py has the quick one


@pytest.mark.parametrize(
    ("name", "method", "outcome"),
    [
        ("mixed", "full", "continuous"),
        ("missing values", "full", "binary"),
        ("no rule left", "cmc", "continuous"),
    ],
)
def test_the_sweep_keeps_the_joint_distribution(name, method, outcome):
    assert joint_distribution(name, method, outcome) > PASSES


MISTAKES = {
    "prior ratio": lambda d: d.with_prior(splits=d.prior.splits * 1.15),
    "noise draw": lambda d: d.with_noise(shape=d.noise.shape + 0.5),
    "offset": lambda d: replace(d, offset=d.offset // 2),
}


@pytest.mark.parametrize(
    ("mistake", "outcome"),
    [("noise draw", "continuous"), ("prior ratio", "binary"), ("offset", "binary")],
)
def test_a_mistake_is_caught(mistake, outcome):
    assert joint_distribution("mixed", "full", outcome, spoil=MISTAKES[mistake]) < FAILS
