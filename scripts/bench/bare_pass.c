/* The floor for a sweep: for each tree, read and write the residuals, and read the previous
 * tree's leaf bytes, this tree's, and one feature's bins. It computes nothing of use. */
#include <stddef.h>
#include <stdint.h>

typedef uint32_t Line __attribute__((vector_size(64))); /* one cache line: a byte for 64 rows */

void bare_sweeps(Line *residual, const Line *leaves, const Line *bins, size_t rows, size_t trees,
                 size_t features, size_t sweeps) {
    const size_t lines = rows / 64;
    for (size_t step = 1; step <= sweeps * trees; step++) {
        const Line *previous = leaves + (step - 1) % trees * lines;
        const Line *leaf = leaves + step % trees * lines, *bin = bins + step * 7 % features * lines;
        for (size_t line = 0; line < lines; line++) {
            const Line bytes = previous[line] ^ leaf[line] ^ bin[line];
            for (int part = 0; part < 4; part++) residual[4 * line + part] += bytes;
        }
    }
}
