# Lanes as Cython sees them. It is told that they are plain numbers; lane.h makes them vectors.
# So a lane is set with splat(), compared with less() and the like, and never used in an `if`.

cdef extern from "operations.h" nogil:
    enum: LANES, PACK
    ctypedef double pack
    ctypedef double lane
    ctypedef long long mask
    const char *OPERATION_NAMES

    lane splat(double a)
    lane choose(mask m, lane a, lane b)
    lane where(mask m, lane a)
    lane flag(mask m)
    lane magnitude(lane a)
    lane larger(lane a, lane b)
    lane smaller(lane a, lane b)
    lane root(lane a)
    lane nearest(lane a)
    mask less(lane a, lane b)
    mask at_most(lane a, lane b)
    mask is_number(lane a)
    mask is_finite(lane a)
    mask nonzero(lane a)
    mask no_lanes()
    bint some(mask m)
    bint has(mask m, int l)
    double get(lane a, int l)
    void put(lane *a, int l, double value)
    lane gathered(char **at, long offset)
    void scatter(char **at, long offset, const lane *items, long count)
    lane fused(lane a, lane b, lane c)
    pack fused_pack(lane a, pack b, pack c)
    pack zero_pack()
    bint is_constant "__builtin_constant_p"(int size)
    lane operate(int code, lane a, lane b)
    lane op_exp(lane a, lane unused)
    lane op_log(lane a, lane unused)
    lane op_ceil(lane a, lane unused)


cdef inline void copy(lane *out, const lane *a, int count) noexcept nogil:
    cdef int i
    if LANES == 1 and not is_constant(count):
        memmove(out, a, count * sizeof(lane))
        return
    for i in range(count):
        out[i] = a[i]


cdef inline void fill(lane *out, double value, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = splat(value)


cdef inline void blend(lane *out, const lane *a, mask lanes, int count) noexcept nogil:
    """Copy, in the given lanes only."""
    cdef int i
    for i in range(count):
        out[i] = choose(lanes, a[i], out[i])


cdef inline lane whole_turns(lane angle) noexcept nogil:
    """What to take from an angle to bring it into [-pi, pi]: exactly 0 if it is there."""
    return 2 * M_PI * nearest(angle * (0.5 / M_PI))
