"""Reading on two ranks, against a build in which rank 0 reads alone."""

import os
from itertools import product
from unittest import mock

import numpy as np

from bench.running import Bench, Row, show

ROWS, TURNS = 10_000_000, 3
BRIEF = "--target y --method modlisa --shards 2 --trees 1 --chains 1 --burn 0 --draws 1 --thin 1"


def on_two_ranks(bench: Bench) -> list[Row]:
    """Seconds until both ranks hold their rows. LISAMPI_RELEASE is the built source of 0.1.0."""
    release = os.environ.get("LISAMPI_RELEASE")
    if not release:
        print("skipped: set LISAMPI_RELEASE")
        return []

    def measured(table: os.PathLike[str], source: str | None, binding: str) -> list[float]:
        # PYTHONSAFEPATH keeps a checkout in the working folder from hiding the release.
        other = {"PYTHONPATH": source, "PYTHONSAFEPATH": "1"} if source else {}
        with mock.patch.dict(os.environ, other | {"HYDRA_BINDING": binding}):
            run, stages = bench.fit(table, *BRIEF.split(), ranks=2)
        return [stages["read"], *run.peak_mb]

    rows = []
    # Unbound, a lone reader reads ahead on the other rank's core; a scheduler binds it.
    for suffix, binding in product(("csv", "parquet"), ("core", "none")):
        table = bench.friedman_file(ROWS, suffix)
        turns = [
            [measured(table, source, binding) for source in (release, None)] for _ in range(TURNS)
        ]
        (before, *peaks_before), (now, *peaks) = np.min(turns, axis=0).tolist()
        rows.append(
            {
                "format": suffix,
                "binding": binding,
                "rank 0 alone, seconds": before,
                "both ranks": now,
                "speed-up": before / now,
                "peak MB before": " + ".join(f"{mb:.0f}" for mb in peaks_before),
                "peak MB now": " + ".join(f"{mb:.0f}" for mb in peaks),
            }
        )
    return show(rows)
