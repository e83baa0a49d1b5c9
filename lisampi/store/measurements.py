"""What a fit measured about itself. A new field needs a default, for earlier stores."""

from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from lisampi.spec.specification import Specification

Size = Annotated[float, Meta(ge=0, le=1e300)]
Number = Annotated[float, Meta(ge=-1e300, le=1e300)]
Count = Annotated[int, Meta(ge=0, lt=2**62)]


class Seconds(Struct):
    read: Size
    sample: Size
    store: Size


class NoiseMixing(Struct):
    rhat: Number | None
    ess: Number | None


class PredictionMixing(Struct):
    rhat: Number | None
    max_rhat: Number | None
    ess: Number | None
    min_ess: Number | None
    mc_error: Number | None = None  # over the posterior sd


class Drifts(Struct):
    sigma2: Number | None
    tree_size: Number | None


class ShardAgreement(Struct):
    distance: Number | None
    noise: Number | None
    disagreeing: list[Count]


class Means(Struct):
    predicted: Number | None = None
    observed: Number | None = None


class Diagnostics(Struct):
    verdict: str
    problems: list[str]
    sigma2: NoiseMixing
    f: PredictionMixing
    drift: Drifts
    shards: ShardAgreement
    mean: Means = msgspec.field(default_factory=Means)


class NoiseForestLabel(Struct):
    """The rest of a VaryingNoise; its forests are arrays."""

    level: Annotated[float, Meta(ge=0, le=1e285)]  # the forest may multiply it by e^30
    features: list[Count]
    prediction_cuts: Annotated[list[Number], Meta(max_length=254)]
    trees: Annotated[int, Meta(ge=1, le=1000)]
    draws: Annotated[int, Meta(ge=1, le=1000)]


class PropensityLabel(Struct):
    """The rest of a Propensity. It is a document of its own, as it is needed before the others."""

    center: Annotated[float, Meta(ge=-100, le=100)]
    unit: Annotated[float, Meta(gt=0, le=1)]
    trees: Annotated[int, Meta(ge=1, le=10_000)]
    draws: Annotated[int, Meta(ge=1, le=10_000)]


class Parameter(Struct):
    """Of the likelihood, beside σ²."""

    median: Number
    lower: Number
    upper: Number
    rhat: Number | None


class Measurements(Struct):
    seconds: Seconds
    split_counts: list[list[Count]]  # by tier and feature, over all kept trees
    heldout_rmse: Size | None
    calibrated_sigma2: Size | None
    diagnostics: Diagnostics
    warnings: list[str]
    noise_forest: NoiseForestLabel | None = None
    # By feature: the mean square by which f differs between a seen level and an unseen one.
    level_variances: dict[int, Size] = msgspec.field(default_factory=dict)
    background_rows: Annotated[int, Meta(ge=0, le=4096)] = 0
    heldout_loss: Number | None = None  # the family's own, unless that is the RMSE
    parameters: dict[str, Parameter] = msgspec.field(default_factory=dict)
    inclusion: list[Size] | None = None  # by feature: the share of first-tier forests that use it

    def to_json(self) -> dict[str, Any]:
        return msgspec.to_builtins(self, str_keys=True, enc_hook=np.generic.item)

    @classmethod
    def from_json(cls, saved: Any, spec: Specification) -> "Measurements":
        """Raises ValueError on anything that a fit cannot have written."""
        found, features = msgspec.convert(saved, cls, str_keys=True), len(spec.schema.features)
        named = [
            *found.level_variances,
            *(found.noise_forest.features if found.noise_forest else ()),
        ]
        words = [found.diagnostics.verdict, *found.diagnostics.problems]
        if not (
            [len(counts) for counts in found.split_counts] == [features] * len(spec.tiers)
            and (found.inclusion is None or len(found.inclusion) == features)
            and all(0 <= feature < features for feature in named)
            and all(text.isprintable() for text in words)
        ):
            raise ValueError("its findings are impossible")
        # JSON can spell half a surrogate pair, which cannot print.
        "".join([*found.warnings, *found.parameters]).encode()
        return found
