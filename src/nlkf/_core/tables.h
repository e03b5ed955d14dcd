/* Look-ups in a model's tables. A table has `count` entries from `first` on, among the constants; or if `first` is
   negative, from -1 - first on among the parameters, of which each track has its own. */
#ifndef NLKF_TABLES_H
#define NLKF_TABLES_H

#define ENTRY(i) (first < 0 ? ((const double *)env)[(-1 - first + (i)) * LANES + l] : tables[first + (i)])

/* The piece that x lies in, or the nearest: the last of all but the final knot that is not above x, or else 0.
   Knots are often evenly spaced, so the place that this would give is tried before a bisection. */
LANE_CALLED lane search(const double *tables, const lane *env, long first, long count, lane x) {
  EACH_LANE {
    double point = LANE_AT(x, l), share = (point - ENTRY(0)) / (ENTRY(count - 1) - ENTRY(0)) * (double)(count - 1);
    long piece = share > 0 ? (share < (double)(count - 2) ? (long)share : count - 2) : 0;
    if (!(ENTRY(piece) <= point && point < ENTRY(piece + 1))) {
      piece = 0;
      for (long left = count - 1; left > 1; left -= left / 2) piece += ENTRY(piece + left / 2) <= point ? left / 2 : 0;
    }
    LANE_AT(x, l) = (double)piece;
  }
  return x;
}

/* The entry at a whole number, or at the nearest end. */
LANE_INLINE lane fetch(const double *tables, const lane *env, long first, long count, lane index) {
  index = choose(less(splat(0), index), smaller(index, splat(count - 1)), splat(0));
  EACH_LANE LANE_AT(index, l) = ENTRY((long)LANE_AT(index, l));
  return index;
}

#undef ENTRY
#endif
