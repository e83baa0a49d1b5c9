/* The fused pass for AVX2. For each block of rows one loop classifies them, 32 rows an instruction,
 * and then `tally` adds them up, 8 rows an instruction. */

#define SCALAR_LEAVES 65
#define MOST_PRESENT 24 /* with more leaves in a block, a histogram is quicker than `tally` */
#define IN_FIRST 0x81   /* Block.left, for a row of the proposal's first leaf */
#define IN_LAST 0x01

#define TABLE(...) _mm256_broadcastsi128_si256(_mm_setr_epi8(__VA_ARGS__))
#define PLACES TABLE(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)

/* The classes of 16 leaves from `first` on. All other leaves are in class 0. */
typedef struct {
    __m256i class_of;
    int first, count;
} Classes;

ALWAYS_INLINE __m256i only_at(int place, int value) {
    return _mm256_and_si256(_mm256_cmpeq_epi8(PLACES, BYTES(place)), BYTES(value));
}

/* Fills the block's digits and left side, and counts that side. In a `large` tree the leaves are
 * too many to index a table as they are. */
ALWAYS_INLINE void classify_with(const Pass *pass, Block *block, Classes classes, const int large,
                                 const int two_digits, const int test) {
    const __m256i x = _mm256_shuffle_epi8(TABLE(0, 1, -1, 0, 1, -1, 0, 1, -1, 0, 0, 0, 0, 0, 0, 0),
                                          classes.class_of);
    const __m256i y = _mm256_shuffle_epi8(TABLE(0, 0, 0, 1, 1, 1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0),
                                          classes.class_of);
    const Division *proposal = &pass->proposal;
    const int origin = large ? proposal->first : 0;
    const __m256i marks = _mm256_or_si256(only_at(proposal->first - origin, IN_FIRST),
                                          only_at(proposal->last - origin, IN_LAST));
    const uint8_t *leaves = pass->leaf + block->start;
    const uint8_t *bins = test == NO_TEST ? NULL : proposal->bins + block->start;
    const size_t rows = block->rows;
    const Tester tester = test == NO_TEST ? (Tester){x, x} : tester_of(proposal->rule, test);
    __m256i counts = BYTES(0); /* in the low 7 bits of each byte */
    int64_t in_first = 0;

    for (size_t pair = 0; pair < rows; pair += 2 * STRIDE)
        UNROLLED for (int half = 0; half < 2; half++) {
            const size_t row = pair + STRIDE * half;
            const __m256i leaf = LOAD(leaves + row);
            const __m256i place = large ? place_from(leaf, classes.first) : leaf;
            STORE(block->x + row, _mm256_shuffle_epi8(x, place));
            if (two_digits) STORE(block->y + row, _mm256_shuffle_epi8(y, place));
            if (test == NO_TEST) continue;
            const __m256i left = _mm256_andnot_si256(
                goes_right(tester, LOAD(bins + row), test),
                _mm256_shuffle_epi8(marks, large ? place_from(leaf, origin) : leaf));
            STORE(block->left + row, left);
            counts = _mm256_add_epi8(counts, left);
            in_first += _mm_popcnt_u32(_mm256_movemask_epi8(left));
        }

    if (test == NO_TEST) return;
    block->in_first = in_first;
    block->in_either = sum_words(_mm256_sad_epu8(_mm256_and_si256(counts, BYTES(127)), BYTES(0)));
}

ALWAYS_INLINE void classify(const Pass *pass, Block *block, Classes classes, const int large,
                            int tests) {
    const int one_digit = !large && classes.count <= 2;
    if (!tests && one_digit)
        classify_with(pass, block, classes, large, 0, NO_TEST);
    else if (!tests)
        classify_with(pass, block, classes, large, 1, NO_TEST);
    else if (pass->proposal.rule->is_set)
        classify_with(pass, block, classes, large, 1, SET_TEST);
    else if (one_digit)
        classify_with(pass, block, classes, large, 0, RANGE_TEST);
    else
        classify_with(pass, block, classes, large, 1, RANGE_TEST);
}

