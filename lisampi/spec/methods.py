"""The four methods: one sampler, three numbers that depend on K, and a combination rule."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Method:
    inflates_noise_draw: bool  # σ² is drawn as if the shard's rows were there K times
    inflates_tree_draws: bool  # trees and leaves see the variance σ²/K
    tempers_prior: bool  # the prior is raised to the power 1/K
    combination: Literal["average", "pool", "consensus"]
    baseline: bool = False


METHODS = {
    "modlisa": Method(True, False, False, "average"),
    "lisa": Method(True, True, False, "pool", baseline=True),
    "cmc": Method(False, False, True, "consensus", baseline=True),
    "full": Method(False, False, False, "average"),
}
