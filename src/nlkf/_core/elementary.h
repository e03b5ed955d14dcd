/* exp, sin and cos from lane arithmetic, good to 1.5 units in the last place.

   glibc's vector versions are made for throughput. A filter is one long chain, which waits for each call
   and spills its registers round it; for one track they take twice as long as the scalar functions, which
   could not give a track the bits that it has in a batch. These inline, and round alike at every width.
   They need a fused multiply-add. The polynomials are Chebyshev fits, made with mpmath.chebyfit. */
#ifndef NLKF_ELEMENTARY_H
#define NLKF_ELEMENTARY_H

#define ROUNDER 0x1.8p52      /* adding it rounds a fraction away */
#define LARGEST_ANGLE 0x1p46  /* beyond which the reduction below loses digits */

LANE_INLINE lane nearest_to_product(lane a, double b) { return fused(a, splat(b), splat(ROUNDER)) - ROUNDER; }
LANE_INLINE lane line(lane x, double c0, double c1) { return fused(x, splat(c1), splat(c0)); }

/* x = k log 2 + r, and exp(x) = 2^k (1 + r + r^2 p(r)). 2^k comes in two halves, so that it can underflow. */
LANE_INLINE lane own_exp(lane x) {
  lane k = nearest_to_product(x, 0x1.71547652b82fep+0), half = nearest_to_product(k, 0.5);
  lane r = fused(k, splat(-0x1.abc9e3b39803fp-56), fused(k, splat(-0x1.62e42fefa39efp-1), x));
  lane r2 = r * r, r4 = r2 * r2;
  lane low = fused(r2, line(r, 0x1.5555555553d64p-5, 0x1.11111111109b4p-7),
                   line(r, 0x1.0000000000001p-1, 0x1.5555555555556p-3));
  lane high = fused(r2, line(r, 0x1.a019b90eefe8ep-16, 0x1.71de0daf7a6ccp-19),
                    line(r, 0x1.6c16c1788b646p-10, 0x1.a01a01a7c3d59p-13));
  lane p = fused(r4, fused(r4, line(r, 0x1.2891834686c7ep-22, 0x1.af38a71a18cb9p-26), high), low);
  lane scale = power_of_two(half);
  lane value = fused(fused(r2, p, r), scale, scale) * power_of_two(k - half);
  return choose(at_most(magnitude(x), splat(746)), value, larger(x * __builtin_inf(), splat(0)));
}

/* x = k pi / 2 + r. The sine and cosine of r are turned through k quarter turns, and one of them is returned.
   All else is the same for both, and is shared. */
LANE_INLINE lane own_sine(lane x, int cosine) {
  lane k = nearest_to_product(x, 0x1.45f306dc9c883p-1);
  lane r = fused(k, splat(-0x1.1a62633145c07p-54), fused(k, splat(-0x1.921fb54442d18p+0), x));
  r = fused(k, splat(0x1.f1976b7ed8fbcp-110), r);
  lane r2 = r * r, r4 = r2 * r2;
  lane odd = fused(r4, fused(r4, line(r2, -0x1.ae5fb0a5df712p-26, 0x1.5deb31d167e93p-33),
                             line(r2, -0x1.a01a019e3e0afp-13, 0x1.71de373e0fee6p-19)),
                   line(r2, -0x1.5555555555554p-3, 0x1.1111111110a86p-7));
  lane even = fused(r4, fused(r4, line(r2, 0x1.1eeb3bafbb15dp-29, -0x1.905db35e3086ap-37),
                              line(r2, 0x1.a01a019f2bd7bp-16, -0x1.27e4f9eb9238ep-22)),
                    line(r2, 0x1.5555555555555p-5, -0x1.6c16c16c168d0p-10));
  lane s = fused(r * r2, odd, r), c = fused(r4, even, line(r2, 1, -0.5));
  lane quarters = fused(nearest_to_product(k, 0.25), splat(-4), k); /* from -2 to 2 */
  lane cos_k = 1.0 - magnitude(quarters), sin_k = fused(quarters, cos_k, quarters);
  return cosine ? fused(c, cos_k, -(s * sin_k)) : fused(s, cos_k, c * sin_k);
}

/* For a positive, normal x = 2^k m, with m within a factor sqrt(2) of 1: k log 2 + 2 atanh((m - 1) / (m + 1)). */
LANE_INLINE lane normal_log(lane x) {
  mask high = less(splat(1.4142135623730951), mantissa(x));
  lane m = mantissa(x) * choose(high, splat(0.5), splat(1)), s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
  lane low = fused(s4, line(s2, 2.0 / 5, 2.0 / 7), line(s2, 2, 2.0 / 3));
  lane high_terms = fused(s8, line(s2, 2.0 / 17, 2.0 / 19), fused(s4, line(s2, 2.0 / 13, 2.0 / 15), line(s2, 2.0 / 9, 2.0 / 11)));
  return fused(exponent(x) + flag(high), splat(0x1.62e42fefa39efp-1), s * fused(s8, high_terms, low));
}

/* For the kernels' own probabilities, where the library's would be called a lane at a time. Denormal numbers count as 0. */
LANE_INLINE lane own_log(lane x) {
  return choose(less(x, splat(0x1p-1022)), splat(-__builtin_inf()), choose(is_finite(x), normal_log(x), x));
}

#endif
