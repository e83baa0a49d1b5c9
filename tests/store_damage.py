"""Damages stores at random, and uses each: `python store_damage.py FOLDER KIND FIRST LAST`.

This is a process of its own, so that a crash or a hang fails one test and names its seed.
"""

import faulthandler
import io
import json
import sys
import warnings
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
from helpers import mixed_table

import lisampi
from lisampi.diagnostics.summary import summary_lines
from lisampi.store.arrays import ARRAYS, FOREST_ARRAYS, PARTITION_ARRAYS

HANG_SECONDS = 60
# fmt: off
ODD_FLOATS = [0, -1, 1, np.nan, np.inf, -np.inf, 1e308, -1e308, 1e299, 1e144, 5e-324]
ODD_JSON = [
    None, True, -1, 0, 1, 2, 255, 256, 2**31, 2**64, 10**400, 0.5, 1e-320, 1e144, 1e299, -1.7e308,
    1.7e308, "1e999", "", "x", "nan", "\ud800", "cmc", "lisa", [], {}, [[]], ["a", "b"], {"a": 1},
]
# fmt: on


def table():
    X = mixed_table(300)
    X["town"] = [f"t{row % 70}" for row in range(len(X))]
    return X, X.pop("y")


def write_sound_stores(folder):
    """Every method and outcome, regions, long level sets, and trees from stumps to very deep."""
    X, y = table()
    fits = [
        (y, {"shards": 2}),
        (np.sin(40 * X["size"]), {"method": "full", "trees": 2, "beta": 0.3, "burn": 3000}),
        (y, {"method": "cmc", "shards": 2}),
        (y, {"method": "lisa", "shards": 2}),
        (y > y.median(), {"shards": 2}),
        (y + np.resize([-30, 30], len(y)) * (X["size"] > 0.7), {"shards": 2, "regions": [2, 5]}),
    ]
    for index, (target, options) in enumerate(fits):
        options = {"method": "modlisa", "trees": 4, "chains": 2, "burn": 50, "draws": 4} | options
        lisampi.fit(X, target, **options).save(folder / f"sound{index}.h5")


def pick(rng, items):
    return items[rng.integers(len(items))]


def arrays_in(file):
    """The paths of those that lisampi reads, in every tier."""
    file.visit((paths := []).append)
    names = {*FOREST_ARRAYS, *PARTITION_ARRAYS, "offsets"}
    return [path for path in paths if path in ARRAYS or path.rpartition("/")[2] in names]


def damage_values(file, rng):
    paths = arrays_in(file)
    array = file[pick(rng, paths + [path for path in paths if path not in ARRAYS] * 2)]
    values = array[...]
    flat = values.reshape(-1)
    for place in rng.integers(len(flat), size=pick(rng, [1, 1, 1, 2, 20])) if len(flat) else ():
        if values.dtype.kind == "f":
            flat[place] = pick(rng, ODD_FLOATS)
            continue
        low, high = np.iinfo(values.dtype).min, np.iinfo(values.dtype).max
        old, other = int(flat[place]), rng.integers(len(flat))
        new = pick(rng, [0, 1, old - 1, old + 1, low, high, high - 1, rng.integers(low, high)])
        flat[place] = min(max(new, low), high)
        if rng.random() < 0.3:  # keep the total, so that the simplest checks pass
            flat[other] = min(max(int(flat[other]) + old - int(flat[place]), low), high)
    array[...] = values


def damage_shape(file, rng):
    path = pick(rng, arrays_in(file))
    old = file.pop(path)[...]
    changes = [
        lambda: old[:-1],
        lambda: old[:0],
        lambda: old[..., :-1],
        lambda: old[::-1],
        lambda: old.T,
        lambda: old[None],
        lambda: old.sum(),
        lambda: np.concatenate([old, old[:1]]),
        lambda: old.astype(pick(rng, ["i1", "<u8", ">i4", ">f8", "f4", "S4", "c16", bool])),
        lambda: h5py.Empty(old.dtype),
        lambda: old.dtype,
    ]
    file[path] = pick(rng, changes)()


def damage_chunk(file, rng):
    """A chunk that is shorter or longer than its array's header says."""
    array = file[pick(rng, [path for path in arrays_in(file) if file[path].chunks])]
    corner = (0,) * array.ndim
    stored = array.id.read_direct_chunk(corner)[1]
    length = pick(rng, [1, 3, 4, len(stored) // 2, len(stored) - 4, len(stored) + 9])
    array.id.write_direct_chunk(corner, (stored * 3)[:length], filter_mask=pick(rng, [0, 1]))


def damage_json(file, rng):
    name = pick(rng, ["description", "findings"])
    parent = root = json.loads(file.attrs[name])
    while True:
        key = pick(rng, list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (isinstance(parent[key], dict | list) and parent[key]) or rng.random() < 0.15:
            break
        parent = parent[key]
    if rng.random() < 0.1:
        del parent[key]
    else:
        parent[key] = pick(rng, ODD_JSON)
    file.attrs[name] = np.bytes_(json.dumps(root).replace('"1e999"', "1e999"))


def rewritten(sound, rng, changes):
    """Through HDF5, so that every checksum passes."""
    buffer = io.BytesIO(sound)
    with h5py.File(buffer, "r+") as file, np.errstate(all="ignore"):
        pick(rng, changes)(file, rng)
    return buffer.getvalue()


def damage_bytes(sound, rng):
    data = np.frombuffer(sound, np.uint8).copy()
    used = np.flatnonzero(data)
    for place in rng.choice(used if rng.random() < 0.8 else len(data), pick(rng, [1, 1, 3, 30])):
        if rng.random() < 0.8:
            data[place] ^= 1 << rng.integers(8)
        else:
            data[place : place + pick(rng, [4, 8, 512])] = pick(rng, [0, 255])
    return data[: rng.integers(len(data)) if rng.random() < 0.05 else None].tobytes()


KINDS = {
    "values": lambda sound, rng: rewritten(sound, rng, [damage_values]),
    "shapes": lambda sound, rng: rewritten(sound, rng, [damage_shape, damage_shape, damage_chunk]),
    "json": lambda sound, rng: rewritten(sound, rng, [damage_json]),
    "bytes": damage_bytes,
}


def use(path, X):
    """Anything but a LisampiError or finite results is a fault, and raises."""
    try:
        model = lisampi.load(path, threads=1)
        summary = model.summary()
    except lisampi.LisampiError:
        return "refused"
    json.dumps(summary, allow_nan=False)
    "\n".join(summary_lines(summary, summary["target"])).encode()
    try:
        results = [model.predict(X), *model.intervals(X).values()]
    except lisampi.LisampiError:
        return "refused"
    assert np.isfinite(results).all(), "a result is not finite"
    return "finite"


def main(folder, kind, first, last):
    warnings.simplefilter("ignore", lisampi.LisampiWarning)
    sound = [path.read_bytes() for path in sorted(Path(folder).glob("sound*.h5"))]
    X, path, outcomes = table()[0][:70], Path(folder) / f"{kind}-{first}.h5", Counter()
    faulthandler.enable()
    for seed in range(int(first), int(last)):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        print(f"seed {seed}", file=sys.stderr, flush=True)
        rng = np.random.default_rng(seed)
        path.write_bytes(KINDS[kind](pick(rng, sound), rng))
        outcomes[use(path, X)] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
