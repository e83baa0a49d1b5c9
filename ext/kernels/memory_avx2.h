/* Loads and stores for AVX2, at any alignment. */

#define LOAD_HALF(address) _mm_loadu_si128((const __m128i *)(address))
#define LOAD_TWICE(address) _mm256_broadcastsi128_si256(LOAD_HALF(address))

#if defined(__clang__) || __GNUC__ >= 11
#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))
#define STORE(address, value) _mm256_storeu_si256((__m256i *)(address), value)
#define WIDEN(address) _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(address)))
#define WIDEN_SIGNED(address) _mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)(address)))

#else /* Older GCC makes two instructions of each, which halves the speed of the pass. */
#define FROM_MEMORY(instruction, address, size) \
    ({ \
        __m256i loaded; \
        __asm__(instruction " %1, %0" : "=x"(loaded) : "m"(*(const char(*)[size])(address))); \
        loaded; \
    })
#define LOAD(address) FROM_MEMORY("vmovdqu", address, 32)
#define STORE(address, value) __asm__("vmovdqu %1, %0" : "=m"(*(char(*)[32])(address)) : "x"(value))
#define WIDEN(address) FROM_MEMORY("vpmovzxbd", address, 8)
#define WIDEN_SIGNED(address) FROM_MEMORY("vpmovsxbd", address, 8)
#endif
