"""The pictures of predictions beside observed targets: each a title, a picture and a caption."""

import numpy as np

from lisampi.explanation.calibration import Calibration
from lisampi.families.pictures import Rootogram, SurvivalCurves
from lisampi.report.chart import Axis, Chart
from lisampi.report.figures import CHAIN_COLOURS
from lisampi.report.markup import Markup

MOST_SCATTERED_ROWS = 1500
HISTOGRAM_BARS = 20

Card = tuple[str, Markup, str]


def prediction_cards(found: Calibration, positive: str | None) -> list[Card]:
    title = "Predicted against observed"
    if not found.of_intervals:
        colours = "Blue is a row's own class; grey are its others."
        groups = "All classes together, by tenths of probability."
        if positive is not None:
            colours = f"Blue rows are {positive!r}; grey are not."
            groups = "Rows in groups of equal size."
        curve = _calibration_curve(found, "predicted probability", "observed share")
        return [(title, _probabilities_by_class(found), colours), ("Calibration", curve, groups)]

    curve = _calibration_curve(found, "level of the prediction interval", "rows inside")
    calibration = "Calibration", curve, "Below the diagonal, intervals are too narrow."
    match found.picture:
        case Rootogram() as counts:
            caption = "Bars of the rows seen hang from those expected, and should end at 0."
            return [("Rootogram", _rootogram(counts), caption), calibration]
        case SurvivalCurves() as curves:
            caption = "Rows in quarters by prediction. Lines are the model; dots, Kaplan–Meier."
            return [("Survival curves", _survival_curves(curves), caption), calibration]
    return [(title, _predicted_against_observed(found), "Each dot is a row."), calibration]


def _predicted_against_observed(found: Calibration) -> Markup:
    predicted, observed = (rows[:MOST_SCATTERED_ROWS] for rows in (found.predicted, found.observed))
    both = Axis.around("predicted", predicted, observed)
    chart = Chart(both, both._replace(title="observed"))
    for start in range(4):  # dots of one path do not darken each other
        chart.dots(predicted[start::4], observed[start::4], "cloud")
    chart.diagonal()
    return chart.svg("Observed against predicted target")


def _probabilities_by_class(found: Calibration) -> Markup:
    edges = np.linspace(0, max(found.predicted.max(), 1e-6), HISTOGRAM_BARS + 1)
    classes = [found.weights * (found.observed == label) for label in (0, 1)]
    shares = [
        np.histogram(found.predicted, edges, weights=own / (own.sum() or 1))[0] for own in classes
    ]
    x = Axis.of_shares("predicted probability", edges, pad=0.01)
    chart = Chart(x, Axis.of_shares("share of the class", [0, 1.05 * np.max(shares)], pad=0))
    for label, heights in enumerate(shares):
        chart.bars(
            edges[:-1] + edges[1] * (0.29 + 0.42 * label), heights, edges[1] * 0.4, f"class{label}"
        )
    return chart.svg("Predicted probabilities in each observed class")


def _calibration_curve(found: Calibration, stated_title: str, found_title: str) -> Markup:
    lower, upper = found.found_interval()
    both = Axis.of_shares(stated_title, [0], found.stated, upper)
    chart = Chart(both, both._replace(title=found_title))
    chart.diagonal()
    chart.spans((found.stated, lower), (found.stated, upper))
    chart.line(found.stated, found.found, "thin")
    chart.dots(found.stated, found.found)
    return chart.svg("Calibration")


def _rootogram(counts: Rootogram) -> Markup:
    middles, reach = counts.first + (counts.width - 1) / 2, counts.width / 2
    tops = np.sqrt(counts.expected)
    bottoms = tops - np.sqrt(counts.observed)
    x = Axis.around("count", middles - reach, middles + reach, whole=True, pad=0.01)
    chart = Chart(x, Axis.around("square root of the rows", [0], tops, bottoms))
    chart.bars(middles, tops, 0.8 * counts.width, "class0", bottoms)
    chart.line([x.low, x.high], 0, "guide")
    chart.line(middles, tops, "thin")
    chart.dots(middles, tops)
    return chart.svg("Hanging rootogram")


def _survival_curves(curves: SurvivalCurves) -> Markup:
    seen = np.isfinite(curves.observed)
    y = Axis.of_shares("surviving", [1], curves.predicted, curves.observed[seen])
    chart = Chart(Axis.around("time", curves.times, pad=0.01), y)
    for group, known in enumerate(seen):
        colour = f"chain{group % CHAIN_COLOURS}"
        chart.dots(curves.times[known], curves.observed[group, known], f"estimate {colour}")
        chart.line(curves.times, curves.predicted[group], f"thin {colour}")
    return chart.svg("Predicted survival against Kaplan and Meier's estimate")
