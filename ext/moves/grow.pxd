# GROW: split a uniformly chosen leaf by a rule from the prior. PRUNE undoes it.

from libc.stdint cimport uint8_t

from common cimport random_below
from moves.step cimport (
    ACCEPTED,
    REFUSED,
    Result,
    Step,
    leaf_sum,
    split_leaf,
    sum_leaves,
    sum_left,
    without,
)
from trees.evidence cimport accepts, one_leaf, two_leaves
from trees.forest cimport Forest
from trees.open_rules cimport can_split
from trees.prior cimport leaf_children_prior
from trees.rows cimport RowSum
from trees.rules cimport draw_split
from trees.tree cimport MAX_LEAVES, Node, Split, Tree, is_twig, leaf_node, list_twigs, parent_split


cdef inline double grow_odds(
    const Forest* forest, const Tree* tree, Node node, const Split* split,
    int leaves_before, int twigs_after,
) noexcept nogil:
    """For growing `node`. A stump has no other move to choose."""
    cdef double grow = forest.moves.chance[0], prune = forest.moves.chance[1]
    cdef double forward = (grow if leaves_before > 1 else 1) / leaves_before
    cdef double backward = prune / twigs_after
    cdef double grown = (
        forest.prior.splits[node.depth] * leaf_children_prior(&forest.prior, tree, node, split)
    )
    return (backward * grown) / (forward * forest.prior.stops[node.depth])


cdef inline int twigs_after_growing(const Tree* tree, Node leaf) noexcept nogil:
    """The leaf becomes a twig; its parent, if it was one, no longer is."""
    cdef uint8_t twigs[MAX_LEAVES]
    cdef bint parent_was_twig = tree.leaves > 1 and is_twig(tree, parent_split(tree, leaf))
    return list_twigs(tree, twigs) + 1 - parent_was_twig


cdef inline double propose_grow(
    Forest* forest, const Tree* tree, Node* leaf, Split* split
) noexcept nogil:
    """Returns the odds, which are 0 if the leaf cannot be split."""
    leaf[0] = leaf_node(tree, random_below(&forest.stream, tree.leaves))
    if tree.leaves == forest.prior.most_leaves:
        forest.moves.capped += 1
        return 0
    if not can_split(&forest.prior.features, tree, leaf[0]):
        return 0
    draw_split(split, &forest.prior.features, tree, leaf[0], &forest.stream)
    return grow_odds(forest, tree, leaf[0], split, tree.leaves, twigs_after_growing(tree, leaf[0]))


cdef inline Result grow(Step* step) noexcept nogil:
    cdef Forest* forest = step.forest
    cdef Node leaf
    cdef Split split
    cdef double odds = propose_grow(forest, step.tree, &leaf, &split)
    if not odds > 0:
        sum_leaves(step)
        return REFUSED
    cdef RowSum left = sum_left(step, leaf, &split)
    cdef RowSum whole = leaf_sum(step, leaf.first), right = without(whole, left)
    if left.rows == 0 or right.rows == 0 or not accepts(
        odds, &forest.variances,
        two_leaves(&forest.variances, left, right), one_leaf(&forest.variances, whole),
        &forest.stream,
    ):
        return REFUSED
    split_leaf(step, leaf.first, &split, left, right)
    return ACCEPTED
