#include "random.h"

/* Layer i is a rectangle of half-width edge[i] between heights height[i] and height[i + 1].
 * All have the same area; layer 0 includes the tails. */
double ziggurat_edge[ZIGGURAT_LAYERS + 1];
static double ziggurat_height[ZIGGURAT_LAYERS + 1];

void prepare_ziggurat(void) {
    const double tail_start = 3.6541528853610088, base = exp(-0.5 * tail_start * tail_start);
    const double area = tail_start * base + sqrt(acos(0.0)) * erfc(tail_start / sqrt(2.0));
    ziggurat_edge[0] = area / base;
    ziggurat_edge[1] = tail_start;
    ziggurat_height[1] = base;
    for (int layer = 2; layer < ZIGGURAT_LAYERS; layer++) {
        ziggurat_height[layer] = ziggurat_height[layer - 1] + area / ziggurat_edge[layer - 1];
        ziggurat_edge[layer] = sqrt(-2 * log(ziggurat_height[layer]));
    }
    ziggurat_edge[ZIGGURAT_LAYERS] = 0;
    ziggurat_height[ZIGGURAT_LAYERS] = 1;
}

double normal_beyond_core(Stream *stream, int layer, double x) {
    if (layer == 0) return copysign(random_normal_above(stream, ziggurat_edge[1]), x);
    const double floor = ziggurat_height[layer], ceiling = ziggurat_height[layer + 1];
    if (floor + random_uniform(stream) * (ceiling - floor) < exp(-0.5 * x * x)) return x;
    return random_normal(stream);
}

/* A standard normal given that it exceeds `bound`. Exact however far out the bound lies. */
double random_normal_above(Stream *stream, double bound) {
    while (bound < 0.7) {
        const double x = bound > 0 ? fabs(random_normal(stream)) : random_normal(stream);
        if (x > bound) return x;
    }
    /* Rejection from a shifted exponential (Robert 1995). */
    const double rate = 0.5 * (bound + sqrt(bound * bound + 4));
    for (;;) {
        const double x = bound - log(random_uniform(stream)) / rate;
        if (log_is_below(random_uniform(stream), -0.5 * ((x - rate) * (x - rate)))) return x;
    }
}

/* Gamma with rate 1, by Marsaglia and Tsang (2000). */
double random_gamma(Stream *stream, double shape) {
    if (shape < 1) {
        const double larger = random_gamma(stream, shape + 1);
        return larger * pow(random_uniform(stream), 1 / shape);
    }
    const double d = shape - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
        const double x = random_normal(stream), root = 1 + c * x, v = root * root * root;
        if (!(v > 0)) continue;
        const double u = random_uniform(stream);
        /* Their squeeze, narrowed so that it accepts only what the rounded test would accept. */
        if (d < 1000 && u < 1 - 1e-9 - 0.034 * (x * x) * (x * x)) return d * v;
        if (log(u) < 0.5 * x * x + d * (1 - v + log(v))) return d * v;
    }
}
