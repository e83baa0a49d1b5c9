# One tree's turn in a sweep, and what a move may do with it. No move touches a row itself.
#
# A move from T to T* is accepted with probability (Chipman, George and McCulloch 1998, 2010)
#
#     min(1,  q(T* -> T) / q(T -> T*)  x  p(T*) / p(T)  x  p(R | T*) / p(R | T)).
#             transition                  prior            likelihood
#
# The first two factors, the `odds`, need no rows. New rules are drawn from their prior, so their
# probability cancels between the two. trees/evidence.pxd has the third.
#
# Every move calls `sum_leaves` or `sum_left` once, accepted or not: the leaves are drawn next.

from libc.stdint cimport int64_t, uint8_t

from common cimport Division, random_below
from trees.forest cimport Forest
from trees.rows cimport RowSum, division_of, level_values, tally
from trees.tree cimport MAX_LEAVES, Node, Split, Tree, insert_split, list_twigs, remove_split


cdef enum Result:
    NOT_PROPOSED, REFUSED, ACCEPTED


cdef struct Step:
    Forest* forest
    Tree* tree
    uint8_t* leaf_of_row
    int64_t totals[MAX_LEAVES]  # of each leaf's partial residuals


cdef struct Twig:
    Node node
    int among  # the tree's twigs


cdef inline Twig choose_twig(Forest* forest, const Tree* tree) noexcept nogil:
    cdef uint8_t twigs[MAX_LEAVES]
    cdef int count = list_twigs(tree, twigs)
    cdef int twig = twigs[random_below(&forest.stream, count)]
    return Twig(Node(twig, twig + 1, tree.split[twig].depth), count)


cdef inline void sum_leaves(Step* step) noexcept nogil:
    tally(&step.forest.rows, step.tree, step.leaf_of_row, Division(NULL, NULL, 0, 0), step.totals)


cdef inline RowSum sum_left(Step* step, Node node, const Split* split) noexcept nogil:
    """Sums the leaves too. Returns the rows of a leaf or twig that `split` would send left."""
    cdef Division division = division_of(&step.forest.rows, split, node.first, node.last)
    return tally(&step.forest.rows, step.tree, step.leaf_of_row, division, step.totals)


cdef inline RowSum leaf_sum(const Step* step, int leaf) noexcept nogil:
    return RowSum(step.tree.leaf[leaf].rows, step.totals[leaf])


cdef inline RowSum joined(RowSum one, RowSum other) noexcept nogil:
    return RowSum(one.rows + other.rows, one.total + other.total)


cdef inline RowSum without(RowSum whole, RowSum part) noexcept nogil:
    return RowSum(whole.rows - part.rows, whole.total - part.total)


cdef inline void set_leaf_sum(Step* step, int leaf, RowSum rows) noexcept nogil:
    step.tree.leaf[leaf].rows, step.totals[leaf] = rows.rows, rows.total


cdef inline void divide_twig(
    Step* step, int twig, const Split* split, RowSum left, RowSum right
) noexcept nogil:
    """The twig's two leaves must have the same value."""
    cdef Division division = division_of(&step.forest.rows, split, twig, twig + 1)
    step.tree.split[twig] = split[0]
    step.forest.rows.kernels.divide(step.leaf_of_row, step.forest.rows.padded, &division, twig + 1)
    set_leaf_sum(step, twig, left)
    set_leaf_sum(step, twig + 1, right)


cdef inline void split_leaf(
    Step* step, int leaf, const Split* split, RowSum left, RowSum right
) noexcept nogil:
    cdef int later
    if leaf + 1 < step.tree.leaves:
        step.forest.rows.kernels.renumber(step.leaf_of_row, step.forest.rows.padded, leaf + 1, 1)
    for later in range(step.tree.leaves, leaf + 1, -1):
        step.totals[later] = step.totals[later - 1]
    insert_split(step.tree, leaf, split)
    divide_twig(step, leaf, split, left, right)


cdef inline void replace_rule(
    Step* step, Node twig, const Split* split, RowSum left, RowSum right
) noexcept nogil:
    level_values(&step.forest.rows, step.tree, step.leaf_of_row, twig)
    divide_twig(step, twig.first, split, left, right)


cdef inline void join_leaves(Step* step, Node twig, RowSum whole) noexcept nogil:
    cdef int later
    level_values(&step.forest.rows, step.tree, step.leaf_of_row, twig)
    remove_split(step.tree, twig.first)
    step.forest.rows.kernels.renumber(step.leaf_of_row, step.forest.rows.padded, twig.last, -1)
    for later in range(twig.last, step.tree.leaves):
        step.totals[later] = step.totals[later + 1]
    set_leaf_sum(step, twig.first, whole)
