/* The compiled kernels. They never communicate or allocate; calls.py lists their arguments.
 *
 * A vector is an array of rows, and a row holds one value for each of LANES loads. A row fills
 * SIMD registers, so each matrix entry is read once for the whole batch. lanes.h is compiled for
 * every precision and width, and its functions get names such as residual_f16 or residual_d1.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef int64_t count;
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

#ifdef __AVX512F__
#define REGISTER_BYTES 64
#elif defined __AVX2__
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif

/* A substitution spreads a point source into ever smaller numbers, and denormal ones are slow. */
#ifdef __SSE2__
#include <immintrin.h>
#define WITHOUT_DENORMALS(...) \
    do { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); __VA_ARGS__; _mm_setcsr(mode); } while (0)
#else
#define WITHOUT_DENORMALS(...) __VA_ARGS__
#endif

/* The widest registers of this processor that a build can use, in bits. */
int widest_registers(void) {
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 128;
    const int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
    return wide && __builtin_cpu_supports("avx512dq") ? 512 : 256;
#else
    return 128;
#endif
}

/* A stencil, as fem/stencil.py describes it. `lines` counts the neighbouring lines of nodes that
 * come before a node's own: 1 in 2D and 4 in 3D. Row i has SLOTS links to earlier rows, three for
 * each such line and then the one to row i - 1. */
#define GUARD 3
#define SLOTS (3 * lines + 1)
#define EARLIER(i, line) near[(count)(i) * 2 * lines + (line)]
#define LATER(i, line) near[(count)(i) * 2 * lines + lines + (line)]
/* Run some code with `lines` as a constant, so that the loops over a row's links unroll. */
#define BY_DIMENSION(...) \
    WITHOUT_DENORMALS(if (dim == 2) { const int lines = 1; __VA_ARGS__; } else { const int lines = 4; __VA_ARGS__; })

/* Dense blocks of columns, each on its own list of rows, as basis/blocks.py describes them. */
#define BLOCKS count blocks, const count *table, const int32_t *rows
#define FIRST_ROW(b) table[3 * (b)]
#define FIRST_COLUMN(b) table[3 * (b) + 1]
#define FIRST_VALUE(b) table[3 * (b) + 2]

#include "offline.h"
#include "sources.h"
#include "setup.h"

#define PASTE_(a, b, c) a##b##c
#define PASTE(a, b, c) PASTE_(a, b, c)
#define NAME(name) PASTE(name##_, LETTER, LANES)
#define EXACT(name) PASTE(name##_, d, LANES) /* its twin in double precision */

#define real double
#define REAL_BYTES 8
#define LETTER d
#include "widths.h"

#define real float
#define REAL_BYTES 4
#define LETTER f
#include "widths.h"
