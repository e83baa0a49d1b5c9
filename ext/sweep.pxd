# One Gibbs sweep: the noise variance (or probit's latents), then each tree's shape and leaves.

from libc.math cimport copysign, exp, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from common cimport (
    Division,
    Stream,
    random_bits,
    random_gamma,
    random_normal,
    random_uniform,
    redraw_latents,
)
from moves cimport (
    CHANGE,
    GROW,
    PRUNE,
    SWAP,
    Evidence,
    Move,
    TreePrior,
    Variances,
    accepts,
    both,
    leaf_evidence,
    log_evidence,
    propose,
)
from shard cimport (
    Portion,
    Shard,
    division_of,
    level_values,
    route,
    set_value,
    settle,
    shift_later,
    sum_of_squares,
    tally,
    tally_rerouted,
)
from tree cimport MAX_LEAVES, Tree, insert_split, remove_split


cdef enum:
    LEAF_LIMIT = 1 << 29  # 32 ranges of y; a draw beyond it counts as an overflow


cdef struct Chain:
    Stream stream
    int tree_count
    Tree* trees
    uint8_t* leaf_of_row  # (trees, padded rows)
    Tree* swapped  # scratch for SWAP, with `rerouted`
    uint8_t* rerouted

    TreePrior prior
    double leaf_variance
    # sigma^2 ~ Inv-Gamma(sigma_shape, sigma_rate + ssr_weight x SSR); trees see tree_share of it.
    double sigma_shape, sigma_rate, ssr_weight, tree_share
    double sigma2
    Variances variances

    int32_t* latent  # NULL unless the outcome is binary
    uint64_t first_row

    int64_t proposed[4]
    int64_t accepted[4]
    int64_t capped  # GROW moves refused because the tree was full


cdef inline void sweep(Chain* chain, Shard* shard) noexcept nogil:
    cdef int64_t totals[MAX_LEAVES]
    cdef int index
    cdef uint8_t* leaf_of_row
    draw_noise(chain, shard)
    for index in range(chain.tree_count):
        leaf_of_row = chain.leaf_of_row + index * shard.padded_rows
        draw_shape(chain, shard, &chain.trees[index], leaf_of_row, totals)
        draw_leaves(chain, shard, &chain.trees[index], leaf_of_row, totals)
    settle(shard)


cdef inline void draw_noise(Chain* chain, Shard* shard) noexcept nogil:
    if chain.latent != NULL:
        redraw_latents(
            chain.latent, shard.residual, shard.rows, chain.first_row,
            random_bits(&chain.stream), sqrt(chain.sigma2),
        )
    cdef double rate = chain.sigma_rate + chain.ssr_weight * sum_of_squares(shard)
    if chain.latent == NULL:
        chain.sigma2 = rate / random_gamma(&chain.stream, chain.sigma_shape)
    chain.variances.noise = chain.tree_share * chain.sigma2
    chain.variances.ratio = chain.leaf_variance / chain.variances.noise


cdef inline void draw_leaves(
    Chain* chain, Shard* shard, Tree* tree, const uint8_t* leaf_of_row, const int64_t* totals
) noexcept nogil:
    """mu ~ N(S c, v c), where c = 1 / (n + v / tau^2)."""
    cdef int leaf
    cdef int64_t largest = 0
    cdef double shrink, value, ratio = chain.variances.ratio
    for leaf in range(tree.leaves):
        shrink = ratio / (1 + tree.leaf[leaf].rows * ratio)
        value = totals[leaf] * shrink
        value += sqrt(chain.variances.noise * shrink) * random_normal(&chain.stream)
        if not fabs(value) < <double>LEAF_LIMIT:
            shard.overflowed, value = True, 0
        value += copysign(0.5, value)  # the cast then rounds to the nearest
        largest = max(largest, set_value(shard, tree, leaf, <int32_t>value))
    shift_later(shard, tree, leaf_of_row, largest)


