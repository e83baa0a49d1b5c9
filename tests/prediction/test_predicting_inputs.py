"""Awkward new rows get the right prediction, or an error that names the cause."""

import io
import pickle
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import command, mixed_table, python
from quick_fits import METHODS, quick_fit

import lisampi


@pytest.fixture(scope="module")
def new():
    return mixed_table(300, seed=1)


def fitted(method):
    X = mixed_table(400)
    y = X.pop("y")
    return quick_fit(X, y > 4, "modlisa") if method == "binary" else quick_fit(X, y, method)


@pytest.fixture(scope="module")
def model():
    return fitted("modlisa")


@pytest.fixture(scope="module", params=[*METHODS, "binary"])
def any_model(request):
    return fitted(request.param)


def results(model, X):
    """(rows, every column and then every draw)"""
    return np.column_stack([model.predict(X), *model.intervals(X).values(), model.draws(X).T])


def test_columns_are_matched_by_name(model, new):
    expected = results(model, new)
    for table in (new[new.columns[::-1]], new.drop(columns="y"), new.assign(extra="word")):
        assert np.array_equal(results(model, table), expected)
    swapped = new.rename(columns={"size": "gappy", "gappy": "size"})
    assert not np.array_equal(results(model, swapped), expected)


def test_a_missing_feature_is_named(model, new):
    with pytest.raises(lisampi.LisampiError, match=r"lacks the model's feature.*colour"):
        model.predict(new.drop(columns="colour"))
    with pytest.raises(lisampi.LisampiError, match="3 unnamed columns, but the model expects 4"):
        model.predict(np.zeros((2, 3)))


def test_each_row_is_the_same_in_any_batch(any_model, new):
    expected = results(any_model, new)
    assert np.isfinite(expected).all()
    one_level, all_missing = new["colour"] == "pink", new["gappy"].isna()
    shuffled = np.random.default_rng(0).permutation(len(new))
    for rows in ([], [5], [5, 5], *map(np.flatnonzero, [one_level, all_missing]), shuffled):
        assert np.array_equal(results(any_model, new.iloc[rows]), expected[rows])


def test_the_order_of_categories_does_not_matter(model, new):
    coded = new.astype({"colour": pd.CategoricalDtype(["unused", *new["colour"].unique()])})
    assert np.array_equal(results(model, coded), results(model, new))


def test_an_unseen_level_is_taken_as_missing_with_wider_intervals(any_model, new):
    with pytest.warns(lisampi.LisampiWarning, match=r"never seen.*: 7 rows of 'colour'.*'teal'"):
        found = results(any_model, new[:7].assign(colour="teal"))
    assert np.isfinite(found).all()
    unseen, missing = new[:7].assign(colour="teal"), new[:7].assign(colour=None)
    assert np.array_equal(any_model.draws(unseen), any_model.draws(missing))
    assert np.array_equal(any_model.predict(unseen), any_model.predict(missing))
    wide, narrow = any_model.intervals(unseen), any_model.intervals(missing)
    assert np.array_equal(wide["mean"], narrow["mean"])
    assert (wide["upper"] - wide["lower"] > narrow["upper"] - narrow["lower"]).all()


def test_an_unseen_gap_is_taken_as_the_median(any_model, new):
    with pytest.warns(lisampi.LisampiWarning, match="training median: 7 rows of 'step'"):
        found = results(any_model, new[:7].assign(step=np.nan))
    assert np.array_equal(found, results(any_model, new[:7].assign(step=1)))


def test_familiar_rows_give_no_warning(model, new):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(model.predict(new)) == len(new)


@pytest.mark.parametrize("far", [2, 1e308, np.inf])
def test_beyond_the_training_range_is_like_its_edge(model, new, far):
    for edge, beyond in ((1, far), (0, -far)):
        assert np.array_equal(*(results(model, new[:9].assign(size=x)) for x in (edge, beyond)))


@pytest.mark.slow
def test_a_new_process_needs_only_the_store(new, tmp_path):
    models = {method: fitted(method) for method in [*METHODS, "binary"]}
    for method, model in models.items():
        model.save(tmp_path / f"{method}.h5")
    (tmp_path / "rows").write_bytes(pickle.dumps(new.to_dict("list")))
    script = """
import lisampi, numpy, pathlib, pickle, sys
folder = pathlib.Path(sys.argv[1])
rows = pickle.loads((folder / "rows").read_bytes())
for path in folder.glob("*.h5"):
    numpy.save(path.with_suffix(".npy"), [*lisampi.load(path).intervals(rows).values()])
"""
    python("-c", script, tmp_path)
    for method, model in models.items():
        assert np.array_equal(np.load(tmp_path / f"{method}.npy"), [*model.intervals(new).values()])


@pytest.mark.slow
def test_the_command_keeps_rows_in_order_and_gives_none_for_none(model, new, tmp_path):
    model.save(store := tmp_path / "model.h5")
    for rows in (new.sample(frac=1, random_state=0), new[:0]):
        rows[rows.columns[::-1]].to_csv(table := tmp_path / "new.csv", index=False)
        text = command("predict", store, table, "-o", "-").stdout
        found, expected = pd.read_csv(io.StringIO(text)), pd.DataFrame(model.intervals(rows))
        assert list(found) == list(expected)
        np.testing.assert_allclose(found.to_numpy(float), expected, rtol=1e-12)


@pytest.mark.slow
def test_names_and_levels_stay_text(tmp_path):
    names, levels = ["<script>", "=1+1", "a/b"], ["</td>", "=2+2", "c/d", "@x", "../up"]
    table = pd.DataFrame({name: np.roll(levels * 8, i) for i, name in enumerate(names)})
    model = quick_fit(table, pd.Series(np.arange(40.0) % 5, name="/y"))
    assert list(model.summary()["importance"]) == names and model.summary()["target"] == "/y"
    model.save(store := tmp_path / "model.h5")
    table.to_csv(data := tmp_path / "data.csv", index=False)
    for suffix in ("csv", "parquet", "h5"):
        command("predict", store, data, "--keep", ",".join(names), "-o", tmp_path / f"out.{suffix}")

    text = pd.read_csv(tmp_path / "out.csv")
    assert "'=1+1" in text and "=1+1" not in text
    assert text["<script>"][:5].tolist() == ["</td>", "'=2+2", "c/d", "'@x", "../up"]
    assert pd.read_parquet(tmp_path / "out.parquet")[names].to_dict() == table.to_dict()
    with h5py.File(tmp_path / "out.h5") as file:
        assert all(isinstance(node, h5py.Dataset) for node in file.values())
        assert file["=1+1"].asstr()[:].tolist() == table["=1+1"].tolist()
    with h5py.File(store) as file:
        file.visit((paths := []).append)
    assert not [path for path in paths if any(word in path for word in names + levels)]
