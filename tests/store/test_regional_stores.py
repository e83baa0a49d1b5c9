"""The groups tiers/ and noise/: other programs can read them, and damage to them is refused."""

import io
import json

import h5py
import numpy as np
import pytest
from regional_fits import brief_fit, table

import lisampi

X = table(rows=60, seed=1)[0]
GROUPS = ["tiers/1", "tiers/3", "noise"]  # the second stage's forest for all rows, and 7 regions
FOREST_ARRAYS = ["leaves", "values", "splits", "sets", "offsets"]
PARTITION_ARRAYS = ["tiers/3/parents", "tiers/3/features", "tiers/3/staying"]
ARRAYS = [f"{group}/{name}" for group in GROUPS for name in FOREST_ARRAYS] + PARTITION_ARRAYS


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("regional") / "model.h5"
    brief_fit(*table(), shards=2, trees=30).save(path)
    return path


@pytest.fixture
def outcome_of(sound, tmp_path):
    """Changes a copy through HDF5, so that every checksum passes, and uses it."""

    def change_and_use(change):
        buffer = io.BytesIO(sound.read_bytes())
        with h5py.File(buffer, "r+") as file:
            change(file)
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        path.write_bytes(buffer.getvalue())
        try:
            model = lisampi.load(path, threads=1)
            json.dumps(model.summary(), allow_nan=False)
            results = list(model.intervals(X).values())
        except lisampi.LisampiError as error:
            return "refused" if "damaged" in str(error) else str(error)
        return "finite" if np.isfinite(results).all() else "not finite"

    return change_and_use


def setting_cell(path, place, value):
    return lambda file: file[path].__setitem__(place, value)


def replacing_array(path, change):
    return lambda file: file.__setitem__(path, change(file.pop(path)[...]))


def setting_json(attribute, *keys, to):
    def change(file):
        parent = root = json.loads(file.attrs[attribute])
        for key in keys[:-1]:
            parent = parent[key]
        parent[keys[-1]] = to
        file.attrs[attribute] = np.bytes_(json.dumps(root))

    return change


def test_a_copy_without_damage_is_used(outcome_of):
    assert outcome_of(replacing_array("tiers/3/values", np.copy)) == "finite"


@pytest.mark.parametrize("path", ["tiers", "tiers/2", "noise", *PARTITION_ARRAYS, "noise/sets"])
def test_a_missing_part(outcome_of, path):
    assert outcome_of(lambda file: file.pop(path)) == "refused"


@pytest.mark.slow
@pytest.mark.parametrize("path", ARRAYS)
def test_another_shape_or_type(outcome_of, path):
    for change in (lambda old: old[:-1], lambda old: old[None], lambda old: old.astype("f4")):
        assert outcome_of(replacing_array(path, change)) == "refused"


IMPOSSIBLE = {
    "a cut of a region that comes later": setting_cell("tiers/3/parents", (1, 2), 3),
    "a cut of a negative region": setting_cell("tiers/3/parents", (0, 0), -1),
    "a cut on a feature too many": setting_cell("tiers/3/features", (1, 5), 4),
    "a cut on a negative feature": setting_cell("tiers/2/features", (0, 1), -1),
    "a regional tree of no leaves": setting_cell("tiers/3/leaves", -1, 0),
    "a regional split on a feature too many": setting_cell("tiers/3/splits", (-1, 0), 4),
    "a regional split of a leaf too many": setting_cell("tiers/3/splits", (0, 3), 200),
    "a regional offset past the end": setting_cell("tiers/3/offsets", (5, 1), 2**40),
    "a noise tree of more leaves": setting_cell("noise/leaves", 0, 255),
    "a noise split on a feature too many": setting_cell("noise/splits", (0, 0), 5),
    "more regions": setting_json("description", "tiers", 3, "regions", to=8),
    "no regions": setting_json("description", "tiers", 3, "regions", to=0),
    "fewer trees": setting_json("description", "tiers", 3, "trees", to=1),
    "options without regions": setting_json("description", "options", "regions", to=[]),
    "options with other regions": setting_json("description", "options", "regions", to=[3, 8]),
    "options with more tiers": setting_json("description", "options", "regions", to=[2, 2, 3, 7]),
    "unsettled regions": setting_json("description", "options", "regions", to="auto"),
    "negative noise": setting_json("findings", "noise_forest", "level", to=-1),
    "fewer noise draws": setting_json("findings", "noise_forest", "draws", to=1),
    "no noise features": setting_json("findings", "noise_forest", "features", to=[]),
    "a noise feature too many": setting_json("findings", "noise_forest", "features", 0, to=4),
    "levels of a feature too many": setting_json("findings", "level_variances", to={"4": 1.0}),
}


@pytest.mark.parametrize("damage", IMPOSSIBLE)
def test_impossible_contents(outcome_of, damage):
    assert outcome_of(IMPOSSIBLE[damage]) == "refused"


def extreme_noise(level, leaf):
    def change(file):
        setting_json("findings", "noise_forest", "level", to=level)(file)
        file["noise/values"][...] = leaf

    return change


EXTREME = {
    "the most noise": extreme_noise(1e300, 2**24),
    "the least noise": extreme_noise(0, -(2**24)),
    "the largest leaves": setting_cell("tiers/3/values", ..., 2**31 - 1),
    "every row leaves every region": setting_cell("tiers/3/staying", ..., 0),
    "unsorted cuts": setting_json("findings", "noise_forest", "prediction_cuts", to=[9, -9, 0]),
}


@pytest.mark.parametrize("damage", EXTREME)
def test_extreme_contents(outcome_of, damage):
    assert outcome_of(EXTREME[damage]) in ("refused", "finite")


@pytest.mark.slow
def test_xarray_opens_every_group(sound):
    import xarray

    with xarray.open_datatree(sound, engine="h5netcdf") as tree, h5py.File(sound) as file:
        for path in ARRAYS:
            np.testing.assert_array_equal(tree[path], file[path])
        assert tree["tiers/3/staying"].dims == ("chain", "cut", "bin_byte")
