# y = f + sigma x t(nu), as a normal whose precision is Gamma(nu / 2, nu / 2) (Geweke 1993).
#
# nu ~ Gamma(2, 0.1) (Juarez and Steel 2010), above 1 so that f is the mean. Given the precisions
# nu would hardly move, so it is drawn with them integrated out, by a Metropolis step that takes
# sigma along the ridge of the likelihood, sigma ~ nu / (nu + 1).

from libc.math cimport exp, log
from libc.stdint cimport uint64_t

from common cimport Stream, random_bits, random_gamma, random_uniform
from families.sums cimport Sum, add, team_total
from scalar_steps cimport any_scale_step
from trees.rows cimport Rows


cdef inline double log_t_constant(double nu) noexcept nogil:
    """log(Gamma((nu + 1) / 2) / Gamma(nu / 2) / sqrt(nu / 2)), by its series at nu + 32."""
    cdef double x = nu / 2, ratio = 1
    for _ in range(16):
        ratio *= x / (x + 0.5)
        x += 1
    return log(ratio) + 0.5 * log(2 * x / nu) - 1 / (8 * x) + 1 / (192 * x**3) - 1 / (640 * x**5)


cdef class Student(Noisy):
    def __init__(self, target, first_row, *, noise, weight=None, copies=True):
        self.set_rows(target, first_row, weight, True)
        self.set_noise(noise, copies)
        self.set_parameters([5])

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        if not self.sigma2:
            self.draw_sigma2_plainly(rows, stream)
        self.draw_degrees(rows, stream)
        self.draw_sigma2(stream, team_total(rows, self.draw_precisions(rows, random_bits(stream))))
        self.round_precisions(rows)
        cdef uint64_t key = random_bits(stream)
        cdef size_t row
        for row in range(rows.count):
            self.show_target(rows, row, key)

    cdef void draw_degrees(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef double nu = self.parameter[0], step = any_scale_step(stream, self.observations())
        cdef double new_nu = nu * exp(step)
        if not 1 < new_nu < 1e4:
            return
        cdef double widening = (new_nu / (new_nu + 1) * (nu + 1) / nu) ** 2
        cdef double old = 1 / (nu * self.sigma2), new = 1 / (new_nu * self.sigma2 * widening)
        cdef double square, copies = 1
        cdef Sum fits = Sum(0, 0, 0)
        cdef size_t row
        for row in range(rows.count):
            square = self.error(rows, row) ** 2
            if self.copies:
                copies = self.weight[row]
            else:
                square *= self.weight[row]
            add(
                &fits,
                copies * ((nu + 1) * log(1 + square * old) - (new_nu + 1) * log(1 + square * new)),
            )
        cdef double likelihood = team_total(rows, fits) / 2 + self.observations() * (
            log_t_constant(new_nu) - log_t_constant(nu) - log(widening) / 2
        )
        cdef double prior = (  # of log nu and log sigma^2
            2 * step - 0.1 * (new_nu - nu)
            - self.prior_shape() * log(widening) - self.rate / self.sigma2 * (1 / widening - 1)
        )
        if log(random_uniform(stream)) < 2 * self.ssr_weight * likelihood + prior:
            self.parameter[0], self.sigma2 = new_nu, self.sigma2 * widening

    cdef Sum draw_precisions(self, const Rows* rows, uint64_t key) noexcept nogil:
        """Returns the weighted squares. The precisions of w copies add up to one gamma."""
        cdef double weight, square, nu = self.parameter[0], per_variance = 1 / self.sigma2
        cdef Sum squares = Sum(0, 0, 0)
        cdef Stream stream
        cdef size_t row
        for row in range(rows.count):
            weight, square = self.weight[row], self.error(rows, row) ** 2
            stream = self.row_stream(key, row)
            if not weight:
                self.precision[row] = 0
            elif self.copies:
                self.precision[row] = (
                    2 * random_gamma(&stream, weight * (nu + 1) / 2) / (nu + square * per_variance)
                )
            else:
                self.precision[row] = (
                    2 * random_gamma(&stream, (nu + 1) / 2) / (nu / weight + square * per_variance)
                )
            add(&squares, self.precision[row] * square)
        return squares
