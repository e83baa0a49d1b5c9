/* The row loops in plain C, written so that compilers vectorise them. */
#include "rows.h"

#define LANES 16
#define STRIDE 64
#define GROUP 8
#define FUSED_LEAVES LEAF_TABLE
#define SCALAR_LEAVES 7
#define CUT_BYTES 16
#define TABLE_BITS 6

ALWAYS_INLINE int goes_left(const Rule *rule, uint8_t bin) {
    if (rule->is_set) return rule->levels[bin >> 3] >> (bin & 7) & 1;
    return (uint8_t)(bin - rule->low) <= (uint8_t)(rule->high - rule->low);
}

/* All ones for each of STRIDE rows that is in the divided leaves and goes left. */
ALWAYS_INLINE void mark_left(int8_t *restrict left, const uint8_t *leaf, const uint8_t *bins,
                             const Division *division) {
    const Rule *rule = division->rule;
    const uint8_t low = rule->low, width = rule->high - rule->low;
    const uint8_t first = division->first, span = division->last - division->first;
    if (rule->is_set)
        for (int i = 0; i < STRIDE; i++) left[i] = -goes_left(rule, bins[i]);
    else
        for (int i = 0; i < STRIDE; i++) left[i] = -((uint8_t)(bins[i] - low) <= width);
    for (int i = 0; i < STRIDE; i++) left[i] &= -((uint8_t)(leaf[i] - first) <= span);
}

void scalar_add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values) {
    for (size_t row = 0; row < rows; row++)
        total[row] = (int32_t)((uint32_t)total[row] + (uint32_t)values[leaf[row]]);
}

void scalar_weigh_leaves(const uint8_t *leaf, const uint16_t *weight, size_t rows, int64_t *sums) {
    for (size_t row = 0; row < rows; row++)
        if (leaf[row] != NO_LEAF) sums[leaf[row]] += weight[row];
}

/* The products of STRIDE rows. Adding 1.5 x 2^52 leaves the nearest integer in the low bits. */
ALWAYS_INLINE const int32_t *multiply(int32_t *restrict product, const Pass *pass, size_t row) {
    for (int i = 0; i < STRIDE; i++) {
        const float share = (int16_t)pass->weight[row + i] * (1.f / PRODUCT_UNIT);
        const float unrounded = (float)pass->residual[row + i] * share;
        const union {
            double value;
            uint64_t bits;
        } rounded = {unrounded + 0x1.8p52};
        product[i] = (int32_t)rounded.bits;
    }
    return product;
}

/* Marks the proposal's left rows among STRIDE rows, and counts or weighs them. */
ALWAYS_INLINE void count_left(int8_t *restrict left, const Pass *pass, size_t row, int weighted) {
    const uint8_t *leaf = pass->leaf + row, first = pass->proposal.first;
    mark_left(left, leaf, pass->proposal.bins + row, &pass->proposal);
    if (weighted) {
        const int16_t *weight = (const int16_t *)pass->weight + row;
        int32_t negated = 0, negated_in_first = 0;
        for (int i = 0; i < STRIDE; i++) {
            negated += (int16_t)left[i] * weight[i];
            negated_in_first += (int16_t)(int8_t)(left[i] & -(leaf[i] == first)) * weight[i];
        }
        pass->sums[LEFT_COUNT] -= negated;
        pass->sums[LEFT_COUNT_IN_FIRST] -= negated_in_first;
        return;
    }
    uint8_t count = 0, in_first = 0;
    for (int i = 0; i < STRIDE; i++) {
        count -= left[i];
        in_first -= left[i] & -(leaf[i] == first);
    }
    pass->sums[LEFT_COUNT] += count;
    pass->sums[LEFT_COUNT_IN_FIRST] += in_first;
}

