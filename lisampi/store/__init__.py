"""The HDF5 store. No other package knows its layout; docs/store.md describes it."""

from lisampi.store.measurements import Measurements
from lisampi.store.reader import Store
from lisampi.store.writer import StoreWriter, writing_store

__all__ = ["Measurements", "Store", "StoreWriter", "writing_store"]
