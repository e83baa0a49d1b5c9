# The forests of some regions. Given the residuals they are independent, and need no team.

import numpy as np

from lisampi._ext.vector import padded_zeros

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t

from common cimport ROW_PADDING, address
from trees.forest cimport Forest, plant_trees
from trees.rows cimport sum_of_squares
from trees.sweep cimport draw_trees


cdef class RegionSampler(ForestList):
    cdef Py_ssize_t rows
    cdef const uint32_t* order  # the rows, region by region
    cdef const int64_t* starts  # of each region in `order`
    cdef uint16_t* weights  # laid out as a line of the bins

    def __init__(self, bins, region_of_row, int regions, features, prior):
        self.rows = len(region_of_row)
        counts = np.bincount(region_of_row, minlength=regions)
        if len(counts) != regions or not self.rows <= min(bins.shape[1], 2**32 - 1):
            raise ValueError("each row needs a region and its bins")
        order = np.argsort(region_of_row, kind="stable").astype(np.uint32)
        starts = np.r_[0, np.cumsum(counts)].astype(np.int64)
        padded = -(-counts // ROW_PADDING) * ROW_PADDING
        own_bins = padded_zeros(len(bins), int(padded.sum()), np.uint8)
        self.lay_out(own_bins, counts.tolist(), features, prior)
        self.order, self.starts = <uint32_t*>self.keep(order), <int64_t*>self.keep(starts)

        # One region at a time is sampled, so all use the same room for their residuals.
        cdef void* residual = self.keep(padded_zeros(1, padded.max(initial=0), np.int32))
        bins = np.ascontiguousarray(bins, np.uint8)
        allowed = np.arange(256) <= features[:, :1]
        cdef int region
        for region in range(regions):
            self.forests[region].rows.residual = <int32_t*>residual
            self.open_rules(region, features, self.copy_bins(region, bins) & allowed)

    def leave_idle(self, int region):
        if self.started or not 0 <= region < self.count:
            raise ValueError("only a region of a new sampler can be left idle")
        self.forests[region].rows.count = 0

    cdef object copy_bins(self, int region, bins):
        """Returns which bins the region's rows have, (features, 256): no others are worth a cut."""
        present = np.zeros((self.feature_count, 256), bool)
        cdef Forest* forest = &self.forests[region]
        cdef const uint32_t* order = self.order + self.starts[region]
        cdef const uint8_t* source = <uint8_t*>address(bins)
        cdef uint8_t* target = <uint8_t*>forest.rows.bins
        cdef uint8_t* seen = <uint8_t*>address(present)
        cdef size_t row, stride = bins.shape[1]
        with nogil:
            for _ in range(self.feature_count):
                for row in range(forest.rows.count):
                    target[row] = source[order[row]]
                    seen[target[row]] = True
                source, target, seen = source + stride, target + forest.rows.stride, seen + 256
        return present

    cdef void visit(self, residual, bint planting, double noise):
        if residual.dtype != np.int32 or residual.shape != (self.rows,) or (
            not residual.flags.c_contiguous
        ):
            raise ValueError("each row needs a residual")
        cdef int32_t* by_row = <int32_t*>address(residual)
        cdef int32_t* own
        cdef const uint32_t* order
        cdef Forest* forest
        cdef size_t row
        cdef int region
        with nogil:
            for region in range(self.count):
                forest, order = &self.forests[region], self.order + self.starts[region]
                own = forest.rows.residual
                for row in range(forest.rows.count):
                    own[row] = by_row[order[row]]
                if planting:
                    plant_trees(forest)
                elif forest.rows.count:
                    sum_of_squares(&forest.rows)
                    draw_trees(forest, noise, self.leaf_variance)
                for row in range(forest.rows.count):
                    by_row[order[row]] = own[row]

    def weigh(self, steps):
        if steps.dtype != np.uint16 or steps.shape != (self.rows,) or not steps.flags.c_contiguous:
            raise ValueError("each row needs a weight")
        if self.count and self.weights == NULL:
            room = padded_zeros(1, self.forests.rows.stride, np.uint16)
            self.weights = <uint16_t*>self.keep(room)
        cdef const uint16_t* by_row = <uint16_t*>address(steps)
        cdef uint16_t* own = self.weights
        cdef const uint32_t* order
        cdef Forest* forest
        cdef size_t row
        cdef int region
        with nogil:
            for region in range(self.count):
                forest, order = &self.forests[region], self.order + self.starts[region]
                for row in range(forest.rows.count):
                    own[row] = by_row[order[row]]
                forest.rows.weight, forest.rows.reweighed = own, True
                own += forest.rows.padded

    def start(self, state, residual):
        self.restore(state)
        self.visit(residual, True, 0)

    def sweep(self, residual, double noise):
        if not self.started:
            raise ValueError("start the sampler first")
        self.visit(residual, False, noise)
