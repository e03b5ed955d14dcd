# Lanes as Cython sees them. It is told that they are plain numbers; lane.h makes them vectors.
# So a lane is set with splat(), compared with less() and the like, and never used in an `if`.
# A kernel may branch on a mask in three ways, which tell a recording what to do:
#   some(m)     only to skip work that would change nothing; the work is recorded
#   rarely(m)   for failures and the like; a guard is recorded, which sends the row to the general kernels
#   repeats(m)  to go round a loop again; what holds the loop cannot be recorded, but its body can
# A loop that an exported filter may hold asks another_round() instead, and changes nothing but the Work in its body.

cdef extern from "operations.h" nogil:
    enum: LANES, PACK
    ctypedef double pack  # neighbouring entries of a row, which fill the vector unit in a build of one lane
    ctypedef double lane
    ctypedef long long mask
    const char *OPERATION_NAMES

    lane splat(double a)  # the same number in every lane
    lane choose(mask m, lane a, lane b)  # a where m holds, and b elsewhere
    lane where(mask m, lane a)  # a where m holds, and 0 elsewhere
    lane flag(mask m)  # 1 where m holds, and 0 elsewhere
    lane magnitude(lane a)  # abs
    lane larger(lane a, lane b)  # max
    lane smaller(lane a, lane b)  # min
    lane root(lane a)  # sqrt
    lane nearest(lane a)  # round
    lane unsigned_zero(lane a)
    lane mantissa(lane a)
    lane exponent(lane a)
    lane power_of_two(lane k)
    mask less(lane a, lane b)
    mask at_most(lane a, lane b)
    mask equal(lane a, lane b)
    mask is_number(lane a)
    mask is_finite(lane a)
    mask nonzero(lane a)
    mask no_lanes()
    bint some(mask m)
    bint rarely(mask m)
    bint repeats(mask m, int rounds_made)
    bint goes_round(mask *going, int rounds_made, int most)
    const bint RECORDING, EXPORTING
    void return_if(mask m, int status)
    bint has(mask m, int l)  # this and the next two reach single lanes, which a recording cannot
    double get(lane a, int l)
    void put(lane *a, int l, double value)
    lane fused(lane a, lane b, lane c)  # a b + c, rounded once if the hardware can
    pack fused_pack(lane a, pack b, pack c)
    pack zero_pack()
    lane operate(int code, lane a, lane b, lane c)
    lane search(const double *tables, const lane *env, long first, long count, lane x)
    lane fetch(const double *tables, const lane *env, long first, long count, lane index)
    lane op_exp(lane a, lane unused)
    lane own_exp(lane a)
    lane own_log(lane a)
    lane op_sin(lane a, lane unused)
    lane op_cos(lane a, lane unused)
    lane op_atan2(lane y, lane x)
    lane op_erf(lane a, lane unused)
    lane op_log(lane a, lane unused)
    lane op_ceil(lane a, lane unused)

cdef extern from *:  # These return types are void with an attribute for the C compiler.
    """
    #ifdef __clang__
    #define UNOPTIMIZED __attribute__((optnone, noinline))
    #else
    #define UNOPTIMIZED __attribute__((optimize("O0"), noinline))
    #endif
    """
    ctypedef void seldom_run "UNOPTIMIZED void"  # it mostly calls Python, so optimizing it only slows the build
    ctypedef void inlined "inline __attribute__((always_inline)) void"
    ctypedef void flattened "__attribute__((flatten, noinline)) void"  # all that it calls is inlined into it


cdef inline void copy(lane *out, const lane *a, int count) noexcept nogil:
    cdef int i
    if LANES == 1 and count > 8:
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


cdef inline void clear(lane *out, mask lanes, int count) noexcept nogil:
    """Set to 0, in the given lanes only."""
    cdef int i
    for i in range(count):
        out[i] = where(~lanes, out[i])


cdef inline void spoil(lane *field, mask lanes, int count) noexcept nogil:
    """Set to NaN, in the given lanes only."""
    cdef int i
    for i in range(count):
        field[i] = choose(lanes, splat(NAN), field[i])


cdef inline void copy_unsigned(lane *out, const lane *a, int count) noexcept nogil:
    """A state is kept free of negative zeros, which arctan2 and the like could tell from positive ones."""
    cdef int i
    for i in range(count):
        out[i] = unsigned_zero(a[i])


cdef inline lane whole_turns(lane angle) noexcept nogil:
    """The multiple of 2 pi to take from an angle to bring it into [-pi, pi]; exactly 0 if it is there."""
    return 2 * M_PI * nearest(angle * (0.5 / M_PI))
