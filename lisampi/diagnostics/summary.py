"""A store's summary, as the keys of `summary --json` and as text."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from lisampi.spec.options import MOVES
from lisampi.support.phrases import counted, duration

if TYPE_CHECKING:
    from lisampi.store import Store

LISTED_FEATURES = 10


def summarise(store: "Store") -> dict[str, Any]:
    spec, measurements = store.spec, store.measurements
    options, target = spec.options, spec.schema.target
    lower, upper = np.quantile(store.sigma2, [0.025, 0.975]).tolist()
    moves = store.moves.sum(axis=(0, 1), dtype=np.float64).tolist()
    splits = sum(measurements.split_counts)
    return {
        "method": options.method,
        "target": target.label,
        "outcome": "binary" if target.classes else "continuous",
        "positive": target.classes[1] if target.classes else None,
        "rows": spec.rows,
        "shards": options.shard_count,
        "chains": options.chains,
        "trees": options.trees,
        "draws": options.pooled_draws,
        "sigma2": {"mean": float(store.sigma2.mean()), "lower": lower, "upper": upper},
        "tree_nodes": 1 + 2 * splits / (options.forests * options.trees),
        "acceptance": {
            name: moves[len(MOVES) + kind] / moves[kind] if moves[kind] else None
            for kind, name in enumerate(MOVES)
        },
        "heldout_rmse": measurements.heldout_rmse,
        "seconds": dict(measurements.seconds),
        "importance": split_shares(store),
        "diagnostics": copy.deepcopy(measurements.diagnostics),
        "warnings": list(measurements.warnings),
    }


def split_shares(store: "Store") -> dict[str, float]:
    features, counts = store.spec.schema.features, store.measurements.split_counts
    splits = max(sum(counts), 1)
    return {feature.name: count / splits for feature, count in zip(features, counts, strict=True)}


def subject_of(result: dict[str, Any]) -> str:
    """What a summary or an explanation is about."""
    if result["positive"] is None:
        return result["target"]
    return f"the probability that {result['target']} is {result['positive']!r}"


def sizes_text(summary: dict[str, Any]) -> str:
    nouns = ("row", "shard", "chain", "tree", "draw")
    return ", ".join(counted(summary[f"{noun}s"], noun) for noun in nouns)


def result_lines(summary: dict[str, Any]) -> list[str]:
    """What `fit` ends with."""
    lines = []
    if summary["outcome"] == "continuous":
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


def summary_lines(summary: dict[str, Any]) -> list[str]:
    rates = {move: rate for move, rate in summary["acceptance"].items() if rate is not None}
    ranked = sorted(summary["importance"].items(), key=lambda item: -item[1])[:LISTED_FEATURES]
    return [
        f"{summary['method']} fit of {subject_of(summary)}: {sizes_text(summary)}",
        f"Trees: {summary['tree_nodes']:.1f} nodes on average; accepted "
        + ", ".join(f"{move} {rate:.0%}" for move, rate in rates.items()),
        "Share of splits: " + ", ".join(f"{name} {share:.1%}" for name, share in ranked),
        *_mixing_lines(summary["diagnostics"]),
        *result_lines(summary),
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]
