/* The inner loop of the AVX2 pass: the sums of up to 8 classes of rows, and of the left side.
 *
 * AVX2 has no masked addition, and comparing, masking and adding would take three instructions for
 * each class. Instead a row's class c = a + 3 b is two digits, x and y, which are 0, 1 or -1 as a
 * and b are 0, 1 or 2. Moment c is the sum of x^a y^b term. Its terms are an earlier moment's times
 * one digit, which `sign` does, so it takes two instructions. The moments then give the sums.
 */

#define BLOCK 2048 /* rows; they stay in the first-level cache from one loop to the next */
#define CLASSES 8  /* beside class 0, which is not summed */
#define WEIGHED_CLASSES 5

/* How a loop applies the previous tree's shift, if it does: by the size of that tree. */
enum { NO_SHIFT, SHIFT_OF_4, SHIFT_OF_8 };

typedef struct {
    _Alignas(64) int8_t x[BLOCK], y[BLOCK];
    uint8_t left[BLOCK];         /* not 0 for a row that the proposal sends left */
    int64_t in_either, in_first; /* how many those are, in both leaves and in the first */
    size_t start, rows;
    int32_t *terms; /* residuals or products */
} Block;

ALWAYS_INLINE int64_t sum_words(__m256i four) {
    const __m128i two =
        _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
    return _mm_cvtsi128_si64(_mm_add_epi64(two, _mm_unpackhi_epi64(two, two)));
}

ALWAYS_INLINE int64_t sum_lanes(__m256i lanes) {
    const __m256i signs = _mm256_srai_epi32(lanes, 31);
    return sum_words(_mm256_add_epi64(_mm256_unpacklo_epi32(lanes, signs),
                                      _mm256_unpackhi_epi32(lanes, signs)));
}

ALWAYS_INLINE __m256i shift_table(const Pass *pass, const int shifts) {
    return shifts == SHIFT_OF_4 ? LOAD_TWICE(pass->shift) : LOAD(pass->shift);
}

/* Loads 8 residuals, shifting them in place first. */
ALWAYS_INLINE __m256i shifted(int32_t *residual, const uint8_t *previous, __m256i table,
                              const int shifts) {
    if (shifts == NO_SHIFT) return LOAD(residual);
    const __m256i shift = shifts == SHIFT_OF_4
                              ? among_four(table, previous)
                              : _mm256_permutevar8x32_epi32(table, WIDEN(previous));
    const __m256i value = _mm256_add_epi32(shift, LOAD(residual));
    STORE(residual, value);
    return value;
}

ALWAYS_INLINE __m256i product_of(__m256i residual, const uint16_t *weight) {
    const __m256i wide = _mm256_cvtepu16_epi32(LOAD_HALF(weight));
    const __m256 share = _mm256_cvtepi32_ps(wide) * (1.f / PRODUCT_UNIT);
    return _mm256_cvtps_epi32(_mm256_mul_ps(_mm256_cvtepi32_ps(residual), share));
}

typedef uint32_t Lanes __attribute__((vector_size(32)));

/* Adds terms times digits to a sum, and returns them. */
ALWAYS_INLINE __m256i add_times(Lanes *sum, __m256i terms, __m256i digit) {
    const __m256i product = _mm256_sign_epi32(terms, digit);
    *sum += (Lanes)product;
    __asm__("" : "+x"(*sum)); /* stops the compiler from regrouping the adds, which spills */
    return product;
}

/* From the moments of one digit to the sums where it is 0, 1 and -1. */
ALWAYS_INLINE void separate(int64_t *zero, int64_t *plus, int64_t *minus) {
    *zero -= *minus;
    *minus = (*minus - *plus) >> 1;
    *plus += *minus;
}

/* The moments past `classes` were not summed: with those classes empty, the rest give them. */
ALWAYS_INLINE void sums_from_moments(int64_t m[CLASSES + 1], const int classes) {
    if (classes < 2) m[2] = m[1];
    if (classes < 5) m[5] = m[4];
    if (classes < 6) m[6] = m[3];
    if (classes < 7) m[7] = m[4];
    if (classes < 8) m[8] = m[7] + m[5] - m[4];
    UNROLLED for (int k = 0; k < 3; k++) separate(&m[3 * k], &m[3 * k + 1], &m[3 * k + 2]);
    UNROLLED for (int k = 0; k < 3; k++) separate(&m[k], &m[k + 3], &m[k + 6]);
}

