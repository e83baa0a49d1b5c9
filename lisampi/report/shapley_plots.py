"""The report's pictures of Shapley values, for a sample of the table's rows."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lisampi.diagnostics.heldout import spread_draws
from lisampi.explanation.background import choose_background
from lisampi.explanation.overview import budget_text, common_layout
from lisampi.explanation.row_sample import RowSample
from lisampi.explanation.shapley import STATISTICS, Shapley, TreesTooDeep
from lisampi.explanation.shapley_inputs import check_explainable, scale_text
from lisampi.parallel.comm import Comm
from lisampi.report.chart import Axis, Chart
from lisampi.report.figures import ranking
from lisampi.report.markup import Markup
from lisampi.spec.schema import MISSING_BIN, Feature
from lisampi.support.arrays import Floats
from lisampi.support.errors import UsageError
from lisampi.tables import Block

if TYPE_CHECKING:
    from lisampi.store import Store

ROWS, FEATURES = 200, 10
FEWEST_DRAWS, MOST_DRAWS = 8, 100
TREES = 100_000  # in all the draws used: about a second of one core
SWARM_BINS, SWARM_HEIGHT = 60, 0.38

Card = tuple[str, Markup, str]  # title, picture and caption


def shapley_cards(store: "Store", sample: RowSample, threads: int) -> tuple[list[Card], str]:
    """The cards of a section, and its note. Where there are no cards, the note says why."""
    spec, bins, stored = store.spec, sample.bins[:, :ROWS], store.background
    affordable = TREES // sum(tier.forests * tier.trees for tier in spec.tiers)
    draws = spread_draws(spec, min(max(affordable, FEWEST_DRAWS), MOST_DRAWS))
    parts: list[Floats] = []
    try:
        check_explainable(spec)
        background = stored
        if background is None:
            background = choose_background(store, sample.bins, sample.numbers, threads)
        shapley = Shapley(Comm(), store, background, threads, draws=draws)
        shapley.stream([Block(bins)], lambda _, own: parts.append(np.array([*own.values()][1:])))
    except (UsageError, TreesTooDeep) as refusal:
        return [], f"There are none: {refusal}."
    values = np.hstack(parts)[:: len(STATISTICS)]
    sizes = np.abs(values).mean(axis=1)
    top = np.argsort(-sizes, kind="stable")[:FEATURES]
    features = [spec.schema.features[index] for index in top]
    ranked = {feature.name: size for feature, size in zip(features, sizes[top], strict=True)}
    cut = f" The top {len(top)} of {len(sizes):,}." * (len(top) < len(sizes))
    cards = [
        (
            "Shapley values, row by row",
            swarms(features, bins[top], values[top]),
            "Each dot is a row: orange where the feature is high, blue where it is low, grey for "
            "its middle, levels and gaps.",
        ),
        (
            "Mean size of the Shapley values",
            ranking(ranked, common_layout(ranked.values())),
            f"How far a feature moves a row from the base.{cut}",
        ),
    ]
    used = {"rows": bins.shape[1], "draws": len(draws) * spec.options.chains}
    base = f"The base, {shapley.base:.4g}{' plus any offset' * ('offset' in sample.numbers)},"
    note = (
        f"{base} and a row's values add up to {scale_text(spec)}. From "
        f"{budget_text(used)}, against {'the table' if stored is None else 'training rows'}."
    )
    return cards, note


def swarms(features: list[Feature], bins: NDArray[np.uint8], values: Floats) -> Markup:
    """A swarm of dots for each line of `values`, (features, rows), the first at the top."""
    x = Axis.around("Shapley value", values, [0])
    ticks = [(-place, feature.name) for place, feature in enumerate(features)]
    chart = Chart(x, Axis("", 0.4 - len(features), 0.6, ticks))
    chart.line(0, [chart.y.low, chart.y.high], "guide")
    for place, feature in enumerate(features):
        heights = _stacked(x.pixels(values[place], 0, SWARM_BINS).astype(int)) - place
        tones = _tones(feature, bins[place])
        for tone, css in ((0, "middling"), (-1, "low"), (1, "high")):
            chart.dots(values[place, tones == tone], heights[tones == tone], f"swarm {css}")
    return chart.svg("Shapley values of each feature")


def _stacked(columns: NDArray[np.intp]) -> Floats:
    """Heights that pile the dots of each column on both sides of zero."""
    order = np.argsort(columns, kind="stable")
    turn = np.empty_like(order)
    turn[order] = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    steps = (turn + 1) // 2 * (-1) ** turn
    return SWARM_HEIGHT * steps / max(np.abs(steps).max(), 3)


def _tones(feature: Feature, bins: NDArray[np.uint8]) -> NDArray[np.intp]:
    """-1 for the lowest third of the values and 1 for the highest; otherwise 0."""
    present = np.sort(bins[bins != MISSING_BIN])
    if feature.categorical or not len(present) or present[0] == present[-1]:
        return np.zeros(len(bins), np.intp)
    ranks = np.searchsorted(present, bins) + np.searchsorted(present, bins, "right")
    thirds = np.minimum(3 * ranks // (2 * len(present)), 2) - 1
    # However common they are, the least and greatest values are low and high.
    return np.select(
        [bins == MISSING_BIN, bins == present[0], bins == present[-1]], [0, -1, 1], thirds
    )
