"""What a fit is: its options, columns, scale and data. Ranks, checkpoints and stores share it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisampi.spec.options import FitOptions
from lisampi.spec.schema import Schema

RANGE_UNITS = 2**24  # fixed-point units in the range of y
PROBIT_UNITS = 2**20  # fixed-point units in one standard deviation of a latent


@dataclass(frozen=True)
class Scale:
    """f = center + unit × (sum of the trees). For a binary outcome f is on the latent scale."""

    center: float
    unit: float
    mean: float  # of the target
    sd: float

    def to_fixed(self, target: NDArray[np.float64]) -> NDArray[np.int32]:
        return np.rint((target - self.center) / self.unit).astype(np.int32)


@dataclass(frozen=True)
class Specification:
    options: FitOptions
    schema: Schema
    scale: Scale
    rows: int
    fingerprint: str = ""  # of the training rows; known once they have all been binned
    test_fingerprint: str = ""

    @property
    def binary(self) -> bool:
        return self.schema.target.classes is not None

    def to_json(self) -> dict[str, Any]:
        parts = {"options": asdict(self.options), "scale": asdict(self.scale)}
        return {**vars(self), **parts, "schema": self.schema.to_json()}

    @classmethod
    def from_json(cls, saved: Any) -> "Specification":
        """Raises ValueError, TypeError or KeyError on anything that `to_json` cannot give."""
        scale = Scale(**{name: float(value) for name, value in dict(saved["scale"]).items()})
        # Within these bounds, no sum of squared predictions overflows.
        if not all(abs(value) < 1e141 for value in vars(scale).values()) or not scale.unit > 0:
            raise ValueError("the scale of the target is impossible")
        options, rows = FitOptions(**saved["options"]), saved["rows"]
        if not isinstance(rows, int) or not options.shard_count <= rows < 2**62:
            raise ValueError("the number of rows is impossible")
        fingerprints = str(saved["fingerprint"]), str(saved["test_fingerprint"])
        return cls(options, Schema.from_json(saved["schema"]), scale, rows, *fingerprints)

    def differences(self, earlier: "Specification") -> list[str]:
        """How this fit differs from an earlier one, in the words of the command line."""
        now, then = self._choices(), earlier._choices()
        found = [
            f"--{name} was {_brief(then[name])} and is now {_brief(now[name])}"
            for name in now
            if now[name] != then[name]
        ]
        if self.rows != earlier.rows:
            found.append(f"the data had {earlier.rows:,} rows and now has {self.rows:,}")
        same_rows = self.fingerprint in ("", earlier.fingerprint)
        same_coding = self.scale == earlier.scale and self.schema == earlier.schema
        if not found and not (same_rows and same_coding):
            found.append("the values in the data differ")
        return found

    def _choices(self) -> dict[str, Any]:
        target, features = self.schema.target, self.schema.features
        return {
            **asdict(self.options),
            "target": target.label,
            "outcome": "binary" if self.binary else "continuous",
            "positive": target.classes[1] if target.classes else (),
            "features": tuple(feature.name for feature in features),
            "categorical": tuple(feature.name for feature in features if feature.categorical),
        }


def _brief(value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return (text if len(text) <= 80 else text[:77] + "...") or "empty"