void scalar_pass(const Pass *pass, int weighted) {
    /* Four histograms, so that neighbouring rows of one leaf do not wait for each other. */
    int64_t sums[LEAF_TABLE][4], left_sum = 0;
    for (int copy = 0; copy < 4; copy++) sums[NO_LEAF][copy] = 0;
    for (int leaf = 0; leaf < pass->leaves; leaf++)
        for (int copy = 0; copy < 4; copy++) sums[leaf][copy] = 0;

    for (size_t row = 0; row < pass->rows; row += STRIDE) {
        int32_t products[STRIDE];
        const uint8_t *leaf = pass->leaf + row;
        scalar_add_values(pass->residual + row, pass->previous_leaf + row, STRIDE, pass->shift);
        const int32_t *residual = weighted ? multiply(products, pass, row) : pass->residual + row;
        for (int i = 0; i < STRIDE; i += 4)
            for (int copy = 0; copy < 4; copy++) sums[leaf[i + copy]][copy] += residual[i + copy];
        if (pass->proposal.bins) {
            int8_t left[STRIDE];
            count_left(left, pass, row, weighted);
            for (int i = 0; i < STRIDE; i++) left_sum += residual[i] & left[i];
        }
    }
    pass->sums[LEFT_SUM] += left_sum;
    for (int leaf = 0; leaf < pass->leaves - !weighted; leaf++)
        for (int copy = 0; copy < 4; copy++) pass->sums[LEAF_SUMS + leaf] += sums[leaf][copy];
}

ALWAYS_INLINE void add_marked(int32_t *restrict lanes, const int32_t *residual,
                              const int8_t *marks) {
    for (int i = 0; i < STRIDE; i += LANES)
#pragma GCC unroll 1 /* unrolled, the loop is no longer seen as one to vectorise */
        for (int lane = 0; lane < LANES; lane++)
            lanes[lane] += residual[i + lane] & marks[i + lane];
}

/* Its sums stay in memory, so one copy serves every case. */
static __attribute__((noinline)) void tally(const Pass *pass, size_t start, size_t stop,
                                            int first_leaf, int group, int shifts, int test,
                                            int weighted) {
    int32_t leaf_lanes[GROUP][LANES] = {{0}}, left_lanes[LANES] = {0};
    int8_t marks[STRIDE];
    for (size_t row = start; row < stop; row += STRIDE) {
        int32_t products[STRIDE];
        const uint8_t *leaf = pass->leaf + row;
        if (shifts)
            scalar_add_values(pass->residual + row, pass->previous_leaf + row, STRIDE, pass->shift);
        const int32_t *residual = weighted ? multiply(products, pass, row) : pass->residual + row;
        for (int k = 0; k < group; k++) {
            for (int i = 0; i < STRIDE; i++) marks[i] = -(leaf[i] == (uint8_t)(first_leaf + k));
            add_marked(leaf_lanes[k], residual, marks);
        }
        if (test != NO_TEST) {
            count_left(marks, pass, row, weighted);
            add_marked(left_lanes, residual, marks);
        }
    }
    for (int lane = 0; lane < LANES; lane++) {
        pass->sums[LEFT_SUM] += left_lanes[lane];
        for (int k = 0; k < group; k++)
            pass->sums[LEAF_SUMS + first_leaf + k] += leaf_lanes[k][lane];
    }
}

static void divide(uint8_t *leaf, size_t rows, const Division *division, uint8_t right) {
    const uint8_t first = division->first, span = division->last - division->first;
    int8_t left[STRIDE];
    for (size_t row = 0; row < rows; row += STRIDE, leaf += STRIDE) {
        mark_left(left, leaf, division->bins + row, division);
        for (int i = 0; i < STRIDE; i++) {
            const uint8_t unless_left = (uint8_t)(leaf[i] - first) <= span ? right : leaf[i];
            leaf[i] = left[i] ? first : unless_left;
        }
    }
}

static void add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values,
                       int leaves) {
    (void)leaves;
    scalar_add_values(total, leaf, rows, values);
}

static void run_tests(uint8_t *restrict pattern, size_t rows, const Test *tests, int count) {
    for (size_t row = 0; row < rows; row++) pattern[row] = 0;
    for (int k = 0; k < count; k++) {
        const Rule rule = tests[k].rule;
        const uint8_t *restrict bins = tests[k].bins, bit = 1 << k;
        for (size_t row = 0; row < rows; row++)
            pattern[row] |= goes_left(&rule, bins[row]) ? bit : 0;
    }
}

#include "masked_pass.h"
#include "rows_common.h"

const Kernels *portable_kernels(void) { return &kernels; }
