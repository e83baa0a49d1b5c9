# CHANGE: give a uniformly chosen twig a new rule from the prior. The transition ratio cancels
# against the rules' prior, which leaves the chance that the twig's children stay leaves.

from moves.step cimport (
    ACCEPTED,
    REFUSED,
    Result,
    Step,
    choose_twig,
    joined,
    leaf_sum,
    replace_rule,
    sum_left,
    without,
)
from trees.evidence cimport accepts, two_leaves
from trees.forest cimport Forest
from trees.prior cimport leaf_children_prior
from trees.rows cimport RowSum
from trees.rules cimport draw_split
from trees.tree cimport Node, Split, Tree


cdef inline double propose_change(
    Forest* forest, const Tree* tree, Node* twig, Split* split
) noexcept nogil:
    twig[0] = choose_twig(forest, tree).node
    draw_split(split, &forest.prior.features, tree, twig[0], &forest.stream)
    return (
        leaf_children_prior(&forest.prior, tree, twig[0], split)
        / leaf_children_prior(&forest.prior, tree, twig[0], &tree.split[twig.first])
    )


cdef inline Result change(Step* step) noexcept nogil:
    cdef Forest* forest = step.forest
    cdef Node twig
    cdef Split split
    cdef double odds = propose_change(forest, step.tree, &twig, &split)
    cdef RowSum left = sum_left(step, twig, &split)
    cdef RowSum old_left = leaf_sum(step, twig.first), old_right = leaf_sum(step, twig.last)
    cdef RowSum right = without(joined(old_left, old_right), left)
    if not odds > 0 or left.rows == 0 or right.rows == 0 or not accepts(
        odds, &forest.variances,
        two_leaves(&forest.variances, left, right),
        two_leaves(&forest.variances, old_left, old_right),
        &forest.stream,
    ):
        return REFUSED
    replace_rule(step, twig, &split, left, right)
    return ACCEPTED
