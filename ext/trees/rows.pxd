# The rows that one forest covers, and the sums that the moves need from them.
#
# Residuals and leaf values are 32-bit fixed point, so sums are exact and independent of their
# order: of the vector width, and of how the rows are divided among a team of ranks.
#
# Rows may have whole weights, by which the noise variance is divided. Every count of rows is then
# a sum of weights, and every sum of residuals is of weight x residual / PRODUCT_UNIT.

from libc.math cimport copysign
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport llabs
from libc.string cimport memset

from common cimport (
    LARGEST,
    LEAF_SUMS,
    LEAF_TABLE,
    LEFT_COUNT,
    LEFT_COUNT_IN_FIRST,
    LEFT_SUM,
    MEASURES,
    PRODUCT_UNIT,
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
    const uint16_t* weight  # NULL: every row counts once
    bint reweighed  # the leaves' counts are of earlier weights

    # The last tree's change, which the next pass over the rows applies.
    const uint8_t* pending_leaf
    int pending_leaves
    int32_t shift[LEAF_TABLE]

    int64_t total  # of the whole team's residuals, with the pending shift; unused with weights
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


cdef inline void weigh_leaves(Rows* rows, Tree* tree, const uint8_t* leaf_of_row) noexcept nogil:
    cdef int leaf
    memset(rows.sums, 0, tree.leaves * sizeof(int64_t))
    rows.kernels.weigh_leaves(leaf_of_row, rows.weight, rows.padded, tree.leaves, rows.sums)
    share_sums(rows, tree.leaves)
    for leaf in range(tree.leaves):
        tree.leaf[leaf].rows = rows.sums[leaf]


cdef inline int64_t summed_value(const Rows* rows, int64_t count, int32_t value) noexcept nogil:
    """What a leaf's value adds to the sum of some of its rows."""
    if rows.weight == NULL:
        return count * value
    cdef double product = <double>count * value / <int>PRODUCT_UNIT
    return <int64_t>(product + copysign(0.5, product))


cdef inline RowSum tally(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Division proposal,
    int64_t* leaf_totals,
) noexcept nogil:
    """The fused pass. Sums the partial residuals by leaf, and returns the proposal's left side."""
    cdef int64_t* sums = rows.sums
    cdef int leaf, count = LEAF_SUMS + tree.leaves - (rows.weight == NULL)
    memset(sums, 0, 8 * sizeof(int64_t))  # so small a size needs no loop, and is mostly enough
    if count > 8:
        memset(sums, 0, count * sizeof(int64_t))
    cdef Pass fused = Pass(
        rows.residual, rows.padded,
        <uint32_t>INT32_MAX // <uint32_t>min(rows.bound + 1, <int64_t>INT32_MAX),
        rows.pending_leaf, &rows.shift[0], rows.pending_leaves,
        leaf_of_row, tree.leaves, proposal, sums, rows.weight,
    )
    if rows.weight == NULL:
        rows.kernels.fused_pass(&fused)
    else:
        rows.kernels.weighted_pass(&fused)
    share_sums(rows, count)

    cdef int64_t unsummed = rows.total
    for leaf in range(tree.leaves):
        if rows.weight == NULL:
            sums[count] = unsummed  # by the last turn, that leaf's own sum
            unsummed -= sums[LEAF_SUMS + leaf]
        leaf_totals[leaf] = (
            sums[LEAF_SUMS + leaf] + summed_value(rows, tree.leaf[leaf].rows, tree.leaf[leaf].value)
        )
    cdef int64_t left = sums[<int>LEFT_COUNT], in_first = sums[<int>LEFT_COUNT_IN_FIRST]
    return RowSum(
        left,
        sums[<int>LEFT_SUM]
        + summed_value(rows, in_first, tree.leaf[proposal.first].value)
        + summed_value(rows, left - in_first, tree.leaf[proposal.last].value),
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


cdef inline int64_t set_value(Rows* rows, Tree* tree, int leaf, int32_t value) noexcept nogil:
    """Returns the size of the change. Set every leaf, then call `shift_later` with the largest."""
    cdef int64_t shift = <int64_t>tree.leaf[leaf].value - value
    tree.leaf[leaf].value = value
    rows.shift[leaf] = <int32_t>shift
    if rows.weight == NULL:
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
