/* `add_cuts`, in the compilers' own vectors. The including file defines CUT_BYTES, their size. */
#include <string.h>

typedef int8_t CutBytes __attribute__((vector_size(CUT_BYTES)));
typedef uint8_t CutUnsigned __attribute__((vector_size(CUT_BYTES)));
typedef int32_t CutLanes __attribute__((vector_size(CUT_BYTES)));
typedef uint32_t CutSums __attribute__((vector_size(CUT_BYTES)));

/* How far to shift a lane left for its byte at this address to come out on top. */
#define TO_TOP(byte) (8 * (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 3 - (byte) : (byte)))

/* The leaves and sums of two vectors of rows stay in registers through all the cuts. */
static void add_cuts(int32_t *total, size_t rows, const Cut *cuts, int count) {
    for (size_t row = 0; row < rows; row += 2 * CUT_BYTES) {
        CutBytes leaf[2] = {{0}};
        CutSums sum[2][4] = {{{0}}}; /* lane j of sum[half][byte] is for row 4 j + byte */
        for (const Cut *cut = cuts; cut < cuts + count; cut++) {
            /* Moved to start at -128, a range takes one signed comparison. */
            const uint8_t offset = 128 - cut->low;
            const int8_t end = cut->high - cut->low - 128;
            UNROLLED for (int half = 0; half < 2; half++) {
                CutUnsigned bins;
                memcpy(&bins, cut->bins + row + half * CUT_BYTES, CUT_BYTES);
                leaf[half] &= cut->below_root;
                const CutBytes moves =
                    ((CutBytes)(bins + offset) > end) & (leaf[half] == (int8_t)cut->left);
                leaf[half] ^= moves & (int8_t)(cut->left ^ cut->right);
                UNROLLED for (int byte = 0; byte < 4; byte++) {
                    const CutLanes mask = (CutLanes)((CutSums)moves << TO_TOP(byte)) >> 31;
                    sum[half][byte] += (CutSums)mask & cut->change;
                }
            }
        }
        UNROLLED for (int half = 0; half < 2; half++) {
            uint32_t *wrapping = (uint32_t *)total + row + half * CUT_BYTES;
            uint32_t lanes[4][CUT_BYTES / 4];
            memcpy(lanes, sum[half], sizeof lanes);
            for (int lane = 0; lane < CUT_BYTES / 4; lane++)
                UNROLLED for (int byte = 0; byte < 4; byte++)
                    wrapping[4 * lane + byte] += lanes[byte][lane];
        }
    }
}
