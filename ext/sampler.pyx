"""One chain on one shard: owns the memory, and runs sweeps without the GIL."""

import numpy as np

from lisampi._ext.predictor import check_forests
from lisampi._ext.vector import kernels_address, padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libc.stdlib cimport llabs

from common cimport LEAF_TABLE, NO_LEAF, ROW_PADDING, Kernels, prepare_ziggurat
from packed cimport Cursor, PackedSplit
from recording cimport pack_tree, unpack_tree
from rules cimport Feature
from shard cimport Shard, route, set_value, settle, share_sums, shift_later
from sweep cimport Chain, sweep
from tree cimport MAX_LEAVES, Node, Tree

prepare_ziggurat()

TREE_BYTES = sizeof(Tree)


cdef void* address(array):
    return <void*><size_t>array.ctypes.data


cdef void call_team(void* owner, int count) noexcept with gil:
    cdef Sampler sampler = <Sampler>owner
    if sampler.team_error is None:
        try:
            sampler.add_across_team(sampler.sums[:count])
        except BaseException as error:
            sampler.team_error = error


cdef class Recorder:
    """Collects forests in packed arrays that grow as needed."""

    cdef Cursor cursor
    cdef object leaves, values, splits, sets
    cdef Py_ssize_t room  # leaves that are sure to fit in every array

    def __init__(self, Py_ssize_t trees):
        self.leaves = np.empty(trees, np.uint8)
        self.values = np.empty(0, np.int32)
        self.splits = np.empty((0, sizeof(PackedSplit)), np.uint8)
        self.sets = np.empty(0, np.uint8)
        self.cursor.leaves = <uint8_t*>address(self.leaves)
        self.point_at(0, 0, 0)
        self.enlarge(4 * trees)

    cdef void point_at(self, Py_ssize_t values, Py_ssize_t splits, Py_ssize_t sets):
        self.cursor.values = <int32_t*>address(self.values) + values
        self.cursor.splits = <PackedSplit*>address(self.splits) + splits
        self.cursor.sets = <uint8_t*>address(self.sets) + sets

    cdef void enlarge(self, Py_ssize_t needed):
        _, values, splits, sets = self.arrays()
        self.room = max(needed, len(values))
        self.values = np.empty(len(values) + self.room, np.int32)
        self.splits = np.empty((len(splits) + self.room, sizeof(PackedSplit)), np.uint8)
        self.sets = np.empty(len(sets) + 32 * self.room, np.uint8)
        self.values[:len(values)] = values
        self.splits[:len(splits)] = splits
        self.sets[:len(sets)] = sets
        self.point_at(len(values), len(splits), len(sets))

    cdef int record(self, const Chain* chain) except -1 nogil:
        cdef int index
        for index in range(chain.tree_count):
            if self.room < chain.trees[index].leaves:
                with gil:
                    self.enlarge(MAX_LEAVES)
            pack_tree(&self.cursor, &chain.trees[index], chain.prior.features.feature)
            self.room -= chain.trees[index].leaves
        return 0

    cdef tuple arrays(self):
        return (
            self.leaves,
            self.values[:self.cursor.values - <int32_t*>address(self.values)].copy(),
            self.splits[:self.cursor.splits - <PackedSplit*>address(self.splits)].copy(),
            self.sets[:self.cursor.sets - <uint8_t*>address(self.sets)].copy(),
        )


