/* The latent normals of probit BART (Albert and Chib 1993). */
#ifndef LISAMPI_LATENT_H
#define LISAMPI_LATENT_H

#include <stddef.h>
#include <stdint.h>

/* Redraw each latent from N(latent - residual, unit^2), keeping its sign, which is the row's
 * class; the residual moves with it. A row's draw depends only on `key` and its number in the
 * shard, first_row + index, so it does not matter which rank holds the row. */
void redraw_latents(int32_t *latent, int32_t *residual, size_t rows, uint64_t first_row,
                    uint64_t key, double unit);

#endif
