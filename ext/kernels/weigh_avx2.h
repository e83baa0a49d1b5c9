/* `weigh_leaves` for AVX2, where one instruction multiplies 16 weights by masks and adds pairs. */

ALWAYS_INLINE void weigh_group(const uint8_t *leaf, const uint16_t *weight, size_t rows, int first,
                               const int group, int64_t *sums) {
    Lanes negated[4] = {{0}};
    for (size_t row = 0; row < rows; row += STRIDE)
        UNROLLED for (int half = 0; half < 2; half++) {
            const __m256i wide = _mm256_cvtepu8_epi16(LOAD_HALF(leaf + row + 16 * half));
            const __m256i weights = LOAD(weight + row + 16 * half);
            UNROLLED for (int k = 0; k < group; k++)
                negated[k] += (Lanes)_mm256_madd_epi16(
                    _mm256_cmpeq_epi16(wide, _mm256_set1_epi16(first + k)), weights);
        }
    UNROLLED for (int k = 0; k < group; k++) sums[first + k] -= sum_lanes((__m256i)negated[k]);
}

static void weigh_leaves(const uint8_t *leaf, const uint16_t *weight, size_t rows, int leaves,
                         int64_t *sums) {
    if (leaves >= SCALAR_LEAVES) {
        scalar_weigh_leaves(leaf, weight, rows, sums);
        return;
    }
    for (size_t start = 0; start < rows; start += CACHED_ROWS) {
        const size_t count = rows - start < CACHED_ROWS ? rows - start : CACHED_ROWS;
        for (int first = 0; first < leaves; first += 4) {
            const int group = leaves - first;
            if (group == 1) weigh_group(leaf + start, weight + start, count, first, 1, sums);
            if (group == 2) weigh_group(leaf + start, weight + start, count, first, 2, sums);
            if (group == 3) weigh_group(leaf + start, weight + start, count, first, 3, sums);
            if (group >= 4) weigh_group(leaf + start, weight + start, count, first, 4, sums);
        }
    }
}
