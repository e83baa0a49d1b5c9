/* The row loops for AVX-512 (F, BW, DQ and VL: Skylake, Zen 4 and later). */
#include "rows.h"

#if defined(__x86_64__)
#include <immintrin.h>

#if defined(__clang__)
#pragma clang attribute push( \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,popcnt"))), apply_to = function)
#else
#pragma GCC push_options
#if __GNUC__ >= 10
#pragma GCC target("avx512f,avx512bw,avx512dq,avx512vl,popcnt,prefer-vector-width=512")
#else /* which takes no vector width here */
#pragma GCC target("avx512f,avx512bw,avx512dq,avx512vl,popcnt")
#endif
#endif

#define LANES 16
#define STRIDE 64
#define GROUP 8
#define FUSED_LEAVES 32
#define SCALAR_LEAVES 56
#define CUT_BYTES 32
#define TABLE_BITS 5
#define ROWS_AHEAD 2048

#define LOAD(address) _mm512_loadu_si512((const void *)(address))
#define STORE(address, value) _mm512_storeu_si512((void *)(address), value)
#define BYTES(value) _mm512_set1_epi8((char)(value))

/* A rule in registers: the range's low end and width, or the two halves of the set. */
typedef struct {
    __m512i a, b;
} Tester;

ALWAYS_INLINE Tester tester_of(const Rule *rule, const int test) {
    if (test == RANGE_TEST) return (Tester){BYTES(rule->low), BYTES(rule->high - rule->low)};
    const __m128i *levels = (const __m128i *)rule->levels;
    return (Tester){_mm512_broadcast_i32x4(_mm_loadu_si128(levels)),
                    _mm512_broadcast_i32x4(_mm_loadu_si128(levels + 1))};
}

ALWAYS_INLINE __mmask64 goes_left(Tester tester, __m512i bins, const int test) {
    if (test == RANGE_TEST)
        return _mm512_cmple_epu8_mask(_mm512_sub_epi8(bins, tester.a), tester.b);
    const __m512i place = _mm512_and_si512(_mm512_srli_epi16(bins, 3), BYTES(15));
    const __m512i byte = _mm512_mask_shuffle_epi8(_mm512_shuffle_epi8(tester.a, place),
                                                  _mm512_movepi8_mask(bins), tester.b, place);
    const __m512i bit = _mm512_shuffle_epi8(_mm512_set1_epi64((long long)0x8040201008040201),
                                            _mm512_and_si512(bins, BYTES(7)));
    return _mm512_test_epi8_mask(byte, bit);
}

ALWAYS_INLINE __m512i widen(const uint8_t *bytes) {
    return _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)bytes));
}

/* _mm512_mask_add_epi32 in place; around the intrinsic, GCC copies the sum back and forth. */
ALWAYS_INLINE __m512i add_masked(__m512i sum, __mmask16 mask, __m512i values) {
    __asm__("vpaddd %2, %0, %0%{%1%}" : "+v"(sum) : "Yk"(mask), "v"(values));
    return sum;
}

ALWAYS_INLINE __m512i add_marked(__m512i sum, __mmask64 marks, const __m512i residual[4]) {
    sum = add_masked(sum, (__mmask16)marks, residual[0]);
    sum = add_masked(sum, (__mmask16)_kshiftri_mask64(marks, 16), residual[1]);
    sum = add_masked(sum, (__mmask16)_kshiftri_mask64(marks, 32), residual[2]);
    return add_masked(sum, (__mmask16)_kshiftri_mask64(marks, 48), residual[3]);
}

ALWAYS_INLINE int64_t sum_lanes(__m512i lanes) {
    const __m512i even = _mm512_srai_epi64(_mm512_slli_epi64(lanes, 32), 32);
    return _mm512_reduce_add_epi64(_mm512_add_epi64(even, _mm512_srai_epi64(lanes, 32)));
}

ALWAYS_INLINE __m512i widen_weights(const uint16_t *weights) {
    return _mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)weights));
}

ALWAYS_INLINE __m512i product_of(__m512i residual, __m512i weight) {
    const __m512 share =
        _mm512_mul_ps(_mm512_cvtepi32_ps(weight), _mm512_set1_ps(1.f / PRODUCT_UNIT));
    return _mm512_cvtps_epi32(_mm512_mul_ps(_mm512_cvtepi32_ps(residual), share));
}

