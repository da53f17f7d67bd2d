/* The number type's limits, and short vector operations.
 *
 * A Pack is four numbers where the compiler has vector types and the processor has registers for
 * them, and one number elsewhere. Arrays read as packs are padded to a multiple of four. */

#include <stdint.h>

#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__) && !defined(POLYOCP_SCALAR) \
    && (defined(__SSE2__) || defined(__aarch64__))
#define LANES 4
typedef real Pack __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real)), may_alias));
#define INLINE static inline __attribute__((always_inline, unused))
#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#else
#define PICK(a, b, i) ((i) < 4 ? (a)[(i) % 4] : (b)[(i) % 4])
#define SHUFFLE(a, b, i, j, k, l) \
    ((Pack){PICK(a, b, i), PICK(a, b, j), PICK(a, b, k), PICK(a, b, l)})
#endif
#define ALIGNED __attribute__((aligned(sizeof(Pack))))
#define SUM_LANES(pack) (((pack)[0] + (pack)[2]) + ((pack)[1] + (pack)[3]))
#define SPLAT(value) ((Pack){(value), (value), (value), (value)})
#else
#define LANES 1
typedef real Pack;
#if defined(__GNUC__)
#define INLINE static inline __attribute__((unused))
#else
#define INLINE static inline
#endif
#define ALIGNED
#define SUM_LANES(pack) (pack)
#define SPLAT(value) ((real)(value))
#endif

/* Marks a loop whose count is a size of the plant. Small plants then stay in registers. */
#if LANES > 1 && NZ <= 8
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

#define PACK(array, i) (*(Pack *)((array) + (i)))
#define CONST_PACK(array, i) (*(const Pack *)((array) + (i)))
#define PADDED(count) (((count) + 3) / 4 * 4)
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define REAL(literal) ((real)(literal))

#if SINGLE_PRECISION
#define SQRT sqrtf
#define ABS fabsf
#define NEGLIGIBLE REAL(1e-24) /* a squared length that counts as zero */
#define OVERFLOWING REAL(1e15) /* a length whose square is no longer safe */
#define DEFAULT_TOLERANCE REAL(1e-4)
#define STIFFEST REAL(1e4) /* the most that a bound may be stiffer than the plant */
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

INLINE real larger(real a, real b) { return a > b ? a : b; }

INLINE real smaller(real a, real b) { return a < b ? a : b; }

INLINE real dot(const real *a, const real *b, int count)
{
    real sum = a[0] * b[0];
    UNROLL for (int i = 1; i < count; i++) sum += a[i] * b[i];
    return sum;
}

INLINE void copy(real *restrict to, const real *restrict from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

INLINE void clear(real *values, int count)
{
    for (int i = 0; i < count; i++) values[i] = 0;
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

/* to += scale from, on padded arrays. */
INLINE void add_scaled(real *to, real scale, const real *from, int count)
{
    for (int i = 0; i < count; i += LANES) PACK(to, i) += scale * CONST_PACK(from, i);
}

/* The first address from `values` on where a pack does not straddle two cache lines. */
INLINE real *align(real *values)
{
    return values + (0 - (uintptr_t)values) / sizeof(real) % LANES;
}

/* Transposes a square of packs that lie `stride` apart. The squares may be the same. */
INLINE void swap_transposed(real *first, real *second, int stride)
{
    Pack a[LANES], b[LANES];
    UNROLL for (int r = 0; r < LANES; r++) a[r] = PACK(first, r * stride);
    UNROLL for (int r = 0; r < LANES; r++) b[r] = PACK(second, r * stride);
    transpose(a);
    transpose(b);
    UNROLL for (int r = 0; r < LANES; r++) PACK(first, r * stride) = b[r];
    UNROLL for (int r = 0; r < LANES; r++) PACK(second, r * stride) = a[r];
}

/* to = from, on padded arrays. */
INLINE void copy_packs(real *to, const real *from, int count)
{
    for (int i = 0; i < count; i += LANES) PACK(to, i) = CONST_PACK(from, i);
}
