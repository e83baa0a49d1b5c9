/* The oracle as a program, for emulators. Prints the paths that passed, and any fault. */
#include <stdio.h>

#include "kernels/rows.h"

const char *first_fault(const Kernels *kernels);

static int fails(const char *name, const Kernels *kernels) {
    if (!kernels) return 0;
    const char *fault = first_fault(kernels);
    printf("%s: %s\n", name, fault ? fault : "passed");
    return fault != NULL;
}

int main(void) {
    return fails("avx512", avx512_kernels()) | fails("avx2", avx2_kernels()) |
           fails("neon", neon_kernels()) | fails("portable", portable_kernels());
}
