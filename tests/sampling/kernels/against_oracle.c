/* Runs every row loop of one path on random inputs, and compares each result with a row-by-row
 * reading of rows.h. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels/rows.h"

#define CASES 1500
#define MOST_ROWS (9 << 16) /* enough weights to overflow each of 8 lanes */
#define SUMS (LEAF_SUMS + LEAF_TABLE)

static char fault[200];
static int number;
static uint64_t state;

/* One case. Its padding rows, and the table entries past its leaves, hold rubbish. */
static size_t rows, padded;
static int leaves, previous_leaves;
static int32_t bound, residual[MOST_ROWS], shift[LEAF_TABLE];
static uint16_t weight[MOST_ROWS];
static uint8_t leaf[MOST_ROWS], previous[MOST_ROWS], bins[MOST_ROWS + MOST_TESTS];

static uint32_t below(uint64_t limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)((state >> 32) * limit >> 32);
}

static int32_t within(int32_t size) { return (int32_t)((int64_t)below(2ull * size + 1) - size); }

static void require(int holds, const char *loop) {
    if (holds || fault[0]) return;
    snprintf(fault, sizeof fault, "%s: case %d, %zu rows, %d leaves", loop, number, rows, leaves);
}

static int some_leaves(void) { return 1 + below(below(2) ? 5 : below(4) ? 36 : NO_LEAF); }

static Rule some_rule(void) {
    Rule rule = {.low = below(2) * below(256), .is_set = below(3) == 0};
    rule.high = rule.low + below(256 - rule.low);
    for (int k = 0; k < 32; k++) rule.levels[k] = below(256);
    return rule;
}

static Division some_division(const Rule *rule, int most_leaves) {
    const int first = below(leaves), room = leaves - first;
    return (Division){bins, rule, first, first + below(room < most_leaves ? room : most_leaves)};
}

/* In an extreme case all rows push one sum the same way, as hard as they may. In a sorted one each
 * stretch of rows is in a few of the leaves. */
static void make_case(void) {
    const int is_long = number % 250 == 0, extreme = is_long || below(4) == 0;
    const int sorted = below(3) == 0;
    rows = is_long ? MOST_ROWS - below(100) : below(below(4) ? 300 : 10000);
    padded = (rows + ROW_PADDING - 1) / ROW_PADDING * ROW_PADDING;
    leaves = is_long ? 1 + number / 250 % 3 : some_leaves();
    previous_leaves = some_leaves();
    bound = INT32_MAX >> (is_long ? 22 : below(24));
    const int32_t sign = below(2) ? 1 : -1, half = bound / 2, crowded = below(leaves);
    for (int k = 0; k < LEAF_TABLE; k++)
        shift[k] = k >= previous_leaves ? within(INT32_MAX) : extreme ? sign * half : within(half);
    for (size_t row = 0; row < padded; row++) {
        const int real = row < rows;
        residual[row] = !real ? within(INT32_MAX) : extreme ? sign * (bound - half) : within(half);
        weight[row] = !real ? below(65536) : extreme ? MOST_WEIGHT : below(32768) >> below(16);
        const int any = sorted ? (row / 900 + 7 * below(4)) % leaves : below(leaves);
        leaf[row] = !real ? NO_LEAF : extreme && below(50) ? crowded : any;
        previous[row] = real ? below(previous_leaves) : NO_LEAF;
        bins[row] = below(256);
    }
}

static int goes_left(const Rule *rule, uint8_t bin) {
    if (rule->is_set) return rule->levels[bin / 8] >> bin % 8 & 1;
    return rule->low <= bin && bin <= rule->high;
}

static int is_divided(const Division *division, size_t row) {
    return division->bins && division->first <= leaf[row] && leaf[row] <= division->last;
}

static int32_t *fresh_residuals(void) {
    static int32_t copy[MOST_ROWS];
    return memcpy(copy, residual, padded * sizeof *residual);
}

static void require_shifted(const int32_t *shifted, const char *loop) {
    for (size_t row = 0; row < rows; row++)
        require(shifted[row] == residual[row] + shift[previous[row]], loop);
}

static void check_pass(const Kernels *kernels, int weighted) {
    const Rule rule = some_rule();
    const Division proposal = below(4) ? some_division(&rule, 2) : (Division){0};
    int64_t sums[SUMS], expected[SUMS];
    for (int k = 0; k < SUMS; k++) sums[k] = expected[k] = k;
    const Pass pass = {
        .residual = fresh_residuals(), .rows = padded, .safe_adds = INT32_MAX / (bound + 1ll),
        .previous_leaf = previous, .shift = shift, .previous_leaves = previous_leaves,
        .leaf = leaf, .leaves = leaves, .proposal = proposal, .sums = sums,
        .weight = weighted ? weight : NULL,
    };
    (weighted ? kernels->weighted_pass : kernels->fused_pass)(&pass);
    require_shifted(pass.residual, "the pass's shift");
    for (size_t row = 0; row < rows; row++) {
        const int32_t count = weighted ? weight[row] : 1, shifted = pass.residual[row];
        const int64_t term = weighted ? llrintf((float)shifted * count / PRODUCT_UNIT) : shifted;
        if (weighted || leaf[row] < leaves - 1) expected[LEAF_SUMS + leaf[row]] += term;
        if (!is_divided(&proposal, row) || !goes_left(&rule, bins[row])) continue;
        expected[LEFT_SUM] += term;
        expected[LEFT_COUNT] += count;
        expected[LEFT_COUNT_IN_FIRST] += leaf[row] == proposal.first ? count : 0;
    }
    require(!memcmp(sums, expected, sizeof sums), weighted ? "the weighted pass" : "the pass");
}

