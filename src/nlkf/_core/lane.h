/* A `lane` holds one number for each of LANES tracks, and a `mask` one truth value for each.
   Shared by the core and by generated models; it includes nothing, so that models compile quickly. */
#ifndef NLKF_LANE_H
#define NLKF_LANE_H

#define LANE_INLINE static inline __attribute__((always_inline, unused))
#define LANE_CALLED static __attribute__((noinline, unused))
#define EACH_LANE _Pragma("GCC unroll 8") for (int l = 0; l < LANES; l++)
#define CURRENT_ROUNDING 4
#if defined(__FMA__) || defined(__aarch64__)
#define FUSES 1
#else
#define FUSES 0
#endif
#ifndef __has_builtin
#define __has_builtin(name) 0
#endif

#if LANES == 1
typedef double lane;
typedef long long mask;
typedef unsigned long long unsigned_mask;
#define LANE_AT(v, l) (v)
#define LANE_TEST(comparison) (-(mask)(comparison))
LANE_INLINE mask bits_of(lane a) { return (union { lane a; mask m; }){.a = a}.m; }
LANE_INLINE lane from_bits(mask m) { return (union { lane a; mask m; }){.m = m}.a; }
LANE_INLINE lane choose(mask m, lane a, lane b) { return m ? a : b; }
LANE_INLINE lane magnitude(lane a) { return __builtin_fabs(a); }
#else
typedef double lane __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
typedef unsigned long long unsigned_mask __attribute__((vector_size(8 * LANES)));
#define LANE_AT(v, l) ((v)[l])
#define LANE_TEST(comparison) ((mask)(comparison))
LANE_INLINE mask bits_of(lane a) { return (mask)a; }
LANE_INLINE lane from_bits(mask m) { return (lane)m; }
LANE_INLINE lane choose(mask m, lane a, lane b) { return (lane)((m & (mask)a) | (~m & (mask)b)); }
LANE_INLINE lane magnitude(lane a) { return (lane)((mask)a & 0x7fffffffffffffffLL); }
#endif

#define splat(a) ((double)(a) - (lane){0})
LANE_INLINE mask less(lane a, lane b) { return LANE_TEST(a < b); }
LANE_INLINE mask at_most(lane a, lane b) { return LANE_TEST(a <= b); }
LANE_INLINE mask equal(lane a, lane b) { return LANE_TEST(a == b); }
LANE_INLINE mask is_finite(lane a) { return less(magnitude(a), splat(__builtin_inf())); }
LANE_INLINE mask no_lanes(void) { return (mask){0}; }
/* Both keep a NaN in `a`. */
LANE_INLINE lane larger(lane a, lane b) { return choose(less(a, b), b, a); }
LANE_INLINE lane smaller(lane a, lane b) { return choose(less(b, a), b, a); }
/* A recording drops sums with zero, and so the sign of a zero. This drops it wherever it could be seen. */
LANE_INLINE lane unsigned_zero(lane a) { return a + 0.0; }
LANE_INLINE lane with_sign(lane a, lane b) {
  return from_bits(bits_of(magnitude(a)) | (bits_of(b) & ~0x7fffffffffffffffLL));
}
/* A positive, normal a is mantissa(a) 2^exponent(a), with the mantissa in [1, 2). */
LANE_INLINE lane mantissa(lane a) { return from_bits((bits_of(a) & 0x000fffffffffffffLL) | 0x3ff0000000000000LL); }
LANE_INLINE lane exponent(lane a) {
  return from_bits((mask)((unsigned_mask)bits_of(a) >> 52) | 0x4330000000000000LL) - (0x1p52 + 1023);
}

/* For whole k from -1022 to 1023. */
LANE_INLINE lane power_of_two(lane k) { return from_bits((mask)((unsigned_mask)bits_of(k + (0x1p52 + 1023)) << 52)); }

LANE_INLINE double get(lane a, int l) { (void)l; return LANE_AT(a, l); }
LANE_INLINE int has(mask m, int l) { (void)l; return LANE_AT(m, l) != 0; }
LANE_INLINE void put(lane *a, int l, double value) { (void)l; LANE_AT(*a, l) = value; }

