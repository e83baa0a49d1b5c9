"""The figures behind the verdict, each beside its limit."""

from typing import Any

from lisampi.diagnostics.disagreement import NOISE_LIMIT, distance_limit
from lisampi.diagnostics.drift import drift_limit
from lisampi.diagnostics.verdict import (
    F_RHAT_LIMIT,
    SIGMA2_RHAT_LIMIT,
    SIGMA2_SPREAD_LIMIT,
    mc_error_limit,
)
from lisampi.report.markup import Markup, tag
from lisampi.spec.specification import Specification


def spelt(value: float | None, layout: str) -> str:
    return "not defined" if value is None else format(value, layout)


def checks_table(diagnostics: dict[str, Any], spec: Specification) -> Markup:
    options = spec.options
    drift, sigma2, f, shards = (diagnostics[key] for key in ("drift", "sigma2", "f", "shards"))
    apart = f"above {SIGMA2_RHAT_LIMIT:g}, with chains {SIGMA2_SPREAD_LIMIT:.0%} apart"
    checks = [
        (
            "Noise variance, change after burn-in",
            drift["sigma2"],
            "+.1%",
            f"below {-drift_limit(spec):.0%}",
        ),
        (
            "Tree size, change after burn-in",
            drift["tree_size"],
            "+.1%",
            f"above {drift_limit(spec):+.0%}",
        ),
        ("R-hat of the noise variance", sigma2["rhat"], ".2f", apart),
        (
            "R-hat of f, median row",
            f["rhat"],
            ".2f",
            "" if spec.regional else f"above {F_RHAT_LIMIT:g}",
        ),
        (
            "Monte Carlo error of f, over its posterior sd",
            f["mc_error"],
            ".2f",
            f"above {mc_error_limit(options):.2f}" if spec.regional else "",
        ),
        ("R-hat of f, worst row", f["max_rhat"], ".2f", ""),
        ("Effective sample size of f, worst row", f["min_ess"], ",.0f", ""),
        (
            "Farthest shard's f, against the usual",
            shards["distance"],
            ".2f",
            f"above {distance_limit(options):g}",
        ),
        (
            "Oddest shard's noise variance, against the usual",
            shards["noise"],
            ".2f",
            f"above {NOISE_LIMIT:g}",
        ),
        ("Mean prediction", diagnostics["mean"]["predicted"], ".4g", "far from the mean target"),
        ("Mean target", diagnostics["mean"]["observed"], ".4g", ""),
    ]
    heading = tag(
        "tr", tag("th", "check"), tag("th", "found", css="number"), tag("th", "a problem if")
    )
    rows = [
        tag("tr", tag("td", name), tag("td", spelt(value, layout), css="number"), tag("td", limit))
        for name, value, layout, limit in checks
    ]
    return tag("table", heading, *rows, css="checks")
