# Sums of real numbers over a team's rows. Each term is cut into integers, so that the result does
# not depend on which rank holds which row.

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common cimport LEAF_TABLE
from trees.rows cimport Rows, share_sums


cdef struct Sum:
    int64_t low, middle, high  # in units of 2^-28, 2^4 and 2^34


cdef inline void add(Sum* total, double term) noexcept nogil:
    cdef int64_t high
    if not -1e10 < term < 1e10:
        term = min(term, 1e24) if term > -1e24 else -1e24  # which takes in NaN
        high = <int64_t>(term / 2.0**34)
        total.high += high
        term -= high * 2.0**34
    cdef int64_t fixed = <int64_t>(term * 2.0**28)
    total.low += fixed & <int64_t>0xffffffffU
    total.middle += fixed >> 32


cdef inline double value_of(Sum total) noexcept nogil:
    return total.high * 2.0**34 + total.middle * 16.0 + total.low / 2.0**28


cdef inline void share(Rows* rows, Sum* totals, int count) noexcept nogil:
    cdef int size
    while count > 0 and rows.team != NULL:
        size = min(count, 2 * LEAF_TABLE // 3)
        memcpy(rows.sums, totals, size * sizeof(Sum))
        share_sums(rows, 3 * size)
        memcpy(totals, rows.sums, size * sizeof(Sum))
        totals, count = totals + size, count - size


cdef inline double team_total(Rows* rows, Sum own) noexcept nogil:
    share(rows, &own, 1)
    return value_of(own)
