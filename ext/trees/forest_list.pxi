# Some forests with one prior, each on its own run of rows: their memory, and their state by name.

import numpy as np

from lisampi._ext.predictor import check_forests
from lisampi._ext.vector import kernels_address, padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

from common cimport LEAF_TABLE, NO_LEAF, ROW_PADDING, Kernels, address
from moves.kinds cimport KINDS
from trees.forest cimport Forest, Moves
from trees.open_rules cimport Feature, Features, Shares
from trees.packed cimport Cursor, PackedSplit
from trees.recording cimport unpack_tree
from trees.tree cimport MAX_LEAVES, Leaf, Split, Tree


def tree_bytes(most_leaves):
    return sizeof(Tree) + most_leaves * (sizeof(Leaf) + sizeof(Split))


cdef class ForestList:
    cdef Forest* forests
    cdef Moves moves
    cdef Shares shares
    cdef int count, tree_count
    cdef Py_ssize_t feature_count
    cdef public double leaf_variance
    cdef bint started
    cdef list kept_alive
    cdef object proposed, accepted, share_lines

    cdef void* keep(self, array):
        self.kept_alive.append(array)
        return address(array)

    cdef void* zeros(self, size_t size):
        return self.keep(np.zeros(size, np.uint8))

    cdef void lay_out(self, bins, row_counts, features, prior):
        """Each forest's rows start on a whole vector of `bins`, after those of the one before."""
        padded = [-(-rows // ROW_PADDING) * ROW_PADDING for rows in row_counts]
        if bins.dtype != np.uint8 or not bins.flags.c_contiguous or bins.shape[1] != sum(padded):
            raise ValueError("bins must be padded to whole vectors and hold every row")
        if features.shape != (len(bins), 3):
            raise ValueError("features must describe each line of bins")
        if not 0 < prior.most_leaves <= MAX_LEAVES <= min(len(prior.splits), len(prior.stops)):
            raise ValueError("the prior must cover every depth")
        self.kept_alive = [bins]
        self.count, self.tree_count, self.feature_count = len(padded), prior.trees, len(bins)
        self.leaf_variance = prior.leaf_variance
        self.forests = <Forest*>self.zeros(self.count * sizeof(Forest))
        cdef Tree* trees = self.new_trees(self.count * self.tree_count + 1, prior.most_leaves)
        self.set_moves(prior.moves, trees + self.count * self.tree_count, max(padded, default=0))

        cdef Forest* forest
        cdef Forest common = (<Forest*>self.zeros(sizeof(Forest)))[0]
        common.tree_count, common.moves = self.tree_count, &self.moves
        common.prior.most_leaves = prior.most_leaves
        common.prior.splits = <double*>self.keep(np.array(prior.splits, np.float64))
        common.prior.stops = <double*>self.keep(np.array(prior.stops, np.float64))
        common.rows.kernels = <const Kernels*><size_t>kernels_address()
        common.rows.bins, common.rows.stride = <uint8_t*>address(bins), bins.shape[1]
        common.rows.sums = <int64_t*>self.zeros(2 * LEAF_TABLE * sizeof(int64_t))
        for index, rows in enumerate(row_counts):
            forest = &self.forests[<int>index]
            forest[0] = common
            forest.trees = trees + <int>index * self.tree_count
            forest.rows.count, forest.rows.padded = rows, padded[index]
            leaf_of_row = padded_zeros(self.tree_count, rows, np.uint8)
            leaf_of_row[:, rows:] = NO_LEAF
            forest.rows.pending_leaf = forest.leaf_of_row = <uint8_t*>self.keep(leaf_of_row)
            common.rows.bins += forest.rows.padded

    cdef Tree* new_trees(self, size_t count, int most_leaves) except NULL:
        cdef size_t index, size = most_leaves * (sizeof(Leaf) + sizeof(Split))
        size += -size % sizeof(Leaf)
        cdef Tree* trees = <Tree*>self.zeros(count * sizeof(Tree))
        cdef char* nodes = <char*>self.zeros(count * size)
        for index in range(count):
            trees[index].leaf = <Leaf*>(nodes + index * size)
            trees[index].split = <Split*>(trees[index].leaf + most_leaves)
        return trees

    cdef void set_moves(self, chances, Tree* trial, size_t padded_rows):
        if len(chances) != KINDS:
            raise ValueError("each kind of move needs a chance")
        so_far = np.cumsum(chances, dtype=np.float64)
        so_far[so_far == so_far[KINDS - 1]] = 1  # rounding must not open a move of no chance
        self.proposed, self.accepted = np.zeros((2, KINDS), np.int64)
        self.moves.chance = <double*>self.keep(np.array(chances, np.float64))
        self.moves.chance_so_far = <double*>self.keep(so_far)
        self.moves.proposed = <int64_t*>address(self.proposed)
        self.moves.accepted = <int64_t*>address(self.accepted)
        self.moves.trial = trial
        self.moves.trial_leaf_of_row = <uint8_t*>self.keep(padded_zeros(1, padded_rows, np.uint8))

    cdef void open_rules(self, int index, features, present):
        """`present` is (features, 256): the bins that a forest's rules may tell apart."""
        cdef Features* rules = &self.forests[index].prior.features
        cdef Feature* described = <Feature*>self.zeros(len(features) * sizeof(Feature))
        cdef const uint8_t* kind = <uint8_t*>self.keep(np.ascontiguousarray(features, np.uint8))
        values = present[:, 1:]
        ends = np.uint8([1 + values.argmax(axis=1), 255 - values[:, ::-1].argmax(axis=1)]).T.copy()
        ends[~values.any(axis=1)] = 1, 0
        levels = np.packbits(present[features[:, 2] > 0], axis=1, bitorder="little")
        cdef const uint8_t* end = <uint8_t*>address(ends)
        cdef const uint64_t* next_levels = <uint64_t*>self.keep(levels.view("<u8").astype("u8"))
        cdef Py_ssize_t feature
        for feature, missing in enumerate(present[:, 0].tolist()):
            described[feature] = Feature(
                kind[3 * feature], kind[3 * feature + 2],
                end[2 * feature], end[2 * feature + 1], missing, next_levels,
            )
            next_levels += 4 * described[feature].categorical
        usable = np.flatnonzero(present.sum(axis=1) > 1).astype(np.uint16)
        rules[0] = Features(described, <uint16_t*>self.keep(usable), len(usable), NULL)

    cdef void open_all_rules(self, features):
        present = np.arange(256) <= features[:, :1]
        present[:, 0] = features[:, 1]
        self.open_rules(0, features, present)

    cdef void restore(self, state):
        """The trees, streams and counts. The caller then takes the trees from the residuals."""
        if self.started:
            raise ValueError("a sampler starts only once")
        leaves, values, splits, sets = map(
            np.ascontiguousarray, (state[name] for name in ("leaves", "values", "splits", "sets"))
        )
        check_forests(leaves, values, splits, sets, self.feature_count)
        if len(leaves) != self.count * self.tree_count or len(state["streams"]) != self.count:
            raise ValueError("the state has the wrong number of trees")
        if self.count and leaves.max() > self.forests[0].prior.most_leaves:
            raise ValueError("a tree has too many leaves")
        cdef Cursor cursor = Cursor(
            <uint8_t*>address(leaves), <int32_t*>address(values),
            <PackedSplit*>address(splits), <uint8_t*>address(sets),
        )
        cdef int index, tree
        for index in range(self.count):
            self.forests[index].stream = state["streams"][index]
            for tree in range(self.tree_count):
                unpack_tree(&cursor, &self.forests[index].trees[tree])
        self.proposed[:], self.accepted[:] = state.get("proposed", 0), state.get("accepted", 0)
        self.moves.capped = state.get("capped", 0)
        self.started = True

    def packed(self):
        cdef Recorder recorder = Recorder(self.count * self.tree_count)
        cdef int index
        with nogil:
            for index in range(self.count):
                recorder.record(&self.forests[index])
        return recorder.arrays()

    def state(self):
        cdef int index
        streams = np.empty(self.count, np.uint64)
        for index in range(self.count):
            streams[index] = self.forests[index].stream
        return dict(
            zip(("leaves", "values", "splits", "sets"), self.packed()),
            streams=streams,
            proposed=self.proposed.copy(),
            accepted=self.accepted.copy(),
            capped=np.array(self.moves.capped, np.int64),
        )

    def leaf_moments(self):
        cdef int64_t leaves = 0, low = 0, high = 0, overflowed = 0, square
        cdef const Forest* forest
        cdef int index, tree, leaf
        with nogil:
            for index in range(self.count):
                forest = &self.forests[index]
                overflowed += forest.rows.overflowed
                for tree in range(self.tree_count if forest.rows.count else 0):
                    leaves += forest.trees[tree].leaves
                    for leaf in range(forest.trees[tree].leaves):
                        square = forest.trees[tree].leaf[leaf].value
                        square *= square
                        low, high = low + (square & 0xfffffff), high + (square >> 28)
        return np.array([leaves, low, high, overflowed], np.int64)

    def set_shares(self, shares):
        shares = np.asarray(shares, np.float64)
        if shares.shape != (self.feature_count,) or not (shares > 0).all():
            raise ValueError("each feature needs a share above 0")
        if self.share_lines is None:
            self.share_lines = np.empty((2, self.feature_count))
        self.share_lines[:] = shares, np.cumsum(shares)
        cdef double* lines = <double*>address(self.share_lines)
        self.shares = Shares(self.feature_count, lines, lines + self.feature_count)
        cdef int index
        for index in range(self.count):
            self.forests[index].prior.features.shares = &self.shares

    def search_rules(self, bint searching):
        self.moves.searching = searching
