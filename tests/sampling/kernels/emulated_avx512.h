/* In place of immintrin.h: AVX-512 in plain C, from SIMDe, with what its version 0.7.2 lacks. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <math.h>
#include <simde/x86/avx512.h>
#include <string.h>

#define __mmask16 uint16_t
#define __mmask64 uint64_t
#define __builtin_cpu_supports(name) 1
#define __asm__(...) sum = _mm512_mask_add_epi32(sum, mask, sum, values) /* in `add_masked` */

/* A vector of `type`, whose lane i is `expression` of x, which is lane i of `given`. */
#define BY_LANE(Vector, type, given_type, given, expression) \
    ({ \
        const __typeof__(given) source = given; \
        given_type from[sizeof source / sizeof(given_type)]; \
        union { Vector vector; type lane[64 / sizeof(type)]; } to; \
        memcpy(from, &source, sizeof from); \
        for (size_t i = 0; i < 64 / sizeof(type); i++) { \
            const given_type x = from[i]; \
            to.lane[i] = expression; \
        } \
        to.vector; \
    })
#define EMULATE(name, Vector, type, Given, given_type, expression) \
    static Vector name(Given given) { return BY_LANE(Vector, type, given_type, given, expression); }

EMULATE(from_bytes, __m512i, int32_t, __m128i, uint8_t, x)
EMULATE(from_halves, __m512i, int32_t, __m256i, uint16_t, x)
EMULATE(to_floats, __m512, float, __m512i, int32_t, x)
EMULATE(from_floats, __m512i, int32_t, __m512, float, (int32_t)lrintf(x))

static __m512i shift_words(__m512i words, int count) {
    return BY_LANE(__m512i, int64_t, int64_t, words, x >> count);
}

static int64_t add_words(__m512i words) {
    int64_t word[8], sum = 0;
    memcpy(word, &words, sizeof word);
    for (int i = 0; i < 8; i++) sum += word[i];
    return sum;
}

#define _mm512_cvtepu8_epi32 from_bytes
#define _mm512_cvtepu16_epi32 from_halves
#define _mm512_cvtepi32_ps to_floats
#define _mm512_cvtps_epi32 from_floats
#define _mm512_srai_epi64 shift_words
#define _mm512_reduce_add_epi64 add_words
#define _mm512_cmplt_epu32_mask(a, b) \
    ((uint16_t)~simde_mm512_cmpeq_epi32_mask(simde_mm512_max_epu32(a, b), a))
#define _kor_mask64(a, b) ((a) | (b))
#define _mm_popcnt_u64 __builtin_popcountll
