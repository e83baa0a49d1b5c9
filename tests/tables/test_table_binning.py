"""Properties of cuts and bins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_samples import as_text, encode, opened, read

from lisampi._ext.binning import Sketch, bin_numbers
from lisampi.spec.schema import Schema
from lisampi.tables import wrap_arrays
from lisampi.tables.survey.cuts import numeric_feature

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
floats = st.lists(st.floats(), min_size=3, max_size=40)


@st.composite
def columns(draw):
    """Awkward floats, alone or among up to thousands of ordinary ones with ties."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    bulk = rng.standard_cauchy(draw(st.sampled_from([0, 250, 3000]))).round(draw(st.integers(0, 4)))
    return rng.permutation(np.concatenate([draw(floats), bulk]))


def binned(x):
    return read(wrap_arrays(x, np.arange(len(x))))


@quick
@given(floats, st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=254))
def test_the_kernel_agrees_with_numpy(values, cuts):
    values, cuts = np.array(values), np.unique(np.array(cuts, float))
    bins = np.empty(len(values), np.uint8)
    assert bin_numbers(values, cuts, 0, bins) == np.isnan(values).sum()
    assert np.array_equal(bins, np.where(np.isnan(values), 0, 1 + np.searchsorted(cuts, values)))


@quick
@given(columns(), st.sampled_from([1, 1e-320, 1e300]), st.booleans())
def test_a_long_column_is_binned_exactly_at_and_beside_each_cut(x, unit, with_extremes):
    with np.errstate(all="ignore"):
        x = x * unit
        usable = x[np.isfinite(x) & (with_extremes | (np.abs(x) < 10 * unit))]
        cuts = np.unique(usable[:254])
        near = [np.nextafter(cuts, -np.inf), cuts, np.nextafter(cuts, np.inf)]
    values = np.resize(np.concatenate([x, *near, [-np.inf, np.inf, np.nan]]), 5003)
    bins = np.empty(len(values), np.uint8)
    bin_numbers(values, cuts, 0, bins)
    assert np.array_equal(bins, np.where(np.isnan(values), 0, 1 + np.searchsorted(cuts, values)))


@quick
@given(columns())
def test_bins_keep_the_order_and_few_values_get_a_bin_each(x):
    found = binned(x)
    [feature], [bins] = found.schema.features, found.bins
    assert Schema.from_json(found.schema.to_json()) == found.schema
    assert np.array_equal(bins == 0, np.isnan(x))
    assert bins.max() <= feature.bins <= 255
    present = ~np.isnan(x)
    assert (np.diff(bins[present][np.argsort(x[present])].astype(int)) >= 0).all()
    finite = np.isfinite(x)
    if len(np.unique(x[finite])) <= 255:
        assert [feature.bin_value(bin) for bin in bins[finite]] == x[finite].tolist()
    if finite.any():
        positions = [feature.bin_position(bin) for bin in range(1, feature.bins + 1)]
        again = encode(found.schema, wrap_arrays(positions))[0]
        assert again.tolist() == [list(range(1, feature.bins + 1))]


@quick
@given(columns(), st.integers(1, 500))
def test_cuts_do_not_depend_on_blocks(x, step):
    whole, pieces = Sketch(64), Sketch(64)
    whole.add(x)
    for start in range(0, len(x), step):
        pieces.add(x[start : start + step])
    assert numeric_feature("x", whole) == numeric_feature("x", pieces)


@settings(quick, max_examples=20)
@given(floats)
def test_text_gives_the_same_bins_as_the_numbers(tmp_path_factory, values):
    text = as_text([[repr(value), i] for i, value in enumerate(values)], ["x1", "y"])
    assert read(opened(tmp_path_factory.mktemp("t"), text)) == binned(np.array(values))


@quick
@given(columns(), st.lists(st.integers(0, 2), max_size=5))
def test_a_rows_bin_does_not_depend_on_its_batch(x, rows):
    schema = binned(x[2:].tolist() * 3).schema
    together = encode(schema, wrap_arrays(x))[0]
    assert np.array_equal(encode(schema, wrap_arrays(x[rows]))[0], together[:, rows])


@pytest.mark.parametrize("order", ["sorted", "periodic"])
def test_the_sample_is_fair_to_ordered_columns(order):
    x = np.arange(1 << 20) / (1 << 20)
    x = x if order == "sorted" else x.reshape(1024, 1024).T.ravel()
    counts = np.bincount(binned(x).bins[0])
    assert counts.max() < 1.3 * len(x) / 192


def test_a_heavy_tail_gets_bins_of_its_own():
    x = np.random.default_rng(0).lognormal(size=50_000)
    [feature] = binned(x).schema.features
    assert feature.bins == 255
    assert sum(cut > np.quantile(x, 0.995) for cut in feature.cuts) > 30
    assert sum(cut < np.median(x) for cut in feature.cuts) >= 95
