"""Checks packed forests (see packed.pxd) and evaluates them on binned rows."""

import numpy as np

from lisampi._ext.vector import kernels_address, padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE, MOST_TESTS, ROW_PADDING, Kernels, address
from trees.evaluation cimport PATTERNS, RowBlock, Bundle, sum_forest
from trees.packed cimport SET_MARK, Cursor, PackedSplit, feature_of


cdef enum:
    BLOCK_ROWS = 4096  # a block's leaf bytes and sums fit the first-level cache
    FEW_ROWS = 256  # too few to repay the making of tables


cdef const PackedSplit* as_splits(const uint8_t[:, ::1] splits) noexcept:
    if splits.shape[0] == 0:
        return NULL
    return <const PackedSplit*>&splits[0, 0]


cdef bint is_tree(const PackedSplit* splits, int leaves) noexcept nogil:
    """Each split must cut, in two, a run of leaves that the splits before it have left whole."""
    cdef uint8_t run_end[LEAF_TABLE]
    cdef int index
    memset(run_end, 0, 16)
    if leaves > 16:
        memset(run_end, 0, leaves)
    run_end[0] = leaves
    for index in range(leaves - 1):
        if splits[index].left >= leaves:
            return False
        if not splits[index].left < splits[index].right < run_end[splits[index].left]:
            return False
        run_end[splits[index].right] = run_end[splits[index].left]
        run_end[splits[index].left] = splits[index].right
    return True


def check_forests(
    const uint8_t[::1] leaves, const int32_t[::1] values, const uint8_t[:, ::1] splits,
    const uint8_t[::1] sets, int features,
):
    cdef Py_ssize_t index, leaf_count = 0, set_bytes = 0
    cdef bint sound = splits.shape[1] == sizeof(PackedSplit)
    for index in range(leaves.shape[0]):
        leaf_count += leaves[index]
        sound &= leaves[index] > 0
    if not sound or not leaf_count == values.shape[0] == splits.shape[0] + leaves.shape[0]:
        raise ValueError("the trees' sizes do not match their arrays")

    cdef const PackedSplit* split = as_splits(splits)
    with nogil:
        for index in range(splits.shape[0]):
            sound &= feature_of(&split[index]) < features
            if split[index].low == SET_MARK:
                sound &= 0 < split[index].high <= 32
                set_bytes += split[index].high
            else:
                sound &= split[index].low <= split[index].high
        for index in range(leaves.shape[0]):
            if leaves[index] > 1:
                sound &= is_tree(split, leaves[index])
                split += leaves[index] - 1
    if not sound or set_bytes != sets.shape[0]:
        raise ValueError("a tree has an impossible split")


cdef class Evaluator:
    """The room in which packed forests are summed, a block of rows at a time."""

    cdef RowBlock block
    cdef Bundle bundle
    cdef Cursor first
    cdef const uint8_t* bins
    cdef list kept_alive

    def __init__(
        self, const uint8_t[::1] leaves, const int32_t[::1] values, const uint8_t[:, ::1] splits,
        const uint8_t[::1] sets, const uint8_t[:, ::1] bins,
    ):
        if bins.shape[1] % ROW_PADDING:
            raise ValueError("bins must be padded to whole vectors")
        leaf, total = padded_zeros(1, BLOCK_ROWS, "u1"), padded_zeros(1, BLOCK_ROWS, "i4")
        table = padded_zeros(1, LEAF_TABLE, "i4")
        outcomes = padded_zeros(MOST_TESTS + 1, PATTERNS, "u1")
        outcomes[:MOST_TESTS] = np.arange(PATTERNS) >> np.arange(MOST_TESTS)[:, None] & 1
        self.kept_alive = [leaf, total, table, outcomes]
        self.bins = &bins[0, 0]
        self.block = RowBlock(
            <const Kernels*><size_t>kernels_address(), NULL, bins.shape[1], 0,
            <uint8_t*>address(leaf), <int32_t*>address(total), &values[0] + values.shape[0],
        )
        self.bundle.patterns = RowBlock(
            self.block.kernels, <uint8_t*>address(outcomes), PATTERNS, PATTERNS,
            <uint8_t*>address(outcomes[MOST_TESTS]), <int32_t*>address(table),
            self.block.values_end,
        )
        self.first.leaves, self.first.values = <uint8_t*>&leaves[0], <int32_t*>&values[0]
        self.first.splits = <PackedSplit*>as_splits(splits)
        if sets.shape[0]:
            self.first.sets = <uint8_t*>&sets[0]

    cdef void move_to(self, size_t start, size_t rows) noexcept nogil:
        self.block.bins = self.bins + start
        self.block.rows = (rows + ROW_PADDING - 1) // ROW_PADDING * ROW_PADDING
        self.bundle.room = self.block.kernels.most_tests if self.block.rows > FEW_ROWS else 0


