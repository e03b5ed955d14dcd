# Signs that a filter has gone wrong, though it can go on. They change no number; _run/alarms.py puts them in words.

cdef const double DAY = 86400.0

cdef enum:  # A sensor's counts. The first three go up at each reading that shows their sign, and down at each other.
    EXCESSES, REJECTIONS, FLAT_READINGS
    VAGUE_READINGS  # how many have had a vague prior, since the last change of the next
    USUAL_VAGUENESS  # a ratio of S to R that the sensor has all the time, and that is no longer checked
    VAGUEST  # the largest ratio of S to R in the present run of checked readings
    STILL_WATCHED  # how many more readings are checked for lost digits, after a vague prior
    ALARM_COUNTS

cdef enum:  # The counts at which the alarms are raised.
    LONG_EXCESS = 15
    LONG_REJECTION = 25
    LONG_FLAT = 5
    ENOUGH_ROUNDS = 4  # fewer iterations or passes are not meant to converge


cdef void raise_alarm(Work *w, const Sensor *sensor, int alarm, mask lanes) noexcept nogil:
    """Raise an alarm of a sensor, or with NULL of the dynamics. A mode raises its alarms in its mixture."""
    cdef int track, s
    if w.parent != NULL:
        if alarm == UNCONVERGED:  # but not for a reading that the mixture may yet undo
            for s in range(w.sensor_count):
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


cdef inline void count_towards_alarm(Work *w, Sensor *sensor, int which, mask shown, int limit,
                                     int alarm) noexcept nogil:
    """Count up in the tracks that show the sign and down in the others, and raise the alarm at the limit."""
    cdef lane count = sensor.alarm_counts[which]
    if rarely(w.active & shown & equal(count, splat(limit - 1))):
        raise_alarm(w, sensor, alarm, w.active & shown & equal(count, splat(limit - 1)))
    sensor.alarm_counts[which] = choose(w.active, choose(shown, count + 1.0, larger(count - 1.0, splat(0))), count)


cdef inline void watch_excess(Work *w, Sensor *sensor, lane nis, bint robust) noexcept nogil:
    """A robust sensor expects wild readings, so it is given as long a run of them as a gate is."""
    count_towards_alarm(w, sensor, EXCESSES, less(splat(25 + 3 * sensor.h.size), nis),
                        LONG_REJECTION if robust else LONG_EXCESS, DISCOUNTED if robust else RUNAWAY)


cdef void watch_innovations(Work *w, Sensor *sensor) noexcept nogil:
    """Count innovations beyond about five standard deviations, and those beyond three where h has no slope."""
    cdef const Gain *g = &sensor.gain
    cdef int n = w.n, m = g.size, a, e
    cdef mask flat, helpless = no_lanes()
    if w.parent == NULL:
        watch_excess(w, sensor, sensor.nis[0], sensor.robust != NULL or sensor.weight_is_given)
    if not sensor.h.can_flatten:
        return
    for a in range(m):
        flat = less(9.0 * g.S[a * m + a], sensor.nu[a] * sensor.nu[a])
        for e in range(0 if g.pattern.start == NULL else g.pattern.start[a],
                       n if g.pattern.start == NULL else g.pattern.start[a + 1]):
            flat = flat & ~nonzero(g.A[a * n + (e if g.pattern.start == NULL else g.pattern.columns[e])])
        helpless = helpless | flat
    count_towards_alarm(w, sensor, FLAT_READINGS, helpless, LONG_FLAT, NO_SLOPE)


cdef void watch_intervals(Work *w) noexcept nogil:
    """For a live interval that plainly differs from the last. Weekends between days, in seconds, are forgiven."""
    cdef lane shorter = smaller(w.interval[0], w.dt[0]), longer = larger(w.interval[0], w.dt[0])
    cdef mask is_weekend = less(magnitude(shorter - DAY), splat(0.05 * DAY)) & less(longer, splat(5.1 * DAY))
    cdef mask uneven = w.alive & less(splat(0), shorter) & less(UNEVEN * shorter, longer) & ~is_weekend
    if rarely(uneven):
        raise_alarm(w, NULL, UNEVEN_INTERVALS, uneven)
