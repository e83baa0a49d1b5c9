"""The loops over a numeric column: summarise it in bounded memory, then turn it into bins."""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

cdef enum:
    MAX_BINS = 255
    SLOTS = 2048  # of the hash table of distinct values
    SURE_CAPACITY = 512
    CELLS = 2048
    LANES = 8  # searches that run side by side, to hide the latency of each step


cdef struct Grid:
    # Cells of equal width over the cuts, so that a search has only the cuts of one cell to try.
    double cuts[2 * MAX_BINS]  # padded with infinity
    double origin, scale, last_cell
    uint8_t cuts_before[CELLS]
    int first_step  # of a search that spans the fullest cell


cdef inline int cell_of(const Grid* grid, double value) noexcept nogil:
    """Never less for a larger value, and 0 for NaN."""
    cdef double place = (value - grid.origin) * grid.scale
    place = place if place > 0 else 0
    return <int>(place if place < grid.last_cell else grid.last_cell)


cdef void lay_grid(Grid* grid, const double[::1] cuts, int cells) noexcept nogil:
    cdef int i, cell, here, so_far = 0, fullest = 0, count = cuts.shape[0]
    for i in range(2 * MAX_BINS):
        grid.cuts[i] = cuts[i] if i < count else INFINITY
    grid.origin, grid.last_cell = grid.cuts[0], cells - 1
    grid.scale = grid.last_cell / (cuts[count - 1] - cuts[0]) if count > 1 else 0
    memset(grid.cuts_before, 0, cells)
    for i in range(count):
        grid.cuts_before[cell_of(grid, cuts[i])] += 1
    for cell in range(cells):
        here, grid.cuts_before[cell] = grid.cuts_before[cell], so_far
        so_far, fullest = so_far + here, max(fullest, here)
    grid.first_step = 1
    while 2 * grid.first_step <= fullest:
        grid.first_step *= 2


