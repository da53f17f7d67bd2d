/* The number type's limits, and packs of numbers.
 *
 * A Pack is four numbers where the compiler has vector types and the processor has registers for
 * them, and one number elsewhere. Arrays read as packs are padded to a multiple of that.
 *
 * Offers: larger, smaller, larger_lanes, smaller_lanes, lanes_below, read_some, largest_lane,
 * transpose, align
 */
#ifndef RICCATI_ALGEBRA_ARITHMETIC_H
#define RICCATI_ALGEBRA_ARITHMETIC_H

#include <stdint.h>

#include "engine.h"

#if defined(__GNUC__)
#define UNUSED __attribute__((unused))
#define OUT_OF_LINE static __attribute__((noinline)) UNUSED
#else
#define UNUSED
#define OUT_OF_LINE static
#endif

/* A copy of it for each set of arguments would take longer to compile, and gain nothing. */
#if defined(__GNUC__) && !defined(__clang__)
#define SHARED_KERNEL OUT_OF_LINE __attribute__((noclone))
#else
#define SHARED_KERNEL OUT_OF_LINE
#endif

#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__) && !defined(POLYOCP_SCALAR) \
    && (defined(__SSE2__) || defined(__aarch64__))
#define LANES 4
typedef real Pack __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real))));
typedef __typeof__((Pack){0} < (Pack){0}) Mask;
#define INLINE static inline __attribute__((always_inline)) UNUSED
#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#else
#define PICK(a, b, i) ((i) < 4 ? (a)[(i) % 4] : (b)[(i) % 4])
#define SHUFFLE(a, b, i, j, k, l) \
    ((Pack){PICK(a, b, i), PICK(a, b, j), PICK(a, b, k), PICK(a, b, l)})
#endif
#define ALIGNED __attribute__((aligned(sizeof(Pack))))
#define LANE(pack, lane) (pack)[lane]
#define SUM_LANES(pack) (((pack)[0] + (pack)[2]) + ((pack)[1] + (pack)[3]))
#define SPLAT(value) ((Pack){(value), (value), (value), (value)})
#define LANE_NUMBERS ((Pack){0, 1, 2, 3})
#define CHOOSE(mask, a, b) ((Pack)(((Mask)(a) & (mask)) | ((Mask)(b) & ~(mask))))
#define EACH_LANE _Pragma("GCC unroll 4")
/* No pack crosses a call, as all that takes one is inlined. */
#pragma GCC diagnostic ignored "-Wpsabi"
#else
#define LANES 1
typedef real Pack;
typedef int Mask;
#define INLINE static inline UNUSED
#define ALIGNED
#define LANE(pack, lane) (pack)
#define SUM_LANES(pack) (pack)
#define SPLAT(value) ((real)(value))
#define LANE_NUMBERS ((real)0)
#define CHOOSE(mask, a, b) ((mask) ? (a) : (b))
#define EACH_LANE
#endif

/* A small plant's loops are written out, so that it stays in registers. A large one's matrices are
 * taken in tiles, and its rows by their nonzeros. */
#define LARGE (NZ > 8)
#define NARROW (NZ < LANES)
#if LANES > 1 && !LARGE
#define UNROLL _Pragma("GCC unroll 16")
#define KERNEL INLINE
#ifdef __clang__ /* It is a hint, which clang cannot always take at -Og. */
#pragma clang diagnostic ignored "-Wpass-failed"
#endif
#else
#define UNROLL
#define KERNEL OUT_OF_LINE
#endif

#define PACK(array, i) (*(Pack *)((array) + (i)))
#define CONST_PACK(array, i) (*(const Pack *)((array) + (i)))
#define PADDED(count) (((count) + LANES - 1) / LANES * LANES)
#define PACK_START(index) ((index) / LANES * LANES)
#define NX_PADDED PADDED(NX)
#define NZ_PADDED PADDED(NZ)
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
#define REAL(literal) ((real)(literal))
#define ZEROS SPLAT(0)

#if SINGLE_PRECISION
#define SQRT sqrtf
#define ABS fabsf
#define NEGLIGIBLE REAL(1e-24) /* a squared length that counts as zero */
#define OVERFLOWING REAL(1e15) /* a length whose square is no longer safe */
#define DEFAULT_TOLERANCE REAL(1e-4)
#define STIFFEST REAL(1e4) /* the largest weight on a row, times its reach squared */
#define FINEST REAL(1e-6) /* the least deviation to aim at, relative to the bound */
#define OUT_OF_REACH REAL(1e3) /* a multiple of the root cost that counts as infinite */
#define LAST_RESORT REAL(1e3) /* the same, once no optimum can be found */
#else
#define SQRT sqrt
#define ABS fabs
#define NEGLIGIBLE 1e-120
#define OVERFLOWING 1e100
#define DEFAULT_TOLERANCE 1e-8
#define STIFFEST 1e10
#define FINEST 1e-13
#define OUT_OF_REACH 1e8
#define LAST_RESORT 1e6
#endif

/* These give b where a is NaN. */
INLINE real larger(real a, real b) { return a > b ? a : b; }

INLINE real smaller(real a, real b) { return a < b ? a : b; }

INLINE Pack larger_lanes(Pack a, Pack b) { return CHOOSE(a > b, a, b); }

INLINE Pack smaller_lanes(Pack a, Pack b) { return CHOOSE(a < b, a, b); }

/* The pack with zeros from lane `end` on. */
INLINE Pack lanes_below(Pack pack, int end)
{
    return CHOOSE(LANE_NUMBERS < SPLAT((real)end), pack, ZEROS);
}

/* A pack of the first `count` values, with zeros where these run out. */
INLINE Pack read_some(const real *values, int count)
{
    Pack pack = ZEROS;
    if (count >= LANES) return CONST_PACK(values, 0);
    EACH_LANE for (int lane = 0; lane < count; lane++) LANE(pack, lane) = values[lane];
    return pack;
}

INLINE real largest_lane(Pack pack)
{
    real largest = LANE(pack, 0);
    for (int lane = 1; lane < LANES; lane++) largest = larger(LANE(pack, lane), largest);
    return largest;
}

INLINE void transpose(Pack p[LANES])
{
#if LANES > 1
    const Pack a = SHUFFLE(p[0], p[1], 0, 4, 2, 6), b = SHUFFLE(p[0], p[1], 1, 5, 3, 7);
    const Pack c = SHUFFLE(p[2], p[3], 0, 4, 2, 6), d = SHUFFLE(p[2], p[3], 1, 5, 3, 7);
    p[0] = SHUFFLE(a, c, 0, 1, 4, 5);
    p[1] = SHUFFLE(b, d, 0, 1, 4, 5);
    p[2] = SHUFFLE(a, c, 2, 3, 6, 7);
    p[3] = SHUFFLE(b, d, 2, 3, 6, 7);
#else
    (void)p;
#endif
}

/* The first address from `values` on where a pack does not straddle two cache lines. */
INLINE real *align(real *values)
{
    return values + (0 - (uintptr_t)values) / sizeof(real) % LANES;
}

#endif
