# PRUNE: join the two leaves of a uniformly chosen twig. Its odds are the reciprocal of GROW's.

from moves.grow cimport grow_odds
from moves.step cimport (
    ACCEPTED,
    REFUSED,
    Result,
    Step,
    Twig,
    choose_twig,
    join_leaves,
    joined,
    leaf_sum,
    sum_leaves,
)
from trees.evidence cimport accepts, one_leaf, two_leaves
from trees.forest cimport Forest
from trees.rows cimport RowSum
from trees.tree cimport Node, Tree


cdef inline double propose_prune(Forest* forest, const Tree* tree, Node* node) noexcept nogil:
    cdef Twig twig = choose_twig(forest, tree)
    node[0] = twig.node
    return 1 / grow_odds(
        forest, tree, twig.node, &tree.split[twig.node.first], tree.leaves - 1, twig.among
    )


cdef inline Result prune(Step* step) noexcept nogil:
    cdef Forest* forest = step.forest
    cdef Node twig
    cdef double odds = propose_prune(forest, step.tree, &twig)
    sum_leaves(step)
    cdef RowSum left = leaf_sum(step, twig.first), right = leaf_sum(step, twig.last)
    cdef RowSum whole = joined(left, right)
    if not odds > 0 or not accepts(
        odds, &forest.variances,
        one_leaf(&forest.variances, whole), two_leaves(&forest.variances, left, right),
        &forest.stream,
    ):
        return REFUSED
    join_leaves(step, twig, whole)
    return ACCEPTED
