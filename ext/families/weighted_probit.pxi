# probit.pxi with a latent for each copy of a row; the trees need only the latents' sum.
#
# Beyond a few whole copies, that sum is drawn as a normal with its true mean and variance.

from libc.stdint cimport uint64_t

from common cimport Stream, random_bits
from trees.rows cimport Rows


cdef class WeightedProbit(Weighted):
    cdef double unit

    def __init__(self, target, first_row, *, unit, weight):
        self.set_rows(target, first_row, weight, False)
        self.unit, self.sigma2 = unit, unit**2

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef uint64_t latent_key = random_bits(stream), key = random_bits(stream)
        cdef double weight, sign, bound, total, explained, mean, per_unit = 1 / self.unit
        cdef Stream own
        cdef size_t row
        for row in range(rows.count):
            # Mirror the rows of class 0, so that every row needs a normal above a bound.
            weight, sign = self.weight[row], 2 * (self.target[row] > 0) - 1
            bound = -sign * self.fitted(rows, row) * per_unit
            if is_few_copies(weight):
                own = self.row_stream(latent_key, row)
                total, explained = draw_latents(&own, bound, NO_BOUND, weight).total, weight
            else:
                mean = mean_above(bound)
                total, explained = weight * mean, weight * mean * (mean - bound)
            self.show(rows, row, sign * total * self.unit, explained, key)
