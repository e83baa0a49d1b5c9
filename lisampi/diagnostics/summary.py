"""A store's summary, as the keys of `summary --json` and as text."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from lisampi.families import family_named, family_of
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted, duration

if TYPE_CHECKING:
    from lisampi.store import Store

LISTED_FEATURES = 10


def summarise(store: "Store") -> dict[str, Any]:
    spec, measurements = store.spec, store.measurements
    options, target = spec.options, spec.schema.target
    lower, upper = np.quantile(store.sigma2, [0.025, 0.975]).tolist()
    splits = float(weighted_split_counts(spec, measurements.split_counts).sum())
    trees = options.pooled_draws * options.shard_count * sum(tier.trees for tier in spec.tiers)
    return {
        "method": options.method,
        "target": target.label,
        "outcome": spec.outcome,
        "positive": family_of(spec).positive(target),
        "rows": spec.rows,
        "shards": options.shard_count,
        "regions": list(options.region_counts),
        "region_features": region_features(store),
        "chains": options.chains,
        "trees": options.trees,
        "draws": options.pooled_draws,
        "sigma2": {"mean": float(store.sigma2.mean()), "lower": lower, "upper": upper},
        "tree_nodes": 1 + 2 * splits / trees,
        "acceptance": {
            name: accepted / proposed if proposed else None
            for name, (proposed, accepted) in store.move_counts.items()
        },
        "heldout_rmse": measurements.heldout_rmse,
        "seconds": msgspec.to_builtins(measurements.seconds),
        "importance": split_shares(store),
        "diagnostics": msgspec.to_builtins(measurements.diagnostics),
        "warnings": list(measurements.warnings),
    }


def weighted_split_counts(spec: Specification, by_tier: list[list[int]]) -> Floats:
    """By feature. A forest counts by the rows that it covers, as a share of a shard's."""
    weights = [spec.options.shard_count / tier.forests for tier in spec.tiers]
    return (np.array(by_tier, float) * np.array(weights)[:, None]).sum(axis=0)


def split_shares(store: "Store") -> dict[str, float]:
    counts = weighted_split_counts(store.spec, store.measurements.split_counts)
    shares = (counts / (counts.sum() or 1)).tolist()
    return dict(zip((feature.name for feature in store.spec.schema.features), shares, strict=True))


def region_features(store: "Store") -> list[dict[str, float]]:
    """For each regional tier: the share of its chains' cuts that lie on each feature."""
    features, tiers = store.spec.schema.features, len(store.spec.options.region_counts)
    by_tier = []
    for partitions in store.partitions[len(store.partitions) - tiers :]:
        cuts = Counter(np.concatenate([own.used_features for own in partitions]).tolist())
        by_tier.append({features[index].name: n / cuts.total() for index, n in cuts.most_common()})
    return by_tier


def subject_of(spec: Specification) -> str:
    """What a fit predicts."""
    return family_of(spec).subject(spec.schema.target)


def sizes_text(summary: dict[str, Any]) -> str:
    nouns = ("row", "shard", "chain", "tree", "draw")
    return ", ".join(counted(summary[f"{noun}s"], noun) for noun in nouns)


def result_lines(summary: dict[str, Any]) -> list[str]:
    """What `fit` ends with."""
    lines = []
    if family_named(summary["outcome"]).has_noise:
        sigma2 = "{mean:.4g} (95% interval {lower:.4g} to {upper:.4g})".format(**summary["sigma2"])
        lines.append(f"Noise variance: {sigma2}")
    if summary["heldout_rmse"] is not None:
        lines.append(f"Held-out RMSE: {summary['heldout_rmse']:.4g}")
    times = ", ".join(f"{stage} {duration(time)}" for stage, time in summary["seconds"].items())
    return [*lines, f"Time: {times}", f"Verdict: {summary['diagnostics']['verdict']}"]


def _mixing_lines(diagnostics: dict[str, Any]) -> list[str]:
    lines = []
    for key, name in (("sigma2", "the noise variance"), ("f", "f at the median row")):
        rhat, ess = diagnostics[key]["rhat"], diagnostics[key]["ess"]
        if ess is not None:
            shown = "" if rhat is None else f"R-hat {rhat:.2f}, "
            lines.append(f"Mixing of {name}: {shown}effective sample size {ess:,.0f}")
    return lines


def _region_lines(summary: dict[str, Any]) -> list[str]:
    return [
        f"Tier of {counted(regions, 'region')}, cut on: {_shares_text(shares) or 'nothing'}"
        for regions, shares in zip(summary["regions"], summary["region_features"], strict=True)
    ]


def _shares_text(shares: dict[str, float]) -> str:
    ranked = sorted(shares.items(), key=lambda item: -item[1])[:LISTED_FEATURES]
    return ", ".join(f"{name} {share:.1%}" for name, share in ranked)


def summary_lines(summary: dict[str, Any], subject: str) -> list[str]:
    rates = {move: rate for move, rate in summary["acceptance"].items() if rate is not None}
    return [
        f"{summary['method']} fit of {subject}: {sizes_text(summary)}",
        *_region_lines(summary),
        f"Trees: {summary['tree_nodes']:.1f} nodes on average; accepted "
        + ", ".join(f"{move} {rate:.0%}" for move, rate in rates.items()),
        f"Share of splits: {_shares_text(summary['importance'])}",
        *_mixing_lines(summary["diagnostics"]),
        *result_lines(summary),
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]
