"""The report's pictures, each from plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lisampi.explanation.overview import value_label
from lisampi.report.chart import Axis, Chart
from lisampi.report.markup import Markup, tag
from lisampi.spec.schema import Feature
from lisampi.support.arrays import Floats

# These keep the page small, whatever the size of the fit.
MOST_CHAINS, MOST_TRACE_POINTS = 8, 500
MOST_BARS, MOST_SHARD_DOTS = 50, 1000
MOST_LEVELS = 12
CHAIN_COLOURS = 4


def traces(draws: Floats, title: str) -> Markup:
    """One line for each chain of (chains, draws)."""
    kept = np.arange(0, draws.shape[1], -(-draws.shape[1] // MOST_TRACE_POINTS))
    shown = draws[:MOST_CHAINS, kept]
    chart = Chart(Axis.around("draw", kept, whole=True, pad=0), Axis.around("", shown))
    for chain, trace in enumerate(shown):
        chart.line(kept, trace, f"trace chain{chain % CHAIN_COLOURS}")
    return chart.svg(f"Trace of {title}")


def shard_weights(weights: Floats, disagreeing: Sequence[int]) -> Markup:
    shards = np.arange(len(weights))
    x = Axis.around("shard", [-0.5, len(weights) - 0.5], whole=True, pad=0.01)
    chart = Chart(x, Axis.of_shares("", [0, 1.15 * weights.max()], pad=0))
    flagged = np.isin(shards, disagreeing)
    for css, chosen in (("", shards[~flagged]), ("alarm", shards[flagged])):
        if len(weights) <= MOST_BARS:
            chart.bars(chosen.astype(float), weights[chosen], 0.72, css)
        else:
            chosen = chosen[:: max(-(-len(chosen) // MOST_SHARD_DOTS), 1)]
            chart.dots(chosen, weights[chosen], css or "cloud")
    chart.line([x.low, x.high], 1 / len(weights), "guide")
    return chart.svg("Mean weight of each shard")


def ranking(values: dict[str, float], layout: str) -> Markup:
    """Named bars, as a table so that the browser lays out names of any length."""
    longest = max(max(values.values()), 0) or 1
    rows = [
        tag(
            "tr",
            tag("th", name, title=name),
            tag("td", tag("div", css="bar", style=f"width:{max(value, 0) / longest:.1%}")),
            tag("td", format(value, layout), css="number"),
        )
        for name, value in values.items()
    ]
    return tag("table", *rows, css="ranking")


def dependence(feature: Feature, curve: dict[str, Any], outcome: Axis) -> Markup:
    """`outcome` is the axis of the prediction, which all features share."""
    values = curve["values"]
    heights = np.array([curve["mean"], curve["lower"], curve["upper"]])
    if feature.categorical or values == [None]:
        chart = _levels_chart(values, heights, outcome)
    else:
        chart = _curve_chart(feature, values, heights, outcome)
    return chart.svg(f"Partial dependence on {feature.name}")


def _levels_chart(values: list[Any], heights: Floats, outcome: Axis) -> Chart:
    shown = [index for index, value in enumerate(values) if index < MOST_LEVELS or value is None]
    shown.sort(key=lambda index: heights[0, index])
    mean, lower, upper = heights[:, shown]
    places = np.arange(len(shown))
    ticks = [(place, value_label(values[index])) for place, index in enumerate(shown)]
    chart = Chart(outcome, Axis("", -0.6, len(shown) - 0.4, ticks))
    chart.spans((lower, places), (upper, places))
    chart.dots(mean, places)
    return chart


def _curve_chart(feature: Feature, values: list[Any], heights: Floats, outcome: Axis) -> Chart:
    place_of = {feature.bin_value(b): feature.bin_position(b) for b in range(1, feature.bins + 1)}
    places = [place_of[value] for value in values if value is not None]
    x = Axis.around("", places, pad=0.03)
    if feature.date:
        x = x._replace(ticks=list(zip(places, map(value_label, values), strict=False)))
    if feature.has_missing:
        step = (x.high - x.low) / 7
        ticks = [tick for tick in x.ticks if tick[0] < x.high - step * (1 + feature.date)]
        x = Axis("", x.low, x.high + 1.5 * step, [*ticks, (x.high + step, "missing")])
    chart = Chart(x, outcome)
    mean, lower, upper = heights[:, : len(places)]
    chart.band(places, lower, upper)
    chart.line(places, mean, "")
    if len(places) < MOST_LEVELS:
        chart.dots(places, mean)
    if feature.has_missing:
        place, (mean, lower, upper) = x.ticks[-1][0], heights[:, -1]
        chart.spans((place, lower), (place, upper))
        chart.dots(place, mean)
    return chart
