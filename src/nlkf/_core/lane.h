/* A `lane` holds one number for each of LANES tracks, and a `mask` one truth value for each.
   Shared by the core and by generated models; it includes nothing, so that models compile quickly. */
#ifndef NLKF_LANE_H
#define NLKF_LANE_H

#define LANE_INLINE static inline __attribute__((always_inline, unused))
#define EACH_LANE for (int l = 0; l < LANES; l++)

#if LANES == 1
typedef double lane;
typedef long long mask;
#define LANE_AT(v, l) (v)
#define LANE_TEST(comparison) (-(mask)(comparison))
LANE_INLINE lane choose(mask m, lane a, lane b) { return m ? a : b; }
LANE_INLINE lane magnitude(lane a) { return __builtin_fabs(a); }
#else
typedef double lane __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define LANE_AT(v, l) ((v)[l])
#define LANE_TEST(comparison) ((mask)(comparison))
LANE_INLINE lane choose(mask m, lane a, lane b) { return (lane)((m & (mask)a) | (~m & (mask)b)); }
LANE_INLINE lane magnitude(lane a) { return (lane)((mask)a & 0x7fffffffffffffffLL); }
#endif

LANE_INLINE lane splat(double a) { return a - (lane){0}; }
LANE_INLINE mask less(lane a, lane b) { return LANE_TEST(a < b); }
LANE_INLINE mask at_most(lane a, lane b) { return LANE_TEST(a <= b); }
LANE_INLINE mask equal(lane a, lane b) { return LANE_TEST(a == b); }
LANE_INLINE mask is_number(lane a) { return LANE_TEST(a == a); }
LANE_INLINE mask is_finite(lane a) { return less(magnitude(a), splat(__builtin_inf())); }
LANE_INLINE mask nonzero(lane a) { return ~equal(a, splat(0)); }
LANE_INLINE mask no_lanes(void) { return (mask){0}; }
LANE_INLINE lane where(mask m, lane a) { return choose(m, a, splat(0)); }
LANE_INLINE lane flag(mask m) { return where(m, splat(1)); }
/* Both keep a NaN in `a`. */
LANE_INLINE lane larger(lane a, lane b) { return choose(less(a, b), b, a); }
LANE_INLINE lane smaller(lane a, lane b) { return choose(less(b, a), b, a); }

LANE_INLINE double get(lane a, int l) { (void)l; return LANE_AT(a, l); }
LANE_INLINE int has(mask m, int l) { (void)l; return LANE_AT(m, l) != 0; }
LANE_INLINE void put(lane *a, int l, double value) { (void)l; LANE_AT(*a, l) = value; }

/* One number from each of LANES addresses, all `offset` bytes on. */
LANE_INLINE lane gathered(char *const *at, long offset) {
  lane a = {0};
  _Pragma("GCC unroll 8") EACH_LANE LANE_AT(a, l) = *(const double *)(at[l] + offset);
  return a;
}

LANE_INLINE int some(mask m) {
#if LANES == 4 && defined(__AVX__)
  return __builtin_ia32_movmskpd256((lane)m);
#elif LANES == 2 && defined(__SSE2__)
  return __builtin_ia32_movmskpd((lane)m);
#else
  long long found = 0;
  EACH_LANE found |= LANE_AT(m, l);
  return found != 0;
#endif
}

LANE_INLINE lane root(lane a) {
#if LANES == 4 && defined(__AVX__)
  return __builtin_ia32_sqrtpd256(a);
#elif LANES == 2 && defined(__SSE2__)
  return __builtin_ia32_sqrtpd(a);
#else
  EACH_LANE LANE_AT(a, l) = __builtin_sqrt(LANE_AT(a, l));
  return a;
#endif
}

/* The nearest integer, for |a| < 2^51: adding 1.5 * 2^52 rounds the fraction away. */
LANE_INLINE lane nearest(lane a) { return (a + 6755399441055744.0) - 6755399441055744.0; }

#endif