cdef class Sampler:
    """See sampler.pyi. Variances and values are in fixed-point units throughout."""

    cdef Chain chain
    cdef Shard shard
    cdef list kept_alive
    cdef object add_across_team, team_error, sums, leaf_of_row
    cdef readonly object residual, latent
    cdef Py_ssize_t feature_count

    def __init__(
        self, const uint8_t[:, ::1] bins, const int32_t[::1] target,
        const uint8_t[:, ::1] features, density, *, first_row=0, add_across_team=None,
    ):
        rows, padded_rows = target.shape[0], bins.shape[1]
        if not 0 < rows <= padded_rows or padded_rows % ROW_PADDING:
            raise ValueError("bins must be padded to whole vectors and hold every row")
        if features.shape[0] != bins.shape[0] or features.shape[1] != sizeof(Feature):
            raise ValueError("features must describe each line of bins")
        self.kept_alive = [bins, features]
        self.feature_count = bins.shape[0]
        self.add_across_team = add_across_team
        self.sums = np.zeros(2 * LEAF_TABLE, np.int64)
        self.leaf_of_row = padded_zeros(density.trees + 1, padded_rows, np.uint8)
        self.leaf_of_row[:-1, rows:] = NO_LEAF
        self.residual = padded_zeros(1, padded_rows, np.int32)[0, :rows]
        self.residual[:] = target

        self.shard.kernels = <const Kernels*><size_t>kernels_address()
        self.shard.rows, self.shard.padded_rows = rows, padded_rows
        self.shard.bins = &bins[0, 0]
        self.shard.residual = <int32_t*>address(self.residual)
        self.shard.pending_leaf = <uint8_t*>address(self.leaf_of_row)
        self.shard.sums = <int64_t*>address(self.sums)
        self.shard.add_across_team = call_team
        self.shard.team = NULL if add_across_team is None else <void*>self

        self.chain.tree_count = density.trees
        self.chain.trees = <Tree*>self.keep(np.zeros((density.trees + 1) * sizeof(Tree), np.uint8))
        self.chain.leaf_of_row = <uint8_t*>address(self.leaf_of_row)
        self.chain.swapped = &self.chain.trees[self.chain.tree_count]
        self.chain.rerouted = <uint8_t*>address(self.leaf_of_row[self.chain.tree_count])
        self.chain.first_row = first_row
        self.set_density(density, features)
        if density.probit_unit:
            # Any latent of the right sign will do: each sweep starts by drawing them.
            self.latent = np.where(np.asarray(target) > 0, np.int32(1), np.int32(-1))
            self.chain.latent = <int32_t*>address(self.latent)
            self.chain.sigma2 = density.probit_unit**2
            np.subtract(self.latent, density.probit_offset, out=self.residual)

    cdef void* keep(self, array):
        self.kept_alive.append(array)
        return address(array)

    cdef void set_density(self, density, const uint8_t[:, ::1] features):
        described = np.asarray(features, np.int64)
        usable = np.flatnonzero(described[:, 0] + described[:, 1] > 1).astype(np.uint16)
        self.chain.prior.features.feature = <const Feature*>&features[0, 0]
        self.chain.prior.features.usable = <const uint16_t*>self.keep(usable)
        self.chain.prior.features.usable_count = len(usable)
        self.chain.prior.splits = density.splits
        self.chain.prior.stops = density.stops
        self.chain.prior.chance = density.moves
        self.chain.leaf_variance = density.leaf_variance
        self.chain.sigma_shape = density.sigma_shape
        self.chain.sigma_rate = density.sigma_rate
        self.chain.ssr_weight = density.ssr_weight
        self.chain.tree_share = density.tree_share

    def start(self, forest, stream):
        if self.chain.trees[0].leaves:
            raise ValueError("a sampler starts only once")
        leaves, values, splits, sets = forest
        check_forests(leaves, values, splits, sets, self.feature_count)
        if len(leaves) != self.chain.tree_count:
            raise ValueError("the forest has the wrong number of trees")
        cdef Cursor cursor = Cursor(
            <uint8_t*>address(leaves), <int32_t*>address(values),
            <PackedSplit*>address(splits), <uint8_t*>address(sets),
        )
        cdef int index
        cdef size_t row
        self.chain.stream = stream
        with nogil:
            for row in range(self.shard.rows):
                self.shard.bound = max(self.shard.bound, llabs(self.shard.residual[row]))
            for index in range(self.chain.tree_count):
                unpack_tree(&cursor, &self.chain.trees[index])
                self.plant(index)
        # Part of a forest may be far from y where the whole is not, and additions wrap around.
        self.shard.overflowed = False
        self.raise_if_failed()

    cdef void plant(self, int index) noexcept nogil:
        """Find each row's leaf in an unpacked tree, and take the tree from the residuals."""
        cdef Tree* tree = &self.chain.trees[index]
        cdef uint8_t* leaf_of_row = self.chain.leaf_of_row + index * self.shard.padded_rows
        cdef int32_t value
        cdef int64_t largest = 0
        cdef int leaf
        cdef size_t row
        route(&self.shard, tree, Node(0, tree.leaves - 1, 0), leaf_of_row)
        for leaf in range(tree.leaves):
            self.shard.sums[leaf] = 0
        if tree.leaves == 1:
            self.shard.sums[0] = self.shard.rows
        else:
            for row in range(self.shard.rows):
                self.shard.sums[leaf_of_row[row]] += 1
        share_sums(&self.shard, tree.leaves)
        for leaf in range(tree.leaves):
            tree.leaf[leaf].rows = self.shard.sums[leaf]
            value, tree.leaf[leaf].value = tree.leaf[leaf].value, 0
            largest = max(largest, set_value(&self.shard, tree, leaf, value))
        shift_later(&self.shard, tree, leaf_of_row, largest)
        settle(&self.shard)

    def run(self, int64_t sweeps, int64_t first_kept=0, int64_t thin=1):
        if not self.chain.trees[0].leaves:
            raise ValueError("start the sampler first")
        cdef Py_ssize_t kept = 0, draws = len(range(first_kept, sweeps, thin))
        cdef Recorder recorder = Recorder(draws * self.chain.tree_count)
        sigma2 = np.empty(draws)
        cdef double[::1] sigma2_view = sigma2
        cdef int64_t done
        with nogil:
            for done in range(sweeps):
                sweep(&self.chain, &self.shard)
                if done == first_kept + kept * thin:
                    recorder.record(&self.chain)
                    sigma2_view[kept] = self.chain.sigma2
                    kept += 1
        self.raise_if_failed()
        return recorder.arrays(), sigma2

    cdef void raise_if_failed(self):
        self.sums[0] = self.shard.overflowed
        share_sums(&self.shard, 1)
        if self.team_error is not None:
            raise self.team_error
        if self.sums[0]:
            raise OverflowError("the trees left the range of the fixed-point numbers")

    def forest(self):
        cdef Recorder recorder = Recorder(self.chain.tree_count)
        recorder.record(&self.chain)
        return recorder.arrays()

    @property
    def stream(self):
        return self.chain.stream

    @property
    def move_counts(self):
        return np.r_[self.chain.proposed, self.chain.accepted, self.chain.capped]
