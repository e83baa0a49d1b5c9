/* The row loops for NEON, which every 64-bit Arm processor has. */
#include "rows.h"

#if defined(__aarch64__) && !defined(__AARCH64EB__)
#include <arm_neon.h>

#define LANES 4
#define STRIDE 16
#define GROUP 8
#define FUSED_LEAVES 8
#define SCALAR_LEAVES 13
#define CUT_BYTES 16
#define TABLE_BITS 4

#define LOAD(address) vld1q_u8((const uint8_t *)(address))
#define STORE(address, value) vst1q_u8(address, value)
#define BYTES(value) vdupq_n_u8((uint8_t)(value))

/* A rule in registers: the range's low end and width, or the two halves of the set. */
typedef uint8x16x2_t Tester;

ALWAYS_INLINE Tester tester_of(const Rule *rule, const int test) {
    if (test == RANGE_TEST) return (Tester){{BYTES(rule->low), BYTES(rule->high - rule->low)}};
    return (Tester){{LOAD(rule->levels), LOAD(rule->levels + 16)}};
}

ALWAYS_INLINE uint8x16_t in_range(uint8x16_t bytes, uint8x16_t low, uint8x16_t width) {
    return vcleq_u8(vsubq_u8(bytes, low), width);
}

ALWAYS_INLINE uint8x16_t goes_left(Tester tester, uint8x16_t bins, const int test) {
    if (test == RANGE_TEST) return in_range(bins, tester.val[0], tester.val[1]);
    const uint8x16_t bit = vshlq_u8(BYTES(1), vreinterpretq_s8_u8(vandq_u8(bins, BYTES(7))));
    return vtstq_u8(vqtbl2q_u8(tester, vshrq_n_u8(bins, 3)), bit);
}

/* Each of one part's 4 rows fills a 32-bit lane with its byte. */
ALWAYS_INLINE uint8x16_t spread(uint8x16_t bytes, const int part) {
    const uint8x16_t lane = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3};
    return vqtbl1q_u8(bytes, vaddq_u8(lane, BYTES(LANES * part)));
}

/* Where the bytes of one part's values lie in a table of up to 64 of them. */
ALWAYS_INLINE uint8x16_t places_of(uint8x16_t leaf, const int part) {
    const uint8x16_t byte = {0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3};
    return vorrq_u8(spread(vshlq_n_u8(leaf, 2), part), byte);
}

ALWAYS_INLINE int32x4_t add_in_place(int32_t *total, uint8x16_t values) {
    uint32_t *wrapping = (uint32_t *)total;
    const uint32x4_t sum = vaddq_u32(vld1q_u32(wrapping), vreinterpretq_u32_u8(values));
    vst1q_u32(wrapping, sum);
    return vreinterpretq_s32_u32(sum);
}

ALWAYS_INLINE int32x4_t add_masked(int32x4_t sum, int32x4_t terms, uint8x16_t mask) {
    return vaddq_s32(sum, vandq_s32(terms, vreinterpretq_s32_u8(mask)));
}

/* Adds the weights of those among STRIDE rows that are marked, or with no weights their number. */
ALWAYS_INLINE uint32x4_t add_marked(uint32x4_t sum, uint8x16_t marks, const uint16_t *weight,
                                    const int weighted) {
    if (!weighted) return vpadalq_u16(sum, vpaddlq_u8(vshrq_n_u8(marks, 7)));
    const uint16x8_t low = vreinterpretq_u16_u8(vzip1q_u8(marks, marks));
    const uint16x8_t high = vreinterpretq_u16_u8(vzip2q_u8(marks, marks));
    sum = vpadalq_u16(sum, vandq_u16(low, vld1q_u16(weight)));
    return vpadalq_u16(sum, vandq_u16(high, vld1q_u16(weight + 8)));
}

ALWAYS_INLINE int32x4_t product_of(int32x4_t residual, const uint16_t *weight) {
    const float32x4_t whole = vcvtq_f32_u32(vmovl_u16(vld1_u16(weight)));
    const float32x4_t share = vmulq_n_f32(whole, 1.f / PRODUCT_UNIT);
    return vcvtnq_s32_f32(vmulq_f32(vcvtq_f32_s32(residual), share));
}

