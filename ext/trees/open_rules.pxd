# Which rules are open at a node. That depends on the root and the node's ancestors, never on the
# rows in the node.

from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from common cimport Rule
from trees.tree cimport Node, Split, Tree


cdef extern from * nogil:
    int popcount "__builtin_popcountll"(uint64_t)


cdef struct Feature:
    uint8_t bins  # values or levels are in bins 1..bins; bin 0 is missing
    uint8_t categorical
    # What is open at the root: of a number, the bins low..high and perhaps missing; else levels.
    uint8_t low, high, has_missing
    const uint64_t* levels


cdef struct Shares:
    int count
    double* share  # of every feature
    double* so_far  # of it and those before it


cdef struct Features:
    const Feature* feature
    const uint16_t* usable  # those with a rule open at the root
    int usable_count
    const Shares* shares  # NULL: all alike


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


cdef inline int list_closed(
    const Features* features, const Tree* tree, Node node, int* closed
) noexcept nogil:
    """The usable features with no rule open at the node, in order, and then -1."""
    # Only a feature that the tree splits on can have been closed.
    cdef OpenBins reach
    cdef int index, earlier, place, count = 0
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
            if not is_open(&reach):
                place, count = count, count + 1
                while place and closed[place - 1] > tree.split[index].feature:
                    closed[place], place = closed[place - 1], place - 1
                closed[place] = tree.split[index].feature
    closed[count] = -1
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
