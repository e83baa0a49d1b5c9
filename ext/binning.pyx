"""The loops over a numeric column: summarise it in bounded memory, then turn it into bins."""

import numpy as np

from libc.math cimport INFINITY, isinf, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memmove

cdef enum:
    MAX_BINS = 255


cdef inline int count_below(const double* ascending, double x) noexcept nogil:
    """Search 255 numbers, padded with infinity, without a branch to mispredict."""
    cdef int below = 0
    cdef int step = 128
    while step:
        below += step * (ascending[below + step - 1] < x)
        step >>= 1
    return below


def bin_numbers(
    const double[::1] values, const double[::1] cuts, uint8_t missing_bin, uint8_t[::1] bins
):
    """Set bins to 1 + (how many cuts are below the value), and count the missing values."""
    if cuts.shape[0] >= MAX_BINS or bins.shape[0] != values.shape[0]:
        raise ValueError("expected at most 254 cuts, and one bin for each value")
    cdef double padded[MAX_BINS]
    cdef Py_ssize_t i, missing = 0
    with nogil:
        for i in range(MAX_BINS):
            padded[i] = cuts[i] if i < cuts.shape[0] else INFINITY
        for i in range(values.shape[0]):
            if isnan(values[i]):
                bins[i] = missing_bin
                missing += 1
            else:
                bins[i] = 1 + count_below(padded, values[i])
    return missing


cdef inline uint64_t scramble(uint64_t n) noexcept nogil:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    n = (n + 1) * 0x9E3779B97F4A7C15ULL
    n = (n ^ (n >> 30)) * 0xBF58476D1CE4E5B9ULL
    n = (n ^ (n >> 27)) * 0x94D049BB133111EBULL
    return n ^ (n >> 31)


cdef class Sketch:
    """The range of a column, its distinct values while they are few, and a uniform sample.

    The n-th finite value is sampled if scramble(n) ends in `halvings` zero bits, so the sample
    depends neither on a seed nor on how the column is cut into blocks.
    """

    cdef readonly int64_t finite, infinite, missing
    cdef readonly double minimum, maximum
    cdef double few[MAX_BINS + 1]  # ascending, padded with infinity
    cdef int few_count  # MAX_BINS + 1 once there are too many
    cdef double[::1] sampled
    cdef uint8_t[::1] zero_bits  # of each sampled value
    cdef Py_ssize_t sampled_count
    cdef int halvings

    def __cinit__(self, Py_ssize_t capacity):
        if capacity < 64:
            raise ValueError("a sketch holds at least 64 values")
        self.minimum, self.maximum = INFINITY, -INFINITY
        for i in range(MAX_BINS + 1):
            self.few[i] = INFINITY
        self.sampled = np.empty(capacity)
        self.zero_bits = np.empty(capacity, np.uint8)

    def add(self, const double[::1] values):
        cdef Py_ssize_t i
        cdef double x
        cdef uint64_t key
        with nogil:
            for i in range(values.shape[0]):
                x = values[i] + 0.0  # makes -0.0 the same as 0.0
                if isnan(x):
                    self.missing += 1
                    continue
                if isinf(x):
                    self.infinite += 1
                    continue
                self.minimum = min(self.minimum, x)
                self.maximum = max(self.maximum, x)
                if self.few_count <= MAX_BINS:
                    self.note_distinct(x)
                key = scramble(self.finite)
                self.finite += 1
                if key & ((1ULL << self.halvings) - 1) == 0:
                    self.keep(x, key)

    def distinct(self):
        """The finite values in ascending order, or None if there are more than 255."""
        if self.few_count > MAX_BINS:
            return None
        return np.array([self.few[i] for i in range(self.few_count)], np.float64)

    def sample(self):
        """The sample in ascending order: all finite values, until they fill the capacity."""
        return np.sort(np.asarray(self.sampled)[:self.sampled_count])

    cdef inline void note_distinct(self, double x) noexcept nogil:
        cdef int at = count_below(self.few, x)
        if self.few[at] != x:
            memmove(&self.few[at] + 1, &self.few[at], (self.few_count - at) * sizeof(double))
            self.few[at] = x
            self.few_count += 1

    cdef inline void keep(self, double x, uint64_t key) noexcept nogil:
        cdef uint8_t zeros = self.halvings
        while zeros < 62 and (key >> zeros) & 1 == 0:
            zeros += 1
        self.sampled[self.sampled_count] = x
        self.zero_bits[self.sampled_count] = zeros
        self.sampled_count += 1
        while self.sampled_count == self.sampled.shape[0]:
            self.halve()

    cdef void halve(self) noexcept nogil:
        cdef Py_ssize_t i, kept = 0
        self.halvings += 1
        for i in range(self.sampled_count):
            self.sampled[kept] = self.sampled[i]
            self.zero_bits[kept] = self.zero_bits[i]
            kept += self.zero_bits[i] >= self.halvings
        self.sampled_count = kept
