/* Every operation that a traced model can hold, written once for generated C and for the tape. */
#ifndef NLKF_OPERATIONS_H
#define NLKF_OPERATIONS_H
#include "lane.h"

#define LIBM(call) ({ lane r = a; EACH_LANE { \
  double x = LANE_AT(a, l), y = LANE_AT(b, l); (void)y; LANE_AT(r, l) = __builtin_##call; } r; })

#define OPERATIONS(X) \
  X(assign, a) X(add, a + b) X(sub, a - b) X(mul, a * b) X(div, a / b) X(neg, -a) \
  X(sq, a * a) X(twice, a + a) X(inv, 1.0 / a) X(sqrt, root(a)) X(fabs, magnitude(a)) \
  X(lt, flag(less(a, b))) X(le, flag(at_most(a, b))) X(eq, flag(equal(a, b))) X(ne, flag(~equal(a, b))) \
  X(not, flag(~nonzero(a))) X(and, flag(nonzero(a) & nonzero(b))) X(or, flag(nonzero(a) | nonzero(b))) \
  X(if_else_zero, where(nonzero(a), b)) \
  X(sign, choose(is_number(a), flag(less(splat(0), a)) - flag(less(a, splat(0))), a)) \
  X(floor, LIBM(floor(x))) X(ceil, LIBM(ceil(x))) X(fmod, LIBM(fmod(x, y))) \
  X(remainder, LIBM(remainder(x, y))) X(copysign, LIBM(copysign(x, y))) \
  X(exp, LIBM(exp(x))) X(expm1, LIBM(expm1(x))) X(log, LIBM(log(x))) X(log1p, LIBM(log1p(x))) \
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
