# The sum of a packed forest at a block of rows.
#
# Adding a leaf's value to every row costs more than testing a rule, and most trees are small. So
# small trees are bundled: each of their splits gives one bit of a pattern, and one table holds the
# bundle's sum for every pattern. The table is made by running the trees on the patterns themselves.
#
# On a few dozen rows, as in one region, the cost lies in the calls and branches for each tree.
# There the splits of many small trees go into one list of cuts, for a single call.

from libc.stdint cimport int8_t, int32_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE, MOST_TESTS, Cut, Division, Kernels, Rule, Test
from trees.packed cimport SET_MARK, Cursor, PackedSplit, feature_of, unpack_rule


cdef enum:
    PATTERNS = 64  # 2 ** MOST_TESTS
    CUT_ROWS = 256  # the most rows, and the most leaves in a tree, for which cuts are quicker
    CUT_LEAVES = 8
    MOST_CUTS = 64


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


cdef inline void add_to_all(const RowBlock* block, uint32_t value) noexcept nogil:
    cdef uint32_t* total = <uint32_t*>block.total
    cdef size_t row, rows = block.rows
    for row in range(rows):
        total[row] += value


cdef inline int add_as_cuts(
    const RowBlock* block, Cursor* cursor, int first, int stop
) noexcept nogil:
    """Takes the small trees from `first` on that fit one list, and returns the next tree."""
    cdef Cut cuts[MOST_CUTS]
    cdef int values_at_root[MOST_CUTS + 1]
    cdef uint8_t outcomes[MOST_CUTS][CUT_ROWS]
    cdef int tree = first, count = 0, offset = 0, index, leaves
    cdef uint32_t start = 0
    memset(values_at_root, 255, sizeof(values_at_root))
    while tree < stop:
        leaves = cursor.leaves[tree]
        if leaves > CUT_LEAVES or count + leaves - 1 > MOST_CUTS:
            break
        values_at_root[count] = offset  # that of a stump gives way to the next tree's
        start += <uint32_t>cursor.values[offset]
        tree, count, offset = tree + 1, count + leaves - 1, offset + leaves

    cdef const PackedSplit* split
    cdef const int32_t* values = cursor.values
    cdef Test test
    cdef int base = 0
    for index in range(count):
        split = &cursor.splits[index]
        base = max(base, values_at_root[index])
        cuts[index] = Cut(
            block.bins + feature_of(split) * block.stride,
            <uint32_t>values[base + split.right] - <uint32_t>values[base + split.left],
            split.low, split.high, split.left, split.right, -<int8_t>(values_at_root[index] < 0),
        )
        if split.low == SET_MARK:  # its outcomes stand in for the bins
            test.bins = cuts[index].bins
            cursor.sets = <uint8_t*>unpack_rule(&test.rule, split, cursor.sets)
            block.kernels.run_tests(outcomes[index], block.rows, &test, 1)
            cuts[index].bins, cuts[index].low, cuts[index].high = outcomes[index], 1, 1
    block.kernels.add_cuts(block.total, block.rows, cuts, count)
    add_to_all(block, start)
    cursor.values += offset
    if count:
        cursor.splits += count
    return tree


cdef inline void sum_at_few_rows(const RowBlock* block, Cursor* cursor, int trees) noexcept nogil:
    cdef int leaves, tree = 0
    memset(block.total, 0, block.rows * sizeof(int32_t))
    while tree < trees:
        leaves = cursor.leaves[tree]
        if leaves <= CUT_LEAVES:
            tree = add_as_cuts(block, cursor, tree, trees)
        else:
            add_tree(block, cursor, leaves)
            cursor.values += leaves
            cursor.splits += leaves - 1
            tree += 1
    cursor.leaves += trees


cdef inline void sum_forest(
    const RowBlock* block, Bundle* bundle, Cursor* cursor, int trees
) noexcept nogil:
    if block.rows <= CUT_ROWS:
        sum_at_few_rows(block, cursor, trees)
        return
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
