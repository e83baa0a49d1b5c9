# Negative binomial counts with the mean mu = exp(f) and the variance mu + mu^2 / r.
#
# Polya-Gamma latents would show the trees up to hundreds of times the information that the counts
# hold, when they are rare, large or nearly Poisson, and f would mix that much more slowly.
# Here a row's precision h is its information as its count tells it, plus a margin that matters
# for small counts. It does not depend on f. An exact latent z with that precision would have
#
#     E[h (z - f)] = the score of f,    Var[h (z - f)] = h - the information about f,
#
# and z is drawn as the normal with those two moments. That is this sampler's one approximation.
# It is exact for a log likelihood that is quadratic over the distance that a leaf moves in a
# sweep, and its error falls with CAUTION and with a leaf's events. r has an exact Metropolis step;
# sqrt(r) / (1 + sqrt(r)) has a uniform prior, which leaves room for Poisson counts.

from libc.math cimport exp, fabs, log, log1p, sqrt
from libc.stdint cimport uint64_t

from common cimport Stream, random_bits, random_uniform
from families.sums cimport Sum, add, team_total
from scalar_steps cimport any_scale_step
from trees.rows cimport Rows

cdef enum:
    CAUTION = 3  # each event, and each zero, gets this many times the information of a small count
    LONGEST_PULL = 8  # on the log scale; h grows beyond it, so that a start far off is stable
    TABLED_COUNTS = 64

cdef struct Dispersion:
    double r, per_r, beyond
    double rising[TABLED_COUNTS + 1]  # log(Gamma(y + r) / Gamma(r) / r^y)


cdef inline double stirling_rising(double count, double r) noexcept nogil:
    """`rising`, but for a term in r alone."""
    return (count + r - 0.5) * log1p(count / r) - count + 1 / (12 * (count + r))


cdef inline void set_dispersion(Dispersion* dispersion, double r) noexcept nogil:
    cdef int count
    dispersion.r, dispersion.per_r, dispersion.rising[0] = r, 1 / r, 0
    for count in range(TABLED_COUNTS):
        dispersion.rising[count + 1] = dispersion.rising[count] + log1p(count / r)
    dispersion.beyond = dispersion.rising[<int>TABLED_COUNTS] - stirling_rising(TABLED_COUNTS, r)


cdef inline double log_chance(const Dispersion* dispersion, int count, double mean) noexcept nogil:
    """But for terms without r."""
    cdef double rest = -(count + dispersion.r) * log1p(mean * dispersion.per_r)
    if count <= TABLED_COUNTS:
        return dispersion.rising[count] + rest
    return dispersion.beyond + stirling_rising(count, dispersion.r) + rest


cdef inline double information(double mean, double r) noexcept nogil:
    return r * mean / (r + mean)


cdef inline double told_information(double count, double r) noexcept nogil:
    """An unbiased estimate of the information, which needs no f."""
    return r * count / (r + count - 1) if count else 0


cdef class NegativeBinomial(Weighted):
    cdef double unit

    def __init__(self, target, first_row, *, unit, weight=None):
        if len(target) and target.min() < 0:
            raise ValueError("a count is negative")
        self.set_rows(target, first_row, weight, True)
        self.set_parameters([1])
        self.unit, self.sigma2 = unit, unit**2

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef float* mean = self.pull
        cdef Sum counts = Sum(0, 0, 0)
        cdef size_t row
        for row in range(rows.count):
            mean[row] = exp(max(min(self.fitted(rows, row) / self.unit, 40.0), -40.0))
            add(&counts, <double>self.weight[row] * self.target[row])
        cdef double typical = team_total(rows, counts) / max(self.total_weight, 1e-30)
        self.draw_dispersion(rows, stream, mean)
        self.show_scores(rows, random_bits(stream), mean, max(min(typical, 1.0), 1e-4))

    cdef void draw_dispersion(self, Rows* rows, Stream* stream, const float* mean) noexcept nogil:
        cdef double r = self.parameter[0], step = any_scale_step(stream, self.total_weight)
        if not 1e-4 < r * exp(step) < 1e9:
            return
        cdef Dispersion old, new
        cdef Sum gain = Sum(0, 0, 0)
        cdef size_t row
        set_dispersion(&old, r)
        set_dispersion(&new, r * exp(step))
        for row in range(rows.count):
            add(&gain, self.weight[row] * (
                log_chance(&new, self.target[row], mean[row])
                - log_chance(&old, self.target[row], mean[row])
            ))
        cdef double prior = step / 2 - 2 * log((1 + sqrt(new.r)) / (1 + sqrt(r)))
        if log(random_uniform(stream)) < team_total(rows, gain) + prior:
            self.parameter[0] = new.r

    cdef void show_scores(
        self, Rows* rows, uint64_t key, const float* mean, double typical
    ) noexcept nogil:
        cdef double count, damping, held, expected, r = self.parameter[0]
        cdef double least = <int>CAUTION * information(typical, r)
        cdef size_t row
        for row in range(rows.count):
            count = self.target[row]
            held = least + told_information(count, r)
            held += (count > 0) * (CAUTION - 1) * r / (r + count)
            self.precision[row] = self.weight[row] * max(
                held, fabs(count - mean[row]) * r / (r + mean[row]) / <int>LONGEST_PULL
            )
        self.round_precisions(rows)
        for row in range(rows.count):
            count, damping = self.target[row], r / (r + mean[row])
            expected = mean[row] * damping
            if expected > least:  # a zero has no room for more, so the count bears the rest
                expected = least + (1 - least / expected) * told_information(count, r)
            self.show(
                rows, row, self.weight[row] * (count - mean[row]) * damping * self.unit,
                self.weight[row] * expected, key,
            )
