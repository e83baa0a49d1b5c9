# The Metropolis-Hastings moves on one tree, with its leaf values integrated out
# (Chipman, George and McCulloch 1998, 2010).
#
# A move from T to T* is accepted with probability
#
#     min(1,  q(T* -> T) / q(T -> T*)  x  p(T*) / p(T)  x  p(R | T*) / p(R | T)).
#             transition                  prior            likelihood
#
# Each `propose_` function works out the first two factors, `odds`, which need no rows. New rules
# are drawn from their prior, so their probability cancels between those two factors.

from libc.math cimport exp, log
from libc.stdint cimport int64_t, uint8_t

from common cimport Stream, log_is_below, random_below, random_uniform
from rules cimport Features, can_split, draw_split, log_split_prior, same_split
from tree cimport (
    MAX_LEAVES,
    Node,
    Split,
    Tree,
    is_twig,
    leaf_node,
    left_child,
    list_twigs,
    parent_split,
    right_child,
    split_at,
    split_node,
)


cdef enum Kind:
    GROW, PRUNE, CHANGE, SWAP, KINDS


cdef struct TreePrior:
    Features features
    # By depth: the probability that a node with an open rule splits, and that it does not.
    double splits[MAX_LEAVES + 1]
    double stops[MAX_LEAVES + 1]
    double chance[4]  # of each kind of move; a stump can only GROW


cdef struct Move:
    Kind kind
    double odds  # transition ratio x prior ratio; 0 when the move is impossible
    Node node  # the node whose subtree changes
    Split split  # the new split of GROW and CHANGE


cdef inline double leaf_children_prior(
    const TreePrior* prior, const Tree* tree, Node node, const Split* split
) noexcept nogil:
    """The probability that neither child splits. One with no rule left is certain not to."""
    cdef double stops = prior.stops[node.depth + 1]
    return (
        (stops if can_split(&prior.features, tree, node, split, True) else 1)
        * (stops if can_split(&prior.features, tree, node, split, False) else 1)
    )


cdef inline double grow_odds(
    const TreePrior* prior, const Tree* tree, Node node, const Split* split,
    int leaves_before, int twigs_after,
) noexcept nogil:
    """For growing `node`. Pruning it again has the reciprocal."""
    cdef double forward = (prior.chance[<int>GROW] if leaves_before > 1 else 1) / leaves_before
    cdef double backward = prior.chance[<int>PRUNE] / twigs_after
    cdef double grown = prior.splits[node.depth] * leaf_children_prior(prior, tree, node, split)
    return (backward * grown) / (forward * prior.stops[node.depth])


cdef inline void propose_grow(
    Move* move, const TreePrior* prior, const Tree* tree, int twigs, Stream* stream
) noexcept nogil:
    """Split a uniformly chosen leaf."""
    move.node = leaf_node(tree, random_below(stream, tree.leaves))
    if tree.leaves == MAX_LEAVES or not can_split(&prior.features, tree, move.node):
        return
    draw_split(&move.split, &prior.features, tree, move.node, stream)
    # The leaf becomes a twig; its parent, if it was one, no longer is.
    cdef bint parent_was_twig = tree.leaves > 1 and is_twig(tree, parent_split(tree, move.node))
    move.odds = grow_odds(
        prior, tree, move.node, &move.split, tree.leaves, twigs + 1 - parent_was_twig
    )


cdef inline void propose_prune(
    Move* move, const TreePrior* prior, const Tree* tree, int twigs
) noexcept nogil:
    """Join the two leaves of the twig at `move.node`."""
    cdef const Split* split = &tree.split[move.node.first]
    move.odds = 1 / grow_odds(prior, tree, move.node, split, tree.leaves - 1, twigs)


