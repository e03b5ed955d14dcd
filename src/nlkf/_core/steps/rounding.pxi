# Whether rounding under a vague prior has cost a covariance its digits. This raises an alarm, and changes no number.

cdef const double VAGUE = 1e9  # digits may be lost once an innovation's variance is this many times its noise
cdef const double ROUNDING = 1.1e-16
cdef const double LOST_SHARE = 1e-3  # a variance is lost if its rounding exceeds this share of it
cdef const double COARSE_SHARE = 1e-5  # a prior's singularity matters only if its rounding has exceeded this share of R
cdef const double WORN_SHARE = 1e-7  # and has lost many of its digits if its rounding exceeds this share


cdef mask is_singular_by_rounding(Scratch *s, const lane *P, int n) noexcept nogil:
    """Some state is so nearly determined by the others that rounding hides what is left: P_ii (P^-1)_ii is huge."""
    cdef int i
    cdef mask singular = no_lanes()
    decompose(s.factor, P, n, False)
    set_identity(s.square, n)
    solve(s, s.factor, s.square, s.square, n, n)
    for i in range(n):
        singular = singular | (nonzero(P[i * n + i]) & ~nonzero(s.factor.d[i]))
        singular = singular | less(splat(LOST_SHARE / ROUNDING), P[i * n + i] * s.square[i * n + i])
    return singular


cdef mask may_lose_digits(Work *w, Sensor *sensor, const lane *R) noexcept nogil:
    """The tracks in which the prior is, or has lately been, so vague that this update's rounding must be checked.

    A prior is resolved in about n readings, so twice as many are looked at after one that shows it to be vague.
    Where a sensor is always so precise, that ends until the prior is far vaguer still, as after a gap.
    """
    cdef int n = w.n, m = sensor.gain.size, a
    cdef lane *counts = sensor.alarm_counts
    cdef lane ratio = splat(0), limit = larger(splat(VAGUE), counts[USUAL_VAGUENESS])
    cdef mask vague = no_lanes(), exact = no_lanes(), watched = w.active & less(splat(0), counts[STILL_WATCHED])
    for a in range(m):
        vague = vague | less(limit * R[a * m + a], sensor.gain.S[a * m + a])
        exact = exact | ~nonzero(R[a * m + a])
    vague = vague & ~exact & w.active
    cdef mask doubtful = vague | watched
    if not rarely(doubtful):
        return no_lanes()
    for a in range(m):
        ratio = larger(ratio, sensor.gain.S[a * m + a] / R[a * m + a])
    counts[VAGUE_READINGS] = where(watched | ~w.active, counts[VAGUE_READINGS]) + flag(vague)
    cdef mask usual = vague & less(splat(4 * n + 8), counts[VAGUE_READINGS])
    counts[USUAL_VAGUENESS] = choose(usual, 10.0 * ratio, counts[USUAL_VAGUENESS])
    counts[STILL_WATCHED] = choose(vague, splat(2 * n), counts[STILL_WATCHED] - flag(doubtful))
    counts[VAGUEST] = larger(where(watched | ~w.active, counts[VAGUEST]), where(vague, ratio))
    cdef mask coarse = doubtful & less(splat(COARSE_SHARE / ROUNDING), counts[VAGUEST])
    if (w.parent != NULL or not w.method.square_root) and some(coarse):  # modes are mixed as covariances
        raise_alarm(w, sensor, LOST_DIGITS, coarse & is_singular_by_rounding(w.scratch, w.P, n))
    return doubtful & ~exact


cdef void bound_rounding(Scratch *s, lane *rounding, const Gain *g, const lane *P, bint square_root,
                         int n) noexcept nogil:
    """rounding_i = eps sum_j (I - K A)_ij^2 P_jj, which is what the prior's rounding becomes in an updated variance."""
    cdef int i, j
    cdef lane *passed = s.square
    cdef lane total
    set_identity(passed, n)
    product(s, passed, passed, SUBTRACT, transposed(g.Kt, n), rows_of(g.A, n), n, g.size, n)
    for i in range(n):
        total = splat(0)
        for j in range(n):
            total = fused(passed[i * n + j] * passed[i * n + j], P[j * n + j], total)
        rounding[i] = ROUNDING * ((ROUNDING if square_root else 1) * total + ROUNDING * P[i * n + i])


cdef mask has_lost_digits(const Gain *g, const lane *P, const lane *rounding, int n) noexcept nogil:
    """An updated variance may be lost outright, or keep too few digits for the combination of states that was read."""
    cdef int m = g.size, a, i
    cdef lane along
    cdef mask lost = no_lanes(), worn = no_lanes()
    for i in range(n):
        lost = lost | less(LOST_SHARE * P[i * n + i], rounding[i])
        worn = worn | less(WORN_SHARE * P[i * n + i], rounding[i])
    for a in range(m):
        along = splat(0)
        for i in range(n):
            along = fused(g.A[a * n + i] * g.A[a * n + i], rounding[i], along)
        lost = lost | (worn & less(3.0 * g.R[a * m + a], along))
    return lost