cdef inline void draw_shape(
    Chain* chain, Shard* shard, Tree* tree, uint8_t* leaf_of_row, int64_t* totals
) noexcept nogil:
    """One Metropolis-Hastings step. Leaves the sums of the resulting leaves in `totals`."""
    cdef Move move
    cdef Division proposal = Division(NULL, NULL, 0, 0)
    propose(&move, &chain.prior, tree, chain.swapped, &chain.stream)
    if move.odds > 0 and (move.kind == GROW or move.kind == CHANGE):
        proposal = division_of(shard, &move.split, move.node.first, move.node.last)
    cdef Portion left = tally(shard, tree, leaf_of_row, proposal, totals)

    chain.proposed[<int>move.kind] += move.kind != SWAP or tree.leaves > 2
    if not move.odds > 0:
        chain.capped += move.kind == GROW and tree.leaves == MAX_LEAVES
    elif move.kind == SWAP:
        chain.accepted[<int>SWAP] += try_swap(chain, shard, tree, leaf_of_row, totals, &move)
    else:
        chain.accepted[<int>move.kind] += try_move(
            chain, shard, tree, leaf_of_row, totals, &move, left
        )


cdef inline bint try_move(
    Chain* chain, Shard* shard, Tree* tree, uint8_t* leaf_of_row, int64_t* totals,
    const Move* move, Portion left,
) noexcept nogil:
    """GROW, PRUNE and CHANGE each turn a node of one or two leaves into one or two others."""
    cdef const Variances* variances = &chain.variances
    cdef int leaf, first = move.node.first
    cdef Portion whole = Portion(tree.leaf[first].rows, totals[first])
    cdef Evidence current = leaf_evidence(variances, whole.rows, whole.total)
    if move.kind != GROW:
        current = both(
            current, leaf_evidence(variances, tree.leaf[first + 1].rows, totals[first + 1])
        )
        whole = Portion(whole.rows + tree.leaf[first + 1].rows, whole.total + totals[first + 1])

    # PRUNE sends no row left, and an empty side adds nothing to the evidence.
    cdef Portion right = Portion(whole.rows - left.rows, whole.total - left.total)
    if move.kind != PRUNE and (left.rows == 0 or right.rows == 0):
        return False
    cdef Evidence proposed = both(
        leaf_evidence(variances, left.rows, left.total),
        leaf_evidence(variances, right.rows, right.total),
    )
    if not accepts(move.odds, variances, proposed, current, &chain.stream):
        return False

    if move.kind != GROW:
        level_values(shard, tree, leaf_of_row, move.node)
    if move.kind == PRUNE:
        remove_split(tree, first)
        shard.kernels.renumber(leaf_of_row, shard.padded_rows, first + 1, -1)
        for leaf in range(first + 1, tree.leaves):
            totals[leaf] = totals[leaf + 1]
        tree.leaf[first].rows, totals[first] = whole.rows, whole.total
        return True
    if move.kind == GROW:
        if first + 1 < tree.leaves:
            shard.kernels.renumber(leaf_of_row, shard.padded_rows, first + 1, 1)
        for leaf in range(tree.leaves, first + 1, -1):
            totals[leaf] = totals[leaf - 1]
        insert_split(tree, first, &move.split)
    tree.split[first] = move.split
    cdef Division division = division_of(shard, &move.split, first, first + 1)
    shard.kernels.divide(leaf_of_row, shard.padded_rows, &division, first + 1)
    tree.leaf[first].rows, totals[first] = left.rows, left.total
    tree.leaf[first + 1].rows, totals[first + 1] = right.rows, right.total
    return True


cdef inline bint try_swap(
    Chain* chain, Shard* shard, Tree* tree, uint8_t* leaf_of_row, int64_t* totals, const Move* move
) noexcept nogil:
    cdef const Variances* variances = &chain.variances
    cdef int leaf
    cdef double log_ratio = 0
    memcpy(chain.rerouted, leaf_of_row, shard.padded_rows)
    route(shard, chain.swapped, move.node, chain.rerouted)
    cdef const Portion* portions = tally_rerouted(shard, tree, leaf_of_row, chain.rerouted)
    for leaf in range(move.node.first, move.node.last + 1):
        if portions[leaf].rows == 0:
            return False
        log_ratio += log_evidence(
            variances, leaf_evidence(variances, portions[leaf].rows, portions[leaf].total)
        ) - log_evidence(variances, leaf_evidence(variances, tree.leaf[leaf].rows, totals[leaf]))
    if not random_uniform(&chain.stream) < move.odds * exp(log_ratio):
        return False

    level_values(shard, tree, leaf_of_row, move.node)
    memcpy(leaf_of_row, chain.rerouted, shard.padded_rows)
    for leaf in range(move.node.first, move.node.last):
        tree.split[leaf] = chain.swapped.split[leaf]
    for leaf in range(move.node.first, move.node.last + 1):
        tree.leaf[leaf].rows, totals[leaf] = portions[leaf].rows, portions[leaf].total
    return True
