# y = 1 where a latent z ~ N(f, 1) is above 0 (Albert and Chib 1993). Given y, z is truncated there.

from libc.stdint cimport int32_t, uint64_t

from common cimport Stream, random_bits
from trees.rows cimport Rows, sum_of_squares


cdef extern from "families/latent.h" nogil:
    void redraw_latents(
        int32_t* latent, int32_t* residual, size_t rows, uint64_t first_row, uint64_t key,
        double unit,
    )


cdef class Probit(Likelihood):
    cdef double unit

    def __init__(self, target, first_row, *, unit):
        # Any latent of the right sign will do: each sweep starts by drawing them.
        self.set_response(2 * (target > 0).astype("i4") - 1, first_row)
        self.unit, self.sigma2 = unit, unit**2

    cdef double redraw(self, Rows* rows, Stream* stream) noexcept nogil:
        redraw_latents(
            self.values, rows.residual, rows.count, self.first_row, random_bits(stream), self.unit
        )
        sum_of_squares(rows)
        return self.sigma2
