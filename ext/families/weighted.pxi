# A likelihood whose rows have weights, and whose response has a precision for each row.
#
# The trees need whole precisions, or steps. So a row's precision p is rounded up to h, and the
# surplus is given to an imputed observation from N(f, sigma^2 / (h - p)). Like any imputation it
# leaves the posterior alone, so real precisions of any range are exact.

import numpy as np

from lisampi._ext.vector import padded_zeros

from libc.math cimport copysign, frexp, ldexp, sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memset

from common cimport STREAM_STEP, Stream, address, random_normal
from families.sums cimport Sum, add, share, value_of
from trees.rows cimport Rows, share_sums, sum_of_squares

cdef enum:
    RESIDUAL_LIMIT = 1 << 29
    STEP_BITS = 15  # of the kernel's weights
    EXPONENTS = 320  # more than a float has
    LIGHTEST_SHARE = 64  # h is at least the mean over this, which keeps the residuals in range


cdef class Weighted(Likelihood):
    cdef readonly object weights
    cdef float* weight
    cdef const int32_t* target
    cdef float* precision  # the weights themselves, unless they are drawn
    cdef float* pull  # room for each row's precision x (response - f)
    cdef uint16_t* step
    cdef double step_size  # 1 / steps_per_unit
    cdef list kept_alive

    # Over the team.
    cdef bint counted
    cdef double all_rows, present_rows, total_weight

    cdef void* keep(self, array):
        self.kept_alive.append(array)
        return address(array)

    cdef void set_rows(self, target, first_row, weight, bint draws_precisions):
        rows, self.kept_alive = len(target), []
        self.set_response(np.zeros(rows, np.int32), first_row)
        self.target = <int32_t*>self.keep(np.ascontiguousarray(target, np.int32))
        self.pull = <float*>self.keep(np.zeros(rows, np.float32))
        self.weights = np.ones(rows, np.float32)
        self.precision = self.weight = <float*>address(self.weights)
        self.step_size = 1
        if draws_precisions:
            self.precision = <float*>self.keep(np.zeros(rows, np.float32))
        if draws_precisions or weight is not None:
            self.steps = padded_zeros(1, rows, np.uint16)[0, :rows]
            self.step = <uint16_t*>address(self.steps)
        if weight is not None:
            self.set_weights(slice(None), weight)

    def set_weights(self, rows, weights):
        weights = np.asarray(weights)
        if not ((0 <= weights) & (weights <= (1 if self.steps is None else 1e30))).all():
            raise ValueError("a weight is out of range")
        self.weights[rows], self.counted = weights, False

    cdef double redraw(self, Rows* rows, Stream* stream) noexcept nogil:
        if not self.counted:
            self.count_rows(rows)
        self.draw(rows, stream)
        sum_of_squares(rows)
        return self.sigma2 * self.steps_per_unit

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        """Draw all that is not a tree, and `show` every row."""

    cdef void count_rows(self, Rows* rows) noexcept nogil:
        cdef Sum totals[3]
        cdef size_t row
        memset(totals, 0, sizeof(totals))
        add(&totals[0], rows.count)
        for row in range(rows.count):
            add(&totals[1], self.weight[row] > 0)
            add(&totals[2], self.weight[row])
        share(rows, totals, 3)
        self.all_rows, self.present_rows = value_of(totals[0]), value_of(totals[1])
        self.total_weight, self.counted = value_of(totals[2]), True
        if self.step != NULL and self.precision == self.weight:
            self.round_precisions(rows)

    cdef void round_precisions(self, Rows* rows) noexcept nogil:
        """Steps are a power of 2, so whole precisions need no rounding."""
        cdef Sum total = Sum(0, 0, 0)
        cdef float largest = 1e-30
        cdef size_t row
        cdef int exponent, count
        for row in range(rows.count):
            largest = max(largest, self.precision[row])
            add(&total, self.precision[row])
        share(rows, &total, 1)

        # A team can only add, so each member marks the exponent of its largest.
        frexp(largest * 1.0001, &exponent)
        memset(rows.sums, 0, EXPONENTS * sizeof(int64_t))
        rows.sums[exponent + EXPONENTS // 2] = 1
        share_sums(rows, EXPONENTS)
        for count in range(EXPONENTS):
            if rows.sums[count]:
                exponent = count - EXPONENTS // 2
        self.steps_per_unit = ldexp(1, STEP_BITS - exponent)
        self.step_size = 1 / self.steps_per_unit

        cdef double exact, mean = value_of(total) / max(self.present_rows, 1.0)
        cdef double fewest = max(mean * self.steps_per_unit / <int>LIGHTEST_SHARE, 1.0)
        for row in range(rows.count):
            exact = max(self.precision[row] * self.steps_per_unit, fewest)
            count = <int>exact
            # A row with any weight keeps a step, so that no leaf is empty by chance.
            self.step[row] = (count + (count < exact)) * (self.weight[row] > 0)
        rows.weight, rows.reweighed = self.step, True
        self.weighings += 1

    cdef inline Stream row_stream(self, uint64_t key, size_t row) noexcept nogil:
        return key + (self.first_row + row) * 256 * STREAM_STEP

    cdef inline double fitted(self, const Rows* rows, size_t row) noexcept nogil:
        """f, with any offset."""
        return <int32_t>(<uint32_t>self.values[row] - <uint32_t>rows.residual[row])

    cdef inline void show(
        self, Rows* rows, size_t row, double pull, double explained, uint64_t key
    ) noexcept nogil:
        """Set a row's response. `explained` is the part of its precision that is not imputed."""
        cdef double held = 1 if self.step == NULL else self.step[row] * self.step_size
        cdef Stream stream = self.row_stream(key, row)
        if held > explained:
            pull += sqrt((held - explained) * self.sigma2) * random_normal(&stream)
        cdef double gap = pull / held if held else 0
        gap = max(min(gap, <double>RESIDUAL_LIMIT), -<double>RESIDUAL_LIMIT)
        self.set_residual(rows, row, <int32_t>(gap + copysign(0.5, gap)))

    cdef inline void set_residual(self, Rows* rows, size_t row, int32_t residual) noexcept nogil:
        self.values[row] = <int32_t>(
            <uint32_t>self.values[row] - <uint32_t>rows.residual[row] + <uint32_t>residual
        )
        rows.residual[row] = residual
