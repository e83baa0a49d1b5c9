/* The loops that compilers vectorise well enough, and the Kernels table, for each path in turn.
 *
 * The including file defines the other loops, and TABLE_BITS (Kernels.most_tests).
 */
#include "few_rows.h"

static void renumber(uint8_t *leaf, size_t rows, uint8_t first, int step) {
    const uint8_t affected = NO_LEAF - first, change = (uint8_t)step;
    rows = rows / ROW_PADDING * ROW_PADDING; /* tells the compiler that there is no tail */
    for (size_t row = 0; row < rows; row++)
        leaf[row] += (uint8_t)(leaf[row] - first) < affected ? change : 0;
}

static void measure(const int32_t *residual, size_t rows, int64_t *measures) {
    int64_t total = 0;
    uint64_t wrapped = 0, high = 0;
    uint32_t largest = 0;
    for (size_t row = 0; row < rows; row++) {
        const int32_t value = residual[row];
        const uint32_t size = value < 0 ? -(uint32_t)value : (uint32_t)value;
        const uint64_t square = (uint64_t)size * size;
        total += value;
        wrapped += square;
        high += square >> 28;
        largest = size > largest ? size : largest;
    }
    measures[TOTAL] = total;
    measures[SQUARES_LOW] = (int64_t)(wrapped - (high << 28));
    measures[SQUARES_HIGH] = (int64_t)high;
    measures[LARGEST] = largest;
}

static void measure_weighted(const int32_t *residual, const uint16_t *weight, size_t rows,
                             int64_t *measures) {
    uint64_t pieces[3] = {0};
    uint32_t largest = 0;
    for (size_t start = 0; start < rows; start += SAFE_WEIGHTS) {
        const size_t stop = rows - start < SAFE_WEIGHTS ? rows : start + SAFE_WEIGHTS;
        uint64_t low = 0, high = 0;
        for (size_t row = start; row < stop; row++) {
            const int32_t value = residual[row];
            const uint32_t size = value < 0 ? -(uint32_t)value : (uint32_t)value;
            const uint64_t square = (uint64_t)size * size;
            low += (square & UINT32_MAX) * weight[row];
            high += (square >> 32) * weight[row];
            largest = size > largest ? size : largest;
        }
        pieces[0] += low & UINT32_MAX;
        pieces[1] += (low >> 32) + (high & UINT32_MAX);
        pieces[2] += high >> 32;
    }
    for (int piece = 0; piece < 3; piece++) measures[piece] = (int64_t)pieces[piece];
    measures[LARGEST] = largest;
}

static void add_weighted(double *restrict total, const int32_t *restrict values, size_t rows,
                         double weight) {
    for (size_t row = 0; row < rows; row++) total[row] += weight * values[row];
}

static const Kernels kernels = {
    fused_pass,   weighted_pass, divide,           add_values,   run_tests, TABLE_BITS, renumber,
    weigh_leaves, measure,       measure_weighted, add_weighted, add_cuts,
};
