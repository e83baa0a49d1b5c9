/* The row loops for AVX2. */
#include "rows.h"

#if defined(__x86_64__)
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,popcnt"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,popcnt")
#endif

#define LANES 8
#define STRIDE 32
#define GROUP 6
#define FUSED_LEAVES 8
#define SCALAR_LEAVES 30
#define TABLE_BITS 4

#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))
#define STORE(address, value) _mm256_storeu_si256((__m256i *)(address), value)
#define BYTES(value) _mm256_set1_epi8((char)(value))

/* A rule in registers: the range's low end and width, or the two halves of the set. */
typedef struct {
    __m256i a, b;
} Tester;

ALWAYS_INLINE Tester tester_of(const Rule *rule, const int test) {
    if (test == RANGE_TEST) return (Tester){BYTES(rule->low), BYTES(rule->high - rule->low)};
    const __m128i *levels = (const __m128i *)rule->levels;
    return (Tester){_mm256_broadcastsi128_si256(_mm_loadu_si128(levels)),
                    _mm256_broadcastsi128_si256(_mm_loadu_si128(levels + 1))};
}

ALWAYS_INLINE __m256i in_range(__m256i bytes, __m256i low, __m256i width) {
    const __m256i above = _mm256_sub_epi8(bytes, low);
    return _mm256_cmpeq_epi8(_mm256_min_epu8(above, width), above);
}

ALWAYS_INLINE __m256i goes_left(Tester tester, __m256i bins, const int test) {
    if (test == RANGE_TEST) return in_range(bins, tester.a, tester.b);
    const __m256i place = _mm256_and_si256(_mm256_srli_epi16(bins, 3), BYTES(15));
    const __m256i byte = _mm256_blendv_epi8(_mm256_shuffle_epi8(tester.a, place),
                                            _mm256_shuffle_epi8(tester.b, place), bins);
    const __m256i bit = _mm256_shuffle_epi8(_mm256_set1_epi64x((long long)0x8040201008040201),
                                            _mm256_and_si256(bins, BYTES(7)));
    return _mm256_cmpeq_epi8(_mm256_and_si256(byte, bit), bit);
}

ALWAYS_INLINE __m256i widen(const void *bytes) {
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)bytes));
}

ALWAYS_INLINE int64_t sum_lanes(__m256i lanes) {
    const __m256i four = _mm256_add_epi64(_mm256_cvtepi32_epi64(_mm256_castsi256_si128(lanes)),
                                          _mm256_cvtepi32_epi64(_mm256_extracti128_si256(lanes, 1)));
    const __m128i two =
        _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
    return _mm_cvtsi128_si64(two) + _mm_extract_epi64(two, 1);
}

ALWAYS_INLINE __m256i widen_weights(const uint16_t *weights) {
    return _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)weights));
}

ALWAYS_INLINE __m256i product_of(__m256i residual, __m256i weight) {
    const __m256 share = _mm256_mul_ps(_mm256_cvtepi32_ps(weight), _mm256_set1_ps(1.f / PRODUCT_UNIT));
    return _mm256_cvtps_epi32(_mm256_mul_ps(_mm256_cvtepi32_ps(residual), share));
}

