/* The number type's limits, and short vector operations.
 *
 * A Pack is four numbers where the compiler has vector types and the processor has registers for
 * them, and one number elsewhere. Arrays that are read as packs are padded to a multiple of four. */

#if defined(__GNUC__) && !defined(__OPTIMIZE_SIZE__) && !defined(POLYOCP_SCALAR) \
    && (defined(__SSE2__) || defined(__aarch64__))
#define LANES 4
typedef real Pack __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real)), may_alias));
#define INLINE static inline __attribute__((always_inline, unused))
#define SUM_LANES(pack) (((pack)[0] + (pack)[2]) + ((pack)[1] + (pack)[3]))
#define FIRST_LANE(pack) ((pack)[0])
#define SPLAT(value) ((Pack){(value), (value), (value), (value)})
#else
#define LANES 1
typedef real Pack;
#if defined(__GNUC__)
#define INLINE static inline __attribute__((unused))
#else
#define INLINE static inline
#endif
#define SUM_LANES(pack) (pack)
#define FIRST_LANE(pack) (pack)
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
#define FINEST REAL(1e-6) /* the smallest deviation to aim at, relative to the bound */
#define OUT_OF_REACH REAL(1e3) /* see proves_infeasible */
#else
#define SQRT sqrt
#define ABS fabs
#define NEGLIGIBLE 1e-120
#define OVERFLOWING 1e100
#define DEFAULT_TOLERANCE 1e-8
#define STIFFEST 1e10
#define FINEST 1e-13
#define OUT_OF_REACH 1e8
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

/* to += scale from, on padded arrays. */
INLINE void add_scaled(real *to, real scale, const real *from, int count)
{
    for (int i = 0; i < count; i += LANES) PACK(to, i) += scale * CONST_PACK(from, i);
}

/* to = from, on padded arrays. */
INLINE void copy_packs(real *to, const real *from, int count)
{
    for (int i = 0; i < count; i += LANES) PACK(to, i) = CONST_PACK(from, i);
}
