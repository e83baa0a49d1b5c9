"""What a fit learnt about a table's columns: enough to turn any later table into bins.

The default of a field must mean what a store written before that field meant.
"""

import math
import struct
from array import array
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import msgspec

from lisampi.support.errors import LisampiError
from lisampi.support.phrases import first_line

MISSING_BIN = 0  # values and levels take the bins from 1 up
MAX_BINS = 255
MAX_FEATURES = 65_535  # a rule names its feature in two bytes
POOLED_NAME = "(other)"
DATE_ORDERS = ("dmy", "mdy")
COMPANION_ROLES = ("weight", "offset", "event", "treatment")
LABELLED_ROLES = ("event", "treatment")
MOST_SPELT_CUTS = 250_000  # in a schema; more are saved as little-endian doubles in base 64
_NUMBER_FIELDS = ("cuts", "values")


@dataclass(frozen=True)
class Feature:
    """One predictor. A number x is in bin 1 + (how many cuts are below x).

    An ordered category has levels but is not `categorical`: it is split like the numbers 1, 2, ...
    """

    name: str
    categorical: bool
    bins: int  # not counting the missing bin
    has_missing: bool
    levels: tuple[str, ...] = ()  # of bins 1, 2, ...; one bin more holds the pooled rare levels
    cuts: Sequence[float] = field(default=(), hash=False)
    # Each bin's only value, or else just the least and the greatest.
    values: Sequence[float] = field(default=(), hash=False)
    median_bin: int = 1
    date: bool = False  # the numbers are seconds since 1970 began, in UTC
    derived: bool = False  # the fit computes it from the others, and no table supplies it

    def __post_init__(self) -> None:
        # As Python's floats, the cuts of a wide table would take more memory than its rows.
        for name in _NUMBER_FIELDS:
            object.__setattr__(self, name, array("d", getattr(self, name)))

    @property
    def pooled_bin(self) -> int | None:
        """The bin that the rarest levels share, if there were too many for a bin each."""
        return self.bins if self.levels and len(self.levels) < self.bins else None

    def bin_position(self, bin: int) -> float:
        """Where a bin lies on an axis: NaN for the missing bin, the bin itself for a level."""
        if not 0 <= bin <= self.bins:
            raise IndexError(f"{self.name} has no bin {bin}")
        if bin == MISSING_BIN:
            return math.nan
        if self.categorical or not self.values:
            return float(bin)
        if len(self.values) == self.bins:
            return self.values[bin - 1]
        lower = self.cuts[bin - 2] if bin > 1 else self.values[0]
        upper = self.cuts[bin - 1] if bin < self.bins else self.values[-1]
        middle = lower / 2 + upper / 2
        return middle if middle > lower else upper

    def bin_value(self, bin: int) -> float | str | None:
        """A number, ISO date or level that stands for a bin; None for the missing bin."""
        position = self.bin_position(bin)
        if bin == MISSING_BIN or not (self.levels or self.values):
            return None
        if self.levels:
            return POOLED_NAME if bin == self.pooled_bin else self.levels[bin - 1]
        if not self.date:
            return position
        try:
            moment = datetime(1970, 1, 1) + timedelta(seconds=position)
        except OverflowError:
            return position
        if self.values[0] >= 0 and self.values[-1] < 86_400:
            return moment.time().isoformat("seconds")
        if all(value % 86_400 == 0 for value in self.values):
            return moment.date().isoformat()
        return moment.isoformat(timespec="seconds")


@dataclass(frozen=True)
class Target:
    column: str
    log: bool
    classes: tuple[str, ...] | None  # coded 0, 1, ...
    nonnegative: bool = False  # as counts and times must be
    whole: bool = False

    @property
    def label(self) -> str:
        return f"log({self.column})" if self.log else self.column

    @property
    def positive(self) -> str | tuple[()]:
        """The class coded 1, if there are just two."""
        return self.classes[1] if self.classes and len(self.classes) == 2 else ()


@dataclass(frozen=True)
class Companion:
    """A column that goes with the target, and is no feature."""

    column: str
    log: bool = False
    labels: tuple[str, str] | None = None  # coded 0 and 1
    apart: bool = field(default=False, compare=False)  # it came as an array beside X


