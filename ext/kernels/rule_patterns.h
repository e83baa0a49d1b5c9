/* `run_tests` in intrinsics. The including file defines Vector, Tester and their operations. */

/* Spare places repeat the first test with no bit, so that the loop has a fixed shape. */
ALWAYS_INLINE void run_tests_with(uint8_t *patterns, size_t rows, const Test *tests, int count,
                                  const int any_set) {
    Tester tester[TABLE_BITS];
    Vector bit[TABLE_BITS];
    const uint8_t *bins[TABLE_BITS];
    int is_set[TABLE_BITS];
    for (int k = 0; k < TABLE_BITS; k++) {
        const Test *test = &tests[k < count ? k : 0];
        is_set[k] = any_set && test->rule.is_set;
        tester[k] = tester_of(&test->rule, is_set[k] ? SET_TEST : RANGE_TEST);
        bins[k] = test->bins;
        bit[k] = BYTES((k < count) << k);
    }
    for (size_t row = 0; row < rows; row += STRIDE) {
        Vector pattern = BYTES(0);
#pragma GCC unroll 8
        for (int k = 0; k < TABLE_BITS; k++) {
            const int test = is_set[k] ? SET_TEST : RANGE_TEST;
            pattern = add_bit(pattern, bit[k], tester[k], LOAD(bins[k] + row), test);
        }
        STORE(patterns + row, pattern);
    }
}

static void run_tests(uint8_t *pattern, size_t rows, const Test *tests, int count) {
    int any_set = 0;
    for (int k = 0; k < count; k++) any_set |= tests[k].rule.is_set;
    if (any_set)
        run_tests_with(pattern, rows, tests, count, 1);
    else
        run_tests_with(pattern, rows, tests, count, 0);
}