ALWAYS_INLINE void tally(const Pass *pass, size_t start, size_t stop, int first_leaf,
                         const int group, const int shifts, const int test, const int weighted) {
    int32_t *residuals = pass->residual;
    const uint8_t *previous = pass->previous_leaf, *leaves = pass->leaf;
    const uint8_t *bins = pass->proposal.bins;
    const uint16_t *weights = weighted ? pass->weight : NULL;
    const uint8x16x2_t shift = {{LOAD(pass->shift), LOAD(pass->shift + LANES)}};
    const uint8x16_t first = BYTES(pass->proposal.first), last = BYTES(pass->proposal.last);
    const Tester tester = test == NO_TEST ? shift : tester_of(pass->proposal.rule, test);
    int32x4_t leaf_sum[GROUP], left_sum = vdupq_n_s32(0);
    uint32x4_t left_count = vdupq_n_u32(0), left_in_first = left_count;
    for (int k = 0; k < group; k++) leaf_sum[k] = vdupq_n_s32(0);

    for (size_t row = start; row < stop; row += STRIDE) {
        const uint8x16_t leaf = LOAD(leaves + row), previous_leaf = LOAD(previous + row);
        const uint16_t *weight = weighted ? weights + row : NULL;
        uint8x16_t left = BYTES(0);
        if (test != NO_TEST) {
            const uint8x16_t passes = goes_left(tester, LOAD(bins + row), test);
            const uint8x16_t in_first = vandq_u8(passes, vceqq_u8(leaf, first));
            left = vorrq_u8(in_first, vandq_u8(passes, vceqq_u8(leaf, last)));
            left_count = add_marked(left_count, left, weight, weighted);
            left_in_first = add_marked(left_in_first, in_first, weight, weighted);
        }
        UNROLLED for (int part = 0; part < STRIDE / LANES; part++) {
            int32_t *residual = residuals + row + LANES * part;
            int32x4_t term =
                shifts ? add_in_place(residual, vqtbl2q_u8(shift, places_of(previous_leaf, part)))
                       : vld1q_s32(residual);
            if (weighted) term = product_of(term, weight + LANES * part);
            const uint8x16_t wide_leaf = spread(leaf, part);
            for (int k = 0; k < group; k++)
                leaf_sum[k] =
                    add_masked(leaf_sum[k], term, vceqq_u8(wide_leaf, BYTES(first_leaf + k)));
            if (test != NO_TEST) left_sum = add_masked(left_sum, term, spread(left, part));
        }
    }

    int64_t *sums = pass->sums;
    for (int k = 0; k < group; k++) sums[LEAF_SUMS + first_leaf + k] += vaddlvq_s32(leaf_sum[k]);
    if (test != NO_TEST) {
        sums[LEFT_SUM] += vaddlvq_s32(left_sum);
        sums[LEFT_COUNT] += (int64_t)vaddlvq_u32(left_count);
        sums[LEFT_COUNT_IN_FIRST] += (int64_t)vaddlvq_u32(left_in_first);
    }
}

ALWAYS_INLINE void divide_by(uint8_t *leaves, size_t rows, const Division *division,
                             uint8_t right_leaf, const int test) {
    const Tester tester = tester_of(division->rule, test);
    const uint8_t *bins = division->bins;
    const uint8x16_t first = BYTES(division->first), right = BYTES(right_leaf);
    const uint8x16_t span = BYTES(division->last - division->first);
    for (size_t row = 0; row < rows; row += STRIDE) {
        const uint8x16_t leaf = LOAD(leaves + row);
        const uint8x16_t child = vbslq_u8(goes_left(tester, LOAD(bins + row), test), first, right);
        STORE(leaves + row, vbslq_u8(in_range(leaf, first, span), child, leaf));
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
    if (leaves > 16) { /* four registers are the largest table */
        scalar_add_values(total, leaf, rows, values);
        return;
    }
    const uint8x16x4_t table = {
        {LOAD(values), LOAD(values + 4), LOAD(values + 8), LOAD(values + 12)}};
    for (size_t row = 0; row < rows; row += STRIDE) {
        const uint8x16_t index = LOAD(leaf + row);
        UNROLLED for (int part = 0; part < STRIDE / LANES; part++)
            add_in_place(total + row + LANES * part, vqtbl4q_u8(table, places_of(index, part)));
    }
}

typedef uint8x16_t Vector;

ALWAYS_INLINE Vector add_bit(Vector pattern, Vector bit, Tester tester, Vector bins,
                             const int test) {
    return vorrq_u8(pattern, vandq_u8(goes_left(tester, bins, test), bit));
}

#include "masked_pass.h"
#include "rule_patterns.h"
#include "rows_common.h"

const Kernels *neon_kernels(void) { return &kernels; }

#else
const Kernels *neon_kernels(void) { return NULL; }
#endif