cdef inline void propose_change(
    Move* move, const TreePrior* prior, const Tree* tree, Stream* stream
) noexcept nogil:
    """Give the twig at `move.node` a new rule."""
    draw_split(&move.split, &prior.features, tree, move.node, stream)
    move.odds = (
        leaf_children_prior(prior, tree, move.node, &move.split)
        / leaf_children_prior(prior, tree, move.node, &tree.split[move.node.first])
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


cdef inline void propose_swap(
    Move* move, const TreePrior* prior, const Tree* tree, Tree* swapped, Stream* stream
) noexcept nogil:
    """Exchange the rules of a uniformly chosen split and its parent, giving the tree `swapped`.

    If the sibling has the same rule, both children swap with the parent. The same choice undoes
    the move, so the transition ratio is 1.
    """
    if tree.leaves < 3:
        return
    cdef int index, child = random_below(stream, tree.leaves - 2)
    child += child >= split_at(tree, Node(0, tree.leaves - 1, 0))
    cdef int parent = parent_split(tree, split_node(tree, child))
    move.node = split_node(tree, parent)

    swapped.leaves = tree.leaves
    for index in range(tree.leaves - 1):
        swapped.split[index] = tree.split[index]
    swapped.split[parent] = tree.split[child]
    swapped.split[parent].depth = move.node.depth
    for index in range(move.node.first, move.node.last):
        if (
            tree.split[index].depth == move.node.depth + 1
            and same_split(&tree.split[index], &tree.split[child])
        ):
            swapped.split[index] = tree.split[parent]
            swapped.split[index].depth = move.node.depth + 1
    move.odds = exp(
        log_subtree_prior(prior, swapped, move.node) - log_subtree_prior(prior, tree, move.node)
    )


cdef inline void propose(
    Move* move, const TreePrior* prior, const Tree* tree, Tree* swapped, Stream* stream
) noexcept nogil:
    cdef uint8_t twigs[MAX_LEAVES]
    cdef int twig, twig_count = list_twigs(tree, twigs)
    cdef const double* chance = &prior.chance[0]
    cdef double pick = random_uniform(stream) * (tree.leaves > 1)
    move.kind = <Kind>(
        <int>(pick >= chance[0])
        + <int>(pick >= chance[0] + chance[1])
        + <int>(1 - pick <= chance[3])
    )
    move.odds = 0
    if move.kind == GROW:
        propose_grow(move, prior, tree, twig_count, stream)
    elif move.kind == SWAP:
        propose_swap(move, prior, tree, swapped, stream)
    else:
        twig = twigs[random_below(stream, twig_count)]
        move.node = Node(twig, twig + 1, tree.split[twig].depth)
        if move.kind == PRUNE:
            propose_prune(move, prior, tree, twig_count)
        else:
            propose_change(move, prior, tree, stream)


# The likelihood. With R ~ N(mu, v) and mu ~ N(0, tau^2), a leaf of n rows whose partial residuals
# add up to S contributes, apart from factors that all trees share,
#
#     spread^(-1/2) exp(fit / (2 v)),   spread = 1 + n tau^2 / v,   fit = S^2 (tau^2 / v) / spread.
#
# v is sigma^2, or sigma^2 / K under LISA.

cdef struct Variances:
    double noise  # v
    double ratio  # tau^2 / v


cdef struct Evidence:
    # Over some leaves: the product of their spreads and the sum of their fits.
    double spread, fit


cdef inline Evidence leaf_evidence(
    const Variances* variances, int64_t rows, double total
) noexcept nogil:
    cdef double spread = 1 + rows * variances.ratio
    return Evidence(spread, total * total * variances.ratio / spread)


cdef inline Evidence both(Evidence one, Evidence other) noexcept nogil:
    return Evidence(one.spread * other.spread, one.fit + other.fit)


cdef inline double log_evidence(const Variances* variances, Evidence evidence) noexcept nogil:
    return 0.5 * (evidence.fit / variances.noise - log(evidence.spread))


cdef inline bint accepts(
    double odds, const Variances* variances, Evidence proposed, Evidence current, Stream* stream
) noexcept nogil:
    """u < odds x likelihood ratio, squared and rearranged so that it takes one logarithm."""
    cdef double needed = random_uniform(stream) / odds
    return log_is_below(
        needed * needed * proposed.spread / current.spread,
        (proposed.fit - current.fit) / variances.noise,
    )
