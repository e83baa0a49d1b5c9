/* The row loops for AVX2. */
#include "rows.h"

#if defined(__x86_64__)
#include <immintrin.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,popcnt"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,popcnt")
#endif

#define LANES 8
#define STRIDE 32
#define CUT_BYTES 32
#define TABLE_BITS 4

#include "memory_avx2.h"

#define BYTES(value) _mm256_set1_epi8((char)(value))

/* A rule in registers: what moves the range to start at -128 and where it then ends, or the two
 * halves of the set. */
typedef struct {
    __m256i a, b;
} Tester;

ALWAYS_INLINE Tester tester_of(const Rule *rule, const int test) {
    if (test == RANGE_TEST)
        return (Tester){BYTES(128 - rule->low), BYTES(rule->high - rule->low - 128)};
    return (Tester){LOAD_TWICE(rule->levels), LOAD_TWICE(rule->levels + 16)};
}

ALWAYS_INLINE __m256i in_range(__m256i bytes, __m256i low, __m256i width) {
    const __m256i above = _mm256_sub_epi8(bytes, low);
    return _mm256_cmpeq_epi8(_mm256_min_epu8(above, width), above);
}

ALWAYS_INLINE __m256i goes_right(Tester tester, __m256i bins, const int test) {
    if (test == RANGE_TEST) return _mm256_cmpgt_epi8(_mm256_add_epi8(bins, tester.a), tester.b);
    const __m256i place = _mm256_and_si256(_mm256_srli_epi16(bins, 3), BYTES(15));
    const __m256i byte = _mm256_blendv_epi8(_mm256_shuffle_epi8(tester.a, place),
                                            _mm256_shuffle_epi8(tester.b, place), bins);
    const __m256i bit = _mm256_shuffle_epi8(_mm256_set1_epi64x((long long)0x8040201008040201),
                                            _mm256_and_si256(bins, BYTES(7)));
    return _mm256_cmpeq_epi8(_mm256_and_si256(byte, bit), BYTES(0));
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
            _mm256_blendv_epi8(first, right, goes_right(tester, LOAD(bins + row), test));
        STORE(leaves + row, _mm256_blendv_epi8(leaf, child, in_range(leaf, first, span)));
    }
}

static void divide(uint8_t *leaf, size_t rows, const Division *division, uint8_t right) {
    if (division->rule->is_set)
        divide_by(leaf, rows, division, right, SET_TEST);
    else
        divide_by(leaf, rows, division, right, RANGE_TEST);
}

typedef __m256i Vector;

ALWAYS_INLINE Vector add_bit(Vector pattern, Vector bit, Tester tester, Vector bins,
                             const int test) {
    return _mm256_or_si256(pattern, _mm256_andnot_si256(goes_right(tester, bins, test), bit));
}

#include "lookup_avx2.h"
#include "tally_avx2.h"
#include "pass_avx2.h"
#include "weigh_avx2.h"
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
