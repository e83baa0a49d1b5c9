"""Checks packed forests (see packed.pxd) and evaluates them on binned rows."""

import numpy as np

from lisampi._ext.vector import kernels_address, padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from common cimport LEAF_TABLE, MOST_TESTS, ROW_PADDING, Kernels
from evaluation cimport PATTERNS, Block, Bundle, sum_forest
from packed cimport SET_MARK, Cursor, PackedSplit, feature_of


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


def add_forests(
    const uint8_t[::1] leaves, const int32_t[::1] values, const uint8_t[:, ::1] splits,
    const uint8_t[::1] sets, const double[::1] weights, const int64_t[::1] lines,
    const uint8_t[:, ::1] bins, double[:, ::1] out,
):
    cdef Py_ssize_t forest, block_index, start, rows = out.shape[1], forests = weights.shape[0]
    if forests == 0 or rows == 0:
        return
    if lines.shape[0] != forests or leaves.shape[0] % forests or leaves.shape[0] == 0:
        raise ValueError("each forest needs one weight and one line of the output")
    if bins.shape[1] < rows or bins.shape[1] % ROW_PADDING:
        raise ValueError("bins must be padded to whole vectors and hold every row")
    for forest in range(forests):
        if not 0 <= lines[forest] < out.shape[0]:
            raise ValueError("a forest is sent to a line that the output lacks")

    cdef uint8_t[:, ::1] leaf = padded_zeros(1, BLOCK_ROWS, "u1")
    cdef int32_t[:, ::1] total = padded_zeros(1, BLOCK_ROWS, "i4")
    cdef Block block = Block(
        <const Kernels*><size_t>kernels_address(), NULL, bins.shape[1], 0,
        &leaf[0, 0], &total[0, 0], &values[0] + values.shape[0],
    )
    cdef uint8_t[:, ::1] outcomes = padded_zeros(MOST_TESTS + 1, PATTERNS, "u1")
    cdef int32_t[:, ::1] table = padded_zeros(1, LEAF_TABLE, "i4")
    cdef int test, pattern
    for test in range(MOST_TESTS):
        for pattern in range(PATTERNS):
            outcomes[test, pattern] = pattern >> test & 1
    cdef Bundle bundle
    bundle.count = 0
    bundle.patterns = Block(
        block.kernels, &outcomes[0, 0], PATTERNS, PATTERNS,
        &outcomes[<int>MOST_TESTS, 0], &table[0, 0], block.values_end,
    )

    cdef Cursor cursor, first
    first.leaves, first.values = <uint8_t*>&leaves[0], <int32_t*>&values[0]
    first.splits = <PackedSplit*>as_splits(splits)
    first.sets = NULL
    if sets.shape[0]:
        first.sets = <uint8_t*>&sets[0]
    with nogil:
        for block_index in range((rows + BLOCK_ROWS - 1) // BLOCK_ROWS):
            start = block_index * BLOCK_ROWS
            block.bins = &bins[0, start]
            block.rows = min(<Py_ssize_t>BLOCK_ROWS, bins.shape[1] - start)
            bundle.room = block.kernels.most_tests if block.rows > FEW_ROWS else 0
            cursor = first
            for forest in range(forests):
                sum_forest(&block, &bundle, &cursor, leaves.shape[0] // forests)
                block.kernels.add_weighted(
                    &out[lines[forest], start], block.total,
                    min(<Py_ssize_t>BLOCK_ROWS, rows - start), weights[forest],
                )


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