/* Bit k says whether any of the rows is in leaf k, for k < leaves < 64. */
static uint64_t leaves_present(const uint8_t *leaf, size_t rows, int leaves) {
    const __m256i low = TABLE(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
    const __m256i high = TABLE(0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 8, 16, 32, 64, -128);
    uint64_t present = 0;
    for (int first = 0; first < leaves; first += 16) {
        __m256i lows = BYTES(0), highs = BYTES(0);
        for (size_t row = 0; row < rows; row += STRIDE) {
            const __m256i place = place_from(LOAD(leaf + row), first);
            lows = _mm256_or_si256(lows, _mm256_shuffle_epi8(low, place));
            highs = _mm256_or_si256(highs, _mm256_shuffle_epi8(high, place));
        }
        const __m256i pairs =
            _mm256_or_si256(_mm256_unpacklo_epi8(lows, highs), _mm256_unpackhi_epi8(lows, highs));
        const __m128i half =
            _mm_or_si128(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1));
        uint64_t four = _mm_cvtsi128_si64(half) | _mm_extract_epi64(half, 1);
        four |= four >> 32;
        present |= (uint64_t)(uint16_t)(four | four >> 16) << first;
    }
    return present & ((UINT64_C(1) << leaves) - 1);
}

static void add_histogram(const Pass *pass, const Block *block) {
    /* Four copies, so that neighbouring rows of one leaf do not wait for each other. */
    int64_t sums[LEAF_TABLE][4];
    const uint8_t *leaf = pass->leaf + block->start;
    memset(sums, 0, pass->leaves * sizeof sums[0]);
    memset(sums[NO_LEAF], 0, sizeof sums[0]);
    for (size_t row = 0; row < block->rows; row += 8)
        UNROLLED for (int i = 0; i < 8; i++) sums[leaf[row + i]][i % 4] += block->terms[row + i];
    for (int k = 0; k < pass->leaves - 1; k++)
        pass->sums[LEAF_SUMS + k] += sums[k][0] + sums[k][1] + sums[k][2] + sums[k][3];
}

/* Sums the leaves in groups, passing over those that the block lacks. In a table that is sorted, as
 * by date, that may be most of them. */
static void tally_large_tree(const Pass *pass, Block *block, int tests, int shifts) {
    const uint64_t present =
        leaves_present(pass->leaf + block->start, block->rows, pass->leaves - 1);
    const int by_histogram = _mm_popcnt_u64(present) > MOST_PRESENT;
    uint64_t waiting = by_histogram ? 0 : present;
    do {
        Classes classes = {BYTES(0), waiting ? __builtin_ctzll(waiting) : 0, 0};
        int leaf_of[CLASSES];
        for (; waiting && classes.count < CLASSES; waiting &= waiting - 1) {
            const int leaf = __builtin_ctzll(waiting);
            if (leaf >= classes.first + 16) break;
            leaf_of[classes.count++] = leaf;
            classes.class_of =
                _mm256_or_si256(classes.class_of, only_at(leaf - classes.first, classes.count));
        }
        int64_t sums[CLASSES] = {0};
        classify(pass, block, classes, 1, tests);
        tally(pass, block, sums, classes.count, tests, shifts, 0);
        for (int k = 0; k < classes.count; k++) pass->sums[LEAF_SUMS + leaf_of[k]] += sums[k];
        tests = 0, shifts = NO_SHIFT;
    } while (waiting);
    if (by_histogram) add_histogram(pass, block);
}

/* Writes the block's products, for a tree too large for `tally` to form them. */
ALWAYS_INLINE void multiply_with(const Pass *pass, const Block *block, const int shifts) {
    int32_t *residual = pass->residual + block->start, *products = block->terms;
    const uint16_t *weight = pass->weight + block->start;
    const uint8_t *previous = pass->previous_leaf + block->start;
    const __m256i table = shift_table(pass, shifts);
    const size_t rows = block->rows;
    Lanes sum = {0};
    for (size_t row = 0; row < rows; row += STRIDE)
        UNROLLED for (int part = 0; part < 4; part++) {
            const size_t at = row + LANES * part;
            const __m256i product =
                product_of(shifted(residual + at, previous + at, table, shifts), weight + at);
            STORE(products + at, product);
            sum += (Lanes)product;
        }
    add_all_products(pass, block, sum);
}

static void multiply(const Pass *pass, const Block *block, int shifts) {
    if (shifts == NO_SHIFT)
        multiply_with(pass, block, NO_SHIFT);
    else
        multiply_with(pass, block, SHIFT_OF_8);
}

