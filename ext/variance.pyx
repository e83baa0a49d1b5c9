"""A forest for the variance of errors (Pratola, Chipman, George and McCulloch 2020).

    e ~ N(0, 1 / (p_1(x) x ... x p_m(x))),   each leaf p ~ Gamma(a, a).

Given the other trees, a leaf of n rows whose scaled squares e^2 x (the others' precisions) add up
to S has the evidence  a^a Gamma(a + n/2) / (Gamma(a) (a + S/2)^(a + n/2)),  and its precision is
Gamma(a + n/2, a + S/2). The proposals are those of the mean's trees. It runs on a sample of the
rows on one rank, so plain floating-point sums are repeatable.
"""

import numpy as np

from libc.math cimport exp, lgamma, log, rint
from libc.stdint cimport int32_t, uint8_t

from common cimport Division, address, prepare_ziggurat, random_gamma, random_uniform
from moves.change cimport propose_change
from moves.grow cimport propose_grow
from moves.kinds cimport CHANGE, GROW, PRUNE, choose_kind
from moves.prune cimport propose_prune
from trees.forest cimport Forest
from trees.rows cimport division_of
from trees.tree cimport Node, Split, Tree, insert_split, remove_split

include "trees/recorder.pxi"
include "trees/forest_list.pxi"

prepare_ziggurat()

LOG_UNITS = 2**20  # a leaf holds its logarithm of variance in these fixed-point units
cdef double PER_UNIT = 1.0 / LOG_UNITS


cdef struct Squares:
    double rows, total


cdef inline Squares both(Squares one, Squares other) noexcept nogil:
    return Squares(one.rows + other.rows, one.total + other.total)


cdef class VarianceSampler(ForestList):
    cdef double shape
    cdef readonly object scaled  # each row's e^2 x precision
    cdef double* squares
    cdef Squares by_leaf[256][2]  # and by whether the proposal sends the row right

    def __init__(self, bins, features, prior, squared_errors, double shape, state):
        if any(prior.moves[CHANGE + 1:]) or (state["leaves"] != 1).any() or state["values"].any():
            raise ValueError("a variance forest starts from stumps of 0, and has three moves")
        self.lay_out(bins, [len(squared_errors)], features, prior)
        self.open_all_rules(features)
        self.restore(state)
        self.shape, self.scaled = shape, np.array(squared_errors, np.float64)
        self.squares = <double*>address(self.scaled)

    def run(self, int sweeps):
        cdef Forest* forest = self.forests
        cdef int index
        with nogil:
            for _ in range(sweeps):
                for index in range(forest.tree_count):
                    self.draw_tree(
                        &forest.trees[index], forest.leaf_of_row + index * forest.rows.padded
                    )

    cdef double log_evidence(self, Squares leaf) noexcept nogil:
        cdef double a = self.shape, posterior = a + leaf.rows / 2
        return a * log(a) - lgamma(a) + lgamma(posterior) - posterior * log(a + leaf.total / 2)

    cdef void draw_tree(self, Tree* tree, uint8_t* leaf_of_row) noexcept nogil:
        cdef Forest* forest = self.forests
        cdef int kind = choose_kind(forest, tree)
        cdef Node node
        cdef Split split
        cdef double odds
        if kind == GROW:
            odds = propose_grow(forest, tree, &node, &split)
        elif kind == PRUNE:
            odds = propose_prune(forest, tree, &node)
        else:
            odds = propose_change(forest, tree, &node, &split)
        self.take_out(tree, leaf_of_row, &split if odds > 0 and kind != PRUNE else NULL)

        cdef Squares sums[256]
        cdef int leaf
        for leaf in range(tree.leaves):
            sums[leaf] = both(self.by_leaf[leaf][0], self.by_leaf[leaf][1])
        if odds > 0:
            self.try_move(tree, leaf_of_row, kind, node, &split, odds, sums)
        self.put_back(tree, leaf_of_row, sums)

    cdef void take_out(self, Tree* tree, const uint8_t* leaf_of_row, Split* split) noexcept nogil:
        """Divide this tree's precisions out of the squares, and sum them by leaf and side."""
        cdef Forest* forest = self.forests
        cdef uint8_t* right = forest.moves.trial_leaf_of_row
        cdef double variance[256]
        cdef Division division
        cdef Squares* sums
        cdef size_t row
        cdef int leaf
        if split != NULL:
            division = division_of(&forest.rows, split, 0, 255)
            forest.rows.kernels.divide(right, forest.rows.padded, &division, 1)
        for leaf in range(tree.leaves):
            variance[leaf] = exp(tree.leaf[leaf].value * PER_UNIT)
            self.by_leaf[leaf][0] = self.by_leaf[leaf][1] = Squares(0, 0)
        for row in range(forest.rows.count):
            self.squares[row] *= variance[leaf_of_row[row]]
            sums = &self.by_leaf[leaf_of_row[row]][right[row]]
            sums.rows, sums.total = sums.rows + 1, sums.total + self.squares[row]

    cdef void try_move(
        self, Tree* tree, uint8_t* leaf_of_row, int kind, Node node, const Split* split,
        double odds, Squares* sums,
    ) noexcept nogil:
        cdef Forest* forest = self.forests
        cdef Squares left = Squares(0, 0), right = Squares(0, 0)
        cdef double log_ratio = 0
        cdef int leaf, first = node.first
        for leaf in range(first, node.last + 1):
            left, right = both(left, self.by_leaf[leaf][0]), both(right, self.by_leaf[leaf][1])
            log_ratio -= self.log_evidence(sums[leaf])
        if kind == PRUNE:
            log_ratio += self.log_evidence(both(left, right))
        elif left.rows and right.rows:
            log_ratio += self.log_evidence(left) + self.log_evidence(right)
        else:
            return
        if not log(random_uniform(&forest.stream) / odds) < log_ratio:
            return

        if kind == PRUNE:
            remove_split(tree, first)
            forest.rows.kernels.renumber(leaf_of_row, forest.rows.padded, first + 1, -1)
            sums[first] = both(left, right)
            for leaf in range(first + 1, tree.leaves):
                sums[leaf] = sums[leaf + 1]
            return
        if kind == GROW:
            forest.rows.kernels.renumber(leaf_of_row, forest.rows.padded, first + 1, 1)
            for leaf in range(tree.leaves, first + 1, -1):
                sums[leaf] = sums[leaf - 1]
            insert_split(tree, first, split)
        tree.split[first], sums[first], sums[first + 1] = split[0], left, right
        cdef Division division = division_of(&forest.rows, split, first, first + 1)
        forest.rows.kernels.divide(leaf_of_row, forest.rows.padded, &division, first + 1)

    cdef void put_back(self, Tree* tree, const uint8_t* leaf_of_row, Squares* sums) noexcept nogil:
        cdef Forest* forest = self.forests
        cdef double precision[256]
        cdef double drawn
        cdef size_t row
        cdef int leaf
        for leaf in range(tree.leaves):
            drawn = random_gamma(&forest.stream, self.shape + sums[leaf].rows / 2)
            drawn /= self.shape + sums[leaf].total / 2
            tree.leaf[leaf].value = <int32_t>rint(-log(drawn) / PER_UNIT)
            precision[leaf] = exp(-tree.leaf[leaf].value * PER_UNIT)
        for row in range(forest.rows.count):
            self.squares[row] *= precision[leaf_of_row[row]]
