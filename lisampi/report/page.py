"""The report's sections and their wording."""

from collections.abc import Sequence
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lisampi.diagnostics.summary import (
    loss_title,
    noise_title,
    sizes_text,
    subject_of,
    summarise,
    weights_text,
)
from lisampi.diagnostics.verdict import has_converged
from lisampi.explanation.calibration import LEVELS, Calibration, calibration
from lisampi.explanation.overview import budget_text, common_layout, explain
from lisampi.explanation.permutation import MEASURES
from lisampi.explanation.row_sample import RowSample
from lisampi.families import Family, family_of
from lisampi.prediction.scoring import SCORE_LABELS
from lisampi.report import figures
from lisampi.report.chart import Axis
from lisampi.report.checks import checks_table, spelt
from lisampi.report.effects import effect_cards
from lisampi.report.markup import Markup, tag
from lisampi.report.prediction_cards import prediction_cards
from lisampi.report.shapley_plots import shapley_cards
from lisampi.spec.methods import METHODS
from lisampi.support.phrases import counted
from lisampi.support.version import __version__

if TYPE_CHECKING:
    from lisampi.store import Store

RANKED_FEATURES = 10
NOTHING_FETCHED = "default-src 'none'; style-src 'unsafe-inline'"
NO_TABLE = (
    "Give the report a table to see predicted against observed, calibration, permutation "
    "importance, partial dependence and Shapley values."
)
WEIGHT_CAPTIONS = {
    "average": "A shard's weight is its rows over its noise variance.",
    "pool": "The shards take turns to give a draw.",
    "consensus": "These weights combine the noise variance; f has its own at each row.",
}
Summary = dict[str, Any]


def render_report(
    store: "Store", sample: RowSample | None, features: Sequence[int] | None, threads: int
) -> str:
    summary = summarise(store)
    found = None
    with_table = [tag("section", tag("h2", "Predictions"), tag("p", NO_TABLE, css="note"))]
    if sample is not None:
        found = calibration(store, sample, threads)
        explanation = explain(store, sample, features, threads)
        with_table = [_predictions(found, explanation), _dependence(store, explanation)]
        if store.propensity:
            cards, note = effect_cards(store, sample, threads)
            effects = _section("effects", "Treatment effects", [_card(*c) for c in cards], note)
            with_table.insert(1, effects)
        cards, note = shapley_cards(store, sample, threads)
        with_table.append(_section("shapley", "Shapley values", [_card(*c) for c in cards], note))
    title = f"BART fit of {subject_of(store.spec)}"
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=NOTHING_FETCHED),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(files("lisampi.report").joinpath("report.css").read_text("utf-8"))),
    ]
    byline = f"{Path(store.name).name} · {summary['method']} · {sizes_text(summary)}"
    body = [
        tag("header", tag("h1", title), tag("p", byline)),
        _verdict(summary, sample.warnings if sample else []),
        _headline_figures(family_of(store.spec), summary, found),
        _chains(store, summary),
        *with_table,
        *_regions(summary),
        _checks(store, summary),
        tag("footer", f"Written by lisampi {__version__}"),
    ]
    page = tag("html", tag("head", *head), tag("body", tag("main", *body)), lang="en")
    return f"<!DOCTYPE html>\n{page}\n"


def _card(title: str, picture: str, caption: str) -> Markup:
    return tag("figure", tag("h3", title, title=title), picture, tag("figcaption", caption))


def _section(name: str, title: str, cards: Sequence[Markup], note: str = "") -> Markup:
    heading = [tag("h2", title), *([tag("p", note, css="note")] if note else [])]
    return tag("section", *heading, tag("div", *cards, css="cards"), id=name)


def _verdict(summary: Summary, table_warnings: list[str]) -> Markup:
    diagnostics = summary["diagnostics"]
    warnings = summary["warnings"] + [f"in this report's table, {text}" for text in table_warnings]
    alarming = diagnostics["problems"] or METHODS[summary["method"]].baseline
    converged = has_converged(diagnostics["f"]["rhat"], diagnostics["f"]["ess"])
    headline, colon, rest = diagnostics["verdict"].partition(":")
    return tag(
        "section",
        tag("p", tag("strong", headline + colon), rest),
        *([tag("p", weights_text(summary))] if summary["weights"] else []),
        *([tag("ul", *(tag("li", f"Warning: {text}") for text in warnings))] if warnings else []),
        id="verdict",
        css="alarm" if alarming else "caution" if warnings or not converged else "calm",
    )


def _headline_figures(family: Family, summary: Summary, found: Calibration | None) -> Markup:
    tiles = []
    if summary["heldout_rmse"] is not None:
        tiles.append(("Held-out RMSE", f"{summary['heldout_rmse']:.4g}", "on rows left out"))
    if summary["heldout_loss"] is not None:
        tiles.append((loss_title(summary), f"{summary['heldout_loss']:.4g}", "on rows left out"))
    if family.has_noise:
        sigma2 = summary["sigma2"]
        span = f"{sigma2['lower']:.4g} to {sigma2['upper']:.4g}"
        tiles.append((noise_title(summary), f"{sigma2['mean']:.4g}", span))
    if len(summary["parameters"]) == 1:
        [(name, own)] = summary["parameters"].items()
        span = f"{own['lower']:.4g} to {own['upper']:.4g}"
        tiles.append((name[0].upper() + name[1:], f"{own['median']:.4g}", span))
    if found is not None:
        rows = "on the table's rows"
        for name, score in found.scores.items():
            layout = ".4g" if name == family.loss_name else ".3f"
            tiles.append((SCORE_LABELS[name], spelt(score, layout), rows))
        if found.of_intervals:
            tiles.append(("95% intervals cover", f"{found.found[LEVELS.index(0.95)]:.1%}", rows))
    tiles.append(("Nodes in a tree", f"{summary['tree_nodes']:.1f}", "on average"))
    cells = (tag("div", tag("span", a), tag("b", b), tag("small", c)) for a, b, c in tiles)
    return tag("section", *cells, id="figures")


