"""What a fit measured about itself."""

import math
from dataclasses import dataclass
from typing import Any

# In a shape, `float` is a finite number or null, and a list holds any number of its one item.
DIAGNOSTICS_SHAPE = {
    "verdict": str,
    "problems": [str],
    "sigma2": {"rhat": float, "ess": float},
    "f": {"rhat": float, "max_rhat": float, "ess": float, "min_ess": float},
    "drift": {"sigma2": float, "tree_size": float},
    "shards": {"distance": float, "noise": float, "disagreeing": [int]},
}


@dataclass(frozen=True)
class Measurements:
    seconds: dict[str, float]  # read, sample, store
    split_counts: list[int]  # by feature, over all kept trees
    heldout_rmse: float | None
    calibrated_sigma2: float | None
    diagnostics: dict[str, Any]
    warnings: list[str]

    @classmethod
    def from_json(cls, saved: Any, features: int) -> "Measurements":
        """Raises ValueError or TypeError on anything that a fit cannot have written."""
        found = cls(**saved)
        optional = [
            size for size in (found.heldout_rmse, found.calibrated_sigma2) if size is not None
        ]
        sizes = [*dict(found.seconds).values(), *found.split_counts, *optional]
        sound = (
            isinstance(found.seconds, dict)
            and found.seconds.keys() == {"read", "sample", "store"}
            and _has_shape(found.split_counts, [int])
            and len(found.split_counts) == features
            and all(math.isfinite(size) and 0 <= size < 1e300 for size in sizes)
            and _has_shape(found.diagnostics, DIAGNOSTICS_SHAPE)
            and isinstance(found.warnings, list)
            and all(isinstance(warning, str) for warning in found.warnings)
        )
        if not sound:
            raise ValueError("its measurements are impossible")
        return found


def _has_shape(value: Any, shape: Any) -> bool:
    if isinstance(shape, dict):
        same_keys = isinstance(value, dict) and value.keys() == shape.keys()
        return same_keys and all(_has_shape(value[key], shape[key]) for key in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    if shape is float:
        return value is None or (type(value) is float and math.isfinite(value))
    if shape is int:
        return type(value) is int and 0 <= value < 2**63
    return type(value) is str and value.isprintable()
