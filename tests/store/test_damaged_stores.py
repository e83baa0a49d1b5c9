"""A store is untrusted: whatever it holds, the outcome is a clear error or a finite result."""

import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import store_damage
from helpers import cli, command, python

import lisampi
from lisampi.store.arrays import ARRAYS, FOREST_ARRAYS, FORMAT_VERSION
from lisampi.store.checked_file import CheckedFile

VALUES = "forests/values"


@pytest.fixture(scope="module")
def sound_stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    store_damage.write_sound_stores(folder)
    return folder


@pytest.fixture
def original(sound_stores):
    return sound_stores / "sound0.h5"


@pytest.fixture
def path(original, tmp_path):
    """A copy to damage."""
    return Path(shutil.copy(original, tmp_path / "model.h5"))


def assert_refused(path, cause):
    with pytest.raises(lisampi.LisampiError, match=cause) as caught:
        lisampi.load(path).predict(store_damage.table()[0])
    assert str(path) in str(caught.value) and "\n" not in str(caught.value)


def edit_json(path, name, change):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = np.bytes_(change(file.attrs[name].decode()))


def damage_at_random(folder, kind, seeds):
    run = python(store_damage.__file__, folder, kind, seeds.start, seeds.stop, timeout=850)
    outcomes = json.loads(run.stdout)
    # Were all refused at the door, the checks behind it would go untried.
    assert outcomes["refused"] and outcomes["finite"] and sum(outcomes.values()) == len(seeds)


@pytest.mark.parametrize("kind", store_damage.KINDS)
def test_dozens_of_damaged_stores(sound_stores, kind):
    damage_at_random(sound_stores, kind, range(40))


@pytest.mark.slow
@pytest.mark.parametrize("kind", store_damage.KINDS)
def test_thousands_of_damaged_stores(sound_stores, kind):
    damage_at_random(sound_stores, kind, range(40, 640 if kind == "values" else 340))


def test_the_sound_stores_are_sound_and_reach_the_path_for_large_trees(sound_stores):
    X, most_leaves, groups = store_damage.table()[0], 0, set()
    for path in sound_stores.glob("sound*.h5"):
        assert store_damage.use(path, X) == "finite"
        with h5py.File(path) as file:
            most_leaves = max(most_leaves, file["forests/leaves"][...].max())
            groups |= set(file)
    assert most_leaves > 16 and groups >= {"tiers", "noise"}


def test_the_trial_notices_a_missing_check(path, monkeypatch):
    with h5py.File(path, "r+") as file:
        file["shards/weights"][:, 0, 0] = np.nan
    assert store_damage.use(path, store_damage.table()[0]) == "refused"
    monkeypatch.setattr(CheckedFile, "read", lambda file, *which: file.array(*which[:3])[...])
    monkeypatch.setattr(np, "allclose", lambda *_: True)
    with pytest.raises(AssertionError, match="not finite"):
        store_damage.use(path, store_damage.table()[0])


@pytest.mark.parametrize("name", ["forests", "shards", "posterior", VALUES, "posterior/sigma2"])
@pytest.mark.parametrize("soft", [False, True])
def test_links_are_not_followed(path, original, name, soft):
    """Each link leads to sound data, so following it would succeed."""
    with h5py.File(path, "r+") as file:
        del file[name]
        file["outside"] = h5py.ExternalLink(original, "/")
        file[name] = (
            h5py.SoftLink(f"/outside/{name}") if soft else h5py.ExternalLink(original, name)
        )
    assert_refused(path, "missing or a link")


def test_external_storage_is_not_read(path):
    with h5py.File(path, "r+") as file:
        values = file.pop(VALUES)[...]
        values.tofile(raw := path.with_name("raw"))
        file.create_dataset(VALUES, values.shape, "<i4", external=[(raw, 0, values.nbytes)])
    assert_refused(path, "not an array held in this file")


def test_virtual_storage_is_not_read(path, original):
    with h5py.File(path, "r+") as file:
        shape = file.pop(VALUES).shape
        view = h5py.VirtualLayout(shape, "<i4")
        view[:] = h5py.VirtualSource(original, VALUES, shape)
        file.create_virtual_dataset(VALUES, view)
    assert_refused(path, "not an array held in this file")