cdef inline Py_ssize_t bin_lanes(
    const double* values, int lanes, const Grid* grid, uint8_t missing_bin, uint8_t* bins
) noexcept nogil:
    """Search without a branch to mispredict."""
    cdef Py_ssize_t below[LANES]
    cdef Py_ssize_t i, missing = 0, step = grid.first_step
    for i in range(lanes):
        below[i] = grid.cuts_before[cell_of(grid, values[i])]
    while step:
        for i in range(lanes):
            below[i] += step * (grid.cuts[below[i] + step - 1] < values[i])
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
    cdef Grid grid
    cdef Py_ssize_t i = 0, missing = 0, rows = values.shape[0]
    with nogil:
        lay_grid(&grid, cuts, min(1 + rows // 2, <int>CELLS))
        while i + LANES <= rows:
            missing += bin_lanes(&values[i], LANES, &grid, missing_bin, &bins[i])
            i += LANES
        if i < rows:
            missing += bin_lanes(&values[i], rows - i, &grid, missing_bin, &bins[i])
    return missing


cdef inline uint64_t scramble(uint64_t n) noexcept nogil:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    n = (n + 1) * 0x9E3779B97F4A7C15ULL
    n = (n ^ (n >> 30)) * 0xBF58476D1CE4E5B9ULL
    n = (n ^ (n >> 27)) * 0x94D049BB133111EBULL
    return n ^ (n >> 31)


cdef inline uint8_t final_zeros(uint64_t key) noexcept nogil:
    cdef uint8_t count = 0
    while count < 64 and not key >> count & 1:
        count += 1
    return count


cdef struct FewValues:
    double values[MAX_BINS + 1]  # from index 1 on
    uint8_t slots[SLOTS]  # indices into `values`; 0 is a free slot
    int count


cdef class Sketch:
    """The range of a column, its distinct values while they are few, and a uniform sample.

    The n-th finite value is sampled if scramble(n) ends in `halvings` zero bits, so the sample
    depends neither on a seed nor on how the column is cut into blocks.

    A sketch of a later stretch is told how many finite values come `before` it and, so that it
    keeps few more than the whole column's sketch will, how many there are `in_all`.
    """

    cdef readonly int64_t finite, infinite, missing
    cdef readonly double minimum, maximum
    cdef int64_t before
    # Until the first halving the sample has every value, so a short column needs no `few`.
    cdef FewValues* few
    cdef bint has_many
    cdef double* sampled
    cdef uint8_t* lifetimes  # how many halvings each sampled value survives
    cdef Py_ssize_t sampled_count, room, capacity
    cdef int halvings

    def __cinit__(self, Py_ssize_t capacity, int64_t before=0, int64_t in_all=0):
        if capacity < 64:
            raise ValueError("a sketch holds at least 64 values")
        self.minimum, self.maximum = INFINITY, -INFINITY
        self.capacity, self.before = capacity, before
        # Where twice the capacity is expected, fewer than the capacity is beyond all chance.
        while capacity >= SURE_CAPACITY and in_all >> self.halvings >= 2 * capacity:
            self.halve()

    def __dealloc__(self):
        free(self.few)
        free(self.sampled)
        free(self.lifetimes)

    def __reduce__(self):
        return Sketch, (self.capacity, self.before), self.state()

    def __setstate__(self, state):
        self.take_in(state)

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
                self.note_distinct(x)
                key = scramble(self.before + finite)
                finite += 1
                if key & ((1ULL << self.halvings) - 1) == 0:
                    self.keep(x, final_zeros(key))
        self.minimum, self.maximum, self.finite = minimum, maximum, finite

    def merge(self, Sketch later):
        """Take in the sketch of the values that follow these."""
        self.take_in(later.state())

    def distinct(self):
        """The finite values in ascending order, or None if there are more than 255."""
        if self.has_many:
            return None
        if self.few:
            return np.sort([self.few.values[i + 1] for i in range(self.few.count)])
        values = np.unique(self.sample())
        return values if len(values) <= MAX_BINS else None

    def sample(self):
        """The sample in ascending order: all finite values, until they fill the capacity."""
        return np.sort(np.frombuffer(self.sampled_bytes()))

    cdef bytes sampled_bytes(self):
        return (<char*>self.sampled)[:self.sampled_count * sizeof(double)] if self.room else b""

    cdef tuple state(self):
        counts = self.finite, self.infinite, self.missing, self.halvings
        lifetimes = self.lifetimes[:self.sampled_count] if self.room else b""
        return counts, self.minimum, self.maximum, self.distinct(), self.sampled_bytes(), lifetimes

    cdef void take_in(self, tuple state):
        (finite, infinite, missing, halvings), minimum, maximum, distinct, sample, lives = state
        cdef const double[::1] values = np.frombuffer(sample)
        cdef const uint8_t[::1] lifetimes = lives
        cdef Py_ssize_t i
        self.finite += finite
        self.infinite += infinite
        self.missing += missing
        self.minimum, self.maximum = min(self.minimum, minimum), max(self.maximum, maximum)
        while self.halvings < halvings:
            self.halve()
        self.make_room(values.shape[0])
        for i in range(values.shape[0]):
            if lifetimes[i] >= self.halvings:
                self.keep(values[i], lifetimes[i])
        if distinct is None:
            self.give_up_distinct()
        else:
            for x in distinct:
                self.note_distinct(x)

    cdef void make_room(self, Py_ssize_t more):
        cdef Py_ssize_t room = min(self.sampled_count + more, self.capacity)
        if room <= self.room:
            return
        cdef void* sampled = realloc(self.sampled, room * sizeof(double))
        if sampled:
            self.sampled = <double*>sampled
        cdef void* lifetimes = realloc(self.lifetimes, room)
        if lifetimes:
            self.lifetimes = <uint8_t*>lifetimes
        if not (sampled and lifetimes):
            raise MemoryError
        self.room = room

    cdef inline void note_distinct(self, double x) noexcept nogil:
        cdef FewValues* few = self.few
        if not few:
            return
        cdef uint64_t bits
        memcpy(&bits, &x, sizeof(double))
        cdef size_t slot = scramble(bits) % SLOTS
        while few.values[few.slots[slot]] != x:
            if few.slots[slot] == 0:
                if few.count == MAX_BINS:
                    self.give_up_distinct()
                    return
                few.count += 1
                few.values[few.count] = x
                few.slots[slot] = few.count
                return
            slot = (slot + 1) % SLOTS

    cdef void give_up_distinct(self) noexcept nogil:
        free(self.few)
        self.few, self.has_many = NULL, True

    cdef inline int keep(self, double x, uint8_t lifetime) except -1 nogil:
        self.sampled[self.sampled_count] = x
        self.lifetimes[self.sampled_count] = lifetime
        self.sampled_count += 1
        while self.sampled_count == self.capacity:
            self.halve()
        return 0

    cdef int halve(self) except -1 nogil:
        cdef Py_ssize_t i, kept = 0
        if self.halvings == 0 and not self.has_many:
            self.few = <FewValues*>calloc(1, sizeof(FewValues))
            if not self.few:
                raise MemoryError
            self.few.values[0] = NAN  # equals no value
            for i in range(self.sampled_count):
                self.note_distinct(self.sampled[i])
        self.halvings += 1
        for i in range(self.sampled_count):
            self.sampled[kept] = self.sampled[i]
            self.lifetimes[kept] = self.lifetimes[i]
            kept += self.lifetimes[i] >= self.halvings
        self.sampled_count = kept
        return 0
