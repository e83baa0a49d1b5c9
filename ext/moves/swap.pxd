# SWAP: exchange the rules of a uniformly chosen split and its parent. If the sibling has the same
# rule, both children swap with the parent. The same choice undoes it, so the transition ratio is 1.

from libc.math cimport exp
from libc.string cimport memcpy

from common cimport random_below, random_uniform
from moves.step cimport (
    ACCEPTED,
    NOT_PROPOSED,
    REFUSED,
    Result,
    Step,
    leaf_sum,
    set_leaf_sum,
    sum_leaves,
)
from trees.evidence cimport Variances, log_evidence, one_leaf
from trees.forest cimport Forest
from trees.prior cimport log_subtree_prior
from trees.regrouping cimport tally_rerouted
from trees.rows cimport RowSum, level_values
from trees.rules cimport same_split
from trees.tree cimport Node, Tree, parent_split, split_at, split_node


cdef inline double propose_swap(
    Forest* forest, const Tree* tree, Node* changed, Tree* swapped
) noexcept nogil:
    cdef int index, child = random_below(&forest.stream, tree.leaves - 2)
    child += child >= split_at(tree, Node(0, tree.leaves - 1, 0))
    cdef int parent = parent_split(tree, split_node(tree, child))
    cdef Node node = split_node(tree, parent)
    changed[0] = node

    swapped.leaves = tree.leaves
    for index in range(tree.leaves - 1):
        swapped.split[index] = tree.split[index]
    swapped.split[parent] = tree.split[child]
    swapped.split[parent].depth = node.depth
    for index in range(node.first, node.last):
        if (
            tree.split[index].depth == node.depth + 1
            and same_split(&tree.split[index], &tree.split[child])
        ):
            swapped.split[index] = tree.split[parent]
            swapped.split[index].depth = node.depth + 1
    return exp(
        log_subtree_prior(&forest.prior, swapped, node)
        - log_subtree_prior(&forest.prior, tree, node)
    )


cdef inline Result swap(Step* step) noexcept nogil:
    cdef Forest* forest = step.forest
    cdef const Variances* variances = &forest.variances
    cdef Tree* swapped = forest.moves.trial
    cdef Node node
    sum_leaves(step)
    if step.tree.leaves < 3:
        return NOT_PROPOSED
    cdef double odds = propose_swap(forest, step.tree, &node, swapped), log_ratio = 0
    if not odds > 0:
        return REFUSED

    cdef const RowSum* by_leaf = tally_rerouted(
        &forest.rows, step.tree, step.leaf_of_row, swapped, node, forest.moves.trial_leaf_of_row
    )
    cdef int leaf
    for leaf in range(node.first, node.last + 1):
        if by_leaf[leaf].rows == 0:
            return REFUSED
        log_ratio += (
            log_evidence(variances, one_leaf(variances, by_leaf[leaf]))
            - log_evidence(variances, one_leaf(variances, leaf_sum(step, leaf)))
        )
    if not random_uniform(&forest.stream) < odds * exp(log_ratio):
        return REFUSED

    level_values(&forest.rows, step.tree, step.leaf_of_row, node)
    memcpy(step.leaf_of_row, forest.moves.trial_leaf_of_row, forest.rows.padded)
    for leaf in range(node.first, node.last):
        step.tree.split[leaf] = swapped.split[leaf]
    for leaf in range(node.first, node.last + 1):
        set_leaf_sum(step, leaf, by_leaf[leaf])
    return ACCEPTED
