"""Exact Shapley values of packed forests, against a background of rows.

A tree is its first leaf's value plus, for each split, a step on the box that the split sends
right; a region only adds sides to the box. Let a row x fail the box on the set of features X, and
a background row on Z. A mix of the two lies in the box if it takes Z from x and X from the other,
so none does if X and Z meet. Otherwise, with share(a, b) = (a - 1)! b! / (a + b)!, each feature
of Z gains share(|Z|, |X|) of the step and each of X loses share(|X|, |Z|).

Rows are therefore grouped by the set on which they fail, and only groups meet each other.
"""

from math import comb

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE, Rule
from trees.packed cimport Cursor, PackedSplit, feature_of, unpack_rule


cdef enum:
    SIDES = 64  # features of one box, each a bit of a set
    ROWS = 32767  # twice as many groups have a 16-bit number
    ROOT = -1

MOST_SIDES, MOST_ROWS = SIDES, ROWS

cdef double[:, ::1] share = np.array(
    [[a and 1 / (a * comb(a + b, a)) for b in range(SIDES + 1)] for a in range(SIDES + 1)]
)


cdef inline int size_of(uint64_t features) noexcept nogil:
    cdef int size = 0
    while features:
        features &= features - 1
        size += 1
    return size


cdef class Groups:
    """Rows, grouped by the sides of a box that they fail. A group may be empty."""

    cdef const uint8_t[:, ::1] bins
    cdef uint16_t[::1] of_row, sizes
    cdef uint64_t[::1] failed
    cdef int rows, count

    def __init__(self, bins):
        self.bins, self.rows = bins, bins.shape[1]
        self.of_row = np.zeros(self.rows, np.uint16)
        self.sizes = np.zeros(2 * self.rows, np.uint16)
        self.failed = np.zeros(2 * self.rows, np.uint64)

    cdef void unite(self) noexcept nogil:
        memset(&self.of_row[0], 0, self.rows * sizeof(uint16_t))
        self.count, self.failed[0] = 1, 0

    cdef void copy(self, Groups other) noexcept nogil:
        self.count = other.count
        memcpy(&self.of_row[0], &other.of_row[0], self.rows * sizeof(uint16_t))
        memcpy(&self.failed[0], &other.failed[0], self.count * sizeof(uint64_t))

    cdef void divide(self, int feature, const Rule* rule, uint8_t right, int side) noexcept nogil:
        """The box lies on the rule's left, or else its `right`."""
        if self.count > self.rows:
            self.drop_empty()
        cdef const uint8_t* bins = &self.bins[feature, 0]
        cdef uint16_t* of_row = &self.of_row[0]
        cdef uint8_t low = rule.low, width = rule.high - rule.low, left = 1 - right
        cdef int row, group, rows = self.rows
        if rule.is_set:
            for row in range(rows):
                of_row[row] += of_row[row] + (
                    (rule.levels[bins[row] >> 3] >> (bins[row] & 7) & 1) ^ left
                )
        else:
            for row in range(rows):
                of_row[row] += of_row[row] + ((<uint8_t>(bins[row] - low) <= width) ^ left)
        for group in range(self.count - 1, -1, -1):
            self.failed[2 * group + 1] = self.failed[group] | <uint64_t>1 << side
            self.failed[2 * group] = self.failed[group]
        self.count *= 2

    cdef void count_rows(self) noexcept nogil:
        cdef uint16_t* sizes = &self.sizes[0]
        cdef const uint16_t* of_row = &self.of_row[0]
        cdef int row
        memset(sizes, 0, self.count * sizeof(uint16_t))
        for row in range(self.rows):
            sizes[of_row[row]] += 1

    cdef void mark_occupied(self) noexcept nogil:
        """As `count_rows`, but quicker: a size is only 0 or 1."""
        cdef uint16_t* sizes = &self.sizes[0]
        cdef const uint16_t* of_row = &self.of_row[0]
        cdef int row
        memset(sizes, 0, self.count * sizeof(uint16_t))
        for row in range(self.rows):
            sizes[of_row[row]] = 1

    cdef void drop_empty(self) noexcept nogil:
        cdef int row, group, kept = 0
        cdef uint16_t* new_number = &self.sizes[0]
        self.mark_occupied()
        for group in range(self.count):
            if self.sizes[group]:
                self.failed[kept], new_number[group] = self.failed[group], kept
                kept += 1
        for row in range(self.rows):
            self.of_row[row] = new_number[self.of_row[row]]
        self.count = kept


