"""What a fit decides from the table when the options leave it open, and what it warns of."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from lisampi.families import Family, family_for, family_of, implied_outcome
from lisampi.spec.options import MAX_FORESTS, MAX_POOLED_DRAWS, SMALL_SHARD_ROWS, FitOptions
from lisampi.spec.specification import Specification, Weighting
from lisampi.spec.tiers import automatic_regions, tiers_of
from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import counted

if TYPE_CHECKING:
    from lisampi.tables import Survey

FEWEST_CMC_ROWS = 3  # in a shard; with fewer, the tempered posterior of σ² is improper
SMALLER_WITH_REGIONS = 5  # they mend much, but not a tiny shard's interpolation of a sparse target
LARGEST_FREQUENCY = 1e9
FEW_EFFECTIVE_ROWS = 0.01  # as a share of the rows
MOST_AUTO_REGIONS_IN_ALL, FEWEST_CAPPED_REGIONS = 1024, 16  # over the classes, for the store's size


def specified(survey: "Survey", outcome: str | None, options: FitOptions) -> Specification:
    """Without tiers yet."""
    companions = survey.schema.companions
    family = family_for(survey.schema.target, implied_outcome(outcome, "event" in companions))
    _check_outcome(family, set(companions), options)
    scale, weighting = family.scale(survey.target, survey.moments), _weighting(survey, options)
    return Specification(
        options, survey.schema, family.name, scale, survey.rows, (), weighting=weighting
    )


def _check_outcome(family: type[Family], roles: set[str], options: FitOptions) -> None:
    outcome = f"--outcome {family.name}"
    if family.reads_times and "event" not in roles:
        raise UsageError(
            f"{outcome} needs --event: a column that is 1 where the event was seen, "
            "and 0 where the time is censored"
        )
    if options.weight_kind and "weight" not in roles:
        raise UsageError("--weight-kind needs --weights; name their column, or leave it out")
    refused = {
        "--event": "event" in roles and not family.reads_times,
        "--treatment": "treatment" in roles and not family.takes_treatment,
        "--offset": "offset" in roles and not family.takes_offset,
        "--weight-kind precision": options.weight_kind == "precision"
        and not family.takes_precisions,
        "--errors student": options.errors == "student" and not family.takes_student_errors,
    }
    for option in filter(refused.get, refused):
        raise UsageError(
            f"{option} does not go with this outcome ({family.name}); "
            "leave it out, or choose another --outcome"
        )
    if options.algorithm.baseline:
        unpublished = {
            "--weights": "weight" in roles,
            "--treatment": "treatment" in roles,
            "--errors student": options.errors == "student",
            "--sparse": options.sparse,
        }
        for option in filter(unpublished.get, unpublished):
            raise UsageError(f"--method {options.method} takes no {option}; use modlisa or full")


def _weighting(survey: "Survey", options: FitOptions) -> Weighting | None:
    if (weights := survey.moments.get("weight")) is None:
        return None
    kind, rows = options.weight_kind or "sampling", survey.rows
    effective = rows / (1 + (weights.sd / weights.mean) ** 2 * (rows - 1) / rows)
    if kind == "frequency":
        effective = rows * weights.mean
        if weights.maximum > LARGEST_FREQUENCY:
            raise LisampiError(
                f"a frequency weight of {weights.maximum:g} is beyond the limit of "
                f"{LARGEST_FREQUENCY:,.0f}; use --weight-kind sampling"
            )
    return Weighting(kind, min(weights.mean, weights.maximum), weights.maximum, effective)


def default_shards(rows: int, ranks: int) -> int:
    return max(min(ranks, rows // SMALL_SHARD_ROWS), 1)


def settled(spec: Specification, shards_unless_given: int | None) -> Specification:
    """With its shards, regions and tiers."""
    options = spec.options
    shards = 1 if options.method == "full" else options.shards or shards_unless_given
    automatic = options.regions == "auto"
    regions = options.regions
    if automatic:
        most = max(MOST_AUTO_REGIONS_IN_ALL // spec.outputs, FEWEST_CAPPED_REGIONS)
        regions = tuple(dict.fromkeys(min(n, most) for n in automatic_regions(options, spec.rows)))
    with_effect = bool(spec.schema.treatment and options.regions)  # `auto` counts, even as none
    # With a treatment, a confounder that moves the outcome only a little must not be dropped.
    by_default = bool(regions) and not spec.schema.treatment
    sparse = by_default if options.sparse is None else options.sparse
    options = replace(options, shards=shards, regions=regions, sparse=sparse)
    return replace(spec, options=options, tiers=tiers_of(options, with_effect))


def check_choices(spec: Specification) -> None:
    options, rows = spec.options, spec.rows
    shards, method = options.shard_count, options.algorithm
    most = rows // FEWEST_CMC_ROWS if method.tempers_prior else rows
    if shards > max(most, 1):
        raise LisampiError(
            f"{counted(rows, 'row')} cannot fill {shards:,} shards; "
            f"lower --shards to {max(most, 1):,} or less"
        )
    if (regions := max(options.region_counts, default=0)) > rows:
        raise LisampiError(
            f"{counted(rows, 'row')} cannot fill {regions:,} regions; use --regions auto"
        )
    forests = spec.forest_draws * max(tier.forests for tier in spec.tiers)
    if forests > MAX_FORESTS or spec.forest_draws > 10 * MAX_POOLED_DRAWS:
        raise LisampiError(
            f"too many draws to keep for {spec.outputs} classes, which have "
            f"{options.pooled_draws:,} each; lower --draws, --shards or --regions"
        )
    if method.baseline and not family_of(spec).fits_baselines:
        raise UsageError(
            f"--method {options.method} does not fit a {spec.outcome} outcome; use modlisa or "
            "full, or add --outcome continuous"
        )


def costs_of_choices(spec: Specification) -> Iterator[str]:
    options = spec.options
    if options.algorithm.baseline:
        yield (
            f"{options.method} is a baseline for comparison, and its intervals are not to be "
            "trusted; use modlisa or full for real work"
        )
    if spec.weighting:
        yield from _costs_of_weights(spec.weighting, spec.rows)
    if options.shard_count == 1:
        return
    small = SMALL_SHARD_ROWS // (SMALLER_WITH_REGIONS if spec.regional else 1)
    if (rows := spec.rows // options.shard_count) < small:
        yield (
            f"shards of {counted(rows, 'row')} are small (under {small:,}) and can "
            "cost accuracy; lower --shards, or use --method full"
        )
    if not spec.regional:
        yield from family_of(spec).sharding_costs()


def _costs_of_weights(weighting: Weighting, rows: int) -> Iterator[str]:
    if weighting.mean < weighting.unit / 2:
        yield (
            f"the frequency weights make {counted(rows, 'row')} count as "
            f"{weighting.effective_rows:.4g}; if only their ratios matter, scale them to a "
            "mean of 1, or use --weight-kind sampling"
        )
    # The heaviest row alone bounds Kish's size, which frequencies do not record.
    kish = (rows * weighting.mean / weighting.largest) ** 2
    if weighting.kind != "frequency":
        kish = weighting.effective_rows
    if kish < FEW_EFFECTIVE_ROWS * rows:
        yield (
            f"a few rows hold most of the weight (the largest is {weighting.largest:.4g}, and the "
            f"mean {weighting.mean:.4g}), so the chains will mix slowly; check or trim the weights"
        )