@dataclass(frozen=True)
class Schema:
    features: tuple[Feature, ...]
    target: Target
    # How the training table was written. It settles what a small later table leaves open,
    # and has no bearing on the fit.
    columns: tuple[str, ...] = field(default=(), compare=False)  # all of them, in order
    decimal_comma: bool = field(default=False, compare=False)
    date_order: str | None = field(default=None, compare=False)
    dotted_date_order: str = field(default="dmy", compare=False)  # of 01.02.2024
    separator: str | None = field(default=None, compare=False)
    # Unlike those, the companions are part of the fit. They go by role.
    companions: dict[str, Companion] = field(default_factory=dict, hash=False)

    @property
    def treatment(self) -> str | None:
        """Its column. It is also the last feature but one, and its propensity is the last."""
        return self.companions["treatment"].column if "treatment" in self.companions else None

    @property
    def plain_features(self) -> tuple[Feature, ...]:
        """Those that are read from a table like any other."""
        return self.features[:-2] if self.treatment else self.features

    def to_json(self) -> dict[str, Any]:
        many = sum(len(feature.cuts) for feature in self.features) > MOST_SPELT_CUTS
        text = msgspec.json.encode(self, enc_hook=_packed if many else list)
        return msgspec.json.decode(text)  # with lists in place of tuples

    @classmethod
    def from_json(cls, obj: Any) -> "Schema":
        """Rebuild a schema from an untrusted source. A field that it lacks takes its default."""
        try:
            features = [msgspec.convert(_unpacked(saved), Feature) for saved in obj["features"]]
            schema = replace(msgspec.convert(obj | {"features": ()}, cls), features=tuple(features))
            # JSON can spell half of a surrogate pair, and UTF-8 cannot.
            msgspec.json.encode(schema, enc_hook=len)
        except (msgspec.ValidationError, ValueError, TypeError, KeyError, struct.error) as error:
            raise _damaged(first_line(error)) from None
        records = [(schema, obj), (schema.target, obj["target"])]
        records += zip(schema.features, obj["features"], strict=True)
        records += [(own, obj["companions"][role]) for role, own in schema.companions.items()]
        # A field that is not understood might change how a table is to be read.
        _require(all(saved.keys() <= vars(own).keys() for own, saved in records), "fields")
        _check_schema(schema)
        return schema


def _packed(numbers: Sequence[float]) -> str:
    return b64encode(struct.pack(f"<{len(numbers)}d", *numbers)).decode()


def _unpacked(feature: Any) -> Any:
    saved = dict(feature) if isinstance(feature, dict) else {}
    for name in _NUMBER_FIELDS:
        if isinstance(text := saved.get(name), str):
            data = b64decode(text, validate=True)
            saved[name] = struct.unpack(f"<{len(data) // 8}d", data)
    return saved


def _damaged(fault: str) -> LisampiError:
    return LisampiError(f"the model's schema is damaged ({fault}); restore it or fit again")


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise _damaged(f"bad {what}")


def _distinct(items: Sequence[str]) -> bool:
    return len(set(items)) == len(items)


def _ascending(items: Sequence[float]) -> bool:
    return all(map(math.isfinite, items)) and all(low < high for low, high in pairwise(items))


def _check_schema(schema: Schema) -> None:
    features, target, columns = schema.features, schema.target, schema.columns
    _require(0 < len(features) <= MAX_FEATURES, "features")
    for feature in features:
        _check_feature(feature)
    if target.classes is not None:
        several = 2 <= len(target.classes) <= MAX_BINS
        _require(several and _distinct(target.classes) and not target.log, "classes")
    names = [*(feature.name for feature in features), target.column]
    _require(_distinct(names), "names")
    plain = [*(feature.name for feature in schema.plain_features), target.column]
    derived = [i - len(features) for i, feature in enumerate(features) if feature.derived]
    _require(derived == ([-1] if schema.treatment else []) and len(plain) > 1, "derived features")
    for role, companion in schema.companions.items():
        _require(role in COMPANION_ROLES and companion.column not in plain, "companions")
        labels = companion.labels or ()
        _require(bool(labels) == (role in LABELLED_ROLES) and _distinct(labels), role)
    _require(_distinct(columns) and (not columns or {*plain} <= {*columns}), "columns")
    if schema.treatment:
        _require(features[-2].levels == schema.companions["treatment"].labels, "treatment")
    _require(schema.date_order in (None, *DATE_ORDERS), "date order")
    _require(schema.dotted_date_order in DATE_ORDERS, "date order")


def _check_feature(feature: Feature) -> None:
    _require(1 <= feature.bins <= MAX_BINS, "number of bins")
    _require(1 <= feature.median_bin <= feature.bins, "median")
    _require(_distinct(feature.levels), "levels")
    _require(_ascending(feature.cuts) and _ascending(feature.values), "cuts")
    if feature.categorical:
        _require(feature.bins - len(feature.levels) in (0, 1), "number of levels")
        _require(not (feature.cuts or feature.values or feature.date), "categorical feature")
    else:
        _require(len(feature.cuts) == feature.bins - 1, "number of cuts")
        _require(len(feature.levels) in (0, feature.bins), "number of levels")
        _require(len(feature.values) in (0, 2, feature.bins), "bin values")
