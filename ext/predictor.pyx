"""Checks packed forests (see packed.pxd) and evaluates them on binned rows."""

from lisampi._ext.vector import kernels_address, padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE, ROW_PADDING, Division, Kernels, Rule
from packed cimport SET_MARK, PackedSplit, feature_of, unpack_rule


cdef enum:
    BLOCK_ROWS = 1024  # a block's leaf bytes, sums and busiest features fit the first-level cache


cdef struct Cursor:
    const uint8_t* leaves
    const int32_t* values
    const PackedSplit* splits
    const uint8_t* sets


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


cdef struct Block:
    const Kernels* kernels
    const uint8_t* bins
    size_t stride, rows
    uint8_t* leaf
    int32_t* total
    const int32_t* values_end


cdef inline void add_tree(const Block* block, Cursor* cursor, int leaves) noexcept nogil:
    cdef int32_t last_values[LEAF_TABLE]
    cdef Rule rule
    cdef Division division
    cdef int index
    cdef const int32_t* values = cursor.values
    cdef const PackedSplit* split
    for index in range(leaves - 1):
        split = &cursor.splits[index]
        cursor.sets = unpack_rule(&rule, split, cursor.sets)
        # The root divides every row, whichever leaf the previous tree left it in.
        division = Division(
            block.bins + feature_of(split) * block.stride, &rule,
            split.left, split.left if index else 255,
        )
        block.kernels.divide(block.leaf, block.rows, &division, split.right)
    if block.values_end - values < LEAF_TABLE:  # the kernels may load a whole table
        memset(last_values, 0, sizeof(last_values))
        memcpy(last_values, values, leaves * sizeof(int32_t))
        values = last_values
    block.kernels.add_values(block.total, block.leaf, block.rows, values, leaves)
    cursor.splits += leaves - 1


cdef void sum_forest(const Block* block, Cursor* cursor, int trees) noexcept nogil:
    cdef uint32_t stumps = 0
    cdef int tree, offset = 0
    cdef size_t row
    for tree in range(trees):
        stumps += <uint32_t>cursor.values[offset] if cursor.leaves[tree] == 1 else 0
        offset += cursor.leaves[tree]
    for row in range(block.rows):
        block.total[row] = <int32_t>stumps
    for tree in range(trees):
        if cursor.leaves[tree] > 1:
            add_tree(block, cursor, cursor.leaves[tree])
        cursor.values += cursor.leaves[tree]
    cursor.leaves += trees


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
    cdef Cursor cursor, first
    first.leaves, first.values = &leaves[0], &values[0]
    first.splits = as_splits(splits)
    first.sets = NULL
    if sets.shape[0]:
        first.sets = &sets[0]
    with nogil:
        for block_index in range((rows + BLOCK_ROWS - 1) // BLOCK_ROWS):
            start = block_index * BLOCK_ROWS
            block.bins = &bins[0, start]
            block.rows = min(<Py_ssize_t>BLOCK_ROWS, bins.shape[1] - start)
            cursor = first
            for forest in range(forests):
                sum_forest(&block, &cursor, leaves.shape[0] // forests)
                block.kernels.add_weighted(
                    &out[lines[forest], start], block.total,
                    min(<Py_ssize_t>BLOCK_ROWS, rows - start), weights[forest],
                )
