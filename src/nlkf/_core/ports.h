/* Between lanes and the users' arrays, which hold each track's numbers side by side. */
#ifndef NLKF_PORTS_H
#define NLKF_PORTS_H
#include "lane.h"

/* A port ties a field of the workspace to an array of (tracks, rows, items). */
typedef struct {
  lane *field;
  int size;
  long row_stride, item_stride;
  char *track[8]; /* where each lane's track starts */
} Port;

typedef double two_numbers __attribute__((vector_size(16), aligned(8), may_alias));
typedef double four_numbers __attribute__((vector_size(32), aligned(8), may_alias));

/* One number from each of LANES addresses, all `offset` bytes on. */
LANE_INLINE lane gathered(char *const *at, long offset) {
  lane a = {0};
  EACH_LANE LANE_AT(a, l) = *(const double *)(at[l] + offset);
  return a;
}

LANE_INLINE void load_row(const Port *port, long row, lane *items, int count) {
  for (long i = 0; i < count; i++) items[i] = gathered(port->track, row * port->row_stride + i * port->item_stride);
}

/* With many tracks, the processor cannot foresee which lines of memory are to be written. This asks for the one that
   lies some way past this item of a row. */
LANE_INLINE void prefetch_output(const Port *port, long row, int l, long item, int count) {
  __builtin_prefetch((double *)(port->track[l] + row * port->row_stride) + item + (count > 16 ? count : 16), 1);
}

LANE_INLINE void prefetch(const double *numbers, long count) {
  for (long item = 0; item < count; item += 8) __builtin_prefetch(numbers + item);
}

LANE_INLINE void prefetch_input(const Port *port, long row) {
  EACH_LANE __builtin_prefetch(port->track[l] + (row + 6) * port->row_stride);
}

LANE_INLINE void prefetch_row(const Port *port, long row, int count) {
  for (long item = 0; LANES > 1 && item < count; item += 8) {
    EACH_LANE prefetch_output(port, row, l, item, count);
  }
}

/* An output's items are contiguous. */
LANE_INLINE void store_row(const Port *port, long row, const lane *items, int count) {
  double *out[LANES];
  long i = 0;
  EACH_LANE out[l] = (double *)(port->track[l] + row * port->row_stride);
#if LANES == 8 && __has_builtin(__builtin_shufflevector)
  for (; i + 4 <= count; i += 4) {
    lane a = unsigned_zero(items[i]), b = unsigned_zero(items[i + 1]);
    lane c = unsigned_zero(items[i + 2]), d = unsigned_zero(items[i + 3]);
    lane ab[2] = {__builtin_shufflevector(a, b, 0, 8, 2, 10, 4, 12, 6, 14),
                  __builtin_shufflevector(a, b, 1, 9, 3, 11, 5, 13, 7, 15)};
    lane cd[2] = {__builtin_shufflevector(c, d, 0, 8, 2, 10, 4, 12, 6, 14),
                  __builtin_shufflevector(c, d, 1, 9, 3, 11, 5, 13, 7, 15)};
    _Pragma("GCC unroll 2") for (int odd = 0; odd < 2; odd++) {
      lane low = __builtin_shufflevector(ab[odd], cd[odd], 0, 1, 8, 9, 2, 3, 10, 11);
      lane high = __builtin_shufflevector(ab[odd], cd[odd], 4, 5, 12, 13, 6, 7, 14, 15);
      *(four_numbers *)(out[odd] + i) = __builtin_shufflevector(low, low, 0, 1, 2, 3);
      *(four_numbers *)(out[odd + 2] + i) = __builtin_shufflevector(low, low, 4, 5, 6, 7);
      *(four_numbers *)(out[odd + 4] + i) = __builtin_shufflevector(high, high, 0, 1, 2, 3);
      *(four_numbers *)(out[odd + 6] + i) = __builtin_shufflevector(high, high, 4, 5, 6, 7);
    }
  }
#endif
  _Pragma("GCC unroll 2") for (; i + 2 <= count; i += 2) {
#if LANES == 1
    *(two_numbers *)(out[0] + i) = (two_numbers){items[i], items[i + 1]} + 0.0;
#elif LANES == 4 && __has_builtin(__builtin_shufflevector)
    lane a = unsigned_zero(items[i]), b = unsigned_zero(items[i + 1]);
    lane even = __builtin_shufflevector(a, b, 0, 4, 2, 6), odd = __builtin_shufflevector(a, b, 1, 5, 3, 7);
    *(two_numbers *)(out[0] + i) = __builtin_shufflevector(even, even, 0, 1);
    *(two_numbers *)(out[1] + i) = __builtin_shufflevector(odd, odd, 0, 1);
    *(two_numbers *)(out[2] + i) = __builtin_shufflevector(even, even, 2, 3);
    *(two_numbers *)(out[3] + i) = __builtin_shufflevector(odd, odd, 2, 3);
#else
    lane a = unsigned_zero(items[i]), b = unsigned_zero(items[i + 1]);
    EACH_LANE *(two_numbers *)(out[l] + i) = (two_numbers){a[l], b[l]};
#endif
  }
  if (i < count) {
    lane a = unsigned_zero(items[i]);
    EACH_LANE out[l][i] = LANE_AT(a, l);
  }
}

#endif
