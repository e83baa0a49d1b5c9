/* The loops over rows. Each vector path fills one Kernels table, and all give identical results.
 *
 * Row counts are multiples of ROW_PADDING. Padding rows come last and are in leaf NO_LEAF, so they
 * enter no sum; their residuals and weights are meaningless. Additions to residuals wrap around.
 *
 * A weight is an integer from 0 to MOST_WEIGHT. A row's product is weight x residual / PRODUCT_UNIT
 * in single precision, rounded to the nearest integer with ties to even. So the rounding has no
 * bias, no product is larger in size than its residual, and their sums are exact.
 */
#ifndef LISAMPI_ROWS_H
#define LISAMPI_ROWS_H

#include <stddef.h>
#include <stdint.h>

#define ROW_PADDING 64
#define NO_LEAF 255
#define LEAF_TABLE 256 /* entries in every table indexed by a leaf byte */
#define MOST_WEIGHT 32767
#define PRODUCT_UNIT 32768

#define CACHED_ROWS 4096   /* so many stay in the first-level cache, for several loops over them */
#define SAFE_WEIGHTS 65536 /* so many weights add up to less than 2^31 */

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define PREFETCH(address) __builtin_prefetch((const void *)(address))

/* A row goes left if low <= bin <= high or, for a set, if bit `bin` of `levels` is on. */
typedef struct {
    uint8_t low, high, is_set;
    uint8_t levels[32];
} Rule;

/* The rows in leaves first..last, to be divided by a rule on one feature's bins. */
typedef struct {
    const uint8_t *bins; /* NULL: nothing to divide */
    const Rule *rule;
    uint8_t first, last;
} Division;

/* What a pass does with the proposal. */
enum { NO_TEST, RANGE_TEST, SET_TEST };

/* Positions in Pass.sums. */
enum { LEFT_SUM, LEFT_COUNT, LEFT_COUNT_IN_FIRST, LEAF_SUMS };

/* One fused pass: shift each residual by the previous tree's change, then sum it by this tree. */
typedef struct {
    int32_t *residual;
    size_t rows;
    uint32_t safe_adds; /* how many residuals a 32-bit lane can add up without overflow */
    const uint8_t *previous_leaf;
    const int32_t *shift;
    int previous_leaves;
    const uint8_t *leaf;
    int leaves;
    Division proposal; /* of one leaf, or of two neighbours */
    int64_t *sums;     /* added to; the last leaf is left out, as the total gives it */
    const uint16_t *weight; /* read by `weighted_pass` alone */
} Pass;

/* Positions in the output of `measure`. The sum of squares is HIGH * 2^28 + LOW. */
enum { TOTAL, SQUARES_LOW, SQUARES_HIGH, LARGEST, MEASURES };

/* The sum of weight x residual^2, from the output of `measure_weighted`: three pieces of 32 bits
 * and then LARGEST. The pieces of many ranks may be added up first; carrying makes the result
 * the same for any division of the rows. */
static inline double weighted_squares(const int64_t *pieces) {
    const int64_t middle = pieces[1] + (pieces[0] >> 32), high = pieces[2] + (middle >> 32);
    return (high * 0x1p32 + (uint32_t)middle) * 0x1p32 + (uint32_t)pieces[0];
}

/* A rule, and the bins to try it on. */
typedef struct {
    const uint8_t *bins;
    Rule rule;
} Test;

#define MOST_TESTS 6

/* A split of a tree, after those above it. The rows of leaf `left` whose bins are outside low..high
 * move to leaf `right`, whose value is greater by `change`. At a root all rows are in leaf 0. */
typedef struct {
    const uint8_t *bins;
    uint32_t change;
    uint8_t low, high, left, right;
    int8_t below_root; /* 0 or -1 */
} Cut;

typedef struct {
    void (*fused_pass)(const Pass *pass);
    /* The same, but the sums are of products, the counts are sums of weights, and the last leaf
     * is summed too. With a NULL weight it is `fused_pass`. */
    void (*weighted_pass)(const Pass *pass);
    /* Put the divided rows in leaf `first` if they go left, else in leaf `right`. */
    void (*divide)(uint8_t *leaf, size_t rows, const Division *division, uint8_t right);
    /* total[row] += values[leaf[row]] */
    void (*add_values)(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values,
                       int leaves);
    /* Bit k of pattern[row] says whether the row goes left at tests[k]. */
    void (*run_tests)(uint8_t *pattern, size_t rows, const Test *tests, int count);
    int most_tests; /* `add_values` is quick for tables of up to 2^most_tests values */
    /* Add `step` to the leaf numbers from `first` up. */
    void (*renumber)(uint8_t *leaf, size_t rows, uint8_t first, int step);
    /* sums[leaf[row]] += weight[row] */
    void (*weigh_leaves)(const uint8_t *leaf, const uint16_t *weight, size_t rows, int leaves,
                         int64_t *sums);
    /* These three take any number of rows. */
    void (*measure)(const int32_t *residual, size_t rows, int64_t *measures);
    void (*measure_weighted)(const int32_t *residual, const uint16_t *weight, size_t rows,
                             int64_t *measures);
    void (*add_weighted)(double *total, const int32_t *values, size_t rows, double weight);
    /* Adds each move's change to the row's total. For rows too few to repay a loop a tree. */
    void (*add_cuts)(int32_t *total, size_t rows, const Cut *cuts, int count);
} Kernels;

/* Each returns NULL where the processor lacks the instructions. */
const Kernels *portable_kernels(void);
const Kernels *avx2_kernels(void);
const Kernels *avx512_kernels(void);
const Kernels *neon_kernels(void);

/* Row by row, with 64-bit sums: for very many leaves, or residuals too large for 32-bit lanes. */
void scalar_pass(const Pass *pass, int weighted);
void scalar_add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values);
void scalar_weigh_leaves(const uint8_t *leaf, const uint16_t *weight, size_t rows, int64_t *sums);

#endif
