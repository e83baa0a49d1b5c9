"""Where a numeric feature is cut into bins."""

import numpy as np

from lisampi._ext.binning import Sketch
from lisampi.spec.schema import MAX_BINS, Feature
from lisampi.tables.table import Numbers

# Quantiles alone would lump a heavy tail into one bin, so a quarter of the cuts are spread evenly.
_EVEN_CUTS = (MAX_BINS - 1) // 4
_QUANTILE_CUTS = MAX_BINS - 1 - _EVEN_CUTS


def numeric_feature(name: str, sketch: Sketch, date: bool = False) -> Feature:
    sample, values = sketch.sample(), sketch.distinct()
    if values is None:
        values = np.array([sketch.minimum, sketch.maximum])
        cuts = np.union1d(_quantile_cuts(sample), _even_cuts(*values))
    else:
        cuts = _between(values[:-1], values[1:])
    median = sample[(len(sample) - 1) // 2] if len(sample) else 0.0
    return Feature(
        name,
        categorical=False,
        bins=len(cuts) + 1,
        has_missing=sketch.missing > 0,
        cuts=cuts.tolist(),
        values=values.tolist(),
        median_bin=1 + int(np.searchsorted(cuts, median)),
        date=date,
    )


def ordered_feature(name: str, counts: dict[str, int], has_missing: bool) -> Feature:
    """An ordered category, from the rows of each level, in order."""
    ranks = np.arange(1.0, len(counts) + 1)
    below = np.cumsum(list(counts.values()))
    return Feature(
        name,
        categorical=False,
        bins=len(counts),
        has_missing=has_missing,
        levels=tuple(counts),
        cuts=tuple(_between(ranks[:-1], ranks[1:]).tolist()),
        values=tuple(ranks.tolist()),
        median_bin=1 + int(np.searchsorted(below, (below[-1] + 1) // 2)),
    )


def _between(lower: Numbers, upper: Numbers) -> Numbers:
    """Midpoints; but `lower` for neighbouring floats, which have nothing between them."""
    middle = lower / 2 + upper / 2
    return np.where((lower <= middle) & (middle < upper), middle, lower)


def _quantile_cuts(sample: Numbers) -> Numbers:
    """Cuts that part equal shares of the sample, each in the gap nearest to its quantile."""
    gaps = np.flatnonzero(sample[1:] > sample[:-1]) + 1  # how many values are below each gap
    if len(gaps) > _QUANTILE_CUTS:
        ranks = np.arange(1, _QUANTILE_CUTS + 1) * len(sample) / (_QUANTILE_CUTS + 1)
        gaps = gaps[np.searchsorted((gaps[:-1] + gaps[1:]) / 2, ranks)]
    return _between(sample[gaps - 1], sample[gaps])


def _even_cuts(minimum: float, maximum: float) -> Numbers:
    share = np.arange(1, _EVEN_CUTS + 1) / (_EVEN_CUTS + 1)
    cuts = minimum * (1 - share) + maximum * share  # maximum - minimum could overflow
    return cuts[(minimum <= cuts) & (cuts < maximum)]