cdef void check_lines(const int64_t[::1] lines, Py_ssize_t trees, Py_ssize_t lines_of_output):
    cdef Py_ssize_t forest
    if trees == 0 or trees % lines.shape[0]:
        raise ValueError("each forest needs one line of the output")
    for forest in range(lines.shape[0]):
        if not 0 <= lines[forest] < lines_of_output:
            raise ValueError("a forest is sent to a line that the output lacks")


def add_forests(
    leaves, values, splits, sets, const double[::1] weights, const int64_t[::1] lines, bins,
    double[:, ::1] out,
):
    cdef Py_ssize_t forest, start = 0, count, rows = out.shape[1], forests = weights.shape[0]
    if forests == 0 or rows == 0:
        return
    if lines.shape[0] != forests or bins.shape[1] < rows:
        raise ValueError("each forest needs one weight, and each row its bins")
    check_lines(lines, len(leaves), out.shape[0])
    cdef int trees = len(leaves) // forests
    cdef Evaluator room = Evaluator(leaves, values, splits, sets, bins)
    cdef Cursor cursor
    with nogil:
        while start < rows:
            count, cursor = min(<Py_ssize_t>BLOCK_ROWS, rows - start), room.first
            room.move_to(start, count)
            for forest in range(forests):
                sum_forest(&room.block, &room.bundle, &cursor, trees)
                room.block.kernels.add_weighted(
                    &out[lines[forest], start], room.block.total, count, weights[forest]
                )
            start += count


def add_regional_forests(
    leaves, values, splits, sets, const int64_t[:, ::1] offsets, const int64_t[:, ::1] runs,
    const int64_t[::1] lines, bins, const int64_t[::1] row_of_column, double[:, ::1] out,
):
    cdef Py_ssize_t forest, start, count, row, forests = lines.shape[0]
    if forests == 0 or out.shape[1] == 0:
        return
    starts, stops = np.asarray(runs).T
    rows = np.asarray(row_of_column)
    if not (
        len(starts) == forests < offsets.shape[0] and offsets.shape[1] == 4
        and starts.min() >= 0 and not (starts % ROW_PADDING).any()
        and stops.max() <= len(rows) == bins.shape[1]
        and 0 <= rows.min() <= rows.max() < out.shape[1]
    ):
        raise ValueError("each forest needs a run of the bins' columns, and each column a row")
    check_lines(lines, len(leaves), out.shape[0])
    cdef int trees = len(leaves) // forests
    cdef Evaluator room = Evaluator(leaves, values, splits, sets, bins)
    cdef Cursor cursor
    cdef double* line
    with nogil:
        for forest in range(forests):
            start, line = runs[forest, 0], &out[lines[forest], 0]
            while start < runs[forest, 1]:
                count = min(<Py_ssize_t>BLOCK_ROWS, runs[forest, 1] - start)
                room.move_to(start, count)
                cursor = Cursor(
                    room.first.leaves + offsets[forest, 0], room.first.values + offsets[forest, 1],
                    room.first.splits + offsets[forest, 2], room.first.sets + offsets[forest, 3],
                )
                sum_forest(&room.block, &room.bundle, &cursor, trees)
                for row in range(count):
                    line[row_of_column[start + row]] += room.block.total[row]
                start += count


def take_runs(array, starts, stops):
    array = np.ascontiguousarray(array)
    cdef const int64_t[::1] first = np.ascontiguousarray(starts, np.int64)
    cdef const int64_t[::1] sizes = np.ascontiguousarray(stops - starts, np.int64)
    if not ((0 <= starts) & (starts <= stops) & (stops <= len(array))).all():
        raise ValueError("a run lies outside the array")
    taken = np.empty((int(np.sum(sizes)), *array.shape[1:]), array.dtype)
    cdef size_t item = array.itemsize * int(np.prod(array.shape[1:]))
    cdef const char* source = <char*>address(array)
    cdef char* target = <char*>address(taken)
    cdef Py_ssize_t run
    with nogil:
        for run in range(first.shape[0]):
            memcpy(target, source + first[run] * item, sizes[run] * item)
            target += sizes[run] * item
    return taken


def draws_by_row(const double[:, :] sums, double unit, double center):
    cdef Py_ssize_t draws = sums.shape[0], rows = sums.shape[1], band, draw, row
    result = np.empty((rows, draws))
    cdef double[:, ::1] out = result
    with nogil:
        # Eight draws at a time fill one cache line of each output row.
        for band in range((draws + 7) // 8):
            for row in range(rows):
                for draw in range(8 * band, min(8 * band + 8, draws)):
                    out[row, draw] = center + unit * sums[draw, row]
    return result
