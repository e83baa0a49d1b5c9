"""What a fit is: its options, columns, scale and data. Ranks, checkpoints and stores share it."""

from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from lisampi.spec.checks import flag
from lisampi.spec.options import MAX_FORESTS, MAX_REGIONS, OUTCOMES, FitOptions
from lisampi.spec.schema import Schema
from lisampi.spec.tiers import Tier

MOST_TIERS = 8


@dataclass(frozen=True)
class Scale:
    """f = center + unit × (sum of the trees), on the scale of the family's link."""

    center: float
    unit: float
    mean: float  # of the target
    sd: float

    def to_fixed(self, target: NDArray[np.float64]) -> NDArray[np.int32]:
        return np.rint((target - self.center) / self.unit).astype(np.int32)


@dataclass(frozen=True)
class Specification:
    """A new field needs a default, which is what earlier stores then mean."""

    options: FitOptions
    schema: Schema
    outcome: str
    scale: Scale
    rows: int
    tiers: tuple[Tier, ...]
    fingerprint: str = ""  # of the training rows; known once they have all been binned
    test_fingerprint: str = ""

    @property
    def regional(self) -> bool:
        return len(self.tiers) > 1

    def to_json(self) -> dict[str, Any]:
        parts = {**vars(self), "schema": self.schema.to_json()}
        return msgspec.to_builtins(parts, enc_hook=np.generic.item)

    @classmethod
    def from_json(cls, saved: Any) -> "Specification":
        """Raises ValueError, TypeError or KeyError on anything that `to_json` cannot give."""
        schema = Schema.from_json(saved["schema"])
        spec = msgspec.convert({**saved, "schema": schema}, cls)
        spec._check()
        return spec

    def _check(self) -> None:
        options, scale = self.options, self.scale
        # Within these bounds, no sum of squared predictions overflows.
        if not all(abs(value) < 1e141 for value in vars(scale).values()) or not scale.unit > 0:
            raise ValueError("the scale of the target is impossible")
        if not options.shard_count <= self.rows < 2**62:
            raise ValueError("the number of rows is impossible")
        if self.outcome not in OUTCOMES:
            raise ValueError("its outcome is unknown")
        shards = [options.shard_count] + [1] * (len(self.tiers) - 1)
        if not (
            [tier.shards for tier in self.tiers] == shards
            and len(self.tiers) <= MOST_TIERS
            and self.tiers[0].regions == 1
            and self.regional == bool(options.regions) == bool(options.region_counts)
            and all(0 < tier.trees <= options.trees for tier in self.tiers)
            and all(0 < tier.regions <= MAX_REGIONS for tier in self.tiers)
            and all(tier.forests * options.pooled_draws <= MAX_FORESTS for tier in self.tiers)
        ):
            raise ValueError("its tiers are impossible")

    def differences(self, earlier: "Specification") -> list[str]:
        """How this fit differs from an earlier one, in the words of the command line."""
        now, then = self._choices(), earlier._choices()
        found = [
            f"{flag(name)} was {_brief(then[name])} and is now {_brief(now[name])}"
            for name in now
            if now[name] != then[name]
        ]
        if self.rows != earlier.rows:
            found.append(f"the data had {earlier.rows:,} rows and now has {self.rows:,}")
        same_rows = self.fingerprint in ("", earlier.fingerprint)
        same_coding = self.scale == earlier.scale and self.schema == earlier.schema
        if not found and self.tiers != earlier.tiers:
            found.append("another version of lisampi shared out the trees differently")
        if not found and not (same_rows and same_coding):
            found.append("the values in the data differ")
        return found

    def _choices(self) -> dict[str, Any]:
        target, features = self.schema.target, self.schema.features
        return {
            **asdict(self.options),
            "regions": self.options.regions or 0,
            "target": target.label,
            "outcome": self.outcome,
            "positive": (target.classes or ())[1:2],
            "features": tuple(feature.name for feature in features),
            "categorical": tuple(feature.name for feature in features if feature.categorical),
        }


def _brief(value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return (text if len(text) <= 80 else text[:77] + "...") or "empty"
