"""Properties that hold for any sizes and seeds. The examples are the same in every run."""

import pickle
import re
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from helpers import mixed_table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from quick_fits import METHODS, quick_fit
from scipy.stats import chisquare

import lisampi
from lisampi.parallel import dealing
from lisampi.parallel.comm import Comm
from lisampi.parallel.dealing import Deal
from lisampi.parallel.placement import TEAM_MEMBER_ROWS, Placement
from lisampi.prediction import draw_sums, predictor
from lisampi.spec.forests import SET_MARK, Forests
from lisampi.spec.options import FitOptions
from lisampi.spec.schema import Feature, Schema, Target
from lisampi.spec.specification import Scale, Specification
from lisampi.spec.tiers import tiers_of
from lisampi.store import Store, forest_arrays, writer, writing_store
from lisampi.store.checked_file import CheckedFile

PREDICTOR_SOURCE = Path(__file__).parents[2] / "ext" / "predictor.pyx"
SEEDS = st.integers(0, 2**64 - 1)


def examples(count):
    untimed = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
    return settings(max_examples=count, derandomize=True, database=None, **untimed)


@st.composite
def deals(draw):
    shards = draw(st.integers(1, 40))
    return Deal(draw(st.integers(shards, 500)), shards, draw(SEEDS))


@examples(50)
@given(deals(), st.integers(0, 500))
def test_each_hand_gives_each_shard_one_row_whatever_follows(deal, more):
    shard = deal.shard_of(np.arange(deal.rows))
    assert tuple(np.bincount(shard, minlength=deal.shards)) == deal.shard_rows()
    for hand in np.split(shard, range(deal.shards, deal.rows, deal.shards)):
        assert len(set(hand)) == len(hand)
    some = np.random.default_rng(more).integers(deal.rows, size=20)
    longer = Deal(deal.rows + more, deal.shards, deal.seed)
    assert np.array_equal(longer.shard_of(some), shard[some])


