# The figures of a live filter's last update, read off its records.

cdef enum:  # in the order of _filters/live.py
    GAIN, INNOVATION_COVARIANCE, INNOVATION, NIS, REJECTED, LOG_LIKELIHOOD


cdef inline double entry_of(Live *live, const lane *field, Py_ssize_t track) noexcept nogil:
    return get(stored_field(live, field, track)[0], track % LANES) + 0.0


cdef void read_figure(Live *live, int figure, Py_ssize_t track, double *out) noexcept nogil:
    """NaN where there was no reading, but for the gain, which is 0 for whatever it did not use."""
    cdef Work *w = live.w
    cdef const Sensor *sensor = &w.sensors[live.last_sensor]
    cdef int n = w.n, m = sensor.h.size, a, b
    cdef bint seen, rejected = entry_of(live, sensor.rejected, track) == 1
    out[0] = NAN
    if figure == REJECTED:
        out[0] = rejected
    elif figure == LOG_LIKELIHOOD:
        out[0] = 0.0 - 0.5 * (entry_of(live, w.tally, track) + log(entry_of(live, w.tally + 1, track)))
    for a in range(m):
        seen = not isnan(entry_of(live, sensor.z + a, track))
        if figure == GAIN:
            for b in range(n):
                out[b * m + a] = entry_of(live, sensor.gain.Kt + a * n + b, track) if seen and not rejected else 0
        elif figure == INNOVATION_COVARIANCE:
            for b in range(m):
                out[a * m + b] = NAN
                if seen and not isnan(entry_of(live, sensor.z + b, track)):
                    out[a * m + b] = entry_of(live, sensor.gain.S + a * m + b, track)
        elif figure == INNOVATION:
            out[a] = entry_of(live, sensor.nu + a, track) if seen else NAN
        elif figure == NIS and seen:
            out[0] = entry_of(live, sensor.nis, track)
