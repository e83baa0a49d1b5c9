"""What a fit says about its features, as the keys of `explain --json` and as text."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from lisampi.diagnostics.summary import split_shares, subject_of
from lisampi.explanation.dependence import partial_dependence
from lisampi.explanation.permutation import MEASURES, permutation_importance
from lisampi.explanation.row_sample import RowSample
from lisampi.families import family_of
from lisampi.spec.schema import Schema
from lisampi.spec.specification import Specification
from lisampi.support.errors import UsageError
from lisampi.support.phrases import counted, listed, quoted
from lisampi.tables.names import NameFinder

if TYPE_CHECKING:
    from lisampi.store import Store

SHUFFLED_FEATURES = 100
DEFAULT_CURVES = 12
LISTED_FEATURES = 30


def find_features(schema: Schema, wanted: str | Sequence[str] | None) -> list[int] | None:
    if wanted is None:
        return None
    names = NameFinder(feature.name for feature in schema.features if not feature.derived)
    found = []
    for name in [wanted] if isinstance(wanted, str) else map(str, wanted):
        if (feature := names.find(name)) is None:
            advice = names.suggest(name)
            raise UsageError(f"the model has no feature {quoted(name)} (--features); {advice}")
        found.append(names.names.index(feature))
    return list(dict.fromkeys(found))


def explain(
    store: "Store", sample: RowSample, features: Sequence[int] | None, threads: int
) -> dict[str, Any]:
    """`features` get a partial dependence; by default the most important ones do."""
    schema, shares = store.spec.schema, split_shares(store)
    place = {own.name: index for index, own in enumerate(schema.features) if not own.derived}
    shares = {name: shares[name] for name in place}
    most_split = sorted(shares, key=lambda name: -shares[name])[:SHUFFLED_FEATURES]
    shuffled = sorted({place[name] for name in most_split}.union(features or ()))
    permutation = permutation_importance(store, sample, shuffled, threads)
    if features is None:
        features = [place[name] for name in permutation["importance"]][:DEFAULT_CURVES]
    return {
        "target": schema.target.label,
        "positive": family_of(store.spec).positive(schema.target),
        "rows": sample.table_rows,
        "split_shares": shares,
        "permutation": permutation,
        "partial_dependence": partial_dependence(store, sample, features, threads),
    }


def budget_text(part: dict[str, Any]) -> str:
    return f"{counted(part['rows'], 'row')} and {counted(part['draws'], 'draw')}"


def common_layout(sizes: Iterable[float]) -> str:
    """A format with three digits of the largest size, so that a column's decimals line up."""
    largest = max(map(abs, sizes))
    return f".{max(2 - math.floor(math.log10(largest)), 0)}f" if 1e-5 < largest < 1e9 else ".5g"


def value_label(value: float | str | None) -> str:
    if value is None:
        return "(missing)"
    return (
        value if isinstance(value, str) else f"{value:.4g}" if abs(value) < 1e3 else f"{value:,.0f}"
    )


def explanation_lines(explanation: dict[str, Any], spec: Specification) -> list[str]:
    permutation, dependence = explanation["permutation"], explanation["partial_dependence"]
    ranked = list(permutation["importance"].items())
    layout = common_layout(permutation["importance"].values())
    cells = [
        (listed([name]), format(importance, layout), f"{explanation['split_shares'][name]:.1%}")
        for name, importance in ranked[:LISTED_FEATURES]
    ]
    lines = [
        f"Importance: {MEASURES[permutation['measure']]} when a feature is shuffled, "
        f"from {budget_text(permutation)}",
        *_aligned([("feature", "importance", "splits"), *cells]),
    ]
    if unlisted := len(explanation["split_shares"]) - len(cells):
        lines.append(f"  and {counted(unlisted, 'more feature')}; see --json")
    if dependence["features"]:
        lines += [
            "",
            f"Partial dependence of {subject_of(spec)}, with 95% credible bands, "
            f"from {budget_text(dependence)}",
        ]
    for name, curve in dependence["features"].items():
        layout = common_layout([max(curve["upper"]) - min(curve["lower"])])
        columns = [
            [format(value, layout) for value in curve[key]] for key in ("mean", "lower", "upper")
        ]
        labels = [value_label(value) for value in curve["values"]]
        labels = [label if label.isprintable() else quoted(label) for label in labels]
        shown = f"mean for {quoted(curve['class'])}" if "class" in curve else "mean"
        heading = (listed([name]), shown, "lower", "upper")
        lines += ["", *_aligned([heading, *zip(labels, *columns, strict=True)])]
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows
    ]
