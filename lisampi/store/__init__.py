"""The HDF5 store. No other package knows its layout; docs/store.md describes it."""

from lisampi.store.findings import Findings
from lisampi.store.reader import Store
from lisampi.store.writer import StoreWriter, TaskDraws, writing_store

__all__ = ["Findings", "Store", "StoreWriter", "TaskDraws", "writing_store"]
