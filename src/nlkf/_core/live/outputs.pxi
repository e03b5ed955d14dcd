# The outputs of a live filter's last update, read off its records.


cdef inline double shown(Live *live, const lane *field, Py_ssize_t track) noexcept nogil:
    return entry_of(live, live.journal.late_outputs if live.journal.has_late_outputs else live.records, field, track)


cdef inline bint was_read(Live *live, const Sensor *sensor, int a, Py_ssize_t track) noexcept nogil:
    cdef const lane *records = live.journal.late_outputs if live.journal.has_late_outputs else live.records
    cdef const lane *z = stored_field(live, records, sensor.z, track)
    return was_updated(live, track) and has(is_number(value_at(&sensor.h.space, z, a)), track % LANES)


cdef int size_of_output(const Live *live, int output) noexcept nogil:
    cdef int m = live.w.sensors[live.last_sensor].h.size
    return 1 if output >= NIS else m * (live.w.n if output == GAIN else m if output == INNOVATION_COVARIANCE else 1)


cdef void read_output(Live *live, int output, Py_ssize_t track, double *out) noexcept nogil:
    """NaN where there was no reading, but for the gain, which is 0 for whatever it did not use."""
    cdef Work *w = live.w
    cdef const Sensor *sensor = &w.sensors[live.last_sensor]
    cdef int n = w.n, m = sensor.h.size, a, b
    cdef bint seen, rejected = was_updated(live, track) and shown(live, sensor.rejected, track) == 1
    out[0] = NAN
    if output == REJECTED:
        out[0] = rejected
    elif output == LOG_LIKELIHOOD and not was_updated(live, track):
        out[0] = 0
    elif output == LOG_LIKELIHOOD:
        out[0] = 0.0 - 0.5 * (shown(live, w.accumulator, track) + log(shown(live, w.accumulator + 1, track)))
    for a in range(m):
        seen = was_read(live, sensor, a, track)
        if output == GAIN:
            for b in range(n):
                out[b * m + a] = shown(live, sensor.gain.Kt + a * n + b, track) if seen and not rejected else 0
        elif output == INNOVATION_COVARIANCE:
            for b in range(m):
                out[a * m + b] = NAN
                if seen and was_read(live, sensor, b, track):
                    out[a * m + b] = shown(live, sensor.gain.S + a * m + b, track)
        elif output == INNOVATION:
            out[a] = shown(live, sensor.nu + a, track) if seen else NAN
        elif output == NIS and seen:
            out[0] = shown(live, sensor.nis, track)


cdef void read_outputs(Live *live, int output, double *out) noexcept nogil:
    """A row for each track, unless `out` is NULL."""
    cdef Py_ssize_t track, size = size_of_output(live, output)
    for track in range(live.tracks if out != NULL else 0):
        read_output(live, output, track, out + track * size)
