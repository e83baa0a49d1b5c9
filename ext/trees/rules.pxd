# The prior over splitting rules: a feature is uniform among those with a rule still open at the
# node, and then
#
#   numeric      uniform among the open cuts, each with missing values to either side while they
#                can still reach the node, and "missing against the rest";
#   categorical  with probability 1/2 one open level goes left, else a uniform proper, non-empty
#                subset of the open levels. Missing is a level.
#
# What is open depends on the root and the node's ancestors, never on the rows in the node.

from libc.math cimport ldexp, log
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from common cimport Rule, Stream, random_below, random_bits
from trees.tree cimport Node, Split, Tree


cdef extern from * nogil:
    int popcount "__builtin_popcountll"(uint64_t)


cdef struct Feature:
    uint8_t bins  # values or levels are in bins 1..bins; bin 0 is missing
    uint8_t categorical
    # What is open at the root: of a number, the bins low..high and perhaps missing; else levels.
    uint8_t low, high, has_missing
    const uint64_t* levels


cdef struct Features:
    const Feature* feature
    const uint16_t* usable  # those with a rule open at the root
    int usable_count


cdef struct OpenBins:
    # The bins of one feature that can reach a node.
    bint categorical
    int low, high
    bint missing
    uint64_t levels[4]


cdef inline uint64_t level_word(const Rule* rule, int word) noexcept nogil:
    cdef int byte
    cdef uint64_t bits = 0
    for byte in range(8):
        bits |= <uint64_t>rule.levels[8 * word + byte] << (8 * byte)
    return bits


cdef inline void narrow(OpenBins* reach, const Rule* rule, bint left) noexcept nogil:
    cdef int word
    if reach.categorical:
        for word in range(4):
            reach.levels[word] &= level_word(rule, word) if left else ~level_word(rule, word)
    elif left:
        reach.high = min(reach.high, <int>rule.high)
        reach.missing &= rule.low == 0
    else:
        reach.low = max(reach.low, rule.high + 1)
        reach.missing &= rule.low != 0


cdef inline void find_open_bins(
    OpenBins* reach, const Features* features, const Tree* tree, Node node, int feature
) noexcept nogil:
    cdef const Feature* kind = &features.feature[feature]
    cdef int index, depth
    reach.categorical = kind.categorical
    reach.low, reach.high, reach.missing = kind.low, kind.high, kind.has_missing
    if kind.categorical:
        memcpy(reach.levels, kind.levels, sizeof(reach.levels))
    else:
        memset(reach.levels, 0, sizeof(reach.levels))

    # Going outwards, each split shallower than all before it is an ancestor.
    depth = node.depth
    for index in range(node.first - 1, -1, -1):
        if (tree.split[index].feature == feature) & (tree.split[index].depth < depth):
            narrow(reach, &tree.split[index].rule, False)
        depth = min(depth, <int>tree.split[index].depth)
    depth = node.depth
    for index in range(node.last, tree.leaves - 1):
        if (tree.split[index].feature == feature) & (tree.split[index].depth < depth):
            narrow(reach, &tree.split[index].rule, True)
        depth = min(depth, <int>tree.split[index].depth)


cdef inline int count_levels(const uint64_t* levels) noexcept nogil:
    return popcount(levels[0]) + popcount(levels[1]) + popcount(levels[2]) + popcount(levels[3])


cdef inline int count_cuts(const OpenBins* reach) noexcept nogil:
    if reach.low > reach.high:
        return 0
    return 2 * (reach.high - reach.low) + 1 if reach.missing else reach.high - reach.low


cdef inline bint is_open(const OpenBins* reach) noexcept nogil:
    return count_levels(reach.levels) > 1 if reach.categorical else count_cuts(reach) > 0


cdef inline int count_open_features(
    const Features* features, const Tree* tree, Node node
) noexcept nogil:
    # Only a feature that the tree splits on can have been closed.
    cdef OpenBins reach
    cdef int index, earlier, count = features.usable_count
    for index in range(tree.leaves - 1):
        if tree.split[index].depth >= node.depth:
            continue
        for earlier in range(index):
            if (
                tree.split[earlier].feature == tree.split[index].feature
                and tree.split[earlier].depth < node.depth
            ):
                break
        else:
            find_open_bins(&reach, features, tree, node, tree.split[index].feature)
            count -= not is_open(&reach)
    return count


cdef inline bint can_split(
    const Features* features, const Tree* tree, Node node,
    const Split* split=NULL, bint left=False,
) noexcept nogil:
    """Whether a rule is open at the node or, given a split of the node, at one child."""
    cdef OpenBins reach
    cdef int index
    if node.depth + (split != NULL) < features.usable_count:
        return True  # an ancestor closes at most one feature
    for index in range(features.usable_count):
        find_open_bins(&reach, features, tree, node, features.usable[index])
        if split != NULL and split.feature == features.usable[index]:
            narrow(&reach, &split.rule, left)
        if is_open(&reach):
            return True
    return False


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
        split.feature = features.usable[random_below(stream, features.usable_count)]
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
    return log(probability / max(count_open_features(features, tree, node), 1))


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