ALWAYS_INLINE void tally(const Pass *pass, size_t start, size_t stop, int first_leaf,
                         const int group, const int shifts, const int test, const int weighted) {
    int32_t *residuals = pass->residual;
    const uint8_t *previous = pass->previous_leaf, *leaves = pass->leaf;
    const uint8_t *bins = pass->proposal.bins;
    const __m512i shift_low = LOAD(pass->shift), shift_high = LOAD(pass->shift + 16);
    const __m512i first = BYTES(pass->proposal.first), last = BYTES(pass->proposal.last);
    __m512i leaf_sum[GROUP], left_sum = _mm512_setzero_si512();
    __m512i left_weight = left_sum, first_weight = left_sum;
    const uint16_t *weights = pass->weight;
    int64_t left_count = 0, left_in_first = 0;
    Tester tester = {left_sum, left_sum};
    if (test != NO_TEST) tester = tester_of(pass->proposal.rule, test);
    for (int k = 0; k < group; k++) leaf_sum[k] = _mm512_setzero_si512();

    for (size_t row = start; row < stop; row += STRIDE) {
        /* Each tree has other leaves and bins, so these come from beyond the near caches. */
        if (shifts) PREFETCH((uintptr_t)leaves + row + ROWS_AHEAD);
        if (test != NO_TEST) PREFETCH((uintptr_t)bins + row + ROWS_AHEAD);
        __m512i residual[4], weight[4];
        for (int part = 0; part < 4; part++) {
            const size_t at = row + LANES * part;
            residual[part] = LOAD(residuals + at);
            if (shifts) {
                const __m512i shift =
                    _mm512_permutex2var_epi32(shift_low, widen(previous + at), shift_high);
                residual[part] = _mm512_add_epi32(residual[part], shift);
                STORE(residuals + at, residual[part]);
            }
            if (weighted) {
                weight[part] = widen_weights(weights + at);
                residual[part] = product_of(residual[part], weight[part]);
            }
        }
        const __m512i leaf = LOAD(leaves + row);
        for (int k = 0; k < group; k++) {
            const __mmask64 in_leaf = _mm512_cmpeq_epi8_mask(leaf, BYTES(first_leaf + k));
            leaf_sum[k] = add_marked(leaf_sum[k], in_leaf, residual);
        }
        if (test != NO_TEST) {
            const __mmask64 left = goes_left(tester, LOAD(bins + row), test);
            const __mmask64 in_first = _mm512_mask_cmpeq_epi8_mask(left, leaf, first);
            const __mmask64 in_either =
                _kor_mask64(in_first, _mm512_mask_cmpeq_epi8_mask(left, leaf, last));
            left_sum = add_marked(left_sum, in_either, residual);
            if (weighted) {
                left_weight = add_marked(left_weight, in_either, weight);
                first_weight = add_marked(first_weight, in_first, weight);
            } else {
                left_count += _mm_popcnt_u64(in_either);
                left_in_first += _mm_popcnt_u64(in_first);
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
    const __m512i first = BYTES(division->first), right = BYTES(right_leaf);
    const __m512i span = BYTES(division->last - division->first);
    for (size_t row = 0; row < rows; row += STRIDE) {
        const __m512i leaf = LOAD(leaves + row);
        const __mmask64 divided = _mm512_cmple_epu8_mask(_mm512_sub_epi8(leaf, first), span);
        const __m512i child =
            _mm512_mask_blend_epi8(goes_left(tester, LOAD(bins + row), test), right, first);
        STORE(leaves + row, _mm512_mask_blend_epi8(divided, leaf, child));
    }
}

static void divide(uint8_t *leaf, size_t rows, const Division *division, uint8_t right) {
    if (division->rule->is_set)
        divide_by(leaf, rows, division, right, SET_TEST);
    else
        divide_by(leaf, rows, division, right, RANGE_TEST);
}

static void add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values,
                       int leaves) {
    /* Two registers hold 32 values; larger trees take one turn for each 32 leaves. */
    for (int first = 0; first < leaves; first += 32) {
        const __m512i low = LOAD(values + first), high = LOAD(values + first + 16);
        const __m512i offset = _mm512_set1_epi32(first), width = _mm512_set1_epi32(32);
        for (size_t row = 0; row < rows; row += STRIDE)
            for (size_t at = row; at < row + STRIDE; at += LANES) {
                const __m512i index = widen(leaf + at);
                __m512i value = _mm512_permutex2var_epi32(low, index, high);
                if (leaves > 32)
                    value = _mm512_maskz_mov_epi32(
                        _mm512_cmplt_epu32_mask(_mm512_sub_epi32(index, offset), width), value);
                STORE(total + at, _mm512_add_epi32(LOAD(total + at), value));
            }
    }
}

typedef __m512i Vector;

ALWAYS_INLINE Vector add_bit(Vector pattern, Vector bit, Tester tester, Vector bins,
                             const int test) {
    return _mm512_mask_add_epi8(pattern, goes_left(tester, bins, test), pattern, bit);
}

#include "rule_patterns.h"
#include "masked_pass.h"
#include "rows_common.h"

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const Kernels *avx512_kernels(void) {
    const int supported = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return supported ? &kernels : NULL;
}

#else
const Kernels *avx512_kernels(void) { return NULL; }
#endif
