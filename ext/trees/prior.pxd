# The prior over the shape of a tree (Chipman, George and McCulloch 1998). rules.pxd has the rules'.

from libc.math cimport log

from trees.open_rules cimport Features, can_split
from trees.rules cimport log_split_prior
from trees.tree cimport Node, Split, Tree, left_child, right_child, split_at


cdef struct TreePrior:
    Features features
    int most_leaves
    # By depth: the probability that a node with an open rule splits, and that it does not.
    const double* splits
    const double* stops


cdef inline double leaf_children_prior(
    const TreePrior* prior, const Tree* tree, Node node, const Split* split
) noexcept nogil:
    """The probability that neither child splits. One with no rule left is certain not to."""
    cdef double stops = prior.stops[node.depth + 1]
    return (
        (stops if can_split(&prior.features, tree, node, split, True) else 1)
        * (stops if can_split(&prior.features, tree, node, split, False) else 1)
    )


cdef inline double log_subtree_prior(
    const TreePrior* prior, const Tree* tree, Node node
) noexcept nogil:
    if node.first == node.last:
        return log(prior.stops[node.depth]) if can_split(&prior.features, tree, node) else 0
    cdef int index = split_at(tree, node)
    return (
        log(prior.splits[node.depth])
        + log_split_prior(&tree.split[index], &prior.features, tree, node)
        + log_subtree_prior(prior, tree, left_child(node, index))
        + log_subtree_prior(prior, tree, right_child(node, index))
    )
