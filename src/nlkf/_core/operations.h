/* Every operation that a traced model can hold, written once for generated C and for the tape. */
#ifndef NLKF_OPERATIONS_H
#define NLKF_OPERATIONS_H
#include "lane.h"

#define LIBM(call) ({ lane r = a; EACH_LANE { \
  double x = LANE_AT(a, l), y = LANE_AT(b, l); (void)y; LANE_AT(r, l) = __builtin_##call; } r; })

#if defined(__FMA__) || defined(__aarch64__)
/* exp is in most physical models, and libmvec's looks up a table, which is slow on AMD processors.
   exp(a) = 2^k exp(r) with |r| <= log(2)/2, and exp(r) = 1 + r + r^2 p(r) to within 1 ulp, where p is
   the Chebyshev fit of degree 9. The C library takes over where 2^k would not be a normal number. */
static __attribute__((noinline, cold, unused)) lane extreme_exp(lane a, lane usual) {
  lane b = a;
  return choose(less(splat(708), magnitude(a)), LIBM(exp(x)), usual);
}

LANE_INLINE lane exponential(lane a) {
  const lane shift = splat(0x1.8p52 + 1023); /* rounds to an integer, left in the low bits as an exponent */
  union { lane number; mask bits; } k = {fused(a, splat(0x1.71547652b82fep+0), shift)};
  lane whole = k.number - shift;
  lane r = fused(whole, splat(-0x1.abc9e3b39803fp-56), fused(whole, splat(-0x1.62e42fefa39efp-1), a));
  lane r2 = r * r, r4 = r2 * r2;
  lane p01 = fused(r, splat(0x1.5555555555556p-3), splat(0x1.0000000000001p-1));
  lane p23 = fused(r, splat(0x1.11111111109b3p-7), splat(0x1.5555555553d63p-5));
  lane p45 = fused(r, splat(0x1.a01a01a7c41d5p-13), splat(0x1.6c16c1788bd90p-10));
  lane p67 = fused(r, splat(0x1.71de0dae63bb3p-19), splat(0x1.a019b90d2ae7ap-16));
  lane p89 = fused(r, splat(0x1.af38a9b0ec855p-26), splat(0x1.289185613a3d6p-22));
  lane p = fused(r4, fused(r4, p89, fused(r2, p67, p45)), fused(r2, p23, p01));
  k.bits = (k.bits & 0x7ff) << 52;
  lane result = (fused(r2, p, r) + 1.0) * k.number;
  return __builtin_expect(some(less(splat(708), magnitude(a))), 0) ? extreme_exp(a, result) : result;
}
#else
LANE_INLINE lane exponential(lane a) { lane b = a; return LIBM(exp(x)); }
#endif

#define OPERATIONS(X) \
  X(assign, a) X(add, a + b) X(sub, a - b) X(mul, a * b) X(div, a / b) X(neg, -a) \
  X(sq, a * a) X(twice, a + a) X(inv, 1.0 / a) X(sqrt, root(a)) X(fabs, magnitude(a)) \
  X(lt, flag(less(a, b))) X(le, flag(at_most(a, b))) X(eq, flag(equal(a, b))) X(ne, flag(~equal(a, b))) \
  X(not, flag(~nonzero(a))) X(and, flag(nonzero(a) & nonzero(b))) X(or, flag(nonzero(a) | nonzero(b))) \
  X(if_else_zero, where(nonzero(a), b)) \
  X(sign, choose(is_number(a), flag(less(splat(0), a)) - flag(less(a, splat(0))), a)) \
  X(floor, LIBM(floor(x))) X(ceil, LIBM(ceil(x))) X(fmod, LIBM(fmod(x, y))) \
  X(remainder, LIBM(remainder(x, y))) X(copysign, LIBM(copysign(x, y))) \
  X(exp, exponential(a)) X(expm1, LIBM(expm1(x))) X(log, LIBM(log(x))) X(log1p, LIBM(log1p(x))) \
  X(pow, LIBM(pow(x, y))) X(erf, LIBM(erf(x))) \
  X(sin, LIBM(sin(x))) X(cos, LIBM(cos(x))) X(tan, LIBM(tan(x))) \
  X(asin, LIBM(asin(x))) X(acos, LIBM(acos(x))) X(atan, LIBM(atan(x))) X(atan2, LIBM(atan2(x, y))) \
  X(sinh, LIBM(sinh(x))) X(cosh, LIBM(cosh(x))) X(tanh, LIBM(tanh(x))) \
  X(asinh, LIBM(asinh(x))) X(acosh, LIBM(acosh(x))) X(atanh, LIBM(atanh(x)))

#define AS_FUNCTION(name, body) LANE_INLINE lane op_##name(lane a, lane b) { (void)b; return body; }
OPERATIONS(AS_FUNCTION)

#define AS_CODE(name, body) CODE_##name,
enum { OPERATIONS(AS_CODE) };

#define AS_NAME(name, body) #name " "
#define OPERATION_NAMES OPERATIONS(AS_NAME)

#define AS_CASE(name, body) case CODE_##name: return op_##name(a, b);
LANE_INLINE lane operate(int code, lane a, lane b) {
  switch (code) { OPERATIONS(AS_CASE) }
  return a;
}

#endif
