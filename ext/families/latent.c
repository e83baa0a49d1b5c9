#include "latent.h"

#include <math.h>

#include "random.h"

#define BLOCK 1024
#define QUICK_TRIES 3
#define STEPS_PER_TRY 256 /* far more random words than one try ever uses */

static inline Stream stream_of(uint64_t key, uint64_t row, int try) {
    return key + (row * (QUICK_TRIES + 1) + try) * (STEPS_PER_TRY * STREAM_STEP);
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
        for (int i = 0; i < size; i++) {
            bound[i] = ((double)r[i] - z[i]) * copysign(per_unit, z[i]);
            waiting[i] = (uint16_t)i;
        }
        /* Plain rejection serves most rows. Listing the failures avoids a branch on each. */
        int count = size;
        for (int try = 0; try < QUICK_TRIES; try++) {
            int failed = 0;
            for (int k = 0; k < count; k++) {
                const int i = waiting[k];
                Stream stream = stream_of(key, first_row + start + i, try);
                noise[i] = random_normal(&stream);
                waiting[failed] = (uint16_t)i;
                failed += noise[i] <= bound[i];
            }
            count = failed;
        }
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