def test_hands_are_dealt_in_random_order():
    def evenness(shard):
        """The p-value of all 24 orders of four shards being equally common."""
        orders = np.unique(shard.reshape(-1, 4), axis=0, return_counts=True)[1]
        return chisquare(np.pad(orders, (0, 24 - len(orders)))).pvalue

    rows = np.arange(20_000)
    first, second = (Deal(len(rows), 4, seed).shard_of(rows) for seed in (0, 1))
    assert evenness(first) > 1e-3 and abs((first == second).mean() - 0.25) < 0.02
    assert evenness((rows + first[rows // 4 * 4]) % 4) < 1e-9  # the control: a random rotation


@examples(50)
@given(deals(), st.lists(st.integers(0, 500), max_size=6), st.integers(1, 5000))
def test_scattering_follows_the_deal_however_the_rows_arrive(deal, cuts, scatter_bytes):
    rows = np.arange(deal.rows)
    blocks = np.split(rows.view(np.uint8).reshape(deal.rows, 8), sorted(cuts))
    shards = [np.full(size, -1) for size in deal.shard_rows()]
    placement = Placement(deal.shard_rows(), chains=2, ranks=1)
    with mock.patch.object(dealing, "SCATTER_BYTES", scatter_bytes):
        for run, data in dealing.scatter_rows(Comm(), deal, placement, blocks, 8):
            shards[run.shard][run.start : run.stop] = data.view(rows.dtype)[:, 0]
    for shard, received in enumerate(shards):
        assert np.array_equal(received, rows[deal.shard_of(rows) == shard])


@examples(100)
@given(
    st.lists(st.integers(1, 10**6), min_size=1, max_size=9), st.integers(1, 5), st.integers(1, 99)
)
def test_the_ranks_cover_each_row_of_each_task_once(shard_rows, chains, ranks):
    placement = Placement(tuple(shard_rows), chains, ranks)
    assignments = placement.assignments()
    for task in range(placement.tasks):
        team = [member for member in assignments if task in member.tasks]
        shares = [s for member in team for s in member.shares if s.shard == task // chains]
        ends = [0, *(share.stop for share in shares)]
        assert ends == [*(share.start for share in shares), shard_rows[task // chains]]
        assert {member.team_size for member in team} == {len(team)}
        assert len(team) == 1 or min(share.rows for share in shares) >= TEAM_MEMBER_ROWS
    loads = [len(member.tasks) for member in assignments]
    assert max(loads) - min(loads) <= 1


def random_forest(rng, trees, features):
    leaves = rng.choice([1, 1, 2, 3, 17, 255], trees, p=[0.2, 0.2, 0.2, 0.3, 0.08, 0.02])
    right = np.concatenate([np.arange(1, count) for count in leaves])  # each tree is a chain
    is_set, size = rng.random(len(right)) < 0.3, rng.integers(1, 33, len(right))
    feature, low = rng.integers(features, size=len(right)), np.where(is_set, SET_MARK, 1)
    return Forests(
        leaves.astype(np.uint8),
        rng.integers(-(2**31), 2**31, leaves.sum(), np.int32),
        np.column_stack([feature, 0 * right, right - 1, right, low, size]).astype(np.uint8),
        rng.integers(0, 256, size[is_set].sum(), np.uint8),
    )


@st.composite
def descriptions(draw):
    names = draw(st.lists(st.text(max_size=5), min_size=3, max_size=3, unique=True))
    finite = st.floats(allow_nan=False, allow_infinity=False)
    cuts = tuple(sorted(draw(st.sets(finite, max_size=4))))
    levels = tuple(draw(st.lists(st.text(max_size=5), min_size=1, max_size=4, unique=True)))
    features = (
        Feature(names[0], False, len(cuts) + 1, True, cuts=cuts),
        Feature(names[1], True, len(levels), False, levels=levels),
    )
    method = draw(st.sampled_from(["modlisa", "lisa", "cmc"]))
    sizes = {name: draw(st.integers(1, 3)) for name in ("shards", "trees", "chains", "draws")}
    scale = Scale(draw(st.floats(-1e140, 1e140)), draw(st.floats(1e-100, 1e100)), 0.0, 1.0)
    schema = Schema(features, Target(names[2], draw(st.booleans()), None))
    options = FitOptions(method=method, seed=draw(SEEDS), **sizes)
    return Specification(options, schema, "continuous", scale, 100, tiers_of(options))


@examples(25)
@given(descriptions(), SEEDS, st.integers(1, 500), st.integers(64, 500))
def test_a_store_gives_back_what_was_written(
    tmp_path_factory, description, seed, piece_bytes, chunk_bytes
):
    rng, options = np.random.default_rng(seed), description.options
    forests = [random_forest(rng, options.trees, 2) for _ in range(options.tasks * options.draws)]
    sigma2 = rng.uniform(1, 2, (options.shard_count, options.chains, options.draws))
    chosen = rng.random(sigma2.shape) < 0.7
    folder = tmp_path_factory.mktemp("store")
    with (
        mock.patch.object(writer, "CHUNK_BYTES", chunk_bytes),
        writing_store(folder / "model.h5", folder, description) as output,
    ):
        output.write_description(description)
        output.write_tier(
            0,
            forests,
            leaves=sum(len(forest.values) for forest in forests),
            set_bytes=sum(len(forest.sets) for forest in forests),
        )
        rows, moves = (
            Deal(100, options.shard_count, 0).shard_rows(),
            np.zeros((*sigma2.shape[:2], 9)),
        )
        output.write_shards(rows, sigma2, sigma2 / sigma2.sum(axis=0), moves)
        output.write_sigma2(sigma2[0])

    file = CheckedFile.open(folder / "model.h5")
    store = Store(file, Specification.from_json(file.json("description")))
    with mock.patch.object(forest_arrays, "PIECE_BYTES", piece_bytes):
        pieces = list(store.pieces(chosen))
    assert store.spec == description
    assert np.array_equal(store.shard_sigma2, sigma2)
    places = [[piece.shard, piece.chain, draw] for piece in pieces for draw in piece.draws]
    assert places == np.argwhere(chosen).tolist()
    for piece in pieces:
        first = (piece.shard * options.chains + piece.chain) * options.draws
        expected = Forests.join([forests[first + draw] for draw in piece.draws])
        assert all(map(np.array_equal, piece.forests, expected))


BLOCK_ROWS = int(re.search(r"BLOCK_ROWS = (\d+)", PREDICTOR_SOURCE.read_text("utf-8"))[1])
MANY_ROWS = 2 * BLOCK_ROWS + 77


@cache
def model_and_rows(kind, draws):
    X = mixed_table(MANY_ROWS)
    y = X.pop("y") > 4 if kind == "binary" else X.pop("y")
    method = kind.replace("binary", "modlisa")
    return quick_fit(X[:200], y[:200], method, trees=5, burn=30, draws=draws), X


@examples(15)
@given(
    kind=st.sampled_from([*METHODS, "binary"]),
    draws=st.sampled_from([1, 3, 17, 70]),
    rows=st.lists(st.integers(0, MANY_ROWS - 1), max_size=70),
    level=st.floats(0.01, 0.999),
    threads=st.integers(1, 4),
    batch_bytes=st.sampled_from([1 << 18, 1 << 20, 1 << 26]),
)
def test_a_rows_prediction_is_independent_of_its_batch(
    tmp_path_factory, kind, draws, rows, level, threads, batch_bytes
):
    model, X = model_and_rows(kind, draws)
    with mock.patch.object(draw_sums, "add_forests", wraps=draw_sums.add_forests) as compiled:
        expected = np.array([*model.intervals(X, level).values()])
    widest = max(call.args[-1].shape[-1] for call in compiled.call_args_list)
    assert widest > 2 * BLOCK_ROWS, "one call must cross the compiled code's blocks of rows"

    pickle.loads(pickle.dumps(model)).save(path := tmp_path_factory.mktemp("batch") / "model.h5")
    copy = lisampi.load(path, threads=threads)
    edges = [BLOCK_ROWS - 1, BLOCK_ROWS, 2 * BLOCK_ROWS, MANY_ROWS - 1]
    with mock.patch.object(predictor, "BATCH_BYTES", batch_bytes):
        for some in ([*rows, *edges], rows[:1], [*rows, *reversed(range(MANY_ROWS))]):
            found = np.array([*copy.intervals(X.iloc[some], level).values()])
            assert found.tobytes() == expected[:, some].tobytes()
