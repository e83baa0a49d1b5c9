"""With regions too, the bits do not depend on how a fit is run, or on where it was interrupted."""

import json
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import pytest
import regional_jobs
from helpers import python
from regional_fits import BRIEF, KINDS, contents, differences, table
from regional_jobs import Job

from lisampi._ext.vector import supported_paths
from lisampi.parallel.comm import Comm
from lisampi.sampling.hidden_rows import Folds
from lisampi.store import Store

TEAMS = {"parallel.placement.TEAM_MEMBER_ROWS": 20}
LARGE_TABLE = TEAMS | {"sampling.stage.LARGE_TABLE_ROWS": 1}
SMALL_PIECES = {
    "sampling.journal.REORDERED_BYTES": 700,
    "sampling.second_stage.BROADCAST_BYTES": 1,
    "sampling.worker.OUTBOX_BYTES": 1,
    "sampling.worker.SLICE_NANOSECONDS": 1,
    "store.forest_arrays.PIECE_BYTES": 400,
    "prediction.forest_feed.CACHED_FOREST_BYTES": 0,
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """A job that has run on one rank and one thread, without a break."""

    @cache
    def finished(shards, outcome, **options):
        folder, (X, y) = tmp_path_factory.mktemp("plain"), table(outcome)
        X.assign(y=y).to_parquet(folder / "table.parquet")
        options = BRIEF | {"shards": shards, "moves": (1, 1, 1, 1)} | options
        job = Job(str(folder / "table.parquet"), str(folder / "model.h5"), options)
        job.run(Comm())
        return job

    return finished


class Variants:
    """Jobs that must give the stores of plain ones."""

    def __init__(self, folder):
        self.folder, self.pairs = folder, []

    def of(self, plain_job, **changes):
        job = replace(plain_job, output=str(self.folder / f"{len(self.pairs)}.h5"), **changes)
        self.pairs.append((job, plain_job))
        return job

    def check(self):
        for job, plain_job in self.pairs:
            assert differences(job.output, plain_job.output) == [], job


@pytest.fixture
def variants(tmp_path):
    return Variants(tmp_path)


def launch(mode, jobs, ranks=None):
    python(
        regional_jobs.__file__, mode, json.dumps(list(map(asdict, jobs))), ranks=ranks, timeout=900
    )


def moments(job):
    """In each stage; before, in, at the end of and after the hidden rows' window; among draws."""
    spec = Store.open(job.output).spec
    watched, burn = Folds.of(spec, spec.rows).watched, spec.options.burn
    assert watched.start > 1 and len(watched) > 1 and watched.stop + 1 <= burn
    sweeps = [1, watched.start + 1, watched.stop, watched.stop + 1, burn + 3]
    first_stage = [("shards", burn + 3)] * (spec.options.shard_count > 1)
    return first_stage + [("tiers", sweep) for sweep in sweeps]


@pytest.mark.parametrize(
    "kind", [KINDS[0], *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[1:])], ids=str
)
def test_threads_vector_paths_and_the_sizes_of_pieces(plain, variants, kind, monkeypatch):
    job = plain(*kind)
    assert contents(job.output)["heldout_rmse"] > 0
    variants.of(job, threads=3, limits=SMALL_PIECES).run(Comm())
    for path in supported_paths():
        monkeypatch.setenv("LISAMPI_SIMD", path)
        variants.of(job).run(Comm())
    variants.check()


def test_another_seed_gives_other_regions_and_draws(plain):
    changed = differences(plain(1, "continuous").output, plain(1, "continuous", seed=1).output)
    assert {"tiers/2/staying", "tiers/2/values", "noise/values", "heldout_rmse"} <= set(changed)


@pytest.mark.parametrize("kind", KINDS[:2], ids=str)
def test_stopped_again_and_again(plain, variants, kind):
    job = variants.of(plain(*kind))
    for moment in moments(plain(*kind)):
        replace(job, until=moment).run(Comm())
        assert not Path(job.output).exists()
    job.run(Comm())
    variants.check()


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_teams_stops_and_kills(plain, variants):
    """One launch, as starting five ranks costs more than all these fits."""
    few_regions = plain(2, "continuous", regions=(1, 2), chains=1)
    jobs = [
        *(variants.of(plain(*kind), ranks=2, threads=2) for kind in KINDS[:2]),
        *(variants.of(plain(*kind), ranks=5, limits=TEAMS, team=3) for kind in KINDS[:2]),
        # One team takes both chains in turn.
        *(variants.of(plain(*kind), ranks=3, limits=LARGE_TABLE, team=3) for kind in KINDS[2:]),
        variants.of(few_regions, ranks=3, limits=TEAMS | SMALL_PIECES, team=3),  # some own none
        variants.of(plain(3, "binary"), ranks=3),  # one is idle in the second stage
    ]

    stopped = variants.of(job := plain(3, "binary"), limits=LARGE_TABLE)
    for moment, ranks in zip(moments(job), [2, 3, 2, 1, 3, 2], strict=True):
        jobs.append(replace(stopped, until=moment, ranks=ranks))
    jobs.append(stopped)

    job = plain(3, "continuous")
    killed = [variants.of(job, until=moment) for moment in moments(job)]
    launch("kill", killed)
    assert all(Path(f"{one.output}.checkpoint/manifest.json").exists() for one in killed)
    jobs += [replace(one, until=None, ranks=2) for one in killed[::2]]
    jobs += [replace(one, until=None, ranks=2, limits=LARGE_TABLE, team=2) for one in killed[1::2]]

    launch("ranks", jobs, ranks=5)
    variants.check()