LANE_INLINE int some(mask m) {
#if LANES == 1
  return m != 0;
#elif LANES == 8 && defined(__AVX512DQ__)
  return __builtin_ia32_cvtq2mask512(m);
#elif LANES == 4 && defined(__AVX__)
  return __builtin_ia32_movmskpd256((lane)m);
#elif LANES == 2 && defined(__SSE2__)
  return __builtin_ia32_movmskpd((lane)m);
#else
  long long found = 0;
  EACH_LANE found |= LANE_AT(m, l);
  return found != 0;
#endif
}

/* The other questions that a kernel may branch on. They differ only to a recording: see recording_flow.h. */
LANE_INLINE int rarely(mask m) { return __builtin_expect(some(m) != 0, 0); }
LANE_INLINE int repeats(mask m, int rounds_made) { (void)rounds_made; return some(m); }
LANE_INLINE int goes_round(mask *going, int rounds_made, int most) { return rounds_made < most && some(*going); }
#define RECORDING 0
#define EXPORTING 0
#define return_if(m, status)

LANE_INLINE lane root(lane a) {
#if LANES == 1
  return __builtin_sqrt(a);
#elif __has_builtin(__builtin_elementwise_sqrt)
  return __builtin_elementwise_sqrt(a);
#elif LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_sqrtpd512_mask(a, a, -1, CURRENT_ROUNDING);
#elif LANES == 4 && defined(__AVX__)
  return __builtin_ia32_sqrtpd256(a);
#elif LANES == 2 && defined(__SSE2__)
  return __builtin_ia32_sqrtpd(a);
#elif LANES == 2 && __has_builtin(__builtin_aarch64_sqrtv2df)
  return (lane)__builtin_aarch64_sqrtv2df(a);
#else
  EACH_LANE LANE_AT(a, l) = __builtin_sqrt(LANE_AT(a, l));
  return a;
#endif
}

/* a b + c, rounded once where the hardware can. Compilers are not left to fuse as they see fit,
   so that one lane and many round alike. It is a macro as a recording holds thousands, which take long to inline. */
#if !FUSES
#define fused(a, b, c) ((a) * (b) + (c))
#elif LANES == 1
#define fused(a, b, c) __builtin_fma(a, b, c)
#elif __has_builtin(__builtin_elementwise_fma)
#define fused(a, b, c) __builtin_elementwise_fma(a, b, c)
#elif LANES == 8 && defined(__AVX512F__)
#define fused(a, b, c) __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, CURRENT_ROUNDING)
#elif LANES == 4
#define fused(a, b, c) __builtin_ia32_vfmaddpd256(a, b, c)
#elif LANES == 2 && __has_builtin(__builtin_aarch64_fmav2df)
#define fused(a, b, c) ((lane)__builtin_aarch64_fmav2df(a, b, c))
#else
LANE_INLINE lane fused(lane a, lane b, lane c) {
  EACH_LANE LANE_AT(c, l) = __builtin_fma(LANE_AT(a, l), LANE_AT(b, l), LANE_AT(c, l));
  return c;
}
#endif

/* With one lane, the vector unit is free for neighbouring entries of a row: a `pack` of PACK. */
#if LANES > 1
#define PACK 1
typedef lane pack;
#elif defined(__AVX__)
#define PACK 4
#else
#define PACK 2
#endif
#if PACK > 1
typedef double pack __attribute__((vector_size(8 * PACK), aligned(8), may_alias));
#endif

LANE_INLINE pack fused_pack(lane a, pack b, pack c) {
#if PACK == 1
  return fused(a, b, c);
#elif !FUSES
  return a * b + c;
#elif __has_builtin(__builtin_elementwise_fma)
  return __builtin_elementwise_fma(a - (pack){0}, b, c);
#elif PACK == 4
  return __builtin_ia32_vfmaddpd256(a - (pack){0}, b, c);
#elif __has_builtin(__builtin_aarch64_fmav2df)
  return (pack)__builtin_aarch64_fmav2df(a - (pack){0}, b, c);
#else
  return (pack){fused(a, b[0], c[0]), fused(a, b[1], c[1])};
#endif
}
LANE_INLINE pack zero_pack(void) { return (pack){0}; }

#endif
