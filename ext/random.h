/* Random numbers. The whole state of a stream is one word, so a checkpoint saves it exactly and
 * any row can jump to a stretch of its own. */
#ifndef LISAMPI_RANDOM_H
#define LISAMPI_RANDOM_H

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint64_t Stream;

#define STREAM_STEP UINT64_C(0x9e3779b97f4a7c15)
#define ZIGGURAT_LAYERS 256

/* SplitMix64 (Steele, Lea and Flood 2014), with Stafford's "Mix13" constants. */
static inline uint64_t random_bits(Stream *stream) {
    uint64_t bits = *stream += STREAM_STEP;
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

/* Uniform on the open interval (0, 1). */
static inline double random_uniform(Stream *stream) {
    return ((double)(int64_t)(random_bits(stream) >> 12) + 0.5) * 0x1p-52;
}

/* Uniform on 0..count-1, to within count / 2^48. */
static inline int random_below(Stream *stream, int count) {
    return (int)((random_bits(stream) >> 16) * (uint64_t)count >> 48);
}

extern double ziggurat_edge[ZIGGURAT_LAYERS + 1];
void prepare_ziggurat(void);
double normal_beyond_core(Stream *stream, int layer, double x);

/* Standard normal, by the ziggurat of Marsaglia and Tsang (2000). */
static inline double random_normal(Stream *stream) {
    const uint64_t bits = random_bits(stream);
    const int layer = bits % ZIGGURAT_LAYERS;
    const double x = (double)((int64_t)bits >> 11) * 0x1p-52 * ziggurat_edge[layer];
    if (__builtin_expect(fabs(x) < ziggurat_edge[layer + 1], 1)) return x;
    Stream spilled = *stream; /* keeps the caller's stream in a register on the common path */
    const double rare = normal_beyond_core(&spilled, layer, x);
    *stream = spilled;
    return rare;
}

/* Whether log(x) < limit, as acceptance tests ask. The bits of a double are its logarithm to
 * within 0.06, which nearly always settles it. */
static inline int log_is_below(double x, double limit) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    const double rough = ((double)bits * 0x1p-52 - 1023) * 0.6931471805599453 + 0.03;
    if (__builtin_expect(fabs(rough - limit) > 0.04 && fabs(rough) < 700, 1)) return rough < limit;
    return log(x) < limit;
}

double random_normal_above(Stream *stream, double bound);
double random_gamma(Stream *stream, double shape);

#endif
