"""Dividing feature space into regions by cuts near the median, and finding a row's region."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from common cimport Stream, address, random_below, random_uniform


cdef enum:
    MOST_FEATURES = 64  # that one partition may use


cdef struct Grower:
    const uint8_t* codes  # (features, rows), each in its own order
    size_t rows
    const int32_t* features  # the favoured ones first
    int favoured, feature_count
    double jitter
    Stream stream
    int32_t* order  # the rows of a node are together
    int32_t* spare
    uint16_t* region_of_row
    int32_t* cuts  # (regions - 1, 3): region, feature, last code that stays
    int cut_count


cdef struct Cut:
    int feature, code, rows  # `rows` stay; 0 if the feature cannot divide the node


cdef Cut cut_near(Grower* grower, int start, int stop, int feature, double share) noexcept nogil:
    cdef int counts[256]
    cdef const uint8_t* codes = grower.codes + feature * grower.rows
    cdef int index, code, below = 0, size = stop - start
    cdef double wanted = share * size
    cdef Cut best = Cut(feature, 0, 0)
    memset(counts, 0, sizeof(counts))
    for index in range(start, stop):
        counts[codes[grower.order[index]]] += 1
    for code in range(255):
        below += counts[code]
        # A side with a sliver of the rows would make a region of next to none.
        if counts[code] and wanted / 4 <= below and (size - wanted) / 4 <= size - below:
            if not best.rows or abs(below - wanted) < abs(best.rows - wanted):
                best = Cut(feature, code, below)
    return best


cdef Cut choose_cut(
    Grower* grower, int start, int stop, double share, uint8_t* uses
) noexcept nogil:
    """On the favoured feature that the node's ancestors used least, else on the first other."""
    cdef uint8_t turns[MOST_FEATURES]
    cdef int index, place, least, first = random_below(&grower.stream, grower.favoured)
    cdef Cut cut = Cut(0, 0, 0)
    memcpy(turns, uses, MOST_FEATURES)
    for index in range(grower.feature_count):
        least = index
        if index < grower.favoured:
            least = first
            for place in range(first, first + grower.favoured):
                if turns[place % grower.favoured] < turns[least]:
                    least = place % grower.favoured
            turns[least] = 255
        cut = cut_near(grower, start, stop, grower.features[least], share)
        if cut.rows:
            uses[least] += uses[least] < 254
            break
    return cut


cdef void divide(
    Grower* grower, int start, int stop, int region, int regions, const uint8_t* earlier_uses
) noexcept nogil:
    cdef uint8_t uses[MOST_FEATURES]
    cdef Cut cut = Cut(0, 0, 0)
    cdef double share = (regions // 2) / <double>regions
    cdef int index, row, stay = start, leave = 0
    memcpy(uses, earlier_uses, MOST_FEATURES)
    if regions > 1:
        share *= 1 + grower.jitter * (2 * random_uniform(&grower.stream) - 1)
        cut = choose_cut(grower, start, stop, share, uses)
    if not cut.rows:
        for index in range(start, stop):
            grower.region_of_row[grower.order[index]] = region
        return

    cdef const uint8_t* codes = grower.codes + cut.feature * grower.rows
    for index in range(start, stop):
        row = grower.order[index]
        grower.order[stay] = grower.spare[leave] = row
        stay += codes[row] <= cut.code
        leave += codes[row] > cut.code
    memcpy(grower.order + stay, grower.spare, leave * sizeof(int32_t))
    cdef int32_t* entry = grower.cuts + 3 * grower.cut_count
    entry[0], entry[1], entry[2] = region, cut.feature, cut.code
    grower.cut_count += 1
    cdef int new_region = grower.cut_count
    cdef int staying = <int>(regions * <double>cut.rows / (stop - start) + 0.5)
    staying = min(max(staying, 1), regions - 1)
    divide(grower, start, stay, region, staying, uses)
    divide(grower, stay, stop, new_region, regions - staying, uses)


def grow_partition(codes, favoured, others, int regions, double jitter, uint64_t stream):
    codes = np.ascontiguousarray(codes, np.uint8)
    features = np.array([*favoured, *others][:MOST_FEATURES], np.int32)
    rows = codes.shape[1]
    if not (len(favoured) and 0 <= features.min() <= features.max() < len(codes)):
        raise ValueError("a partition needs features of the table")
    if not (0 < regions <= 65536 and 0 < rows < 2**31):
        raise ValueError("a partition needs some regions and rows")
    order, spare = np.arange(rows, dtype=np.int32), np.empty(rows + 1, np.int32)
    region_of_row, cuts = np.empty(rows, np.uint16), np.empty((regions - 1, 3), np.int32)
    cdef Grower grower = Grower(
        <uint8_t*>address(codes), rows, <int32_t*>address(features),
        min(len(favoured), len(features)), len(features), jitter, stream,
        <int32_t*>address(order), <int32_t*>address(spare), <uint16_t*>address(region_of_row),
        <int32_t*>address(cuts), 0,
    )
    cdef uint8_t uses[MOST_FEATURES]
    memset(uses, 0, MOST_FEATURES)
    with nogil:
        divide(&grower, 0, grower.rows, 0, regions, uses)
    return cuts[:grower.cut_count], region_of_row


def find_regions(parents, features, staying, bins, Py_ssize_t rows):
    cuts = len(parents)
    features, staying = np.array(features, np.int64), np.array(staying, np.uint8, order="C")
    bins = np.ascontiguousarray(bins, np.uint8)
    if not (
        features.shape == (cuts,) and staying.shape == (cuts, 32) and 0 <= rows <= bins.shape[1]
        and ((0 <= features) & (features < len(bins))).all()
        and ((0 <= parents) & (parents <= np.arange(cuts))).all() and cuts < 65536
    ):
        raise ValueError("the partition is impossible")
    # From each cut, the next one for a row that stays and for one that leaves; -1 at the end.
    onward, first = np.empty((cuts, 2), np.int64), [-1] * (cuts + 1)
    for cut, parent in reversed(list(enumerate(parents.tolist()))):
        onward[cut], first[parent] = (first[parent], first[cut + 1]), cut
    found = np.empty(rows, np.uint16)

    cdef const int64_t* next_cut = <int64_t*>address(onward)
    cdef const int64_t* feature = <int64_t*>address(features)
    cdef const uint8_t* stays = <uint8_t*>address(staying)
    cdef const uint8_t* table = <uint8_t*>address(bins)
    cdef uint16_t* region_of_row = <uint16_t*>address(found)
    cdef Py_ssize_t row, at, region, root = first[0], stride = bins.shape[1]
    cdef int bin, leaves
    with nogil:
        for row in range(rows):
            at, region = root, 0
            while at >= 0:
                bin = table[feature[at] * stride + row]
                leaves = 1 - (stays[32 * at + (bin >> 3)] >> (bin & 7) & 1)
                region = at + 1 if leaves else region
                at = next_cut[2 * at + leaves]
            region_of_row[row] = region
    return found
