# A normal outcome that for some rows is only known to exceed the target. With log times it is the
# accelerated failure time model. Each sweep draws the censored outcomes above their bounds.

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t, uint64_t

from common cimport Stream, random_bits
from families.sums cimport Sum, add, team_total
from trees.rows cimport Rows


cdef class CensoredNormal(Noisy):
    cdef const int32_t* event

    def __init__(self, target, first_row, *, event, noise, weight=None, copies=True):
        if len(event) != len(target):
            raise ValueError("each row needs an event code")
        self.set_rows(target, first_row, weight, False)
        self.set_noise(noise, copies)
        self.event = <int32_t*>self.keep(np.ascontiguousarray(event, np.int32))

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        if not self.sigma2:
            self.draw_sigma2_plainly(rows, stream)
        self.draw_sigma2(stream, team_total(rows, self.draw_outcomes(rows, random_bits(stream))))
        cdef uint64_t key = random_bits(stream)
        cdef size_t row
        for row in range(rows.count):
            self.show(rows, row, self.pull[row], self.weight[row], key)

    cdef Sum draw_outcomes(self, const Rows* rows, uint64_t key) noexcept nogil:
        """Sets the pulls, and returns the weighted squares."""
        cdef double weight, error, root, sigma = sqrt(self.sigma2)
        cdef Sum squares = Sum(0, 0, 0)
        cdef Latents drawn
        cdef Stream stream
        cdef size_t row
        for row in range(rows.count):
            weight, error = self.weight[row], self.error(rows, row)
            if self.event[row] or not weight:
                self.pull[row] = weight * error
                add(&squares, weight * error * error)
                continue
            stream, root = self.row_stream(key, row), 1 if self.copies else sqrt(weight)
            error = max(min(error * root / sigma, NO_BOUND / 2.0), -NO_BOUND / 2.0)
            drawn = draw_latents(&stream, error, NO_BOUND, weight if self.copies else 1)
            self.pull[row] = root * sigma * drawn.total
            add(&squares, self.sigma2 * drawn.squares)
        return squares
