# The C row loops and random numbers, declared once. The headers document them.

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels/rows.h" nogil:
    enum:
        ROW_PADDING, NO_LEAF, LEAF_TABLE, MOST_TESTS, MOST_WEIGHT, PRODUCT_UNIT
        LEFT_SUM, LEFT_COUNT, LEFT_COUNT_IN_FIRST, LEAF_SUMS
        TOTAL, SQUARES_LOW, SQUARES_HIGH, LARGEST, MEASURES

    ctypedef struct Rule:
        uint8_t low, high, is_set
        uint8_t levels[32]

    ctypedef struct Division:
        const uint8_t* bins
        const Rule* rule
        uint8_t first, last

    ctypedef struct Pass:
        int32_t* residual
        size_t rows
        uint32_t safe_adds
        const uint8_t* previous_leaf
        const int32_t* shift
        int previous_leaves
        const uint8_t* leaf
        int leaves
        Division proposal
        int64_t* sums
        const uint16_t* weight

    ctypedef struct Test:
        const uint8_t* bins
        Rule rule

    ctypedef struct Cut:
        const uint8_t* bins
        uint32_t change
        uint8_t low, high, left, right
        int8_t below_root

    ctypedef struct Kernels:
        void (*fused_pass)(const Pass*) noexcept nogil
        void (*weighted_pass)(const Pass*) noexcept nogil
        void (*divide)(uint8_t*, size_t, const Division*, uint8_t) noexcept nogil
        void (*add_values)(int32_t*, const uint8_t*, size_t, const int32_t*, int) noexcept nogil
        void (*run_tests)(uint8_t*, size_t, const Test*, int) noexcept nogil
        int most_tests
        void (*renumber)(uint8_t*, size_t, uint8_t, int) noexcept nogil
        void (*weigh_leaves)(const uint8_t*, const uint16_t*, size_t, int, int64_t*) noexcept nogil
        void (*measure)(const int32_t*, size_t, int64_t*) noexcept nogil
        void (*measure_weighted)(const int32_t*, const uint16_t*, size_t, int64_t*) noexcept nogil
        void (*add_weighted)(double*, const int32_t*, size_t, double) noexcept nogil
        void (*add_cuts)(int32_t*, size_t, const Cut*, int) noexcept nogil

    double weighted_squares(const int64_t* pieces)
    const Kernels* portable_kernels()
    const Kernels* avx2_kernels()
    const Kernels* avx512_kernels()
    const Kernels* neon_kernels()


cdef extern from "random.h" nogil:
    ctypedef uint64_t Stream
    const uint64_t STREAM_STEP
    void prepare_ziggurat()
    uint64_t random_bits(Stream*)
    double random_uniform(Stream*)
    int random_below(Stream*, int count)
    double random_normal(Stream*)
    bint log_is_below(double x, double limit)
    double random_gamma(Stream*, double shape)


# Adds integers in place over the ranks that divide one forest's rows; team.pyx makes them.
cdef struct Adder:
    void (*add)(Adder* adder, int64_t* sums, int count) noexcept nogil
    void* owner


cdef inline void* address(array):
    return <void*><size_t>array.ctypes.data
