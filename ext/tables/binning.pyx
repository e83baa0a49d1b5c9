"""The loops over a numeric column: summarise it in bounded memory, then turn it into bins."""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    MAX_BINS = 255
    SLOTS = 2048  # of the hash table of distinct values
    LANES = 8  # searches that run side by side, to hide the latency of each step


cdef inline Py_ssize_t bin_lanes(
    const double* values, int lanes, const double* cuts, uint8_t missing_bin, uint8_t* bins
) noexcept nogil:
    """Search 255 cuts, padded with infinity, without a branch to mispredict."""
    cdef Py_ssize_t below[LANES]
    cdef Py_ssize_t i, missing = 0, step = 128
    for i in range(lanes):
        below[i] = 0
    while step:
        for i in range(lanes):
            below[i] += step * (cuts[below[i] + step - 1] < values[i])
        step >>= 1
    for i in range(lanes):
        bins[i] = missing_bin if isnan(values[i]) else 1 + below[i]
        missing += values[i] != values[i]
    return missing


def bin_numbers(
    const double[::1] values, const double[::1] cuts, uint8_t missing_bin, uint8_t[::1] bins
):
    """Set bins to 1 + (how many cuts are below the value), and count the missing values."""
    if cuts.shape[0] >= MAX_BINS or bins.shape[0] != values.shape[0]:
        raise ValueError("expected at most 254 cuts, and one bin for each value")
    cdef double padded[MAX_BINS]
    cdef Py_ssize_t i, missing = 0, rows = values.shape[0]
    with nogil:
        for i in range(MAX_BINS):
            padded[i] = cuts[i] if i < cuts.shape[0] else INFINITY
        i = 0
        while i + LANES <= rows:
            missing += bin_lanes(&values[i], LANES, padded, missing_bin, &bins[i])
            i += LANES
        if i < rows:
            missing += bin_lanes(&values[i], rows - i, padded, missing_bin, &bins[i])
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
    cdef double few[MAX_BINS + 1]  # the distinct values, from index 1 on
    cdef uint8_t slots[SLOTS]  # indices into `few`; 0 is a free slot
    cdef int few_count  # MAX_BINS + 1 once there are too many
    cdef double[::1] sampled
    cdef uint64_t[::1] keys  # of the sampled values
    cdef Py_ssize_t sampled_count
    cdef int halvings

    def __cinit__(self, Py_ssize_t capacity):
        if capacity < 64:
            raise ValueError("a sketch holds at least 64 values")
        self.minimum, self.maximum = INFINITY, -INFINITY
        self.few[0] = NAN  # equals no value
        self.sampled = np.empty(capacity)
        self.keys = np.empty(capacity, np.uint64)

    def add(self, const double[::1] values):
        cdef Py_ssize_t i
        cdef double x, minimum = self.minimum, maximum = self.maximum
        cdef int64_t finite = self.finite
        cdef uint64_t key
        with nogil:
            for i in range(values.shape[0]):
                x = values[i] + 0.0  # makes -0.0 the same as 0.0
                if not isfinite(x):
                    self.missing += x != x
                    self.infinite += x == x
                    continue
                minimum, maximum = min(minimum, x), max(maximum, x)
                if self.few_count <= MAX_BINS:
                    self.note_distinct(x)
                key = scramble(finite)
                finite += 1
                if key & ((1ULL << self.halvings) - 1) == 0:
                    self.keep(x, key)
        self.minimum, self.maximum, self.finite = minimum, maximum, finite

    def distinct(self):
        """The finite values in ascending order, or None if there are more than 255."""
        if self.few_count > MAX_BINS:
            return None
        return np.sort([self.few[i + 1] for i in range(self.few_count)])

    def sample(self):
        """The sample in ascending order: all finite values, until they fill the capacity."""
        return np.sort(np.asarray(self.sampled)[:self.sampled_count])

    cdef inline void note_distinct(self, double x) noexcept nogil:
        cdef uint64_t bits
        memcpy(&bits, &x, sizeof(double))
        cdef size_t slot = scramble(bits) % SLOTS
        while self.few[self.slots[slot]] != x:
            if self.slots[slot] == 0:
                self.few_count += 1
                if self.few_count <= MAX_BINS:
                    self.few[self.few_count] = x
                    self.slots[slot] = self.few_count
                return
            slot = (slot + 1) % SLOTS

    cdef inline void keep(self, double x, uint64_t key) noexcept nogil:
        self.sampled[self.sampled_count] = x
        self.keys[self.sampled_count] = key
        self.sampled_count += 1
        while self.sampled_count == self.sampled.shape[0]:
            self.halve()

    cdef void halve(self) noexcept nogil:
        cdef Py_ssize_t i, kept = 0
        self.halvings += 1
        for i in range(self.sampled_count):
            self.sampled[kept] = self.sampled[i]
            self.keys[kept] = self.keys[i]
            kept += self.keys[i] & ((1ULL << self.halvings) - 1) == 0
        self.sampled_count = kept
