# The sum of a packed forest at a block of rows.
#
# Adding a leaf's value to every row costs more than testing a rule, and most trees are small. So
# small trees are bundled: each of their splits gives one bit of a pattern, and one table holds the
# bundle's sum for every pattern. The table is made by running the trees on the patterns themselves.

from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE, MOST_TESTS, Division, Kernels, Rule, Test
from trees.packed cimport Cursor, feature_of, unpack_rule


cdef enum:
    PATTERNS = 64  # 2 ** MOST_TESTS


cdef struct RowBlock:
    const Kernels* kernels
    const uint8_t* bins  # (features, stride)
    size_t stride, rows
    uint8_t* leaf
    int32_t* total
    const int32_t* values_end


cdef struct Bundle:
    int count, room
    Test tests[MOST_TESTS]
    RowBlock patterns  # a row for each pattern; feature k is its bit k, and `total` is the table


cdef inline void divide(
    const RowBlock* block, const Cursor* cursor, int index, int feature, const Rule* rule
) noexcept nogil:
    # The root divides every row, whichever leaf the previous tree left it in.
    cdef int left = cursor.splits[index].left
    cdef Division division = Division(
        block.bins + feature * block.stride, rule, left, left if index else 255
    )
    block.kernels.divide(block.leaf, block.rows, &division, cursor.splits[index].right)


cdef inline void add_leaves(
    const RowBlock* block, const int32_t* values, int leaves
) noexcept nogil:
    cdef int32_t last_values[LEAF_TABLE]
    if block.values_end - values < LEAF_TABLE:  # the kernels may load a whole table
        memset(last_values, 0, sizeof(last_values))
        memcpy(last_values, values, leaves * sizeof(int32_t))
        values = last_values
    block.kernels.add_values(block.total, block.leaf, block.rows, values, leaves)


cdef inline void add_tree(const RowBlock* block, Cursor* cursor, int leaves) noexcept nogil:
    cdef Rule rule
    cdef int index
    for index in range(leaves - 1):
        cursor.sets = <uint8_t*>unpack_rule(&rule, &cursor.splits[index], cursor.sets)
        divide(block, cursor, index, feature_of(&cursor.splits[index]), &rule)
    add_leaves(block, cursor.values, leaves)


cdef inline void bundle_tree(
    const RowBlock* block, Bundle* bundle, Cursor* cursor, int leaves
) noexcept nogil:
    cdef Rule bit_is_on
    cdef Test* test
    cdef int index
    bit_is_on.low, bit_is_on.high, bit_is_on.is_set = 1, 1, False
    for index in range(leaves - 1):
        test = &bundle.tests[bundle.count]
        test.bins = block.bins + feature_of(&cursor.splits[index]) * block.stride
        cursor.sets = <uint8_t*>unpack_rule(&test.rule, &cursor.splits[index], cursor.sets)
        divide(&bundle.patterns, cursor, index, bundle.count, &bit_is_on)
        bundle.count += 1
    add_leaves(&bundle.patterns, cursor.values, leaves)


cdef inline void add_bundle(const RowBlock* block, Bundle* bundle) noexcept nogil:
    if bundle.count:
        block.kernels.run_tests(block.leaf, block.rows, bundle.tests, bundle.count)
        block.kernels.add_values(
            block.total, block.leaf, block.rows, bundle.patterns.total, 1 << bundle.count
        )
        memset(bundle.patterns.total, 0, PATTERNS * sizeof(int32_t))
        bundle.count = 0


cdef inline void sum_forest(
    const RowBlock* block, Bundle* bundle, Cursor* cursor, int trees
) noexcept nogil:
    cdef uint32_t stumps = 0
    cdef int tree, leaves, offset = 0
    cdef size_t row, rows = block.rows
    cdef int32_t* total = block.total
    for tree in range(trees):
        stumps += <uint32_t>cursor.values[offset] if cursor.leaves[tree] == 1 else 0
        offset += cursor.leaves[tree]
    for row in range(rows):
        total[row] = <int32_t>stumps

    for tree in range(trees):
        leaves = cursor.leaves[tree]
        if leaves - 1 > bundle.room:
            add_tree(block, cursor, leaves)
        elif leaves > 1:
            if bundle.count + leaves - 1 > bundle.room:
                add_bundle(block, bundle)
            bundle_tree(block, bundle, cursor, leaves)
        cursor.values += leaves
        if leaves > 1:
            cursor.splits += leaves - 1
    add_bundle(block, bundle)
    cursor.leaves += trees
