# y = f + noise, with weights.
#
# Imputing every row's surplus would add half to the time of a sweep. So a weight of many steps is
# rounded to whole steps, up or down by turns so that like rows keep their total, and its response
# stays the target. Only the light rows are visited in each sweep.

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from common cimport LARGEST, STREAM_STEP, Stream, random_bits, weighted_squares
from families.sums cimport Sum, add, team_total
from trees.rows cimport Rows, share_sums

cdef enum:
    MANY_STEPS = 64


cdef class WeightedNormal(Noisy):
    cdef uint32_t* light
    cdef size_t light_rows

    def __init__(self, target, first_row, *, noise, weight=None, copies=True):
        self.set_rows(target, first_row, 1 if weight is None else weight, False)
        self.set_noise(noise, copies)
        self.light = <uint32_t*>self.keep(np.zeros(len(target), np.uint32))

    cdef void count_rows(self, Rows* rows) noexcept nogil:
        cdef double exact, turn
        cdef size_t row
        Noisy.count_rows(self, rows)
        self.light_rows = 0
        for row in range(rows.count):
            exact = self.weight[row] * self.steps_per_unit
            if exact < <int>MANY_STEPS or self.step[row] >= exact + 1:
                self.light[self.light_rows] = row
                self.light_rows += 1
                continue
            # Multiples of the golden ratio are spread evenly over (0, 1).
            turn = ((self.first_row + row) * STREAM_STEP >> 40) / 2.0**24
            self.step[row] = <int>(exact + turn)
            self.set_residual(rows, row, <int32_t><int64_t>self.error(rows, row))

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef Sum light_squares = Sum(0, 0, 0)
        cdef size_t index, row
        for index in range(self.light_rows):
            row = self.light[index]
            add(&light_squares, self.weight[row] * self.error(rows, row) ** 2)
            self.set_residual(rows, row, 0)
        rows.kernels.measure_weighted(rows.residual, self.step, rows.count, rows.sums)
        share_sums(rows, LARGEST)
        cdef double squares = weighted_squares(rows.sums) * self.step_size
        self.draw_sigma2(stream, squares + team_total(rows, light_squares))
        cdef uint64_t key = random_bits(stream)
        for index in range(self.light_rows):
            self.show_target(rows, self.light[index], key)
