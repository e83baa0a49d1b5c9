# An informed step for burn-in: every rule on one feature is weighed at once, from a histogram.
#
# It grows a leaf or changes a twig, drawing the rule in proportion to prior x evidence. Good rules
# are found far sooner than blindly, but the step is not reversible, so no kept draw follows it.

from libc.math cimport exp, log
from libc.stdint cimport uint8_t
from libc.string cimport memset

from common cimport Rule, random_below, random_uniform
from moves.grow cimport propose_grow
from moves.step cimport (
    Step,
    choose_twig,
    joined,
    leaf_sum,
    replace_rule,
    split_leaf,
    sum_leaves,
    without,
)
from trees.evidence cimport Variances, log_evidence, one_leaf, two_leaves
from trees.forest cimport Forest
from trees.open_rules cimport OpenBins, count_cuts, count_levels, find_open_bins
from trees.regrouping cimport tally_bins
from trees.rows cimport RowSum
from trees.rules cimport draw_split
from trees.tree cimport Node, Split


cdef enum:
    MOST_CANDIDATES = 768


cdef struct Candidates:
    # A rule is `low..high`; for a categorical feature those are places in `order`.
    int count
    uint8_t low[MOST_CANDIDATES]
    uint8_t high[MOST_CANDIDATES]
    RowSum left[MOST_CANDIDATES]
    double weight[MOST_CANDIDATES]  # the logarithm of prior x evidence
    uint8_t order[256]
    RowSum whole
    const Variances* variances


cdef inline void consider(
    Candidates* found, int low, int high, RowSum left, double log_prior
) noexcept nogil:
    if left.rows == 0 or left.rows == found.whole.rows:
        return
    found.low[found.count], found.high[found.count], found.left[found.count] = low, high, left
    found.weight[found.count] = log_prior + log_evidence(
        found.variances, two_leaves(found.variances, left, without(found.whole, left))
    )
    found.count += 1


cdef inline void list_cuts(
    Candidates* found, const OpenBins* reach, const RowSum* by_bin
) noexcept nogil:
    cdef double log_prior = -log(count_cuts(reach))
    cdef RowSum left = RowSum(0, 0)
    cdef int cut
    for cut in range(reach.low, reach.high):
        left = joined(left, by_bin[cut])
        consider(found, 1, cut, left, log_prior)
        if reach.missing:
            consider(found, 0, cut, joined(left, by_bin[0]), log_prior)
    if reach.missing:
        consider(found, 0, 0, by_bin[0], log_prior)


cdef inline void list_level_sets(
    Candidates* found, const OpenBins* reach, const RowSum* by_bin
) noexcept nogil:
    """Single levels, and runs of the levels in order of their mean, which hold the best set."""
    cdef double mean[256]
    cdef int level, place, count = 0, open_levels = count_levels(reach.levels)
    for level in range(256):
        if by_bin[level].rows:
            mean[level] = <double>by_bin[level].total / by_bin[level].rows
            place = count
            while place and mean[found.order[place - 1]] > mean[level]:
                found.order[place] = found.order[place - 1]
                place -= 1
            found.order[place] = level
            count += 1
    cdef RowSum left = RowSum(0, 0)
    for place in range(count):
        left = joined(left, by_bin[found.order[place]])
        consider(found, place, place, by_bin[found.order[place]], -log(2 * open_levels))
        consider(found, 0, place, left, -count * log(2))


cdef inline void write_rule(Rule* rule, const Candidates* found, int chosen) noexcept nogil:
    cdef int place
    if not rule.is_set:
        rule.low, rule.high = found.low[chosen], found.high[chosen]
        return
    memset(rule.levels, 0, sizeof(rule.levels))
    for place in range(found.low[chosen], found.high[chosen] + 1):
        rule.levels[found.order[place] >> 3] |= 1 << (found.order[place] & 7)


cdef inline double draw_candidate(Candidates* found, Forest* forest, int* chosen) noexcept nogil:
    """Returns the logarithm of the sum of the weights."""
    cdef double total = 0, best = found.weight[0]
    cdef int index
    for index in range(found.count):
        best = max(best, found.weight[index])
    for index in range(found.count):
        if found.weight[index] > best - 20:
            total += exp(found.weight[index] - best)
        found.weight[index] = total
    cdef double pick = total * random_uniform(&forest.stream)
    chosen[0] = 0
    while chosen[0] + 1 < found.count and found.weight[chosen[0]] < pick:
        chosen[0] += 1
    return best + log(total)


cdef inline void search(Step* step) noexcept nogil:
    cdef Forest* forest = step.forest
    cdef const Variances* variances = &forest.variances
    cdef bint growing = step.tree.leaves == 1 or random_below(&forest.stream, 2)
    cdef Candidates found
    cdef Node node
    cdef Split split
    cdef double to_beat, odds = 1
    sum_leaves(step)
    if growing:
        odds = propose_grow(forest, step.tree, &node, &split)
        if not odds > 0:
            return
        found.whole = leaf_sum(step, node.first)
        to_beat = log_evidence(variances, one_leaf(variances, found.whole))
    else:
        node = choose_twig(forest, step.tree).node
        draw_split(&split, &forest.prior.features, step.tree, node, &forest.stream)
        found.whole = joined(leaf_sum(step, node.first), leaf_sum(step, node.last))
        to_beat = log_evidence(
            variances, two_leaves(variances, leaf_sum(step, node.first), leaf_sum(step, node.last))
        )
        if random_below(&forest.stream, 2):  # only the cut moves, which needs no acceptance
            split = step.tree.split[node.first]
            if not split.rule.is_set:
                to_beat = -1e300

    cdef OpenBins reach
    cdef int bin, chosen = 0
    find_open_bins(&reach, &forest.prior.features, step.tree, node, split.feature)
    cdef RowSum* by_bin = tally_bins(&forest.rows, step.tree, step.leaf_of_row, node, split.feature)
    found.count, found.variances, found.whole = 0, variances, RowSum(0, 0)
    for bin in range(256):  # weighted sums are rounded, and both sides must be rounded alike
        found.whole = joined(found.whole, by_bin[bin])
    if reach.categorical:
        list_level_sets(&found, &reach, by_bin)
    else:
        list_cuts(&found, &reach, by_bin)
    if not found.count or (
        draw_candidate(&found, forest, &chosen) - to_beat
        < log(random_uniform(&forest.stream) / odds)
    ):
        return
    write_rule(&split.rule, &found, chosen)
    cdef RowSum left = found.left[chosen], right = without(found.whole, left)
    if growing:
        split_leaf(step, node.first, &split, left, right)
    else:
        replace_rule(step, node, &split, left, right)
