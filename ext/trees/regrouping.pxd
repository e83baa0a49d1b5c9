# Sums of the rows by other groups than their leaves, for SWAP and the informed search.

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from common cimport LEAF_TABLE
from trees.rows cimport Rows, RowSum, route, share_sums
from trees.tree cimport Node, Tree


cdef inline void add_row(RowSum* group, const Rows* rows, size_t row, int32_t value) noexcept nogil:
    """`value` is that of the row's leaf."""
    cdef int64_t partial = <int64_t>rows.residual[row] + value
    if rows.weight == NULL:
        group.rows += 1
        group.total += partial
    else:
        group.rows += rows.weight[row]
        group.total += (rows.weight[row] * partial + (1 << 14)) >> 15  # PRODUCT_UNIT is 2^15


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
        add_row(&by_leaf[new_leaf_of_row[row]], rows, row, tree.leaf[leaf_of_row[row]].value)
    share_sums(rows, 2 * tree.leaves)
    return by_leaf


cdef inline RowSum* tally_bins(
    Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Node node, int feature
) noexcept nogil:
    """After `tally`: count and sum the rows below a node by their bin of one feature."""
    cdef RowSum* by_bin = <RowSum*>rows.sums
    cdef const uint8_t* bins = rows.bins + feature * rows.stride
    memset(by_bin, 0, 256 * sizeof(RowSum))
    if rows.weight == NULL:
        count_bins(by_bin, bins, rows, tree, leaf_of_row, node)
    else:
        weigh_bins(by_bin, bins, rows, tree, leaf_of_row, node)
    share_sums(rows, 2 * 256)
    return by_bin


cdef inline void weigh_bins(
    RowSum* by_bin, const uint8_t* bins,
    const Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Node node,
) noexcept nogil:
    cdef RowSum groups[2][256]  # the rows outside the node go to the first line
    cdef Rows own = rows[0]  # a copy, which no sum can alias
    cdef size_t row
    cdef int leaf
    memset(groups, 0, sizeof(groups))
    for row in range(own.count):
        leaf = leaf_of_row[row]
        add_row(
            &groups[(node.first <= leaf) & (leaf <= node.last)][bins[row]],
            &own, row, tree.leaf[leaf].value,
        )
    memcpy(by_bin, groups[1], sizeof(groups[1]))


cdef inline void count_bins(
    RowSum* by_bin, const uint8_t* bins,
    const Rows* rows, const Tree* tree, const uint8_t* leaf_of_row, Node node,
) noexcept nogil:
    # In a stretch of rows, one word holds a bin's sum above 16 bits of count.
    cdef int64_t packed[2][256]
    cdef int64_t added[LEAF_TABLE]
    cdef int64_t scale[LEAF_TABLE]
    cdef size_t row, pair, start = 0, stop
    cdef int bin, leaf, odd
    memset(added, 0, sizeof(added))
    memset(scale, 0, sizeof(scale))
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
