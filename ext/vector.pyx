"""Chooses the vector path at run time, and lays out arrays the way its loops need them."""

import os

import numpy as np

from lisampi.support.errors import UsageError

from common cimport (
    ROW_PADDING,
    Kernels,
    avx2_kernels,
    avx512_kernels,
    neon_kernels,
    portable_kernels,
)

PATHS = ("avx512", "avx2", "neon", "portable")
CACHE_LINE = 64
VECTOR_ROWS = ROW_PADDING


cdef const Kernels* kernels_of(str path):
    if path == "avx512":
        return avx512_kernels()
    if path == "avx2":
        return avx2_kernels()
    return neon_kernels() if path == "neon" else portable_kernels()


def supported_paths():
    """The paths that this processor can run, widest first."""
    return [path for path in PATHS if kernels_of(path) != NULL]


def chosen_path():
    supported = supported_paths()
    path = os.environ.get("LISAMPI_SIMD") or supported[0]
    if path not in supported:
        raise UsageError(
            f"LISAMPI_SIMD={path} is not a vector path of this processor; "
            f"unset it or choose from {', '.join(supported)}"
        )
    return path


def kernels_address():
    """Of the chosen path's Kernels table, for the other extension modules."""
    return <size_t>kernels_of(chosen_path())


def padded_zeros(lines, rows, dtype):
    """Zeros of shape (lines, rows rounded up to whole vectors), starting on a cache line."""
    width = -(-rows // ROW_PADDING) * ROW_PADDING
    size = lines * width * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start:start + size].view(dtype).reshape(lines, width)
