# The rows that one task samples on, and the sums that the moves need from them.
#
# Residuals and leaf values are 32-bit fixed point, so sums are exact and independent of their
# order: of the vector width, and of how the rows are divided among a team of ranks.

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t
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
    SQUARES_HIGH,
    SQUARES_LOW,
    TOTAL,
    Division,
    Kernels,
    Pass,
)
from tree cimport Node, Split, Tree, left_child, right_child, split_at


cdef struct Shard:
    const Kernels* kernels
    size_t rows, padded_rows  # held by this rank
    const uint8_t* bins  # (features, padded_rows)
    int32_t* residual  # y - f, but for the pending shift

    # The last tree's change, which the next pass over the rows applies.
    const uint8_t* pending_leaf
    int pending_leaves
    int32_t shift[LEAF_TABLE]

    int64_t total  # of the whole team's residuals, with the pending shift
    int64_t bound  # no residual here is larger in size, with or without the pending shift
    bint overflowed

    int64_t* sums  # scratch of 2 * LEAF_TABLE, which `add_across_team` works on
    void* team
    void (*add_across_team)(void* team, int count) noexcept nogil


cdef struct Portion:
    # Some rows, and the sum of their partial residuals: y minus all the other trees.
    int64_t rows, total


cdef inline void share_sums(Shard* shard, int count) noexcept nogil:
    if shard.team != NULL:
        shard.add_across_team(shard.team, count)


cdef inline void apply_pending(Shard* shard) noexcept nogil:
    shard.kernels.add_values(
        shard.residual, shard.pending_leaf, shard.padded_rows, shard.shift, shard.pending_leaves
    )


cdef inline void settle(Shard* shard) noexcept nogil:
    """Apply the pending shift, and leave none for the next pass."""
    apply_pending(shard)
    memset(shard.shift, 0, sizeof(shard.shift))


cdef inline double sum_of_squares(Shard* shard) noexcept nogil:
    """Over the whole team, with nothing pending. Also renews the total and the bound."""
    cdef int64_t* sums = shard.sums
    shard.kernels.measure(shard.residual, shard.rows, sums)
    shard.bound = sums[<int>LARGEST]
    share_sums(shard, LARGEST)
    shard.total = sums[<int>TOTAL]
    return sums[<int>SQUARES_HIGH] * <double>(1 << 28) + sums[<int>SQUARES_LOW]


cdef inline Division division_of(
    const Shard* shard, const Split* split, int first, int last
) noexcept nogil:
    return Division(shard.bins + split.feature * shard.padded_rows, &split.rule, first, last)


cdef inline Portion tally(
    Shard* shard, const Tree* tree, const uint8_t* leaf_of_row, Division proposal,
    int64_t* leaf_totals,
) noexcept nogil:
    """The fused pass. Sums the partial residuals by leaf, and returns the proposal's left side."""
    cdef int64_t* sums = shard.sums
    cdef int leaf, count = LEAF_SUMS + tree.leaves - 1
    memset(sums, 0, 16 * sizeof(int64_t))  # a fixed size is cheaper, and nearly always enough
    if count > 16:
        memset(sums, 0, count * sizeof(int64_t))
    cdef Pass fused = Pass(
        shard.residual, shard.padded_rows,
        <uint32_t>INT32_MAX // <uint32_t>min(shard.bound + 1, <int64_t>INT32_MAX),
        shard.pending_leaf, &shard.shift[0], shard.pending_leaves,
        leaf_of_row, tree.leaves, proposal, sums,
    )
    shard.kernels.fused_pass(&fused)
    share_sums(shard, count)

    cdef int64_t unsummed = shard.total
    for leaf in range(tree.leaves):
        sums[LEAF_SUMS + tree.leaves - 1] = unsummed  # by the last turn, that leaf's own sum
        unsummed -= sums[LEAF_SUMS + leaf]
        leaf_totals[leaf] = sums[LEAF_SUMS + leaf] + tree.leaf[leaf].rows * tree.leaf[leaf].value
    cdef int64_t rows = sums[<int>LEFT_COUNT], in_first = sums[<int>LEFT_COUNT_IN_FIRST]
    return Portion(
        rows,
        sums[<int>LEFT_SUM]
        + in_first * tree.leaf[proposal.first].value
        + (rows - in_first) * tree.leaf[proposal.last].value,
    )


cdef inline void route(
    const Shard* shard, const Tree* tree, Node node, uint8_t* leaf_of_row
) noexcept nogil:
    """Send the rows that are anywhere below `node` down the tree's rules to their leaves."""
    if node.first == node.last:
        return
    cdef int index = split_at(tree, node)
    cdef Division division = division_of(shard, &tree.split[index], node.first, node.last)
    shard.kernels.divide(leaf_of_row, shard.padded_rows, &division, index + 1)
    route(shard, tree, left_child(node, index), leaf_of_row)
    route(shard, tree, right_child(node, index), leaf_of_row)


cdef inline Portion* tally_rerouted(
    Shard* shard, const Tree* tree, const uint8_t* leaf_of_row, const uint8_t* new_leaf_of_row
) noexcept nogil:
    """Count and sum by new leaf, after `tally`. Plain and slow: only SWAP needs it."""
    cdef Portion* portions = <Portion*>shard.sums
    cdef size_t row
    memset(portions, 0, tree.leaves * sizeof(Portion))
    for row in range(shard.rows):
        portions[new_leaf_of_row[row]].rows += 1
        portions[new_leaf_of_row[row]].total += (
            <int64_t>shard.residual[row] + tree.leaf[leaf_of_row[row]].value
        )
    share_sums(shard, 2 * tree.leaves)
    return portions


cdef inline int64_t set_value(Shard* shard, Tree* tree, int leaf, int32_t value) noexcept nogil:
    """Returns the size of the change. Set every leaf, then call `shift_later` with the largest."""
    cdef int64_t shift = <int64_t>tree.leaf[leaf].value - value
    tree.leaf[leaf].value = value
    shard.shift[leaf] = <int32_t>shift
    shard.total += shift * tree.leaf[leaf].rows
    return llabs(shift)


cdef inline void shift_later(
    Shard* shard, const Tree* tree, const uint8_t* leaf_of_row, int64_t largest
) noexcept nogil:
    """Keep `bound` true, measuring the rows only if it nears the 32-bit limit."""
    cdef int64_t measures[MEASURES]
    if shard.bound + largest > INT32_MAX >> 3:
        shard.kernels.measure(shard.residual, shard.rows, measures)
        shard.bound = measures[<int>LARGEST]
        shard.overflowed |= shard.bound + largest > INT32_MAX
    shard.bound += largest
    shard.pending_leaf = leaf_of_row
    shard.pending_leaves = tree.leaves


cdef inline void level_values(
    Shard* shard, Tree* tree, const uint8_t* leaf_of_row, Node node
) noexcept nogil:
    """Give all leaves below `node` one value, so that rows can move among them freely."""
    cdef int leaf, source
    cdef int64_t largest = 0
    for leaf in range(tree.leaves):
        source = node.first if node.first <= leaf <= node.last else leaf
        largest = max(largest, set_value(shard, tree, leaf, tree.leaf[source].value))
    shift_later(shard, tree, leaf_of_row, largest)
    apply_pending(shard)
