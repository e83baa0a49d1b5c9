"""The loops behind a row's intervals: order statistics by selection, and a mixture's quantile."""

import numpy as np

from libc.math cimport M_SQRT1_2, erfc, exp, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from common cimport address


cdef enum:
    BUCKETS = 512
    FEW = 24  # values, which are simply sorted
    MOST_DEPTH = 6  # of buckets within buckets


cdef struct Room:
    double* values
    uint16_t* bucket


cdef int compare(const void* one, const void* other) noexcept nogil:
    cdef double first = (<const double*>one)[0], second = (<const double*>other)[0]
    return (first > second) - (first < second)


cdef inline void sort_few(double* values, int count) noexcept nogil:
    cdef int index, place
    cdef double value
    for index in range(1, count):
        value, place = values[index], index
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


cdef inline void find_range(const double* values, int count, double* ends) noexcept nogil:
    """Four of each at a time, so that no comparison waits for the last."""
    cdef double low[4]
    cdef double high[4]
    cdef int index, lane
    for lane in range(4):
        low[lane] = high[lane] = values[count - 1 - lane]
    for index in range(count // 4):
        for lane in range(4):
            low[lane] = min(low[lane], values[4 * index + lane])
            high[lane] = max(high[lane], values[4 * index + lane])
    ends[0], ends[1] = min(low[0], low[1], low[2], low[3]), max(high[0], high[1], high[2], high[3])


cdef void select(
    double* values, int first, int count, const int64_t* ranks, int wanted, Room* room, int depth
) noexcept nogil:
    """Deal the values into buckets of equal width, and look only into those that hold a rank."""
    cdef double* own = values + first
    if count <= FEW:
        sort_few(own, count)
        return
    cdef double ends[2]
    find_range(own, count, ends)
    cdef double low = ends[0], scale = (BUCKETS - 1) / (ends[1] - low)
    if ends[1] == low:
        return
    if depth == MOST_DEPTH or not 0 < scale < 1e308:
        qsort(own, count, sizeof(double), compare)
        return

    cdef int32_t next_place[BUCKETS]
    cdef uint16_t* bucket = room.bucket
    cdef double* dealt = room.values
    cdef int index, size, start = 0
    memset(next_place, 0, sizeof(next_place))
    for index in range(count):
        bucket[index] = <int32_t>((own[index] - low) * scale) & (BUCKETS - 1)
    for index in range(count):
        next_place[bucket[index]] += 1
    for index in range(BUCKETS):
        size, next_place[index] = next_place[index], start
        start += size
    for index in range(count):
        dealt[next_place[bucket[index]]] = own[index]
        next_place[bucket[index]] += 1
    memcpy(own, dealt, count * sizeof(double))

    cdef int holder, stop, inside
    while wanted:
        holder = <int32_t>((values[ranks[0]] - low) * scale) & (BUCKETS - 1)
        start, stop, inside = next_place[holder - 1] if holder else 0, next_place[holder], 1
        while inside < wanted and ranks[inside] < first + stop:
            inside += 1
        select(values, first + start, stop - start, ranks, inside, room, depth + 1)
        ranks, wanted = ranks + inside, wanted - inside


cdef double* matrix(array) except? NULL:
    if array.dtype != np.float64 or array.ndim != 2 or not array.flags.c_contiguous:
        raise ValueError("expected a contiguous table of floats")
    return <double*>address(array)


def select_ranks(draws, ranks):
    cdef double* values = matrix(draws)
    cdef Py_ssize_t row, rows = len(draws)
    cdef int count = draws.shape[1]
    ranks = np.unique(np.asarray(ranks, np.int64))
    if len(ranks) and not 0 <= ranks[0] <= ranks[len(ranks) - 1] < count:
        raise ValueError("a rank is not among the draws")
    dealt, bucket = np.empty(count), np.empty(count, np.uint16)
    cdef Room room = Room(<double*>address(dealt), <uint16_t*>address(bucket))
    cdef const int64_t* ascending = <int64_t*>address(ranks)
    cdef int wanted = len(ranks)
    with nogil:
        for row in range(rows):
            select(values + row * count, 0, count, ascending, wanted, &room, 0)


def group_moments(draws, mean, starts):
    cdef const double* values = matrix(draws)
    mean, ends = np.ascontiguousarray(mean, np.float64), np.r_[starts, draws.shape[1]].astype("i8")
    if mean.shape != (len(draws),) or ends[0] != 0 or (np.diff(ends) < 0).any():
        raise ValueError("each row needs a mean, and the groups must cover the draws")
    sums, squares = np.empty((2, len(draws), len(starts)))
    cdef const double* about = <double*>address(mean)
    cdef const int64_t* end = <int64_t*>address(ends)
    cdef double* group_sum = <double*>address(sums)
    cdef double* group_squares = <double*>address(squares)
    cdef Py_ssize_t row, group, index, rows = len(draws), groups = len(starts)
    cdef double gap, total, total_squares
    with nogil:
        for row in range(rows):
            for group in range(groups):
                total = total_squares = 0
                for index in range(end[group], end[group + 1]):
                    gap = values[index] - about[row]
                    total, total_squares = total + gap, total_squares + gap * gap
                group_sum[row * groups + group] = total
                group_squares[row * groups + group] = total_squares
            values += end[groups]
    return sums, squares


cdef double quantile_of(
    const double* centres, const double* sds, const double* weights, int groups,
    double share, double normal_quantile,
) noexcept nogil:
    """Newton's method, kept within a shrinking bracket."""
    cdef double low = centres[0] + normal_quantile * sds[0], high = low, spread = 0
    cdef double now, z, excess, slope
    cdef int group
    for group in range(groups):
        low = min(low, centres[group] + normal_quantile * sds[group])
        high = max(high, centres[group] + normal_quantile * sds[group])
        spread += weights[group] * (centres[group] * centres[group] + sds[group] * sds[group])
    spread = sqrt(spread)
    cdef double quantile = min(max(normal_quantile * spread, low), high)
    for _ in range(60):
        now, excess, slope = quantile, -share, 0
        for group in range(groups):
            z = (now - centres[group]) / sds[group]
            excess += weights[group] * 0.5 * erfc(-z * M_SQRT1_2)
            slope += weights[group] * exp(-0.5 * z * z) / sds[group]
        if excess < 0:
            low = now
        elif excess > 0:
            high = now
        quantile = now - excess / (slope * 0.3989422804014327)
        if not low <= quantile <= high:  # a flat stretch gives a wild step
            quantile = (low + high) / 2
        if not fabs(quantile - now) > 1e-4 * spread:
            break
    return quantile


def mixture_quantile(centres, sds, weights, double share, double normal_quantile):
    centres, sds, weights = (np.ascontiguousarray(a, np.float64) for a in (centres, sds, weights))
    if not (centres.shape == sds.shape and centres.shape[1:] == weights.shape and len(weights)):
        raise ValueError("each normal needs a centre, an sd and a weight")
    quantiles = np.empty(len(centres))
    cdef const double* centre = matrix(centres)
    cdef const double* sd = matrix(sds)
    cdef const double* weight = <double*>address(weights)
    cdef double* found = <double*>address(quantiles)
    cdef Py_ssize_t row, rows = len(centres), groups = len(weights)
    with nogil:
        for row in range(rows):
            found[row] = quantile_of(
                centre + row * groups, sd + row * groups, weight, groups, share, normal_quantile
            )
    return quantiles
