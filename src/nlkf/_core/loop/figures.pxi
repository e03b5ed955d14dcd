# The figures of a live filter's last update, read off its records.

cdef enum:  # in the order of _filters/live.py
    GAIN, INNOVATION_COVARIANCE, INNOVATION, NIS, REJECTED, LOG_LIKELIHOOD


cdef inline double shown(Live *live, const lane *field, Py_ssize_t track) noexcept nogil:
    return entry_of(live, live.journal.shown if live.journal.shows else live.records, field, track)


cdef inline bint was_read(Live *live, const Sensor *sensor, int a, Py_ssize_t track) noexcept nogil:
    cdef const lane *records = live.journal.shown if live.journal.shows else live.records
    return has(is_number(extent(&sensor.h.space, stored_field(live, records, sensor.z, track), a)), track % LANES)


cdef void read_figure(Live *live, int figure, Py_ssize_t track, double *out) noexcept nogil:
    """NaN where there was no reading, but for the gain, which is 0 for whatever it did not use."""
    cdef Work *w = live.w
    cdef const Sensor *sensor = &w.sensors[live.last_sensor]
    cdef int n = w.n, m = sensor.h.size, a, b
    cdef bint seen, rejected = shown(live, sensor.rejected, track) == 1
    out[0] = NAN
    if figure == REJECTED:
        out[0] = rejected
    elif figure == LOG_LIKELIHOOD:
        out[0] = 0.0 - 0.5 * (shown(live, w.tally, track) + log(shown(live, w.tally + 1, track)))
    for a in range(m):
        seen = was_read(live, sensor, a, track)
        if figure == GAIN:
            for b in range(n):
                out[b * m + a] = shown(live, sensor.gain.Kt + a * n + b, track) if seen and not rejected else 0
        elif figure == INNOVATION_COVARIANCE:
            for b in range(m):
                out[a * m + b] = NAN
                if seen and was_read(live, sensor, b, track):
                    out[a * m + b] = shown(live, sensor.gain.S + a * m + b, track)
        elif figure == INNOVATION:
            out[a] = shown(live, sensor.nu + a, track) if seen else NAN
        elif figure == NIS and seen:
            out[0] = shown(live, sensor.nis, track)
