# The prior over splitting rules: a feature is drawn among those with a rule still open at the
# node, uniformly or in proportion to its share (shares.pxi), and then
#
#   numeric      uniform among the open cuts, each with missing values to either side while they
#                can still reach the node, and "missing against the rest";
#   categorical  with probability 1/2 one open level goes left, else a uniform proper, non-empty
#                subset of the open levels. Missing is a level.

from libc.math cimport ldexp, log
from libc.stdint cimport uint8_t, uint64_t

from common cimport Rule, Stream, random_below, random_bits, random_uniform
from trees.open_rules cimport (
    Features,
    OpenBins,
    Shares,
    count_cuts,
    count_levels,
    find_open_bins,
    is_open,
    level_word,
    list_closed,
    popcount,
)
from trees.tree cimport MAX_LEAVES, Node, Split, Tree


cdef inline double open_share(const Features* features, const int* closed) noexcept nogil:
    """Added up afresh, since the closed features may hold all but 10^-100 of the whole."""
    cdef double total = 0
    cdef int index
    for index in range(features.usable_count):
        if features.usable[index] == closed[0]:
            closed += 1
        else:
            total += features.shares.share[features.usable[index]]
    return total


cdef inline int draw_by_share(
    const Features* features, const Tree* tree, Node node, Stream* stream
) noexcept nogil:
    """An open feature: by rejection if that is quick, and otherwise by a walk through them all."""
    cdef const Shares* shares = features.shares
    cdef OpenBins reach
    cdef double pick
    cdef int index, feature = 0, last
    for _ in range(8):
        feature, last = 0, shares.count - 1
        pick = random_uniform(stream) * shares.so_far[last]
        while feature < last:
            index = (feature + last) // 2
            if shares.so_far[index] < pick:
                feature = index + 1
            else:
                last = index
        find_open_bins(&reach, features, tree, node, feature)
        if is_open(&reach):
            return feature

    cdef int closed[MAX_LEAVES]
    cdef int passed = 0
    list_closed(features, tree, node, closed)
    pick = random_uniform(stream) * open_share(features, closed)
    for index in range(features.usable_count):
        if features.usable[index] == closed[passed]:
            passed += 1
        elif pick >= 0:
            feature = features.usable[index]
            pick -= shares.share[feature]
    return feature


cdef inline void draw_cut(Rule* rule, const OpenBins* reach, Stream* stream) noexcept nogil:
    cdef int cuts = reach.high - reach.low
    cdef int choice = random_below(stream, count_cuts(reach))
    if choice < cuts:
        rule.low, rule.high = 1, reach.low + choice
    elif choice < 2 * cuts:
        rule.low, rule.high = 0, reach.low + choice - cuts  # missing goes left
    else:
        rule.low, rule.high = 0, 0  # missing alone goes left


cdef inline void draw_levels(Rule* rule, const OpenBins* reach, Stream* stream) noexcept nogil:
    cdef uint64_t left[4]
    cdef uint64_t remaining
    cdef int word, byte, skip, count = count_levels(reach.levels)
    if random_below(stream, 2):
        skip = random_below(stream, count)
        for word in range(4):
            remaining = reach.levels[word] if skip >= 0 else 0
            while remaining and skip > 0:
                remaining &= remaining - 1
                skip -= 1
            left[word] = remaining & (~remaining + 1)
            skip -= remaining != 0
    else:
        while True:
            for word in range(4):
                left[word] = reach.levels[word] & random_bits(stream)
            if 0 < count_levels(left) < count:
                break
    rule.low, rule.high = 0, 0
    for byte in range(32):
        rule.levels[byte] = <uint8_t>(left[byte >> 3] >> (8 * (byte & 7)))


cdef inline void draw_split(
    Split* split, const Features* features, const Tree* tree, Node node, Stream* stream
) noexcept nogil:
    """Draw from the prior at a node that can split."""
    cdef OpenBins reach
    while True:
        if features.shares == NULL:
            split.feature = features.usable[random_below(stream, features.usable_count)]
        else:
            split.feature = draw_by_share(features, tree, node, stream)
        find_open_bins(&reach, features, tree, node, split.feature)
        if is_open(&reach):
            break
    split.depth = node.depth
    split.rule.is_set = reach.categorical
    if reach.categorical:
        draw_levels(&split.rule, &reach, stream)
    else:
        draw_cut(&split.rule, &reach, stream)


cdef inline double rule_probability(const Rule* rule, const OpenBins* reach) noexcept nogil:
    """Given the feature. 0 for a rule that `draw_split` could not have drawn here."""
    cdef int word, chosen = 0, count
    if not reach.categorical:
        if rule.low == 0 and not reach.missing or count_cuts(reach) == 0:
            return 0
        if rule.high == 0 or reach.low <= rule.high < reach.high:
            return 1.0 / count_cuts(reach)
        return 0
    count = count_levels(reach.levels)
    for word in range(4):
        if level_word(rule, word) & ~reach.levels[word]:
            return 0
        chosen += popcount(level_word(rule, word))
    if chosen == count:
        return 0
    return 0.5 * (chosen == 1) / count + 0.5 / (ldexp(1, count) - 2)


cdef inline double log_split_prior(
    const Split* split, const Features* features, const Tree* tree, Node node
) noexcept nogil:
    """Of the feature and the rule, given that the node splits."""
    cdef OpenBins reach
    find_open_bins(&reach, features, tree, node, split.feature)
    cdef double probability = rule_probability(&split.rule, &reach)
    cdef int closed[MAX_LEAVES]
    cdef int open_features = features.usable_count - list_closed(features, tree, node, closed)
    if features.shares == NULL or not probability:
        return log(probability / max(open_features, 1))
    return log(probability * features.shares.share[split.feature] / open_share(features, closed))


cdef inline bint same_split(const Split* one, const Split* other) noexcept nogil:
    cdef int word
    if one.feature != other.feature:
        return False
    if not one.rule.is_set:
        return one.rule.low == other.rule.low and one.rule.high == other.rule.high
    for word in range(4):
        if level_word(&one.rule, word) != level_word(&other.rule, word):
            return False
    return True
