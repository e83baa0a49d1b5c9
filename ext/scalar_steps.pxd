# Markov steps for one number that has no standard conditional distribution.

from libc.math cimport log, pow

from common cimport Stream, random_normal, random_uniform

ctypedef double (*LogRatio)(double shift, const void* given) noexcept nogil


cdef inline double any_scale_step(Stream* stream, double rows) noexcept nogil:
    """A symmetric proposal whose size is log-uniform from 3 down to 3 / sqrt(rows).

    The small ones explore the posterior and the large ones find it, with nothing to tune.
    """
    cdef double size = 3 * pow(1 + rows, -0.5 * random_uniform(stream))
    return size * random_normal(stream)


cdef inline double slice_step(
    Stream* stream, double width, LogRatio log_ratio, const void* given
) noexcept nogil:
    """Neal's (2003) slice sampler, with shrinkage alone. `log_ratio` is 0 at a shift of 0."""
    cdef double level = log(random_uniform(stream)), low = -width * random_uniform(stream)
    cdef double shift, high = low + width
    for _ in range(200):
        shift = low + (high - low) * random_uniform(stream)
        if log_ratio(shift, given) > level:
            return shift
        if shift < 0:
            low = shift
        else:
            high = shift
    return 0
