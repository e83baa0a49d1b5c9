"""Prints the CPU seconds of a fit's held-out check, by repeating it. Arguments: STORE TABLE"""

import sys
import time
from pathlib import Path

from lisampi.diagnostics.heldout import held_out
from lisampi.diagnostics.probe import Probe
from lisampi.parallel.comm import Comm
from lisampi.store import Store
from lisampi.tables import Encoder, ReadOptions, open_files


def heldout_seconds(store_path: str, table_path: str) -> float:
    store = Store.open(Path(store_path))
    probe = Probe(store.spec)
    table = open_files([table_path], ReadOptions())
    for block in Encoder(store.spec.schema, table, target=True):
        probe.add(block)
    started = time.process_time()
    held_out(Comm(), store.spec, store, probe, threads=1)
    return time.process_time() - started


if __name__ == "__main__":
    print(heldout_seconds(*sys.argv[1:]))