@pytest.mark.parametrize(
    "filters",
    [
        {"compression": "gzip"},
        {"compression": "lzf", "fletcher32": True},
        {"shuffle": True},
        {"compression": 40_000, "allow_unknown_filter": True},
    ],
)
def test_filters_are_not_run(path, filters):
    with h5py.File(path, "r+") as file:
        file.create_dataset(VALUES, file.pop(VALUES).shape, "<i4", **filters)
    assert_refused(path, "compressed")


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        ({"shape": (2**50,), "chunks": (1024,)}, "claims more than the file holds"),
        ({"shape": (100,), "chunks": (2**28,), "maxshape": (None,)}, "chunks"),
        ({"shape": (100,), "chunks": (10,)}, "chunks that are missing"),
    ],
)
def test_what_a_header_merely_claims_is_not_allocated(path, claim, cause):
    with h5py.File(path, "r+") as file:
        del file[VALUES]
        file.create_dataset(VALUES, dtype="<i4", **claim)
    assert_refused(path, cause)


def test_huge_options_with_arrays_to_match_are_not_allocated(path):
    edit_json(path, "description", lambda text: text.replace('"draws": 4,', '"draws": 50000,'))
    edit_json(path, "description", lambda text: text.replace('"trees": 4,', '"trees": 10000,'))
    with h5py.File(path, "r+") as file:
        del file["forests/leaves"]
        file.create_dataset("forests/leaves", (2 * 2 * 50_000 * 10_000,), "u1", chunks=True)
    assert_refused(path, "claims more than the file holds")


@pytest.mark.parametrize(("length", "skip_checksum"), [(1, 0), (8, 1)])
@pytest.mark.slow
def test_a_short_chunk_never_reaches_hdf5(path, train_csv, length, skip_checksum):
    with h5py.File(path, "r+") as file:
        file[VALUES].id.write_direct_chunk((0,), bytes(length), filter_mask=skip_checksum)
    assert "wrong size" in cli("predict", path, train_csv, "-o", "-", status=1).stderr


@pytest.mark.parametrize(
    "name",
    [name for name in ARRAYS if name.startswith("shards/") or name == "posterior/sigma2"]
    + [f"forests/{name}" for name in (*FOREST_ARRAYS, "offsets")],
)
def test_one_flipped_bit_in_an_array_is_noticed(path, name):
    with h5py.File(path) as file:
        start = file[name].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[start] ^= 1
    path.write_bytes(data)
    assert_refused(path, "damaged")


def test_a_flipped_bit_in_the_background_is_noticed_when_it_is_needed(path):
    with h5py.File(path) as file:
        start = file["background/bins"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[start] ^= 1
    path.write_bytes(data)
    with pytest.raises(lisampi.LisampiError, match="damaged"):
        lisampi.load(path).shapley(store_damage.table()[0])


@pytest.mark.parametrize("share", [0, 0.0001, 0.002, 0.1, 0.5, 0.9999])
def test_a_cut_off_store(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    assert_refused(path, "cut off")


def test_files_that_are_no_store(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]
    assert_refused(path, "an HDF5 file but not a lisampi store")
    path.write_bytes(pickle.dumps({"x": 1}))
    assert_refused(path, "not an HDF5 file")
    assert_refused(path.parent, "not a file")
    assert_refused(path.with_name("absent.h5"), "No such file")


@pytest.mark.parametrize(
    ("version", "cause"),
    [
        (FORMAT_VERSION + 1, f"newer format version {FORMAT_VERSION + 1}.*upgrade"),
        (0, "damaged"),
        ("1", "damaged"),
        ([1, 1], "damaged"),
    ],
)
def test_other_format_versions(path, version, cause):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = version
    assert_refused(path, cause)


@pytest.mark.parametrize("name", ["description", "findings"])
@pytest.mark.parametrize(
    "text", ["{", "null", "[]", '"x"', "{}", "NaN", "9" * 9000, "[" * 30_000, b"\xff\xfe"], ids=len
)
def test_hostile_json(path, name, text):
    edit_json(path, name, lambda _: text)
    assert_refused(path, "damaged")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("findings", ', "warnings": [', ', "diagnostics": {"x": 1e999}, "warnings": ['),
        ("findings", '"warnings": ["', '"warnings": ["\\ud800'),
        ("description", '}, "rows"', ', "center": 1.7e308}, "rows"'),
        ("description", '}, "rows"', ', "unit": 1e144}, "rows"'),
        ("description", '"rows": 300', '"rows": 301'),
    ],
)
def test_json_that_would_give_infinite_or_unprintable_results(path, name, old, new):
    edit_json(path, name, lambda text: text.replace(old, new))
    assert_refused(path, "damaged")


def test_a_command_says_it_in_one_line_and_writes_nothing(path):
    with h5py.File(path, "r+") as file:
        file["forests/splits"][-1, 1] = 255  # a feature that the table lacks
    store_damage.table()[0].to_csv(table := path.with_name("new.csv"), index=False)
    output = path.with_name("out.csv")
    [line] = command("predict", path, table, "-o", output, status=1).stderr.splitlines()
    assert "impossible split" in line and not output.exists()
