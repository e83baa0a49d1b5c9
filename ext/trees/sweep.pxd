# The forest's part of a Gibbs sweep: each tree's shape and then its leaves, given all the others.

from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int32_t, int64_t

from common cimport PRODUCT_UNIT, random_normal
from moves.kinds cimport draw_shape
from moves.search cimport search
from moves.step cimport Step
from trees.forest cimport Forest
from trees.rows cimport set_value, settle, shift_later, weigh_leaves
from trees.tree cimport Tree


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)


cdef enum:
    LEAF_LIMIT = 1 << 29  # 32 ranges of y; a draw beyond it counts as an overflow


cdef inline void fetch_nodes(const Tree* tree) noexcept nogil:
    """The trees of all regions outgrow the caches, and a small one would wait for its nodes."""
    prefetch(tree.leaf)
    prefetch(<const char*>tree.leaf + 47)
    prefetch(tree.split)
    prefetch(<const char*>tree.split + 64)


cdef inline void draw_trees(Forest* forest, double noise, double leaf_variance) noexcept nogil:
    """The residuals must have been measured since anything else changed them."""
    cdef Step step
    cdef int index
    forest.variances.noise, forest.variances.ratio = noise, leaf_variance / noise
    forest.variances.unit = 1 if forest.rows.weight == NULL else <int>PRODUCT_UNIT
    step.forest = forest
    for index in range(forest.tree_count):
        step.tree = &forest.trees[index]
        step.leaf_of_row = forest.leaf_of_row + index * forest.rows.padded
        if index + 1 < forest.tree_count:
            fetch_nodes(step.tree + 1)
        if forest.rows.reweighed:
            weigh_leaves(&forest.rows, step.tree, step.leaf_of_row)
        if forest.moves.searching:
            search(&step)
        else:
            draw_shape(&step)
        draw_leaves(&step)
    forest.rows.reweighed = False
    settle(&forest.rows)


cdef inline void draw_leaves(Step* step) noexcept nogil:
    """mu ~ N(S c, v c), where c = 1 / (n + v / tau^2)."""
    cdef Forest* forest = step.forest
    cdef Tree* tree = step.tree
    cdef int leaf
    cdef int64_t largest = 0
    cdef double shrink, value, ratio = forest.variances.ratio
    for leaf in range(tree.leaves):
        shrink = ratio / (1 + tree.leaf[leaf].rows * ratio)
        value = step.totals[leaf] * forest.variances.unit * shrink
        value += sqrt(forest.variances.noise * shrink) * random_normal(&forest.stream)
        if not fabs(value) < <double>LEAF_LIMIT:
            forest.rows.overflowed, value = True, 0
        value += copysign(0.5, value)  # the cast then rounds to the nearest
        largest = max(largest, set_value(&forest.rows, tree, leaf, <int32_t>value))
    shift_later(&forest.rows, tree, step.leaf_of_row, largest)
