# Standard normals confined to an interval: their mass, their moments, and draws of them.

from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, fabs, sqrt

from common cimport Stream, log_is_below, random_uniform


cdef extern from "random.h" nogil:
    double random_normal_above(Stream*, double bound)

cdef enum:
    NO_BOUND = 1_000_000
    KNOTS_PER_UNIT = 64
    TABLE_END = 8
    MOST_COPIES = 4

cdef struct Tail:
    double mass, density  # above a point, and at it

cdef struct Latents:
    double total, squares

cdef Tail knots[2 * TABLE_END * KNOTS_PER_UNIT + 2]


cdef inline Tail exact_tail(double x) noexcept nogil:
    return Tail(0.5 * erfc(x * M_SQRT1_2), exp(-0.5 * x * x) / sqrt(2 * M_PI))


cdef void prepare_tails() noexcept:
    cdef int knot
    for knot in range(2 * TABLE_END * KNOTS_PER_UNIT + 2):
        knots[knot] = exact_tail(<double>knot / <int>KNOTS_PER_UNIT - <int>TABLE_END)


cdef inline Tail tail_at(double x) noexcept nogil:
    """By Taylor's series about the nearest knot: to a part in 10^9 within 2, and 10^6 anywhere."""
    if not fabs(x) < <int>TABLE_END:
        return exact_tail(x) if fabs(x) < 40 else Tail(x < 0, 0)
    cdef int knot = <int>((x + <int>TABLE_END) * <int>KNOTS_PER_UNIT + 0.5)
    cdef double centre = <double>knot / <int>KNOTS_PER_UNIT - <int>TABLE_END, step = x - centre
    cdef double first = -centre * step, second = 0.5 * (first * first - step * step)
    cdef double third = first * (second - step * step) * (1.0 / 3)
    return Tail(
        knots[knot].mass - knots[knot].density * step * (1 + 0.5 * first + second * (1.0 / 3)),
        knots[knot].density * (1 + first + second + third),
    )


cdef inline double mass_between(double low, double high) noexcept nogil:
    if low + high < 0:
        low, high = -high, -low
    return max(tail_at(low).mass - tail_at(high).mass, 1e-300)


cdef inline double mean_above(double bound) noexcept nogil:
    """The variance is 1 - mean x (mean - bound)."""
    if bound > 30:
        return bound + 1 / (bound + 2 / bound)
    cdef Tail tail = tail_at(bound)
    return tail.density / tail.mass


cdef inline Latents moments_between(double low, double high) noexcept nogil:
    """The mean and the mean square. The interval lies more above 0 than below."""
    cdef double mean, width = high - low
    if low > 30:
        mean = low + min(1 / low, width / 2)
        return Latents(mean, mean * mean)
    if width < 0.02:  # nearly uniform, and the differences below would cancel
        mean = (low + high) / 2 * (1 - width * width / 12)
        return Latents(mean, mean * mean + width * width / 12)
    cdef Tail one = tail_at(low), other = tail_at(high)
    cdef double per_mass = 1 / (one.mass - other.mass)
    return Latents(
        (one.density - other.density) * per_mass,
        1 + (low * one.density - high * other.density) * per_mass,
    )


cdef inline double draw_between(Stream* stream, double low, double high) noexcept nogil:
    """The interval lies more above 0 than below. Either rejection accepts half or more."""
    cdef double x, peak = max(low, 0.0)
    while high * high - peak * peak < 3:
        x = low + (high - low) * random_uniform(stream)
        if log_is_below(random_uniform(stream), 0.5 * (peak * peak - x * x)):
            return x
    while True:
        x = random_normal_above(stream, low)
        if x <= high:
            return x


cdef inline bint is_few_copies(double weight) noexcept nogil:
    return weight <= <int>MOST_COPIES and weight == <int>weight


cdef inline Latents draw_latents(
    Stream* stream, double low, double high, double weight
) noexcept nogil:
    """The sum and the sum of squares of `weight` independent draws.

    Beyond a few whole copies, one draw is scaled about its moments. The two sums then have the
    right means, variances and covariance, which is what a sum over many rows depends on.
    """
    cdef Latents found = Latents(0, 0), mean
    cdef double x, root, sign = 1
    if low + high < 0:
        low, high, sign = -high, -low, -1
    if is_few_copies(weight):
        for _ in range(<int>weight):
            x = draw_between(stream, low, high)
            found = Latents(found.total + sign * x, found.squares + x * x)
        return found
    x, mean, root = draw_between(stream, low, high), moments_between(low, high), sqrt(weight)
    return Latents(
        sign * (weight * mean.total + root * (x - mean.total)),
        weight * mean.squares + root * (x * x - mean.squares),
    )
