# Weighted rows with a noise variance that is learned, as in normal.pxi.
#
# A weight w either counts copies of the row, or makes its variance sigma^2 / w. The trees see the
# same in both cases; sigma^2 has w observations from the row in the first, and one in the second.

from common cimport Stream, random_gamma
from families.sums cimport Sum, add, team_total
from trees.rows cimport Rows


cdef class Noisy(Weighted):
    cdef double shape, rate, ssr_weight
    cdef bint copies

    cdef void set_noise(self, noise, copies):
        if noise.tree_share != 1:
            raise ValueError("the trees of a weighted likelihood see the whole noise")
        self.shape, self.rate, self.ssr_weight = noise.shape, noise.rate, noise.ssr_weight
        self.copies = copies

    cdef inline double error(self, const Rows* rows, size_t row) noexcept nogil:
        return self.target[row] - self.fitted(rows, row)

    cdef inline double observations(self) noexcept nogil:
        return self.total_weight if self.copies else self.present_rows

    cdef inline double prior_shape(self) noexcept nogil:
        return self.shape - self.ssr_weight * self.all_rows

    cdef void draw_sigma2(self, Stream* stream, double squares) noexcept nogil:
        cdef double rate = self.rate + self.ssr_weight * max(squares, 0.0)
        cdef double shape = self.prior_shape() + self.ssr_weight * self.observations()
        self.sigma2 = rate / random_gamma(stream, shape)

    cdef void draw_sigma2_plainly(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef Sum squares = Sum(0, 0, 0)
        cdef size_t row
        cdef double error
        for row in range(rows.count):
            error = self.error(rows, row)
            add(&squares, self.weight[row] * error * error)
        self.draw_sigma2(stream, team_total(rows, squares))

    cdef inline void show_target(self, Rows* rows, size_t row, uint64_t key) noexcept nogil:
        cdef double precision = self.precision[row]
        self.show(rows, row, precision * self.error(rows, row), precision, key)
