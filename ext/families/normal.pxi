# y = f + N(0, sigma^2), with sigma^2 | f ~ Inv-Gamma(shape, rate + ssr_weight x SSR).

from common cimport Stream, random_gamma
from trees.rows cimport Rows, sum_of_squares


cdef class Normal(Likelihood):
    cdef double shape, rate, ssr_weight, tree_share

    def __init__(self, target, first_row, *, shape, rate, ssr_weight, tree_share):
        self.set_response(target.astype("i4"), first_row)
        self.shape, self.rate, self.ssr_weight = shape, rate, ssr_weight
        self.tree_share = tree_share

    cdef double redraw(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef double rate = self.rate + self.ssr_weight * sum_of_squares(rows)
        self.sigma2 = rate / random_gamma(stream, self.shape)
        return self.tree_share * self.sigma2
