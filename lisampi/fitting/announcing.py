"""What rank 0 says before and after a fit."""

from pathlib import Path

from lisampi.diagnostics.summary import result_lines, summarise
from lisampi.fitting.planning import Plan
from lisampi.fitting.request import Request
from lisampi.sampling.resources import estimates
from lisampi.spec.specification import Specification
from lisampi.support.console import Console
from lisampi.support.phrases import counted


def announce(plan: Plan, request: Request, ranks: int, threads: int, console: Console) -> None:
    if plan.already_stored:
        console.note(f"{request.output} already holds this fit.")
        return
    lines = [*plan.survey.describe(), *_method_lines(plan.spec, ranks * threads)]
    if request.run.dry_run:
        print("\n".join(lines + estimates(plan.spec, ranks, threads)))  # this is its result
    else:
        console.note("\n".join(lines))
    for warning in plan.warnings:
        console.warn(warning)
    plan.announced = len(plan.warnings)


def conclude(output: Path, announced: int, console: Console) -> None:
    from lisampi.store import Store

    summary = summarise(Store.open(output))
    for warning in summary["warnings"][announced:]:
        console.warn(warning)
    for line in result_lines(summary):
        console.note(line)


def _method_lines(spec: Specification, cores: int) -> list[str]:
    options = spec.options
    lines = [
        f"Method: {options.method}, {counted(options.shard_count, 'shard')} of "
        f"{counted(spec.rows // options.shard_count, 'row')}, {counted(options.chains, 'chain')} "
        f"of {counted(options.sweeps, 'sweep')}, {counted(spec.tiers[0].trees, 'tree')}."
    ]
    if spec.regional:
        tiers = [
            f"{counted(tier.regions, 'region')} with {counted(tier.trees, 'tree')}"
            + " each" * (tier.regions > 1)
            for tier in spec.tiers[1:]
        ]
        lines.append(f"Further tiers: {'; '.join(tiers)}.")
    # One shard has a chain for each of so many cores, and needs no first stage.
    if options.shard_count > 1 and cores <= options.chains and spec.regional:
        lines.append("On so few cores, --shards 1 would be as quick and usually more accurate.")
    return lines