cdef class Explainer:
    cdef Groups rows, background, rows_by_region, background_by_region
    cdef int sides, region_sides
    cdef int features[SIDES]  # of each side
    # The background's occupied groups: Z, |Z|, and for each side the rows that fail it.
    cdef uint64_t[::1] failed
    cdef int[::1] failed_count, rows_in, compatible
    cdef double[::1] failing
    cdef int occupied
    cdef double[::1] table  # (sides, groups of rows)

    def __init__(self, bins, background):
        if len(bins) != len(background):
            raise ValueError("the rows and the background need the same features")
        if not (0 < bins.shape[1] <= ROWS and 0 < background.shape[1] <= ROWS):
            raise ValueError("there are no rows, or too many")
        self.rows, self.rows_by_region = Groups(bins), Groups(bins)
        self.background, self.background_by_region = Groups(background), Groups(background)
        self.failed = np.empty(self.background.rows, np.uint64)
        self.failed_count, self.rows_in, self.compatible = np.empty((3, len(self.failed)), "i")
        self.failing = np.empty(self.background.rows * SIDES)
        self.table = np.empty(2 * self.rows.rows * SIDES)
        self.enter_region({})

    def enter_region(self, dict box):
        cdef Rule rule
        cdef bytes inside
        rule.low, rule.high, rule.is_set = 0, 0, True
        if len(box) > SIDES:
            raise OverflowError("a region has too many sides")
        if not all(0 <= feature < self.rows.bins.shape[0] for feature in box):
            raise ValueError("a region is cut on a feature that the rows lack")
        self.rows_by_region.unite()
        self.background_by_region.unite()
        self.region_sides = len(box)
        for side, (feature, bins) in enumerate(box.items()):
            inside = bins.to_bytes(sizeof(rule.levels), "little")
            memcpy(rule.levels, <char*>inside, sizeof(rule.levels))
            self.features[side] = feature
            self.rows_by_region.divide(feature, &rule, False, side)
            self.background_by_region.divide(feature, &rule, False, side)
        self.rows_by_region.drop_empty()
        self.background_by_region.drop_empty()

    def add_forests(
        self, const uint8_t[::1] leaves, const int32_t[::1] values, const uint8_t[:, ::1] splits,
        const uint8_t[::1] sets, int trees, const int64_t[:, ::1] starts,
        const double[::1] weights, const int64_t[::1] lines, double[:, :, ::1] out,
    ):
        cdef Py_ssize_t forest, forests = lines.shape[0]
        if not (
            starts.shape[0] == weights.shape[0] == forests and starts.shape[1] == 4
            and out.shape[1] == self.rows.bins.shape[0] and out.shape[2] == self.rows.rows
            and all(0 <= line < out.shape[0] for line in np.asarray(lines).tolist())
        ):
            raise ValueError("each forest needs a start, a weight and a line of the output")
        cdef Cursor first = Cursor(<uint8_t*>&leaves[0], <int32_t*>&values[0], NULL, NULL), cursor
        if splits.shape[0]:
            first.splits = <PackedSplit*>&splits[0, 0]
        if sets.shape[0]:
            first.sets = <uint8_t*>&sets[0]
        with nogil:
            for forest in range(forests):
                cursor = Cursor(
                    first.leaves + starts[forest, 0], first.values + starts[forest, 1],
                    first.splits + starts[forest, 2], first.sets + starts[forest, 3],
                )
                self.add_forest(&cursor, trees, weights[forest], &out[lines[forest], 0, 0])

    cdef int add_forest(
        self, Cursor* cursor, int trees, double weight, double* out
    ) except -1 nogil:
        cdef double level = 0
        cdef int tree
        for tree in range(trees):
            level += cursor.values[0]
            self.add_splits(cursor, cursor.leaves[tree], weight, out)
        if self.region_sides:
            self.start_box()
            self.add_box(weight * level, out)
        return 0

    cdef int add_splits(
        self, Cursor* cursor, int leaves, double weight, double* out
    ) except -1 nogil:
        # Branch 2i is the left of split i, and 2i + 1 its right.
        cdef Rule rules[LEAF_TABLE]
        cdef int above_split[LEAF_TABLE]
        cdef int above_leaf[LEAF_TABLE]
        cdef int index, branch, node
        cdef const PackedSplit* split
        above_leaf[0] = ROOT
        for index in range(leaves - 1):
            split = &cursor.splits[index]
            cursor.sets = <uint8_t*>unpack_rule(&rules[index], split, cursor.sets)
            above_split[index] = above_leaf[split.left]
            above_leaf[split.left], above_leaf[split.right] = 2 * index, 2 * index + 1
            self.start_box()
            branch = 2 * index + 1
            while branch != ROOT:
                node = branch // 2
                self.narrow(feature_of(&cursor.splits[node]), &rules[node], branch % 2)
                branch = above_split[node]
            self.add_box(
                weight * (<double>cursor.values[split.right] - cursor.values[split.left]), out
            )
        cursor.values += leaves
        if leaves > 1:
            cursor.splits += leaves - 1
        return 0

    cdef void start_box(self) noexcept nogil:
        self.sides = self.region_sides
        self.rows.copy(self.rows_by_region)
        self.background.copy(self.background_by_region)

    cdef int narrow(self, int feature, const Rule* rule, bint right) except -1 nogil:
        cdef int side = 0
        while side < self.sides and self.features[side] != feature:
            side += 1
        if side == SIDES:
            raise OverflowError("a box has too many sides")
        self.features[side], self.sides = feature, max(self.sides, side + 1)
        self.rows.divide(feature, rule, right, side)
        self.background.divide(feature, rule, right, side)
        return 0

    cdef void add_box(self, double step, double* out) noexcept nogil:
        cdef int group, side, row, rows = self.rows.rows
        cdef const uint16_t* of_row = &self.rows.of_row[0]
        cdef const double* by_group
        cdef double* line
        self.list_background()
        self.rows.mark_occupied()
        for group in range(self.rows.count):
            if self.rows.sizes[group]:
                self.tabulate(group, step / self.background.rows)
        for side in range(self.sides):
            line = out + <size_t>self.features[side] * rows
            by_group = &self.table[side * self.rows.count]
            for row in range(rows):
                line[row] += by_group[of_row[row]]

    cdef void list_background(self) noexcept nogil:
        cdef int group, side, size, place = 0
        cdef uint64_t failed
        self.background.count_rows()
        for group in range(self.background.count):
            size, failed = self.background.sizes[group], self.background.failed[group]
            if size:
                self.failed[place], self.failed_count[place] = failed, size_of(failed)
                self.rows_in[place] = size
                for side in range(self.sides):
                    self.failing[place * self.sides + side] = size * <int>(failed >> side & 1)
                place += 1
        self.occupied = place

    cdef void tabulate(self, int group, double step) noexcept nogil:
        cdef uint64_t failed = self.rows.failed[group]
        cdef int place, other, side, found = 0, sides = self.sides, size = size_of(failed)
        cdef int* compatible = &self.compatible[0]
        cdef const double* failing
        cdef double gains[SIDES]
        cdef double gain, loss = 0
        for other in range(self.occupied):
            compatible[found] = other
            found += (self.failed[other] & failed) == 0
        memset(gains, 0, sides * sizeof(double))
        for place in range(found):
            other = compatible[place]
            loss += self.rows_in[other] * share[size, self.failed_count[other]]
            gain, failing = share[self.failed_count[other], size], &self.failing[other * sides]
            for side in range(sides):
                gains[side] += gain * failing[side]
        for side in range(sides):
            self.table[side * self.rows.count + group] = step * (
                gains[side] - loss * <int>(failed >> side & 1)
            )