ALWAYS_INLINE void tally(const Pass *pass, size_t start, size_t stop, int first_leaf,
                         const int group, const int shifts, const int test, const int weighted) {
    int32_t *residuals = pass->residual;
    const uint8_t *previous = pass->previous_leaf, *leaves = pass->leaf;
    const uint8_t *bins = pass->proposal.bins;
    const __m256i shift = LOAD(pass->shift);
    const __m256i first = BYTES(pass->proposal.first), last = BYTES(pass->proposal.last);
    __m256i leaf_sum[GROUP], left_sum = _mm256_setzero_si256();
    __m256i left_weight = left_sum, first_weight = left_sum;
    const uint16_t *weights = pass->weight;
    int64_t left_count = 0, left_in_first = 0;
    Tester tester = {left_sum, left_sum};
    if (test != NO_TEST) tester = tester_of(pass->proposal.rule, test);
    for (int k = 0; k < group; k++) leaf_sum[k] = _mm256_setzero_si256();

    for (size_t row = start; row < stop; row += STRIDE) {
        __m256i left_bits = _mm256_setzero_si256();
        if (test != NO_TEST) {
            const __m256i leaf = LOAD(leaves + row);
            const __m256i left = goes_left(tester, LOAD(bins + row), test);
            const uint32_t in_first =
                _mm256_movemask_epi8(_mm256_and_si256(left, _mm256_cmpeq_epi8(leaf, first)));
            const uint32_t in_either =
                in_first |
                _mm256_movemask_epi8(_mm256_and_si256(left, _mm256_cmpeq_epi8(leaf, last)));
            left_count += _mm_popcnt_u32(in_either);
            left_in_first += _mm_popcnt_u32(in_first);
            left_bits = _mm256_and_si256(
                _mm256_srlv_epi32(_mm256_set1_epi32((int)in_either),
                                  _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)),
                BYTES(1));
        }
        for (int part = 0; part < STRIDE / LANES; part++) {
            const size_t at = row + LANES * part;
            __m256i residual = LOAD(residuals + at);
            if (shifts) {
                residual = _mm256_add_epi32(
                    residual, _mm256_permutevar8x32_epi32(shift, widen(previous + at)));
                STORE(residuals + at, residual);
            }
            const __m256i leaf = widen(leaves + at), weight = weighted ? widen_weights(weights + at) : leaf;
            if (weighted) residual = product_of(residual, weight);
            for (int k = 0; k < group; k++) {
                const __m256i in_leaf = _mm256_cmpeq_epi32(leaf, _mm256_set1_epi32(first_leaf + k));
                leaf_sum[k] = _mm256_add_epi32(leaf_sum[k], _mm256_and_si256(in_leaf, residual));
                /* Stops the compiler from regrouping the adds, which spills registers. */
                __asm__("" : "+x"(leaf_sum[k]));
            }
            if (test != NO_TEST) {
                /* Byte `part` of each lane is 1 for a left row; `sign` keeps where it is not 0. */
                const __m256i left = _mm256_and_si256(left_bits, _mm256_set1_epi32(1 << 8 * part));
                left_sum = _mm256_add_epi32(left_sum, _mm256_sign_epi32(residual, left));
                if (weighted) {
                    const __m256i kept = _mm256_sign_epi32(weight, left);
                    const __m256i in_first = _mm256_cmpeq_epi32(leaf, _mm256_srli_epi32(first, 24));
                    left_weight = _mm256_add_epi32(left_weight, kept);
                    first_weight = _mm256_add_epi32(first_weight, _mm256_and_si256(kept, in_first));
                }
            }
        }
    }

    int64_t *sums = pass->sums;
    for (int k = 0; k < group; k++) sums[LEAF_SUMS + first_leaf + k] += sum_lanes(leaf_sum[k]);
    if (test != NO_TEST) {
        sums[LEFT_SUM] += sum_lanes(left_sum);
        sums[LEFT_COUNT] += weighted ? sum_lanes(left_weight) : left_count;
        sums[LEFT_COUNT_IN_FIRST] += weighted ? sum_lanes(first_weight) : left_in_first;
    }
}

ALWAYS_INLINE void divide_by(uint8_t *leaves, size_t rows, const Division *division,
                             uint8_t right_leaf, const int test) {
    const Tester tester = tester_of(division->rule, test);
    const uint8_t *bins = division->bins;
    const __m256i first = BYTES(division->first), right = BYTES(right_leaf);
    const __m256i span = BYTES(division->last - division->first);
    for (size_t row = 0; row < rows; row += STRIDE) {
        const __m256i leaf = LOAD(leaves + row);
        const __m256i child =
            _mm256_blendv_epi8(right, first, goes_left(tester, LOAD(bins + row), test));
        STORE(leaves + row, _mm256_blendv_epi8(leaf, child, in_range(leaf, first, span)));
    }
}

static void divide(uint8_t *leaf, size_t rows, const Division *division, uint8_t right) {
    if (division->rule->is_set)
        divide_by(leaf, rows, division, right, SET_TEST);
    else
        divide_by(leaf, rows, division, right, RANGE_TEST);
}

/* A register holds 8 values, so a tree needs one table for each 8 leaves. */
ALWAYS_INLINE void add_from_tables(int32_t *total, const uint8_t *leaf, size_t rows,
                                   const int32_t *values, const int tables) {
    __m256i table[4];
    for (int k = 0; k < tables; k++) table[k] = LOAD(values + LANES * k);
    for (size_t row = 0; row < rows; row += STRIDE)
        for (int part = 0; part < STRIDE / LANES; part++) {
            const size_t at = row + LANES * part;
            const __m256i index = widen(leaf + at);
            __m256i value = _mm256_permutevar8x32_epi32(table[0], index);
            for (int k = 1; k < tables; k++)
                value = _mm256_blendv_epi8(
                    value, _mm256_permutevar8x32_epi32(table[k], index),
                    _mm256_cmpgt_epi32(index, _mm256_set1_epi32(LANES * k - 1)));
            STORE(total + at, _mm256_add_epi32(LOAD(total + at), value));
        }
}

static void add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values,
                       int leaves) {
    if (leaves <= 8)
        add_from_tables(total, leaf, rows, values, 1);
    else if (leaves <= 16)
        add_from_tables(total, leaf, rows, values, 2);
    else if (leaves <= 32)
        add_from_tables(total, leaf, rows, values, 4);
    else
        scalar_add_values(total, leaf, rows, values);
}

typedef __m256i Vector;

ALWAYS_INLINE Vector add_bit(Vector pattern, Vector bit, Vector left) {
    return _mm256_or_si256(pattern, _mm256_and_si256(left, bit));
}

#include "rule_patterns.h"
#include "rows_common.h"

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const Kernels *avx2_kernels(void) { return __builtin_cpu_supports("avx2") ? &kernels : NULL; }

#else
const Kernels *avx2_kernels(void) { return NULL; }
#endif
