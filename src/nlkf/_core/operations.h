/* Every operation that a traced model can hold, written once for generated C, the tape and the recorder. */
#ifndef NLKF_OPERATIONS_H
#define NLKF_OPERATIONS_H

#define ARITHMETIC(X) \
  X(assign, a) X(add, a + b) X(sub, a - b) X(mul, a * b) X(div, a / b) X(neg, -a) \
  X(sq, a * a) X(twice, a + a) X(inv, 1.0 / a) X(sqrt, root(a)) X(fabs, magnitude(a)) \
  X(copysign, with_sign(a, b)) \
  X(lt, flag(less(a, b))) X(le, flag(at_most(a, b))) X(eq, flag(equal(a, b))) X(ne, flag(~equal(a, b))) \
  X(NOT, flag(~nonzero(a))) X(AND, flag(nonzero(a) & nonzero(b))) X(OR, flag(nonzero(a) | nonzero(b))) \
  X(if_else_zero, where(nonzero(a), b)) \
  X(sign, choose(is_number(a), flag(less(splat(0), a)) - flag(less(a, splat(0))), a))

/* The product of a and b, plus or minus c, and c minus that product. */
#define FUSED(X) X(fmadd, fused(a, b, c)) X(fmsub, fused(a, b, -c)) X(fnmadd, fused(-a, b, c))

#define LIBRARY(X) \
  X(floor, (x)) X(ceil, (x)) X(fmod, (x, y)) X(remainder, (x, y)) \
  X(expm1, (x)) X(log, (x)) X(log1p, (x)) X(pow, (x, y)) X(erf, (x)) \
  X(tan, (x)) X(asin, (x)) X(acos, (x)) X(atan, (x)) X(atan2, (x, y)) \
  X(sinh, (x)) X(cosh, (x)) X(tanh, (x)) X(asinh, (x)) X(acosh, (x)) X(atanh, (x))

/* These too are the library's where there is no fused multiply-add, and otherwise elementary.h's. */
#define ELEMENTARY(X) X(exp, (x)) X(sin, (x)) X(cos, (x))

#define OPERATIONS(X) ARITHMETIC(X) FUSED(X) LIBRARY(X) ELEMENTARY(X)

#define AS_CODE(name, body) CODE_##name,
enum { OPERATIONS(AS_CODE) };

#define AS_NAME(name, body) #name " "
#define OPERATION_NAMES OPERATIONS(AS_NAME)

#ifdef NLKF_RECORDING
#include "recording_lane.h"
#define CALL(name, arguments) return library_call(CODE_##name, a, b);
#else
#include "lane.h"
#include "tables.h"
#define RUNNING_A_MODEL
#define CALL(name, arguments) \
  EACH_LANE { double x = LANE_AT(a, l), y = LANE_AT(b, l); (void)y; LANE_AT(a, l) = __builtin_##name arguments; } \
  return a;
#endif

LANE_INLINE mask is_number(lane a) { return equal(a, a); }
LANE_INLINE mask nonzero(lane a) { return ~equal(a, splat(0)); }
LANE_INLINE lane where(mask m, lane a) { return choose(m, a, splat(0)); }
LANE_INLINE lane flag(mask m) { return where(m, splat(1)); }

#include "elementary.h"

/* The nearest integer, for |a| < 2^51. */
LANE_INLINE lane nearest(lane a) { return (a + ROUNDER) - ROUNDER; }

#define AS_FUNCTION(name, body) LANE_INLINE lane op_##name(lane a, lane b) { (void)b; return body; }
#define AS_FUSED(name, body) LANE_INLINE lane op_##name(lane a, lane b, lane c) { return body; }
#define AS_CALL(name, arguments) LANE_INLINE lane op_##name(lane a, lane b) { CALL(name, arguments) }
#define AS_FALLBACK(name, arguments) LANE_CALLED lane library_##name(lane a, lane b) { CALL(name, arguments) }
ARITHMETIC(AS_FUNCTION)
FUSED(AS_FUSED)
LIBRARY(AS_CALL)
ELEMENTARY(AS_FALLBACK)

LANE_CALLED lane op_exp(lane a, lane b) { return FUSES ? own_exp(a) : library_exp(a, b); }
#define AS_SINE(name, cosine) LANE_CALLED lane op_##name(lane a, lane b) { \
  if (!FUSES) return library_##name(a, b); \
  mask huge = less(splat(LARGEST_ANGLE), magnitude(a)) & is_finite(a); \
  return rarely(huge) ? choose(huge, library_##name(a, b), own_sine(a, cosine)) : own_sine(a, cosine); }
AS_SINE(sin, 0)
AS_SINE(cos, 1)

#define AS_CASE(name, body) case CODE_##name: return op_##name(a, b);
#define AS_FUSED_CASE(name, body) case CODE_##name: return op_##name(a, b, c);
LANE_INLINE lane operate(int code, lane a, lane b, lane c) {
  RUNNING_A_MODEL;
  switch (code) { ARITHMETIC(AS_CASE) FUSED(AS_FUSED_CASE) LIBRARY(AS_CASE) ELEMENTARY(AS_CASE) }
  return a;
}

#endif
