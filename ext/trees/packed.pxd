# A forest as flat arrays, the form in which it is stored, sent and evaluated.
#
#   leaves   one byte a tree: its number of leaves
#   values   one fixed-point value a leaf, left to right
#   splits   one PackedSplit a split, each before those below it
#   sets     the level bits of the categorical splits, one after another
#
# To evaluate a tree, put every row in leaf 0. Then, split by split, the rows of leaf `left` that
# fail the rule move to leaf `right`.

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from common cimport Rule


cdef enum:
    SET_MARK = 255  # as `low`: the rule is the next `high` bytes of `sets`


cdef packed struct PackedSplit:
    uint8_t feature_low, feature_high
    uint8_t left, right
    uint8_t low, high


cdef struct Cursor:
    # The next place in each of the four packed arrays.
    uint8_t* leaves
    int32_t* values
    PackedSplit* splits
    uint8_t* sets


cdef inline int feature_of(const PackedSplit* split) noexcept nogil:
    return split.feature_low | split.feature_high << 8


cdef inline const uint8_t* unpack_rule(
    Rule* rule, const PackedSplit* split, const uint8_t* sets
) noexcept nogil:
    """Returns where the next set starts."""
    rule.is_set = split.low == SET_MARK
    if not rule.is_set:
        rule.low, rule.high = split.low, split.high
        return sets
    rule.low, rule.high = 0, 0
    memset(rule.levels, 0, sizeof(rule.levels))
    memcpy(rule.levels, sets, split.high)
    return sets + split.high