/* The sum of weight x mark over the block's left side, with the marks signed or not. */
ALWAYS_INLINE int64_t weigh_marks(const Block *block, const uint16_t *weight, const int is_signed) {
    Lanes sum = {0};
    for (size_t row = 0; row < block->rows; row += ROW_PADDING)
        UNROLLED for (int part = 0; part < 4; part++) {
            const __m128i bytes = LOAD_HALF(block->left + row + 16 * part);
            const __m256i marks =
                is_signed ? _mm256_cvtepi8_epi16(bytes) : _mm256_cvtepu8_epi16(bytes);
            sum += (Lanes)_mm256_madd_epi16(marks, LOAD(weight + row + 16 * part));
        }
    return sum_lanes((__m256i)sum);
}

/* Puts sums of weights in place of the block's counts. IN_FIRST is 129, or -127 if signed. */
static void weigh_left(const Pass *pass, Block *block) {
    const uint16_t *weight = pass->weight + block->start;
    const int64_t marked = weigh_marks(block, weight, 0);
    block->in_first = block->in_first == block->in_either ? marked / IN_FIRST
                      : block->in_first ? (marked - weigh_marks(block, weight, 1)) / 256
                                        : 0;
    block->in_either = marked - (IN_FIRST - IN_LAST) * block->in_first;
}

/* With `products`, which is room for those of a block, the pass is weighted. */
ALWAYS_INLINE void pass_over_block(const Pass *pass, Block *block, int32_t *products) {
    const int summed = pass->leaves - 1, tests = pass->proposal.bins != NULL;
    const int previous = pass->previous_leaves;
    int shifts = previous <= 4 ? SHIFT_OF_4 : previous <= 8 ? SHIFT_OF_8 : NO_SHIFT;
    block->terms = pass->residual + block->start;
    if (shifts == NO_SHIFT)
        add_values(block->terms, pass->previous_leaf + block->start, block->rows, pass->shift,
                   previous);
    const int weighs = products && shifts != NO_SHIFT && summed <= WEIGHED_CLASSES;
    if (products && !weighs) {
        block->terms = products;
        multiply(pass, block, shifts);
        shifts = NO_SHIFT;
    }
    if (summed > CLASSES) {
        tally_large_tree(pass, block, tests, shifts);
    } else {
        const __m256i is_summed = _mm256_cmpgt_epi8(BYTES(summed), PLACES);
        const __m256i class_of = _mm256_and_si256(is_summed, _mm256_sub_epi8(PLACES, is_summed));
        classify(pass, block, (Classes){class_of, 0, summed}, 0, tests);
        tally(pass, block, pass->sums + LEAF_SUMS, summed, tests, shifts, weighs);
    }
    if (!tests) return;
    if (products) weigh_left(pass, block);
    pass->sums[LEFT_COUNT] += block->in_either;
    pass->sums[LEFT_COUNT_IN_FIRST] += block->in_first;
}

ALWAYS_INLINE void pass_in_blocks(const Pass *pass, int32_t *products) {
    const size_t safe_rows = (size_t)pass->safe_adds * LANES / ROW_PADDING * ROW_PADDING;
    const size_t size = safe_rows < BLOCK ? safe_rows : BLOCK, rows = pass->rows;
    if (size == 0 || pass->leaves >= SCALAR_LEAVES) {
        scalar_pass(pass, products != NULL);
        return;
    }
    /* A weighted pass gives the last leaf all the products, less what the others gain. */
    const int last = pass->leaves - 1;
    int64_t *leaf_sums = pass->sums + LEAF_SUMS;
    for (int leaf = 0; products && leaf < last; leaf++) leaf_sums[last] += leaf_sums[leaf];

    Block block;
    for (block.start = 0; block.start < rows; block.start += size) {
        block.rows = rows - block.start < size ? rows - block.start : size;
        pass_over_block(pass, &block, products);
    }
    for (int leaf = 0; products && leaf < last; leaf++) leaf_sums[last] -= leaf_sums[leaf];
}

static void fused_pass(const Pass *pass) { pass_in_blocks(pass, NULL); }

static void weighted_pass(const Pass *pass) {
    _Alignas(64) int32_t products[BLOCK];
    if (pass->weight)
        pass_in_blocks(pass, products);
    else
        fused_pass(pass);
}
