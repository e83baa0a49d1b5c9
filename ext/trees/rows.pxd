# The rows that one forest covers, and the sums that the moves need from them.
#
# Residuals and leaf values are 32-bit fixed point, so sums are exact and independent of their
# order: of the vector width, and of how the rows are divided among a team of ranks.

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport llabs
from libc.string cimport memcpy, memset

from common cimport (
    LARGEST,
    LEAF_SUMS,
    LEAF_TABLE,
    LEFT_COUNT,
    LEFT_COUNT_IN_FIRST,
    LEFT_SUM,
    MEASURES,
    SQUARES_HIGH,
    SQUARES_LOW,
    TOTAL,
    Adder,
    Division,
    Kernels,
    Pass,
)
from trees.tree cimport Node, Split, Tree, left_child, right_child, split_at


cdef struct Rows:
    const Kernels* kernels
    size_t count, padded  # held by this rank
    const uint8_t* bins  # (features, stride)
    size_t stride
    int32_t* residual  # y - f, but for the pending shift

    # The last tree's change, which the next pass over the rows applies.
    const uint8_t* pending_leaf
    int pending_leaves
    int32_t shift[LEAF_TABLE]

    int64_t total  # of the whole team's residuals, with the pending shift
    int64_t bound  # no residual here is larger in size, with or without the pending shift
    bint overflowed

    int64_t* sums  # scratch of 2 * LEAF_TABLE, which the team adds up
    Adder* team  # NULL when one rank holds all the rows


cdef struct RowSum:
    # Some rows, and the sum of their partial residuals: y minus all the other trees.
    int64_t rows, total


cdef inline void share_sums(Rows* rows, int count) noexcept nogil:
    if rows.team != NULL:
        rows.team.add(rows.team, rows.sums, count)


cdef inline void apply_pending(Rows* rows) noexcept nogil:
    rows.kernels.add_values(
        rows.residual, rows.pending_leaf, rows.padded, rows.shift, rows.pending_leaves
    )


cdef inline void settle(Rows* rows) noexcept nogil:
    """Apply the pending shift, and leave none for the next pass."""
    apply_pending(rows)
    memset(rows.shift, 0, sizeof(rows.shift))


cdef inline double sum_of_squares(Rows* rows) noexcept nogil:
    """Over the whole team, with nothing pending. Also renews the total and the bound."""
    cdef int64_t* sums = rows.sums
    rows.kernels.measure(rows.residual, rows.count, sums)
    rows.bound = sums[<int>LARGEST]
    share_sums(rows, LARGEST)
    rows.total = sums[<int>TOTAL]
    return sums[<int>SQUARES_HIGH] * <double>(1 << 28) + sums[<int>SQUARES_LOW]


cdef inline Division division_of(
    const Rows* rows, const Split* split, int first, int last
) noexcept nogil:
    return Division(rows.bins + split.feature * rows.stride, &split.rule, first, last)


cdef inline RowSum tally(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Division proposal,
    int64_t* leaf_totals,
) noexcept nogil:
    """The fused pass. Sums the partial residuals by leaf, and returns the proposal's left side."""
    cdef int64_t* sums = rows.sums
    cdef int leaf, count = LEAF_SUMS + tree.leaves - 1
    memset(sums, 0, 16 * sizeof(int64_t))  # a fixed size is cheaper, and nearly always enough
    if count > 16:
        memset(sums, 0, count * sizeof(int64_t))
    cdef Pass fused = Pass(
        rows.residual, rows.padded,
        <uint32_t>INT32_MAX // <uint32_t>min(rows.bound + 1, <int64_t>INT32_MAX),
        rows.pending_leaf, &rows.shift[0], rows.pending_leaves,
        leaf_of_row, tree.leaves, proposal, sums,
    )
    rows.kernels.fused_pass(&fused)
    share_sums(rows, count)

    cdef int64_t unsummed = rows.total
    for leaf in range(tree.leaves):
        sums[LEAF_SUMS + tree.leaves - 1] = unsummed  # by the last turn, that leaf's own sum
        unsummed -= sums[LEAF_SUMS + leaf]
        leaf_totals[leaf] = sums[LEAF_SUMS + leaf] + tree.leaf[leaf].rows * tree.leaf[leaf].value
    cdef int64_t left = sums[<int>LEFT_COUNT], in_first = sums[<int>LEFT_COUNT_IN_FIRST]
    return RowSum(
        left,
        sums[<int>LEFT_SUM]
        + in_first * tree.leaf[proposal.first].value
        + (left - in_first) * tree.leaf[proposal.last].value,
    )


