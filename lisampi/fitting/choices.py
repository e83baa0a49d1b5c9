"""What a fit decides from the table when the options leave it open, and what it warns of."""

from collections.abc import Iterator
from dataclasses import replace

from lisampi.families import family_of
from lisampi.spec.options import SMALL_SHARD_ROWS
from lisampi.spec.specification import Specification
from lisampi.spec.tiers import automatic_regions, tiers_of
from lisampi.support.errors import LisampiError, UsageError
from lisampi.support.phrases import counted

FEWEST_CMC_ROWS = 3  # in a shard; with fewer, the tempered posterior of σ² is improper


def default_shards(rows: int, ranks: int) -> int:
    return max(min(ranks, rows // SMALL_SHARD_ROWS), 1)


def settled(spec: Specification, shards_unless_given: int | None) -> Specification:
    """With its shards, regions and tiers."""
    options = spec.options
    shards = 1 if options.method == "full" else options.shards or shards_unless_given
    automatic = options.regions == "auto"
    regions = automatic_regions(options, spec.rows) if automatic else options.regions
    options = replace(options, shards=shards, regions=regions)
    return replace(spec, options=options, tiers=tiers_of(options))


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
    if options.sparse or options.errors != "normal" or options.weight_kind:
        raise UsageError("--sparse, --errors and --weight-kind are not available yet")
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
    if options.shard_count == 1 or spec.regional:
        return
    if (rows := spec.rows // options.shard_count) < SMALL_SHARD_ROWS:
        yield (
            f"shards of {counted(rows, 'row')} are small (under {SMALL_SHARD_ROWS:,}) and can "
            "cost accuracy; lower --shards, or use --method full"
        )
    yield from family_of(spec).sharding_costs()
