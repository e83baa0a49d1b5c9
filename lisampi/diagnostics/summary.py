"""A store's summary, as the keys of `summary --json` and as text."""

from collections import Counter
from itertools import islice
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from lisampi.families import family_named, family_of
from lisampi.prediction.scoring import SCORE_LABELS
from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted, duration

if TYPE_CHECKING:
    from lisampi.store import Store

LISTED_FEATURES = LISTED_PARAMETERS = 10
WEIGHT_TEXTS = {
    "sampling": "Sampling weights: the {rows:,} rows have an effective sample size of {size:,.0f}. "
    "The draws are from a pseudo-posterior, whose intervals know nothing of the survey's design "
    "and are too narrow if the weights are uneven.",
    "frequency": "Frequency weights: the {rows:,} rows count as {size:,.0f}.",
    "precision": "Precision weights: the {rows:,} rows have an effective sample size of "
    "{size:,.0f}. The noise is that of a row with a weight of 1.",
}


def summarise(store: "Store") -> dict[str, Any]:
    spec, measurements = store.spec, store.measurements
    options, target, family = spec.options, spec.schema.target, family_of(spec)
    lower, upper = np.quantile(store.sigma2, [0.025, 0.975]).tolist()
    splits = float(weighted_split_counts(spec, measurements.split_counts).sum())
    trees = spec.forest_draws * options.shard_count * sum(tier.trees for tier in spec.tiers)
    names = [feature.name for feature in spec.schema.features]
    return {
        "method": options.method,
        "target": target.label,
        "outcome": spec.outcome,
        "positive": family.positive(target),
        "classes": list(family.labels) or None,
        "errors": options.errors if family.has_noise else None,
        "weights": _weights(spec),
        **{role: _companion(spec, role) for role in ("offset", "event", "treatment")},
        "rows": spec.rows,
        "shards": options.shard_count,
        "regions": list(options.region_counts),
        "region_features": region_features(store),
        "chains": options.chains,
        "trees": options.trees,
        "draws": options.pooled_draws,
        "sigma2": {"mean": float(store.sigma2.mean()), "lower": lower, "upper": upper},
        "parameters": msgspec.to_builtins(measurements.parameters),
        "tree_nodes": 1 + 2 * splits / trees,
        "acceptance": {
            name: accepted / proposed if proposed else None
            for name, (proposed, accepted) in store.move_counts.items()
        },
        "heldout_rmse": measurements.heldout_rmse,
        "heldout_loss": measurements.heldout_loss,
        "seconds": msgspec.to_builtins(measurements.seconds),
        "importance": split_shares(store),
        "inclusion": measurements.inclusion
        and dict(zip(names, measurements.inclusion, strict=True)),
        "diagnostics": msgspec.to_builtins(measurements.diagnostics),
        "warnings": list(measurements.warnings),
    }


def _companion(spec: Specification, role: str) -> str | None:
    if (own := spec.schema.companions.get(role)) is None:
        return None
    return f"log({own.column})" if own.log else own.column


def _weights(spec: Specification) -> dict[str, Any] | None:
    if spec.weighting is None:
        return None
    return {
        "column": _companion(spec, "weight"),
        "kind": spec.weighting.kind,
        "effective_sample_size": spec.weighting.effective_rows,
    }


def weights_text(summary: dict[str, Any]) -> str:
    weights = summary["weights"]
    return WEIGHT_TEXTS[weights["kind"]].format(
        size=weights["effective_sample_size"], rows=summary["rows"]
    )


def noise_title(summary: dict[str, Any]) -> str:
    return "Squared scale of the noise" if summary["errors"] == "student" else "Noise variance"


def loss_title(summary: dict[str, Any]) -> str:
    label = SCORE_LABELS[family_named(summary["outcome"]).loss_name]
    return f"Held-out {label.replace('Log', 'log')}"


def weighted_split_counts(spec: Specification, by_tier: list[list[int]]) -> Floats:
    """By feature. A forest counts by the rows that it covers, as a share of a shard's."""
    weights = [spec.options.shard_count / tier.forests for tier in spec.tiers]
    return (np.array(by_tier, float) * np.array(weights)[:, None]).sum(axis=0)


def split_shares(store: "Store") -> dict[str, float]:
    """In the first tier. Where later ones have little left to explain, they split at random."""
    counts = np.array(store.measurements.split_counts[0], float)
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
    lines = [weights_text(summary)] if summary["weights"] else []
    if family_named(summary["outcome"]).has_noise:
        sigma2 = "{mean:.4g} (95% interval {lower:.4g} to {upper:.4g})".format(**summary["sigma2"])
        lines.append(f"{noise_title(summary)}: {sigma2}")
    for name, own in islice(summary["parameters"].items(), LISTED_PARAMETERS):
        ends = "{median:.4g} (95% interval {lower:.4g} to {upper:.4g})".format(**own)
        lines.append(
            f"{name[0].upper()}{name[1:] if name.isprintable() else ascii(name[1:])}: {ends}"
        )
    if summary["heldout_rmse"] is not None:
        lines.append(f"Held-out RMSE: {summary['heldout_rmse']:.4g}")
    if summary["heldout_loss"] is not None:
        lines.append(f"{loss_title(summary)}: {summary['heldout_loss']:.4g}")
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
        *([f"Inclusion: {_shares_text(summary['inclusion'])}"] if summary["inclusion"] else []),
        *_mixing_lines(summary["diagnostics"]),
        *result_lines(summary),
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]
