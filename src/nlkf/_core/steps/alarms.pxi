# Signs that a filter has gone wrong, though it can go on. They change no number; _run/alarms.py puts them in words.

cdef extern from *:
    """
    #define VAGUE 1e9      /* an innovation's variance over its noise, from which on digits may be lost */
    #define ROUNDING 1.1e-16
    #define LOST_SHARE 1e-3  /* of a variance */
    #define WORN_SHARE 1e-7
    """
    const double VAGUE, ROUNDING, LOST_SHARE, WORN_SHARE

cdef enum:  # A sensor's counts. The first three go up at each reading that shows their sign, and down at each other.
    EXCESSES, REJECTIONS, FLAT_READINGS
    VAGUE_READINGS
    STILL_WATCHED  # readings, after one of those
    STRAINS

cdef enum:  # the counts at which they raise their alarms
    LONG_EXCESS = 15
    LONG_REJECTION = 25
    LONG_FLAT = 5
    ENOUGH_ROUNDS = 4  # fewer iterations or passes are not meant to converge


cdef void raise_alarm(Work *w, const Sensor *sensor, int alarm, mask lanes) noexcept nogil:
    """Of a sensor, or with NULL, of the dynamics. A mode's are its mixture's."""
    cdef int track, s
    if w.parent != NULL:
        for s in range(w.sensor_count if alarm == UNCONVERGED else 0):  # on a reading that may yet be undone
            lanes = lanes & ~nonzero(w.sensors[s].rejected[0])
        raise_alarm(w.parent, sensor if sensor == NULL else &w.parent.sensors[sensor.index], alarm, lanes)
        return
    cdef lane *raised = w.f.alarms if sensor == NULL else sensor.h.alarms
    for track in range(LANES):
        if has(lanes, track):
            put(raised, track, <int>get(raised[0], track) | alarm)
            w.alarms |= alarm
            if sensor != NULL:
                w.alarmed_sensor = sensor.index


cdef inline void count_strain(Work *w, Sensor *sensor, int which, mask shown, int limit, int alarm) noexcept nogil:
    cdef lane count = sensor.strain[which]
    if rarely(w.active & shown & equal(count, splat(limit - 1))):
        raise_alarm(w, sensor, alarm, w.active & shown & equal(count, splat(limit - 1)))
    sensor.strain[which] = choose(w.active, choose(shown, count + 1.0, larger(count - 1.0, splat(0))), count)


cdef inline void watch_excess(Work *w, Sensor *sensor, lane nis) noexcept nogil:
    count_strain(w, sensor, EXCESSES, less(splat(25 + 3 * sensor.h.size), nis), LONG_EXCESS, RUNAWAY)


cdef void watch_innovations(Work *w, Sensor *sensor) noexcept nogil:
    """For those beyond five standard deviations or so, and for those beyond three that h has no slope to act on."""
    cdef const Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size, a, e
    cdef mask flat, helpless = no_lanes()
    if w.parent == NULL:
        watch_excess(w, sensor, sensor.nis[0])
    if not sensor.h.can_flatten:
        return
    for a in range(m):
        flat = less(9.0 * g.S[a * m + a], sensor.nu[a] * sensor.nu[a])
        for e in range(0 if g.pattern.start == NULL else g.pattern.start[a],
                       n if g.pattern.start == NULL else g.pattern.start[a + 1]):
            flat = flat & ~nonzero(g.A[a * n + (e if g.pattern.start == NULL else g.pattern.columns[e])])
        helpless = helpless | flat
    count_strain(w, sensor, FLAT_READINGS, helpless, LONG_FLAT, NO_SLOPE)


cdef bint bound_rounding(Work *w, Sensor *sensor, const lane *R) noexcept nogil:
    """Where the prior is vague, leave in scratch.offset what the rounding of P will be in each updated variance.

    It is eps sum_j (I - K A)_ij^2 P_jj. A prior is resolved in about n readings, so twice as many are looked at
    after one that shows it to be vague; but not for long, where a sensor is always so precise.
    """
    cdef const Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size, a, i, j
    cdef lane *passed = w.scratch.square
    cdef lane total
    cdef mask vague = no_lanes(), exact = no_lanes()
    for a in range(m):
        vague = vague | less(VAGUE * R[a * m + a], g.S[a * m + a])
        exact = exact | ~nonzero(R[a * m + a])
    vague = vague & ~exact & w.active & less(sensor.strain[VAGUE_READINGS], splat(4 * n + 8))
    cdef lane watched = sensor.strain[STILL_WATCHED]
    cdef mask doubtful = vague | (w.active & less(splat(0), watched))
    if not rarely(doubtful):
        return False
    sensor.strain[VAGUE_READINGS] = sensor.strain[VAGUE_READINGS] + flag(vague)
    sensor.strain[STILL_WATCHED] = choose(vague, splat(2 * n), watched - flag(doubtful))
    set_identity(passed, n)
    product(w.scratch, passed, passed, SUBTRACT, transposed(g.Kt, n), rows_of(g.A, n), n, m, n)
    for i in range(n):
        total = splat(0)
        for j in range(n):
            total = fused(passed[i * n + j] * passed[i * n + j], w.P[j * n + j], total)
        total = (ROUNDING if w.method.square_root else 1) * total + ROUNDING * w.P[i * n + i]
        w.scratch.offset[i] = where(doubtful & ~exact, ROUNDING * total)
    return True


cdef void check_digits(Work *w, const Sensor *sensor) noexcept nogil:
    """A variance may be lost outright; or keep some digits, but too few for the combination that was read."""
    cdef const Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size, a, i
    cdef const lane *rounding = w.scratch.offset
    cdef lane along
    cdef mask lost = no_lanes(), worn = no_lanes()
    for i in range(n):
        lost = lost | less(LOST_SHARE * w.P[i * n + i], rounding[i])
        worn = worn | less(WORN_SHARE * w.P[i * n + i], rounding[i])
    for a in range(m):
        along = splat(0)
        for i in range(n):
            along = fused(g.A[a * n + i] * g.A[a * n + i], rounding[i], along)
        lost = lost | (worn & less(3.0 * g.R[a * m + a], along))
    raise_alarm(w, sensor, LOST_DIGITS, lost & w.active)