/* Gives the last leaf the sum of the block's products, once those of the padding are taken out. */
static void add_all_products(const Pass *pass, const Block *block, Lanes all) {
    const uint8_t *leaf = pass->leaf;
    for (size_t at = block->start + block->rows; at > block->start && leaf[at - 1] == NO_LEAF;) {
        at -= LANES;
        const __m256i padding = _mm256_cmpeq_epi32(WIDEN(leaf + at), _mm256_set1_epi32(NO_LEAF));
        all -= (Lanes)(padding & product_of(LOAD(pass->residual + at), pass->weight + at));
    }
    pass->sums[LEAF_SUMS + pass->leaves - 1] += sum_lanes((__m256i)all);
}

ALWAYS_INLINE void tally_with(const Pass *pass, const Block *block, int64_t *sums,
                              const int classes, const int tests, const int shifts,
                              const int weighs) {
    int32_t *terms = block->terms;
    const uint16_t *weight = weighs ? pass->weight + block->start : NULL;
    const uint8_t *previous = pass->previous_leaf + block->start;
    const size_t rows = block->rows, next = block->start + rows;
    /* The next block may lie past the arrays' ends, so these are not pointers. */
    const uintptr_t next_leaves = (uintptr_t)pass->leaf + next;
    const uintptr_t next_bins = (uintptr_t)pass->proposal.bins + next;
    const uintptr_t next_residuals = (uintptr_t)pass->residual + 4 * next;
    const uintptr_t next_previous = (uintptr_t)pass->previous_leaf + next;
    const __m256i table = shift_table(pass, shifts);
    Lanes left = {0}, all = {0}, moment[CLASSES + 1];
    UNROLLED for (int c = 1; c <= classes; c++) moment[c] = left;

    for (size_t row = 0; row < rows; row += STRIDE) {
        /* The short loops that read these would only wait for them. */
        PREFETCH(next_leaves + row);
        if (tests) PREFETCH(next_bins + row);
        if (shifts == NO_SHIFT) {
            PREFETCH(next_residuals + 4 * row);
            PREFETCH(next_residuals + 4 * row + 64);
            PREFETCH(next_previous + row);
        }
        UNROLLED for (int part = 0; part < 4; part++) {
            const size_t at = row + LANES * part;
            __m256i term = shifted(terms + at, previous + at, table, shifts);
            if (weighs) term = product_of(term, weight + at), all += (Lanes)term;
            if (tests) add_times(&left, term, WIDEN(block->left + at));
            const __m256i x = WIDEN_SIGNED(block->x + at), y = WIDEN_SIGNED(block->y + at);
            UNROLLED for (int c = 0; c <= classes; c += 3) {
                if (c) term = add_times(&moment[c], term, y);
                if (c + 1 > classes) break;
                const __m256i times_x = add_times(&moment[c + 1], term, x);
                if (c + 2 <= classes) add_times(&moment[c + 2], times_x, x);
            }
        }
    }

    if (tests) pass->sums[LEFT_SUM] += sum_lanes((__m256i)left);
    if (weighs) add_all_products(pass, block, all);
    int64_t m[CLASSES + 1] = {0};
    UNROLLED for (int c = 1; c <= classes; c++) m[c] = sum_lanes((__m256i)moment[c]);
    sums_from_moments(m, classes);
    UNROLLED for (int c = 1; c <= classes; c++) sums[c - 1] += m[c];
}

#define TALLY_KEY(classes, tests, shifts, weighs) \
    ((((weighs) * 3 + (shifts)) * (CLASSES + 1) + (classes)) * 2 + (tests))
#define TALLY_CASE(...) \
    case TALLY_KEY(__VA_ARGS__): tally_with(pass, block, sums, __VA_ARGS__); break;
#define TALLY_CASES(classes, shifts, weighs) \
    TALLY_CASE(classes, 0, shifts, weighs) TALLY_CASE(classes, 1, shifts, weighs)
#define TALLY_PLAIN(classes) \
    TALLY_CASES(classes, NO_SHIFT, 0) \
    TALLY_CASES(classes, SHIFT_OF_4, 0) TALLY_CASES(classes, SHIFT_OF_8, 0)
#define TALLY_BOTH(classes) \
    TALLY_PLAIN(classes) TALLY_CASES(classes, SHIFT_OF_4, 1) TALLY_CASES(classes, SHIFT_OF_8, 1)

/* Adds class c's sum to sums[c - 1]. Only constant arguments keep the sums in registers, so there
 * is one copy of the loop for each case. One that `weighs` forms the products as it goes; it takes
 * a shift, and at most WEIGHED_CLASSES. */
static void tally(const Pass *pass, const Block *block, int64_t *sums, int classes, int tests,
                  int shifts, int weighs) {
    switch (TALLY_KEY(classes, tests, shifts, weighs)) {
        TALLY_BOTH(0) TALLY_BOTH(1) TALLY_BOTH(2) TALLY_BOTH(3) TALLY_BOTH(4) TALLY_BOTH(5)
        TALLY_PLAIN(6) TALLY_PLAIN(7) TALLY_PLAIN(8)
    }
}