static void check_weigh_leaves(const Kernels *kernels) {
    int64_t sums[LEAF_TABLE];
    for (int k = 0; k < LEAF_TABLE; k++) sums[k] = k;
    kernels->weigh_leaves(leaf, weight, padded, leaves, sums);
    for (size_t row = 0; row < rows; row++) sums[leaf[row]] -= weight[row];
    for (int k = 0; k < LEAF_TABLE; k++) require(sums[k] == k, "weigh_leaves");
}

static void check_measures(const Kernels *kernels) {
    int64_t plain[MEASURES], whole[MEASURES], head[MEASURES], tail[MEASURES];
    int64_t total = 0, largest = 0;
    __int128 squares = 0, weighted = 0;
    for (size_t row = 0; row < rows; row++) {
        const int64_t value = residual[row];
        total += value;
        squares += value * value;
        weighted += (__int128)(value * value) * weight[row];
        if (llabs(value) > largest) largest = llabs(value);
    }
    kernels->measure(residual, rows, plain);
    require(plain[TOTAL] == total && plain[LARGEST] == largest &&
                ((__int128)plain[SQUARES_HIGH] << 28) + plain[SQUARES_LOW] == squares, "measure");

    const size_t cut = below(rows + 1);
    kernels->measure_weighted(residual, weight, rows, whole);
    kernels->measure_weighted(residual, weight, cut, head);
    kernels->measure_weighted(residual + cut, weight + cut, rows - cut, tail);
    for (int k = 0; k < LARGEST; k++) head[k] += tail[k];
    require(((((__int128)whole[2] << 32) + whole[1]) << 32) + whole[0] == weighted &&
                whole[LARGEST] == largest, "measure_weighted");
    require(weighted_squares(head) == weighted_squares(whole) &&
                fabs(weighted_squares(whole) - weighted) <= 1e-15 * weighted, "weighted_squares");
}

static void check_moving_rows(const Kernels *kernels) {
    static uint8_t moved[MOST_ROWS];
    const Rule rule = some_rule();
    const Division division = some_division(&rule, leaves);
    const int right = below(leaves), step = below(2) ? 1 : -1;
    kernels->divide(memcpy(moved, leaf, padded), padded, &division, right);
    for (size_t row = 0; row < padded; row++) {
        const int child = goes_left(&rule, bins[row]) ? division.first : right;
        require(moved[row] == (is_divided(&division, row) ? child : leaf[row]), "divide");
    }
    kernels->renumber(memcpy(moved, leaf, padded), padded, right + 1, step);
    for (size_t row = 0; row < padded; row++)
        require(moved[row] == leaf[row] + (row < rows && leaf[row] > right ? step : 0), "renumber");
}

static void check_prediction(const Kernels *kernels) {
    static uint8_t pattern[MOST_ROWS];
    static double total[MOST_ROWS];
    int32_t *shifted = fresh_residuals();
    kernels->add_values(shifted, previous, padded, shift, previous_leaves);
    require_shifted(shifted, "add_values");

    Test tests[MOST_TESTS];
    const int count = 1 + below(kernels->most_tests);
    for (int k = 0; k < count; k++) tests[k] = (Test){bins + k, some_rule()};
    kernels->run_tests(pattern, padded, tests, count);
    for (size_t row = 0; row < rows; row++) {
        int expected = 0;
        for (int k = 0; k < count; k++) expected |= goes_left(&tests[k].rule, bins[row + k]) << k;
        require(pattern[row] == expected, "run_tests");
    }

    for (size_t row = 0; row < rows; row++) total[row] = row / 3.0;
    kernels->add_weighted(total, residual, rows, 0.1);
    for (size_t row = 0; row < rows; row++)
        require(total[row] == row / 3.0 + 0.1 * residual[row], "add_weighted");
}

static void check_cuts(const Kernels *kernels) {
    Cut cuts[12];
    const int count = below(13);
    for (int k = 0, last = 0; k < count; k++) {
        const Rule rule = some_rule();
        if (below(3) == 0) last = 0;
        cuts[k] = (Cut){bins + k % MOST_TESTS, within(INT32_MAX), rule.low, rule.high,
                        below(last + 1), last + 1, last ? -1 : 0};
        last++;
    }
    int32_t *total = fresh_residuals();
    kernels->add_cuts(total, padded, cuts, count);
    for (size_t row = 0; row < rows; row++) {
        uint32_t expected = residual[row];
        for (int k = 0, at = 0; k < count; k++) {
            const Cut cut = cuts[k];
            if (!cut.below_root) at = 0;
            if (at == cut.left && (cut.bins[row] < cut.low || cut.bins[row] > cut.high))
                at = cut.right, expected += cut.change;
        }
        require((uint32_t)total[row] == expected, "add_cuts");
    }
}

/* Describes the first result that differs, or is NULL. */
const char *first_fault(const Kernels *kernels) {
    state = 1, fault[0] = 0;
    for (number = 0; number < CASES && !fault[0]; number++) {
        make_case();
        check_pass(kernels, 0);
        check_pass(kernels, 1);
        check_weigh_leaves(kernels);
        check_measures(kernels);
        check_moving_rows(kernels);
        check_prediction(kernels);
        check_cuts(kernels);
    }
    return fault[0] ? fault : NULL;
}
