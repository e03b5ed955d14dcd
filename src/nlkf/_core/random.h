/* Random numbers for particles, and systematic resampling.

   The generator is Threefry-2x64 with 20 rounds (Salmon, Moraes, Dror and Shaw, SC11), which is a function of a key and
   a counter. The key is the seed and the track; the counter is the event, and the draw and particle within it. So a
   particle's numbers depend on nothing else, and on no vector width. */
#ifndef NLKF_RANDOM_H
#define NLKF_RANDOM_H
#include "operations.h"

#define SPAN 8 /* the widest vector */

typedef struct {
  unsigned long long seed, track, event, draw;
} Stream;

#define ROUND(bits) a += b, b = ((b << bits) | (b >> (64 - bits))) ^ a;
#define INJECT(k) a += key[(k) % 3], b += key[((k) + 1) % 3] + (k);
#define EARLY_ROUNDS ROUND(16) ROUND(42) ROUND(12) ROUND(31)
#define LATE_ROUNDS ROUND(16) ROUND(32) ROUND(24) ROUND(21)

/* For the counters (event, first), (event, first + 1) and so on. */
LANE_INLINE void threefry(const Stream *stream, unsigned long long first, unsigned_mask *out) {
  const unsigned long long key[3] = {stream->seed, stream->track, 0x1BD11BDAA9FC1A22ULL ^ stream->seed ^ stream->track};
  unsigned_mask a = (unsigned_mask){0} + stream->event, b = {0};
  EACH_LANE LANE_AT(b, l) = l;
  b += first;
  INJECT(0) EARLY_ROUNDS INJECT(1) LATE_ROUNDS INJECT(2) EARLY_ROUNDS INJECT(3) LATE_ROUNDS INJECT(4) EARLY_ROUNDS INJECT(5)
  out[0] = a, out[1] = b;
}

/* Strictly between 0 and 1. */
LANE_INLINE lane uniform_from(unsigned_mask bits) {
  return from_bits((mask)(bits >> 12) | 0x3ff0000000000000LL) - (1 - 0x1p-53);
}

/* Two for each of LANES particles from `first` on. */
LANE_INLINE void two_uniforms(const Stream *stream, long first, lane *a, lane *b) {
  unsigned_mask bits[2];
  threefry(stream, (stream->draw << 32) + first, bits);
  *a = uniform_from(bits[0]), *b = uniform_from(bits[1]);
}

LANE_INLINE double one_uniform(const Stream *stream) {
  lane a, b;
  two_uniforms(stream, 0, &a, &b);
  return get(a, 0);
}

/* Box and Muller's transform, in two halves. The second leaves a standard normal number in each place. */
LANE_INLINE lane radius_from(lane uniform) { return root(-2.0 * normal_log(uniform)); }
LANE_INLINE void turn_radius(lane *radius, lane *uniform) {
  lane r = *radius, angle = 0x1.921fb54442d18p+2 * *uniform;
  *radius = r * own_sine(angle, 0), *uniform = r * own_sine(angle, 1);
}

/* Where the parent of each of `count` new particles lies, in numbers from the first particle, under an evenly spaced comb
   shifted by `offset`. Blocks are `stride` lanes long. The weights are laid end to end in SPAN chains, particle i in
   chain i % SPAN, so that the chains can be summed side by side. `parents` has room for count + 2. */
LANE_CALLED void systematic_resample(const lane *weights, long stride, long blocks, long count, double offset, int *parents) {
  enum { PARTS = SPAN / LANES };
  lane edges[PARTS] = {0};
  double total = 0, before = 0;
  for (long b = 0; b < blocks; b += PARTS)
    for (int part = 0; part < PARTS; part++) edges[part] += weights[(b + part) * stride];
  for (int i = 0; i < SPAN; i++) total += get(edges[i / LANES], i % LANES);
  double scale = (double)count / total;
  for (int i = 0; i < SPAN; i++) {
    double own = get(edges[i / LANES], i % LANES);
    put(&edges[i / LANES], i % LANES, before * scale + (offset - 0.5));
    before += own;
  }
  __builtin_memset(parents, -1, (count + 2) * sizeof(int));
  for (long b = 0; b < blocks; b += PARTS) {
    for (int part = 0; part < PARTS; part++) {
      lane first = edges[part] + ROUNDER;
      edges[part] = fused(weights[(b + part) * stride], splat(scale), edges[part]);
      mask slot = bits_of(choose(less(first, edges[part] + ROUNDER), first, splat(ROUNDER + (double)(count + 1))));
      EACH_LANE parents[(int)LANE_AT(slot, l)] = (int)((b + part) * stride * LANES + l);
    }
  }
  int parent = 0;
  _Pragma("GCC unroll 8") for (long i = 0; i < count; i++) parent = parents[i] = parents[i] < 0 ? parent : parents[i];
}

LANE_INLINE lane of_parents(const lane *values, const int *parents) {
  lane a = {0};
  EACH_LANE LANE_AT(a, l) = ((const double *)values)[parents[l]];
  return a;
}

#endif
