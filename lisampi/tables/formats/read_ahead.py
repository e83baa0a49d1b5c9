"""Splitting the next block of a file on a second core, while this one is converted and binned."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from lisampi.support.machine import usable_cores
from lisampi.tables.table import Batch


def read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The same batches, and any error, in the same order."""
    if usable_cores() == 1:
        yield from batches
        return
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch
