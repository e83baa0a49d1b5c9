# The likelihood of a tree, with its leaf values integrated out.
#
# With R ~ N(mu, v) and mu ~ N(0, tau^2), a leaf of n rows whose partial residuals add up to S
# contributes, apart from factors that all trees share,
#
#     spread^(-1/2) exp(fit / (2 v)),   spread = 1 + n tau^2 / v,   fit = S^2 (tau^2 / v) / spread.
#
# v is sigma^2, or sigma^2 / K under LISA. With weights, n and S are weighted sums.

from libc.math cimport log

from common cimport Stream, log_is_below, random_uniform
from trees.rows cimport RowSum


cdef struct Variances:
    double noise  # v
    double ratio  # tau^2 / v
    double unit  # of S


cdef struct Evidence:
    # Over some leaves: the product of their spreads and the sum of their fits.
    double spread, fit


cdef inline Evidence one_leaf(const Variances* variances, RowSum leaf) noexcept nogil:
    cdef double spread = 1 + leaf.rows * variances.ratio, total = leaf.total * variances.unit
    return Evidence(spread, total * total * variances.ratio / spread)


cdef inline Evidence two_leaves(
    const Variances* variances, RowSum left, RowSum right
) noexcept nogil:
    cdef Evidence one = one_leaf(variances, left), other = one_leaf(variances, right)
    return Evidence(one.spread * other.spread, one.fit + other.fit)


cdef inline double log_evidence(const Variances* variances, Evidence evidence) noexcept nogil:
    return 0.5 * (evidence.fit / variances.noise - log(evidence.spread))


cdef inline bint accepts(
    double odds, const Variances* variances, Evidence proposed, Evidence current, Stream* stream
) noexcept nogil:
    """u < odds x likelihood ratio, squared and rearranged so that it takes one logarithm."""
    cdef double needed = random_uniform(stream) / odds
    return log_is_below(
        needed * needed * proposed.spread / current.spread,
        (proposed.fit - current.fit) / variances.noise,
    )
