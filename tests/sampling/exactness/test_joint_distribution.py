"""The whole sweep (several trees, their leaves, and σ² or the latents) by Geweke's test."""

from dataclasses import replace

import pytest
from sampler_checks import joint_distribution
from small_chains import FAILS, PASSES


@pytest.mark.parametrize(
    ("name", "method", "binary"),
    [("mixed", "full", False), ("no rule left", "cmc", False), ("mixed", "full", True)],
)
def test_the_sweep_keeps_the_joint_distribution(name, method, binary):
    assert joint_distribution(name, method, binary=binary) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", ["unequal cuts", "missing values"])
def test_the_sweep_keeps_it_at_length(name, binary):
    assert joint_distribution(name, "full", binary=binary, rounds=100_000) > PASSES


@pytest.mark.parametrize("binary", [False, True])
def test_a_wrong_prior_ratio_is_caught(binary):
    def spoil(density):
        return replace(density, splits=density.splits * 1.15)

    assert joint_distribution("mixed", "full", binary=binary, spoil=spoil) < FAILS


def test_a_wrong_noise_draw_is_caught():
    def spoil(density):
        return replace(density, sigma_shape=density.sigma_shape + 0.5)

    assert joint_distribution("mixed", "full", spoil=spoil) < FAILS
