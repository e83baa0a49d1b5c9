#include "latent.h"

#include <math.h>

#include "random.h"

#define BLOCK 1024
#define QUICK_TRIES 3
#define STEPS_PER_TRY 256 /* far more random words than one try ever uses */

static inline Stream stream_of(uint64_t key, uint64_t row, int try) {
    return key + (row * (QUICK_TRIES + 1) + try) * (STEPS_PER_TRY * STREAM_STEP);
}

/* One normal for each of `count` rows: the first ones, or those `listed`. Lists those where it is
 * too low, and returns their number. They are noted as bits, because a branch on each would be
 * mispredicted, and a list that grew row by row would make each row wait for the one before. */
static inline __attribute__((always_inline)) int try_rows(double *noise, const double *bound,
                                                          uint16_t *list, int count, Stream first,
                                                          const int listed) {
    int failures = 0;
    for (int start = 0; start < count; start += 64) {
        uint64_t failed = 0;
        for (int k = count - start < 64 ? count - 1 : start + 63; k >= start; k--) {
            const int i = listed ? list[k] : k;
            Stream stream = stream_of(first, i, 0);
            noise[i] = random_normal(&stream);
            failed = 2 * failed + (noise[i] <= bound[i]);
        }
        for (; failed; failed &= failed - 1) {
            const int k = start + __builtin_ctzll(failed);
            list[failures++] = listed ? list[k] : (uint16_t)k;
        }
    }
    return failures;
}

void redraw_latents(int32_t *latent, int32_t *residual, size_t rows, uint64_t first_row,
                    uint64_t key, double unit) {
    double bound[BLOCK], noise[BLOCK];
    uint16_t waiting[BLOCK];
    const double per_unit = 1 / unit;
    for (size_t start = 0; start < rows; start += BLOCK) {
        const int size = rows - start < BLOCK ? (int)(rows - start) : BLOCK;
        int32_t *z = latent + start, *r = residual + start;

        /* Mirror the rows of class 0, so that every row needs a normal above a bound. */
        for (int i = 0; i < size; i++) bound[i] = ((double)r[i] - z[i]) * copysign(per_unit, z[i]);
        /* Plain rejection serves most rows. */
        const Stream first = stream_of(key, first_row + start, 0);
        int count = try_rows(noise, bound, waiting, size, first, 0);
        for (int try = 1; try < QUICK_TRIES; try++)
            count = try_rows(noise, bound, waiting, count, stream_of(first, 0, try), 1);
        for (int k = 0; k < count; k++) {
            const int i = waiting[k];
            Stream stream = stream_of(key, first_row + start + i, QUICK_TRIES);
            noise[i] = random_normal_above(&stream, bound[i]);
        }
        for (int i = 0; i < size; i++) {
            /* Rounded away from 0, which belongs to neither class. */
            const double distance = (noise[i] - bound[i]) * unit + 1;
            const int32_t drawn = (int32_t)copysign(distance < 0x1p30 ? distance : 0x1p30, z[i]);
            r[i] = (int32_t)((uint32_t)r[i] + (uint32_t)drawn - (uint32_t)z[i]);
            z[i] = drawn;
        }
    }
}