def _mixing_caption(mixing: dict[str, float | None]) -> str:
    rhat, size = spelt(mixing["rhat"], ".2f"), spelt(mixing["ess"], ",.0f")
    return f"R-hat {rhat}, effective sample size {size}."


def _chains(store: "Store", summary: Summary) -> Markup:
    diagnostics, family = summary["diagnostics"], family_of(store.spec)
    cards = []
    if family.has_noise:
        picture = figures.traces(store.sigma2, "the noise variance")
        cards.append(_card(noise_title(summary), picture, _mixing_caption(diagnostics["sigma2"])))
    rows = 3 - len(cards) - (summary["shards"] > 1)
    for row, draws in enumerate(store.probe_draws.transpose(2, 0, 1)[:rows]):
        values, name = family.expected(draws.reshape(1, -1).copy())[0], family.quantity
        if family.labels:
            likeliest = values.mean(axis=1).argmax()
            values, name = values[likeliest], f"{name} of {family.labels[likeliest]}"
        name += f" at sampled row {row + 1}"
        picture = figures.traces(values.reshape(summary["chains"], -1), name)
        cards.append(_card(name, picture, f"Median row: {_mixing_caption(diagnostics['f'])}"))
    note = "Each colour is a chain. Mind the scale: a drift of a few percent is usual."
    if summary["shards"] == 1:
        return _section("chains", "Chains", cards, f"{note} The only shard has all the weight.")

    disagreeing = diagnostics["shards"]["disagreeing"]
    caption = WEIGHT_CAPTIONS[METHODS[summary["method"]].combination]
    caption = caption if family.has_noise else "A shard's weight is its share of the rows."
    caption += " Red shards disagree." if disagreeing else ""
    picture = figures.shard_weights(store.weights.mean(axis=(1, 2)), disagreeing)
    return _section(
        "chains", "Chains and shards", [*cards, _card("Shard weights", picture, caption)], note
    )


def _ranking_card(title: str, values: dict[str, float], caption: str, layout: str = "") -> Markup:
    top = dict(islice(sorted(values.items(), key=lambda item: -item[1]), RANKED_FEATURES))
    if len(top) < len(values):
        caption += f" The top {len(top)} of {len(values):,}."
    return _card(title, figures.ranking(top, layout or common_layout(top.values())), caption)


def _predictions(found: Calibration | None, explanation: Summary) -> Markup:
    permutation = explanation["permutation"]
    caption = f"The {MEASURES[permutation['measure']]} when a feature is shuffled."
    importance = _ranking_card("Importance", permutation["importance"], caption)
    if found is None:
        note = "The table has no target, so the predictions are not compared with one."
        return _section("predictions", "Predictions", [importance], note)
    note = (
        f"On {found.table_rows:,} of the table's {counted(explanation['rows'], 'row')}. "
        "If they were part of the fit, the model looks better than it is."
    )
    cards = [_card(*card) for card in prediction_cards(found, explanation["positive"])]
    return _section("predictions", "Predictions", [*cards, importance], note)


def _dependence(store: "Store", explanation: Summary) -> Markup:
    part = explanation["partial_dependence"]
    curves = part["features"]
    ends = [curve[end] for curve in curves.values() for end in ("lower", "mean", "upper")] or [[0]]
    outcome = (Axis.of_shares if family_of(store.spec).is_share else Axis.around)("", *ends)
    features = {feature.name: feature for feature in store.spec.schema.features}
    cards = []
    for name, curve in curves.items():
        cut = features[name].categorical and features[name].bins > figures.MOST_LEVELS
        caption = f"The {figures.MOST_LEVELS} most common of {features[name].bins} levels." * cut
        if "class" in curve:
            caption = f"Of {curve['class']!r}, the class that moves most. {caption}".strip()
        cards.append(_card(name, figures.dependence(features[name], curve, outcome), caption))
    note = (
        "The mean prediction when every row is given the same value, with its 95% credible band; "
        f"from {budget_text(part)}."
    )
    return _section("dependence", "Partial dependence", cards, note)


def _regions(summary: Summary) -> list[Markup]:
    cards = [
        _ranking_card(f"Tier of {counted(count, 'region')}", shares, "Share of the cuts.", ".1%")
        for count, shares in zip(summary["regions"], summary["region_features"], strict=True)
        if shares
    ]
    note = (
        "Each region has a small forest of its own. Each chain's regions are cut on the features "
        "where one forest missed most."
    )
    return [_section("regions", "Features that define the regions", cards, note)] if cards else []


def _checks(store: "Store", summary: Summary) -> Markup:
    table = checks_table(summary["diagnostics"], store.spec)
    limits = "Drift and odd shards must also be beyond what chance would give."
    caption = "Features that do not matter still get some splits."
    cards = [
        _card("Checks behind the verdict", table, limits),
        _ranking_card("Share of splits", summary["importance"], caption, ".1%"),
    ]
    return _section("checks", "Details", cards)
