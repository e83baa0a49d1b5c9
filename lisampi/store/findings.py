"""What a fit measured about itself."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Findings:
    seconds: dict[str, float]  # read, sample, store
    split_counts: list[int]  # by feature, over all kept trees
    heldout_rmse: float | None
    calibrated_sigma2: float | None
    diagnostics: dict[str, Any]
    warnings: list[str]

    @classmethod
    def from_json(cls, saved: Any, features: int) -> "Findings":
        """Raises ValueError or TypeError on anything that a fit cannot have written."""
        found = cls(**saved)
        optional = [
            size for size in (found.heldout_rmse, found.calibrated_sigma2) if size is not None
        ]
        sizes = [*dict(found.seconds).values(), *found.split_counts, *optional]
        sound = (
            isinstance(found.seconds, dict)
            and found.seconds.keys() == {"read", "sample", "store"}
            and len(found.split_counts) == features
            and all(math.isfinite(size) and 0 <= size < 1e300 for size in sizes)
            and isinstance(found.diagnostics, dict)
            and isinstance(found.warnings, list)
            and all(isinstance(warning, str) for warning in found.warnings)
        )
        if not sound:
            raise ValueError("its findings are impossible")
        return found
