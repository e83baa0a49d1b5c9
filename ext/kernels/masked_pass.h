/* The passes by one masked sum for each leaf, compiled once for each path that uses them.
 *
 * The including file defines:
 *   LANES, STRIDE    32-bit lanes in an accumulator; rows in one turn of `tally`
 *   GROUP            leaves whose sums fit in registers together (at most 8)
 *   FUSED_LEAVES     the largest previous tree whose shift `tally` can apply
 *   SCALAR_LEAVES    the tree size from which a row-by-row histogram beats masked adds
 *   tally, add_values
 */

/* `tally` needs constant arguments to keep its sums in registers: one copy for each case. */
#define TALLY_CASE(n, shifts, test) \
    case n: \
        if (n <= GROUP) \
            tally(pass, start, stop, first_leaf, n <= GROUP ? n : 0, shifts, test, weighted); \
        break;
#define TALLY_GROUP(shifts, test) \
    switch (group) { \
        TALLY_CASE(0, shifts, test) TALLY_CASE(1, shifts, test) TALLY_CASE(2, shifts, test) \
        TALLY_CASE(3, shifts, test) TALLY_CASE(4, shifts, test) TALLY_CASE(5, shifts, test) \
        TALLY_CASE(6, shifts, test) TALLY_CASE(7, shifts, test) TALLY_CASE(8, shifts, test) \
    }

ALWAYS_INLINE void pass_in_blocks(const Pass *given, const int weighted) {
    static const int32_t no_shift[LEAF_TABLE];
    const Pass *pass = given;
    Pass shifted;
    size_t block = (size_t)pass->safe_adds * LANES / STRIDE * STRIDE;
    if (weighted && block > SAFE_WEIGHTS) block = SAFE_WEIGHTS;
    if (block == 0 || pass->leaves >= SCALAR_LEAVES) {
        scalar_pass(pass, weighted);
        return;
    }
    if (pass->previous_leaves > FUSED_LEAVES) {
        add_values(pass->residual, pass->previous_leaf, pass->rows, pass->shift,
                   pass->previous_leaves);
        shifted = *given;
        shifted.shift = no_shift;
        pass = &shifted;
    }
    const int summed = pass->leaves - !weighted;
    if (summed > GROUP && block > CACHED_ROWS) block = CACHED_ROWS;

    for (size_t start = 0; start < pass->rows; start += block) {
        const size_t stop = pass->rows - start < block ? pass->rows : start + block;
        int first_leaf = 0, group = summed < GROUP ? summed : GROUP;
        if (!pass->proposal.bins) {
            TALLY_GROUP(1, NO_TEST)
        } else if (pass->proposal.rule->is_set) {
            TALLY_GROUP(1, SET_TEST)
        } else {
            TALLY_GROUP(1, RANGE_TEST)
        }
        for (first_leaf = GROUP; first_leaf < summed; first_leaf += GROUP) {
            group = summed - first_leaf < GROUP ? summed - first_leaf : GROUP;
            TALLY_GROUP(0, NO_TEST)
        }
    }
}

static void fused_pass(const Pass *pass) { pass_in_blocks(pass, 0); }

static void weighted_pass(const Pass *pass) {
    if (pass->weight)
        pass_in_blocks(pass, 1);
    else
        fused_pass(pass);
}

static void weigh_leaves(const uint8_t *leaf, const uint16_t *weight, size_t rows, int leaves,
                         int64_t *sums) {
    if (leaves >= SCALAR_LEAVES) {
        scalar_weigh_leaves(leaf, weight, rows, sums);
        return;
    }
    for (size_t start = 0; start < rows; start += CACHED_ROWS) {
        const size_t count = rows - start < CACHED_ROWS ? rows - start : CACHED_ROWS;
        for (int k = 0; k < leaves; k++) {
            int32_t negated = 0; /* a sum of 16-bit products is one instruction */
            for (size_t i = 0; i < count / ROW_PADDING * ROW_PADDING; i++)
                negated += (int16_t)-(leaf[start + i] == (uint8_t)k) * (int16_t)weight[start + i];
            sums[k] -= negated;
        }
    }
}
