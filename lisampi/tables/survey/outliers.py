"""Values of the target that are probably not measurements: codes for missing, and wild outliers."""

import math
import re

import numpy as np

from lisampi.spec.schema import Target
from lisampi.support.phrases import counted, joined, quoted
from lisampi.tables.survey.readers import Findings
from lisampi.tables.table import Numbers

_STRETCH = 20  # how many times wider than its bulk the target's range may be without a warning
_FEWEST_VALUES = 10
_NAMED_ROWS = 3
# 99, 9998, 999.9, 777, 8888 and -9 are how surveys and instruments say that there is no value.
_CODE = re.compile(r"-?(9+[5-9]|9+\.9+|77+|88+|[7-9])|-1")


def outlier_warnings(found: Findings, target: Target) -> list[str]:
    sketch = found.measures.target
    sample = sketch.sample()
    if len(sample) < _FEWEST_VALUES:
        return []

    def written(value: float) -> str:
        return f"{math.exp(value) if target.log else value:.12g}"

    values, counts = np.unique([sketch.minimum, *sample, sketch.maximum], return_counts=True)
    counts[[0, -1]] -= 1
    looks_coded = np.zeros(len(values), bool)
    for ends in (np.arange(len(values))[:5], np.arange(len(values))[-5:]):
        looks_coded[ends] = [bool(_CODE.fullmatch(written(value))) for value in values[ends]]
    high = _codes_above(values, counts, looks_coded)
    rest = slice(len(values) - high)
    low = _codes_above(-values[rest][::-1], counts[rest][::-1], looks_coded[rest][::-1])
    if high or low:
        codes = np.concatenate([values[:low], values[len(values) - high :]])
        return [
            f"the target {quoted(target.column)} is {' or '.join(map(written, codes))} in "
            f"{_rows_with(found, codes)}, and otherwise between "
            f"{written(values[low])} and {written(values[-1 - high])}; "
            "if that is a code for missing, empty those cells"
        ]
    if target.nonnegative:
        return []  # counts and times are skewed, and their priors do not rest on the range
    trimmed = max(1, len(sample) // 100)
    bulk_low, bulk_high = sample[trimmed], sample[-1 - trimmed]
    if values[-1] - values[0] <= _STRETCH * (bulk_high - bulk_low):
        return []
    end = "highest" if values[-1] - bulk_high > bulk_low - values[0] else "lowest"
    extreme = values[-1 if end == "highest" else 0]
    return [
        f"an outlier has stretched the prior: {quoted(target.label)} reaches {extreme:.6g} at "
        f"{found.where(end)}, while nearly all of it lies between {bulk_low:.6g} and "
        f"{bulk_high:.6g}; check that value, or transform the target"
    ]


def _codes_above(values: Numbers, counts: np.ndarray, looks_coded: np.ndarray) -> int:
    """How many of the greatest of these distinct values stand apart as codes would."""
    for codes in range(min(5, len(values) - 3), 0, -1):
        rest, apart = values[:-codes], values[-codes:]
        gap, spread = apart[0] - rest[-1], rest[-1] - rest[looks_coded[:-codes].argmin()]
        if counts[-codes:].sum() < 2 or 0 in apart:  # a heap at zero is common, and real
            continue
        if looks_coded[-codes:].all():
            # Among incomes, -9 is near, but alone in its sign and with nothing in between.
            other_sign = rest[-1] <= 0 < apart[0] - 1 and len(rest) > _FEWEST_VALUES
            if gap >= spread or other_sign:
                return codes
        if gap > _STRETCH * spread and counts[-codes:].min() > 1:
            return codes
    return 0


def _rows_with(found: Findings, values: Numbers) -> str:
    count, places = found.rows_with(values, _NAMED_ROWS)
    file = places[0].rpartition(", ")[0] + ", "
    places[1:] = [place.removeprefix(file) for place in places[1:]]
    return f"{counted(count, 'row')} ({joined(places)}{', ...' * (count > len(places))})"
