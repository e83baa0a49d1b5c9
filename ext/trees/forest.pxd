# A forest while it is sampled: its trees, the rows that it covers, and its random stream.

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport llabs

from common cimport Stream
from trees.evidence cimport Variances
from trees.prior cimport TreePrior
from trees.rows cimport Rows, route, set_value, settle, share_sums, shift_later
from trees.tree cimport Node, Tree


cdef struct Moves:
    # Each has an entry for every kind of move, in the order of moves/kinds.pxd.
    const double* chance
    const double* chance_so_far  # of this kind and those before it
    int64_t* proposed
    int64_t* accepted
    int64_t capped  # GROW moves refused because the tree was full
    bint searching  # in burn-in: moves/search.pxd takes the place of them all

    # Room for a move that tries a whole new tree.
    Tree* trial
    uint8_t* trial_leaf_of_row


cdef struct Forest:
    Stream stream
    int tree_count
    Tree* trees
    uint8_t* leaf_of_row  # (trees, padded rows)
    Rows rows
    TreePrior prior
    Variances variances
    Moves* moves


cdef inline void plant(Forest* forest, int index) noexcept nogil:
    """Find each row's leaf in an unpacked tree, and take the tree from the residuals."""
    cdef Tree* tree = &forest.trees[index]
    cdef Rows* rows = &forest.rows
    cdef uint8_t* leaf_of_row = forest.leaf_of_row + index * rows.padded
    cdef int32_t value
    cdef int64_t largest = 0
    cdef int leaf
    cdef size_t row
    route(rows, tree, Node(0, tree.leaves - 1, 0), leaf_of_row)
    for leaf in range(tree.leaves):
        rows.sums[leaf] = 0
    if tree.leaves == 1:
        rows.sums[0] = rows.count
    else:
        for row in range(rows.count):
            rows.sums[leaf_of_row[row]] += 1
    share_sums(rows, tree.leaves)
    for leaf in range(tree.leaves):
        tree.leaf[leaf].rows = rows.sums[leaf]
        value, tree.leaf[leaf].value = tree.leaf[leaf].value, 0
        largest = max(largest, set_value(rows, tree, leaf, value))
    shift_later(rows, tree, leaf_of_row, largest)
    settle(rows)


cdef inline void plant_trees(Forest* forest) noexcept nogil:
    cdef int index
    cdef size_t row
    for row in range(forest.rows.count):
        forest.rows.bound = max(forest.rows.bound, llabs(forest.rows.residual[row]))
    for index in range(forest.tree_count):
        plant(forest, index)
    # Part of a forest may be far from y where the whole is not, and additions wrap around.
    forest.rows.overflowed = False
