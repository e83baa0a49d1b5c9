"""What a fit is: its options, columns, scale and data. Ranks, checkpoints and stores share it."""

from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from lisampi.spec.checks import flag
from lisampi.spec.options import MAX_FORESTS, MAX_REGIONS, OUTCOMES, WEIGHT_KINDS, FitOptions
from lisampi.spec.schema import Schema
from lisampi.spec.tiers import Tier

MOST_TIERS = 8


@dataclass(frozen=True)
class Scale:
    """f = center + unit × (sum of the trees) + any offset, on the scale of the family's link."""

    center: float
    unit: float
    mean: float  # of the target
    sd: float
    centers: tuple[float, ...] = ()  # in place of `center`, if there are several outputs
    shares: tuple[float, ...] = ()  # of each class, if there may be more than two
    mean_offset: float = 0.0
    least_time: float = 0.0  # what a time of zero counts as

    def to_fixed(self, target: NDArray[np.float64]) -> NDArray[np.int32]:
        return np.rint((target - self.center) / self.unit).astype(np.int32)


@dataclass(frozen=True)
class Weighting:
    kind: str
    mean: float
    largest: float
    effective_rows: float  # Σ w of frequencies; otherwise Kish's (Σ w)² / Σ w²

    @property
    def unit(self) -> float:
        """The weight of a row that counts once in the likelihood."""
        return 1.0 if self.kind == "frequency" else self.mean

    @property
    def of_precisions(self) -> bool:
        """Otherwise a row stands for so many like it."""
        return self.kind == "precision"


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
    weighting: Weighting | None = None
    learned: tuple[float, ...] = ()  # the family's parameters; known once the fit is sampled

    @property
    def centers(self) -> tuple[float, ...]:
        return self.scale.centers or (self.scale.center,)

    @property
    def outputs(self) -> int:
        """How many functions f there are. Chain i samples output i // options.chains."""
        return len(self.centers)

    @property
    def chains(self) -> int:
        """Of all outputs."""
        return self.outputs * self.options.chains

    @property
    def leading_chains(self) -> range:
        """Those of the output with the highest centre, which is the commonest class."""
        first = int(np.argmax(self.centers)) * self.options.chains
        return range(first, first + self.options.chains)

    @property
    def tasks(self) -> int:
        return self.options.shard_count * self.chains

    @property
    def forest_draws(self) -> int:
        """How many draws are kept of the forest of each shard or region."""
        return self.chains * self.options.draws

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
        numbers = np.hstack([*vars(scale).values(), self.learned])
        if not (np.abs(numbers) < 1e141).all() or not scale.unit > 0:
            raise ValueError("the scale of the target is impossible")
        if (weighting := self.weighting) and not (
            weighting.kind in WEIGHT_KINDS
            and 0 < weighting.mean <= weighting.largest < 1e300
            and 0 < weighting.effective_rows < 2**63
        ):
            raise ValueError("its weights are impossible")
        if not options.shard_count <= self.rows < 2**62:
            raise ValueError("the number of rows is impossible")
        if self.outcome not in OUTCOMES:
            raise ValueError("its outcome is unknown")
        shards = [options.shard_count] + [1] * (len(self.tiers) - 1)
        undivided = [(1, False)] * (1 + (self.regional and options.shard_count > 1))
        effect = [(2, True)] * any(tier.of_effect for tier in self.tiers)
        kinds = [*undivided, *effect, *((count, False) for count in options.region_counts)]
        if not (
            [tier.shards for tier in self.tiers] == shards
            and len(self.tiers) <= MOST_TIERS
            and bool(options.regions) == bool(options.region_counts)
            and self.regional == bool(options.region_counts or effect)
            and len(effect) <= bool(self.schema.treatment)
            and [(tier.regions, tier.of_effect) for tier in self.tiers] == kinds
            and all(0 < tier.trees <= options.trees for tier in self.tiers)
            and all(0 < tier.regions <= MAX_REGIONS for tier in self.tiers)
            and all(tier.forests * self.forest_draws <= MAX_FORESTS for tier in self.tiers)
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
        same_coding = all(
            getattr(self, part) == getattr(earlier, part)
            for part in ("scale", "schema", "weighting")
        )
        if not found and self.tiers != earlier.tiers:
            found.append("another version of lisampi shared out the trees differently")
        if not found and not (same_rows and same_coding):
            found.append("the values in the data differ")
        return found

    def _choices(self) -> dict[str, Any]:
        target, features = self.schema.target, self.schema.features
        companions = {role: own.column for role, own in self.schema.companions.items()}
        return {
            **asdict(self.options),
            "regions": self.options.regions or 0,
            "weights": companions.get("weight", "not used"),
            **{role: companions.get(role, "not used") for role in ("offset", "event", "treatment")},
            "weight_kind": self.weighting.kind if self.weighting else "not used",
            "target": target.label,
            "outcome": self.outcome,
            "positive": target.positive,
            "features": tuple(feature.name for feature in features),
            "categorical": tuple(feature.name for feature in features if feature.categorical),
        }


def _brief(value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return (text if len(text) <= 80 else text[:77] + "...") or "empty"
