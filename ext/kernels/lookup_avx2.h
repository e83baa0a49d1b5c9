/* `add_values` for AVX2: tables of 32-bit values, looked up by a byte for each row. */

/* From 32 bytes in the order of the rows, to rows 0-3, 8-11, 16-19, 24-27 in the low half and the
 * rest in the high one. Instructions that stay within the halves can do all else from there. */
ALWAYS_INLINE __m256i dealt_to_halves(__m256i bytes) {
    return _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7));
}

/* Transposes each half as 4 x 4 bytes. */
ALWAYS_INLINE __m256i transposed(__m256i bytes) {
    const __m128i order = _mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    return _mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(order));
}

/* An index for a table of 16 bytes that starts at `first`. Outside the table it looks up 0. */
ALWAYS_INLINE __m256i place_from(__m256i bytes, int first) {
    return _mm256_adds_epu8(_mm256_sub_epi8(bytes, BYTES(first)), BYTES(0x70));
}

/* Plane k has byte k of each of 16 values. */
ALWAYS_INLINE void make_planes(__m256i plane[4], const int32_t *values) {
    __m256i four[4];
    UNROLLED for (int k = 0; k < 4; k++) four[k] = transposed(LOAD_TWICE(values + 4 * k));
    const __m256i a = _mm256_unpacklo_epi32(four[0], four[1]);
    const __m256i b = _mm256_unpacklo_epi32(four[2], four[3]);
    const __m256i c = _mm256_unpackhi_epi32(four[0], four[1]);
    const __m256i d = _mm256_unpackhi_epi32(four[2], four[3]);
    plane[0] = _mm256_unpacklo_epi64(a, b), plane[1] = _mm256_unpackhi_epi64(a, b);
    plane[2] = _mm256_unpacklo_epi64(c, d), plane[3] = _mm256_unpackhi_epi64(c, d);
}

ALWAYS_INLINE void add_from_planes(int32_t *total, const uint8_t *leaf, size_t rows,
                                   const int32_t *values, const int tables) {
    __m256i plane[LEAF_TABLE / 16][4];
    for (int table = 0; table < tables; table++) make_planes(plane[table], values + 16 * table);
    for (size_t row = 0; row < rows; row += STRIDE) {
        const __m256i index = dealt_to_halves(LOAD(leaf + row));
        __m256i byte[4], place = tables == 1 ? index : place_from(index, 0);
        UNROLLED for (int k = 0; k < 4; k++) byte[k] = _mm256_shuffle_epi8(plane[0][k], place);
        for (int table = 1; table < tables; table++) {
            place = place_from(index, 16 * table);
            UNROLLED for (int k = 0; k < 4; k++)
                byte[k] = _mm256_or_si256(byte[k], _mm256_shuffle_epi8(plane[table][k], place));
        }
        const __m256i a = _mm256_unpacklo_epi8(byte[0], byte[1]);
        const __m256i b = _mm256_unpacklo_epi8(byte[2], byte[3]);
        const __m256i c = _mm256_unpackhi_epi8(byte[0], byte[1]);
        const __m256i d = _mm256_unpackhi_epi8(byte[2], byte[3]);
        const __m256i value[4] = {_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b),
                                  _mm256_unpacklo_epi16(c, d), _mm256_unpackhi_epi16(c, d)};
        UNROLLED for (int part = 0; part < 4; part++) {
            int32_t *at = total + row + LANES * part;
            STORE(at, _mm256_add_epi32(LOAD(at), value[part]));
        }
    }
}

/* For up to 4 leaves, with their values in both halves of `table`. */
ALWAYS_INLINE __m256i among_four(__m256i table, const uint8_t *leaf) {
    return _mm256_castps_si256(_mm256_permutevar_ps(_mm256_castsi256_ps(table), WIDEN(leaf)));
}

static void add_values(int32_t *total, const uint8_t *leaf, size_t rows, const int32_t *values,
                       int leaves) {
    if (leaves <= 4) {
        const __m256i table = LOAD_TWICE(values);
        for (size_t row = 0; row < rows; row += STRIDE)
            UNROLLED for (int part = 0; part < 4; part++) {
                const size_t at = row + LANES * part;
                STORE(total + at, _mm256_add_epi32(LOAD(total + at), among_four(table, leaf + at)));
            }
    } else if (leaves <= 16) {
        add_from_planes(total, leaf, rows, values, 1);
    } else if (leaves <= 32) {
        add_from_planes(total, leaf, rows, values, 2);
    } else if (leaves <= 96 && rows > ROW_PADDING) {
        add_from_planes(total, leaf, rows, values, (leaves + 15) / 16);
    } else {
        scalar_add_values(total, leaf, rows, values);
    }
}
