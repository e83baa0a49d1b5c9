"""The whole sweep (several trees, their leaves, and σ² or the latents) by Geweke's test."""

from dataclasses import replace

import pytest
from sampler_checks import joint_distribution
from small_chains import FAILS, PASSES


@pytest.mark.parametrize(
    ("name", "method", "outcome"),
    [
        ("mixed", "full", "continuous"),
        ("mixed", "full", "binary"),
        pytest.param("no rule left", "cmc", "continuous", marks=pytest.mark.slow),
    ],
)
def test_the_sweep_keeps_the_joint_distribution(name, method, outcome):
    assert joint_distribution(name, method, outcome) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "outcome"), [("unequal cuts", "continuous"), ("missing values", "binary")]
)
def test_the_sweep_keeps_it_at_length(name, outcome):
    assert joint_distribution(name, "full", outcome, rounds=50_000) > PASSES


MISTAKES = {
    "prior ratio": lambda d: d.with_prior(splits=d.prior.splits * 1.15),
    "noise draw": lambda d: d.with_noise(shape=d.noise.shape + 0.5),
    "offset": lambda d: replace(d, offset=d.offset // 2),
}


@pytest.mark.parametrize(
    ("mistake", "outcome"),
    [
        ("noise draw", "continuous"),
        pytest.param("prior ratio", "continuous", marks=pytest.mark.slow),
        pytest.param("prior ratio", "binary", marks=pytest.mark.slow),
        pytest.param("offset", "binary", marks=pytest.mark.slow),
    ],
)
def test_a_mistake_is_caught(mistake, outcome):
    assert joint_distribution("mixed", "full", outcome, spoil=MISTAKES[mistake]) < FAILS
