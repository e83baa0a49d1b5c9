# Linero's (2018) sparse prior: the p features' shares are Dirichlet(theta / p, ..., theta / p),
# with theta / (theta + p) ~ Beta(1/2, 1).
#
# A split on feature j has the probability s[j] / (the share that is open at its node), so where
# features run out of cuts the shares' conditional is no Dirichlet. Write s = g / T with independent
# g[j] ~ Gamma(theta / p), so that T ~ Gamma(theta), and give each split a u ~ Exp(its open share):
#
#     g[j] | u  ~  Gamma(theta / p + splits on j,  1 + the sum of u / T where j is open).
#
# theta is drawn given u with g integrated out, and then g.

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int64_t
from libc.string cimport memset

from common cimport Stream, address, random_gamma, random_uniform
from scalar_steps cimport slice_step
from trees.forest cimport Forest
from trees.open_rules cimport Features, Shares, list_closed
from trees.rules cimport open_share
from trees.tree cimport MAX_LEAVES, Tree, split_node

cdef double LEAST_SHARE = 1e-200  # beside the largest


cdef struct Usage:
    double shape  # theta / p
    double log_rates  # the sum over the features
    const int64_t* used_more  # [k]: how many features have more than k splits; it ends with 0


cdef double shape_log_ratio(double shift, const void* given) noexcept nogil:
    """For a shift of the shape's logarithm."""
    cdef const Usage* usage = <const Usage*>given
    cdef double old = usage.shape, new = old * exp(shift)
    if not 1e-100 < new < 1e100:
        return -INFINITY
    cdef double total = shift / 2 - 1.5 * log((1 + new) / (1 + old)) - (new - old) * usage.log_rates
    cdef int splits = 0
    while usage.used_more[splits]:
        total += usage.used_more[splits] * log((new + splits) / (old + splits))
        splits += 1
    return total


cdef inline double random_log_gamma(Stream* stream, double shape) noexcept nogil:
    """For a small shape, the gamma itself would often underflow."""
    if shape >= 1:
        return log(random_gamma(stream, shape))
    return log(random_gamma(stream, shape + 1)) + log(random_uniform(stream)) / shape


cdef class SparsePrior:
    cdef readonly double concentration
    cdef readonly object expected_shares
    cdef int64_t waiting
    cdef double* expected
    cdef double* rate
    cdef int64_t* splits
    cdef int64_t* used_more
    cdef object kept_alive

    def __init__(self, Py_ssize_t features, Py_ssize_t most_splits, int64_t waiting):
        self.waiting, self.expected_shares = waiting, np.ones(features)
        self.expected = <double*>address(self.expected_shares)
        rate, splits, used_more = self.kept_alive = (
            np.zeros(features), np.zeros(features, np.int64), np.zeros(most_splits + 1, np.int64)
        )
        self.rate, self.splits = <double*>address(rate), <int64_t*>address(splits)
        self.used_more = <int64_t*>address(used_more)

    cdef void redraw(self, Forest* forest, Shares* shares) noexcept nogil:
        cdef Features* features = &forest.prior.features
        self.waiting -= 1
        if self.waiting >= 0 or features.usable_count < 2:
            return
        if features.shares == NULL:
            features.shares, self.concentration = shares, features.usable_count
        self.augment_splits(forest, shares.count)
        self.draw_shares(forest, shares, self.draw_concentration(forest))

    cdef void augment_splits(self, Forest* forest, int feature_count) noexcept nogil:
        """Counts the splits on each feature, and adds up u where it is open."""
        cdef const Features* features = &forest.prior.features
        cdef const Tree* tree
        cdef int closed[MAX_LEAVES]
        cdef int index, split, place, passed
        closed[0] = -1
        cdef double u, everywhere = 0, whole = open_share(features, closed)
        memset(self.rate, 0, feature_count * sizeof(double))
        memset(self.splits, 0, feature_count * sizeof(int64_t))
        for index in range(forest.tree_count):
            tree = &forest.trees[index]
            for split in range(tree.leaves - 1):
                self.splits[tree.split[split].feature] += 1
                u = -log(random_uniform(&forest.stream))
                if not list_closed(features, tree, split_node(tree, split), closed):
                    everywhere += u
                    continue
                u, passed = u * whole / open_share(features, closed), 0
                for place in range(features.usable_count):
                    if features.usable[place] == closed[passed]:
                        passed += 1
                    else:
                        self.rate[features.usable[place]] += u
        for place in range(features.usable_count):
            self.rate[features.usable[place]] += everywhere

    cdef double draw_concentration(self, Forest* forest) noexcept nogil:
        """Turns each sum of u into the logarithm of its gamma's rate. Returns theta / p."""
        cdef const Features* features = &forest.prior.features
        cdef Usage usage = Usage(self.concentration / features.usable_count, 0, self.used_more)
        cdef double log_sum, log_total = random_log_gamma(&forest.stream, self.concentration)
        cdef int place, feature, splits = 0
        while self.used_more[splits]:
            self.used_more[splits], splits = 0, splits + 1
        for place in range(features.usable_count):
            feature = features.usable[place]
            if self.rate[feature]:
                log_sum = log(self.rate[feature]) - log_total
                self.rate[feature] = log_sum if log_sum > 40 else log1p(exp(log_sum))
            usage.log_rates += self.rate[feature]
            for splits in range(self.splits[feature]):
                self.used_more[splits] += 1
        usage.shape *= exp(slice_step(&forest.stream, 3, shape_log_ratio, &usage))
        self.concentration = usage.shape * features.usable_count
        return usage.shape

    cdef void draw_shares(self, Forest* forest, Shares* shares, double shape) noexcept nogil:
        cdef const Features* features = &forest.prior.features
        cdef double own_shape, largest = -INFINITY, likeliest = -INFINITY, so_far = 0
        cdef int place, feature
        for feature in range(shares.count):
            shares.share[feature] = self.expected[feature] = -INFINITY
        for place in range(features.usable_count):
            feature = features.usable[place]
            own_shape = shape + self.splits[feature]
            shares.share[feature] = random_log_gamma(&forest.stream, own_shape) - self.rate[feature]
            self.expected[feature] = log(own_shape) - self.rate[feature]
            largest = max(largest, shares.share[feature])
            likeliest = max(likeliest, self.expected[feature])
        for feature in range(shares.count):
            shares.share[feature] = max(exp(shares.share[feature] - largest), LEAST_SHARE)
            self.expected[feature] = max(exp(self.expected[feature] - likeliest), LEAST_SHARE)
            so_far += shares.share[feature]
            shares.so_far[feature] = so_far
