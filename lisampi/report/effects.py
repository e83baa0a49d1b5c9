"""The report's section on a treatment: overlap, and how the effect varies from row to row."""

from typing import TYPE_CHECKING

import numpy as np

from lisampi.explanation.effects import effect_draws, row_effects
from lisampi.explanation.overlap import LIMITS
from lisampi.explanation.row_sample import Budget, RowSample
from lisampi.report.chart import Axis, Chart
from lisampi.report.markup import Markup
from lisampi.spec.propensity import TREATED_BIN, TREATMENT
from lisampi.support.arrays import Floats
from lisampi.support.phrases import counted

if TYPE_CHECKING:
    from lisampi.store import Store

DRAWS, ROWS = (100, 1000), (200, 1000)  # fewest and most
BARS, PLOTTED_ROWS = 20, 100


def effect_cards(
    store: "Store", sample: RowSample, threads: int
) -> tuple[list[tuple[str, Markup, str]], str]:
    """Each card's title, picture and caption, and the section's note. For a treatment's store."""
    assert store.propensity is not None
    treatment = store.spec.schema.features[TREATMENT]
    overlap = _overlap(store.propensity.chances(sample.bins), sample.bins[TREATMENT] == TREATED_BIN)
    budget = Budget.within_budget(store.spec, 2, DRAWS, ROWS)
    sample = sample.take(slice(budget.rows))
    draws = effect_draws(budget.predictor(store, threads), sample.bins, sample.numbers)
    cards = [
        (
            "Overlap",
            overlap,
            "Blue rows are treated; grey are not. Beyond the lines, few rows can be compared.",
        ),
        (
            "Spread of effects",
            _spread(row_effects(draws, 0.95)),
            "Rows in order of their effect, with 95% credible intervals.",
        ),
    ]
    return cards, (
        f"Of {treatment.name} = {treatment.levels[1]!r}, in {counted(sample.rows, 'row')}; "
        "`lisampi effects` gives the averages. They are causal only if the features hold every "
        "confounder."
    )


def _overlap(chances: Floats, treated: np.ndarray) -> Markup:
    edges = np.linspace(0, 1, BARS + 1)
    arms = (chances[~treated], chances[treated])
    shares = [np.histogram(arm, edges)[0] / max(len(arm), 1) for arm in arms]
    y = Axis.of_shares("share of the group", [0, 1.05 * np.max(shares)], pad=0)
    chart = Chart(Axis.of_shares("chance of treatment", edges, pad=0.01), y)
    for arm, heights in enumerate(shares):
        chart.bars(edges[:-1] + (0.29 + 0.42 * arm) / BARS, heights, 0.4 / BARS, f"class{arm}")
    for limit in LIMITS:
        chart.line([limit, limit], [y.low, y.high], "guide")
    return chart.svg("Propensities of treated and untreated rows")


def _spread(effects: dict[str, Floats]) -> Markup:
    order = np.argsort(effects["mean"])
    shown = order[np.linspace(0, len(order) - 1, min(PLOTTED_ROWS, len(order))).astype(int)]
    mean, lower, upper = (effects[name][shown] for name in ("mean", "lower", "upper"))
    places = (np.arange(len(shown)) + 0.5) / len(shown)
    x = Axis.of_shares("share of the rows", [0, 1], pad=0.01)
    chart = Chart(x, Axis.around("effect", lower, upper, [0]))
    chart.band(places, lower, upper)
    chart.line([0, 1], 0, "guide")
    chart.line(places, mean, "")
    return chart.svg("Each row's effect, in order")
