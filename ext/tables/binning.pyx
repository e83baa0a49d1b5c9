"""The loops over a numeric column: summarise it in bounded memory, then turn it into bins."""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    MAX_BINS = 255
    SLOTS = 2048  # of the hash table of distinct values
    SURE_CAPACITY = 512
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

    A sketch of a later stretch is told how many finite values come `before` it and, so that it
    keeps few more than the whole column's sketch will, how many there are `in_all`.
    """

    cdef readonly int64_t finite, infinite, missing
    cdef readonly double minimum, maximum
    cdef double few[MAX_BINS + 1]  # the distinct values, from index 1 on
    cdef uint8_t slots[SLOTS]  # indices into `few`; 0 is a free slot
    cdef int few_count  # MAX_BINS + 1 once there are too many
    cdef int64_t before
    cdef Py_ssize_t capacity
    cdef double[::1] sampled  # it grows up to the capacity
    cdef uint64_t[::1] keys  # of the sampled values
    cdef Py_ssize_t sampled_count
    cdef int halvings

    def __cinit__(self, Py_ssize_t capacity, int64_t before=0, int64_t in_all=0):
        if capacity < 64:
            raise ValueError("a sketch holds at least 64 values")
        self.minimum, self.maximum = INFINITY, -INFINITY
        self.few[0] = NAN  # equals no value
        self.capacity, self.before = capacity, before
        self.sampled = np.empty(0)
        self.keys = np.empty(0, np.uint64)
        # Where twice the capacity is expected, fewer than the capacity is beyond all chance.
        while capacity >= SURE_CAPACITY and in_all >> self.halvings >= 2 * capacity:
            self.halvings += 1

    def __reduce__(self):
        return Sketch, (self.capacity, self.before), self.state()

    def __setstate__(self, state):
        self.take_in(state)

    def merge(self, Sketch later):
        """Take in the sketch of the values that follow these."""
        self.take_in(later.state())

    cdef tuple state(self):
        n = self.sampled_count
        counts = self.finite, self.infinite, self.missing, self.halvings
        values, keys = np.asarray(self.sampled)[:n], np.asarray(self.keys)[:n]
        return counts, self.minimum, self.maximum, self.distinct(), values, keys

    cdef void take_in(self, tuple state):
        (finite, infinite, missing, halvings), minimum, maximum, distinct, values, keys = state
        cdef const double[::1] sampled = values
        cdef const uint64_t[::1] sampled_keys = keys
        cdef Py_ssize_t i
        self.finite += finite
        self.infinite += infinite
        self.missing += missing
        self.minimum, self.maximum = min(self.minimum, minimum), max(self.maximum, maximum)
        if distinct is None:
            self.few_count = MAX_BINS + 1
        else:
            for x in distinct:
                if self.few_count <= MAX_BINS:
                    self.note_distinct(x)
        while self.halvings < halvings:
            self.halve()
        self.make_room(sampled.shape[0])
        for i in range(sampled.shape[0]):
            if sampled_keys[i] & ((1ULL << self.halvings) - 1) == 0:
                self.keep(sampled[i], sampled_keys[i])

    def add(self, const double[::1] values):
        self.make_room(values.shape[0])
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
                key = scramble(self.before + finite)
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

    cdef void make_room(self, Py_ssize_t more):
        cdef Py_ssize_t size = self.sampled.shape[0], n = self.sampled_count
        if size < min(n + more, self.capacity):
            size = min(max(n + more, 2 * size), self.capacity)
            self.sampled = np.concatenate([np.asarray(self.sampled)[:n], np.empty(size - n)])
            self.keys = np.concatenate([np.asarray(self.keys)[:n], np.empty(size - n, "u8")])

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
        while self.sampled_count == self.capacity:
            self.halve()

    cdef void halve(self) noexcept nogil:
        cdef Py_ssize_t i, kept = 0
        self.halvings += 1
        for i in range(self.sampled_count):
            self.sampled[kept] = self.sampled[i]
            self.keys[kept] = self.keys[i]
            kept += self.keys[i] & ((1ULL << self.halvings) - 1) == 0
        self.sampled_count = kept