cdef inline void route(
    const Rows* rows, const Tree* tree, Node node, uint8_t* leaf_of_row
) noexcept nogil:
    """Send the rows that are anywhere below `node` down the tree's rules to their leaves."""
    if node.first == node.last:
        return
    cdef int index = split_at(tree, node)
    cdef Division division = division_of(rows, &tree.split[index], node.first, node.last)
    rows.kernels.divide(leaf_of_row, rows.padded, &division, index + 1)
    route(rows, tree, left_child(node, index), leaf_of_row)
    route(rows, tree, right_child(node, index), leaf_of_row)


cdef inline RowSum* tally_rerouted(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row,
    const Tree* new_tree, Node changed, uint8_t* new_leaf_of_row,
) noexcept nogil:
    """After `tally`: count and sum by the leaves of a rearranged tree. Plain and slow."""
    cdef RowSum* by_leaf = <RowSum*>rows.sums
    cdef size_t row
    memcpy(new_leaf_of_row, leaf_of_row, rows.padded)
    route(rows, new_tree, changed, new_leaf_of_row)
    memset(by_leaf, 0, tree.leaves * sizeof(RowSum))
    for row in range(rows.count):
        by_leaf[new_leaf_of_row[row]].rows += 1
        by_leaf[new_leaf_of_row[row]].total += (
            <int64_t>rows.residual[row] + tree.leaf[leaf_of_row[row]].value
        )
    share_sums(rows, 2 * tree.leaves)
    return by_leaf


cdef inline RowSum* tally_bins(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Node node, int feature
) noexcept nogil:
    """After `tally`: count and sum the rows below a node by their bin of one feature."""
    # In a stretch of rows, one word holds a bin's sum above 16 bits of count.
    cdef int64_t packed[2][256]
    cdef int64_t added[LEAF_TABLE]
    cdef int64_t scale[LEAF_TABLE]
    cdef RowSum* by_bin = <RowSum*>rows.sums
    cdef const uint8_t* bins = rows.bins + feature * rows.stride
    cdef size_t row, pair, start = 0, stop
    cdef int bin, leaf, odd
    memset(added, 0, sizeof(added))
    memset(scale, 0, sizeof(scale))
    memset(by_bin, 0, 256 * sizeof(RowSum))
    for leaf in range(node.first, node.last + 1):
        added[leaf], scale[leaf] = <int64_t>tree.leaf[leaf].value * 65536 + 1, 65536
    while start < rows.padded:
        stop = min(start + 32768, rows.padded)
        memset(packed, 0, sizeof(packed))
        for pair in range(start // 2, stop // 2):
            for odd in range(2):
                row = 2 * pair + odd
                leaf = leaf_of_row[row]
                packed[odd][bins[row]] += rows.residual[row] * scale[leaf] + added[leaf]
        for odd in range(2):
            for bin in range(256):
                by_bin[bin].rows += packed[odd][bin] & 65535
                by_bin[bin].total += packed[odd][bin] >> 16
        start = stop
    share_sums(rows, 2 * 256)
    return by_bin


cdef inline int64_t set_value(Rows* rows, Tree* tree, int leaf, int32_t value) noexcept nogil:
    """Returns the size of the change. Set every leaf, then call `shift_later` with the largest."""
    cdef int64_t shift = <int64_t>tree.leaf[leaf].value - value
    tree.leaf[leaf].value = value
    rows.shift[leaf] = <int32_t>shift
    rows.total += shift * tree.leaf[leaf].rows
    return llabs(shift)


cdef inline void shift_later(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, int64_t largest
) noexcept nogil:
    """Keep `bound` true, measuring the rows only if it nears the 32-bit limit."""
    cdef int64_t measures[MEASURES]
    if rows.bound + largest > INT32_MAX >> 3:
        rows.kernels.measure(rows.residual, rows.count, measures)
        rows.bound = measures[<int>LARGEST]
        rows.overflowed |= rows.bound + largest > INT32_MAX
    rows.bound += largest
    rows.pending_leaf = leaf_of_row
    rows.pending_leaves = tree.leaves


cdef inline void level_values(
    Rows* rows, Tree* tree, const uint8_t* leaf_of_row, Node node
) noexcept nogil:
    """Give all leaves below `node` one value, so that rows can move among them freely."""
    cdef int leaf, source
    cdef int64_t largest = 0
    for leaf in range(tree.leaves):
        source = node.first if node.first <= leaf <= node.last else leaf
        largest = max(largest, set_value(rows, tree, leaf, tree.leaf[source].value))
    shift_later(rows, tree, leaf_of_row, largest)
    apply_pending(rows)
