# Live stepping, of one filter or a bank: what both Python and the C interface call.
# Each block of tracks has a record. A call works on copies, and commits only if all succeed.

cdef extern from *:
    """
    #define try_lock(busy) (!__atomic_exchange_n(busy, 1, __ATOMIC_ACQUIRE))
    #define unlock(busy) __atomic_store_n(busy, 0, __ATOMIC_RELEASE)
    """
    bint try_lock(int *busy) nogil
    void unlock(int *busy) nogil

cdef enum:
    PREDICT = -1
    SUMMARIZE = -2  # only work out x and P from the modes or the particles

cdef struct Call:
    int sensor  # the index of a sensor, or one of the above
    double dt
    const double *z  # these three have a row for each track, or are NULL
    const double *u
    const double *R
    const double *params
    const double *until  # the time to predict to in place of dt, or that of the reading; or NULL
    bint each  # `until` has a time for each track
    bint sparse_u  # NaN in u leaves that component as it was
    bint for_a_reading  # this prediction is made only to reach the time of a reading

cdef struct Event:  # a call in the journal, with the times at which it started and ended
    Call call
    double start, end
    lane *before  # the records as the call found them
    Event *earlier
    Event *later

cdef struct Journal:  # see journal.pxi
    double latency  # the longest latency of any sensor
    double tick  # the unit to which the caller's times are rounded
    Py_ssize_t longest_reading
    Event *oldest
    Event *newest
    Event *spare
    lane *backup
    lane *late_outputs  # the records just after the last reading, which hold the outputs of its update
    bint has_late_outputs  # the last reading came late, so its outputs are in those
    double *times

cdef struct Live:
    Work *w
    Py_ssize_t tracks, blocks
    int width  # the number of tracks in a block
    Py_ssize_t size  # the number of lanes in a block's record
    lane *records
    lane *drafts  # where a bank's new records wait; the records themselves for one block
    const double *params
    double longest_interval
    bint resident  # the workspace holds the only block, unless it has served another filter since
    bint dynamics_need_u, retired
    int busy, last_sensor
    int alarms  # the alarms that the user has been told of
    double predictions
    Py_ssize_t failed_track
    Journal journal


cdef inline Call call_of(Live *live, int sensor, double dt, const double *z, const double *u,
                         const double *R) noexcept nogil:
    return Call(sensor, dt, z, u, R, live.params, NULL, False, False, False)


cdef inline void gather(lane *field, const double *rows, int size, Py_ssize_t first,
                        int count) noexcept nogil:
    cdef int i, track
    cdef char *starts[8]
    for track in range(LANES):
        starts[track] = <char *>(rows + (first + min(track, count - 1)) * size)
    for i in range(size):
        field[i] = gathered(starts, i * sizeof(double))


cdef inline void take_input(Work *w, const Call *call, Py_ssize_t first, int count) noexcept nogil:
    cdef int i
    cdef lane *given = w.scratch.saved
    gather(given if call.sparse_u else w.u, call.u, w.input_count, first, count)
    if call.sparse_u:
        for i in range(w.input_count):
            w.u[i] = choose(is_number(given[i]), given[i], w.u[i])


cdef inline void step_block(Work *w, const Call *call, Py_ssize_t first, int count) noexcept nogil:
    cdef Sensor *g
    cdef lane stamp
    w.active = w.alive = lanes_in_use(w, count)
    w.status[0] = splat(OK)
    begin_estimate(w)
    if call.sensor == SUMMARIZE:
        return
    if call.u != NULL:
        take_input(w, call, first, count)
    if call.until == NULL:
        w.t[0] = where(is_number(w.t[0]), w.t[0])
    if call.sensor < 0:
        if call.until == NULL:
            w.interval[0] = splat(call.dt)
            stamp = time_after(w, w.interval[0])
        else:
            gather(&stamp, call.until, 1, first if call.each else 0, count if call.each else 1)
            w.interval[0], w.t_rest[0] = where(is_number(w.t[0]), stamp - w.t[0]), splat(0)
        if w.ignores_dt:
            watch_intervals(w)
        stepwise_predict(w, stamp)
        return
    g = &w.sensors[call.sensor]
    gather(g.z, call.z, g.h.space.size, first, count)
    set_given(g, call.R != NULL)
    if call.R != NULL:
        gather(g.given_R, call.R, g.h.size * g.h.size, first, count)
        check_given_noise(w, g)
    stepwise_update(w, g)


cdef bint has_null_quaternion(const Space *space, const double *rows, Py_ssize_t tracks) noexcept nogil:
    cdef Py_ssize_t track
    cdef int q
    cdef const double *at
    for q in range(space.quaternions.count):
        for track in range(tracks):
            at = rows + track * space.size + space.quaternions.at[q]
            if at[0] == at[1] == at[2] == at[3] == 0:
                return True
    return False


cdef bint can_reach(Live *live, const Call *call) noexcept nogil:
    """Whether the dynamics can take each track to the time of its reading."""
    cdef Py_ssize_t track
    cdef double interval
    for track in range(live.tracks):
        interval = call.until[track * call.each] - entry_of(live, live.records, live.w.t, track)
        if not isfinite(call.until[track * call.each]) or interval > (live.longest_interval if live.w.f.size else 0):
            return False
    return True


cdef inline bint is_valid(Live *live, const Call *call) noexcept nogil:
    cdef Work *w = live.w
    cdef Py_ssize_t i
    if call.u != NULL and not call.sparse_u and not all_finite(call.u, live.tracks * w.input_count):
        return False
    if call.sensor < 0:
        return (0 <= call.dt <= live.longest_interval and w.f.size > 0
                and (call.u != NULL or not live.dynamics_need_u))
    if call.sensor >= w.sensor_count or call.z == NULL or w.sensors[call.sensor].h.size == 0:
        return False
    if call.R != NULL and w.sensors[call.sensor].h.terms:
        return False
    cdef const Space *space = &w.sensors[call.sensor].h.space
    for i in range(live.tracks * space.size):
        if isinf(call.z[i]):
            return False
    if space.quaternions.count and has_null_quaternion(space, call.z, live.tracks):
        return False
    return call.until == NULL or can_reach(live, call)


cdef int step(Live *live, const Call *call) noexcept nogil:
    """Run a valid call on every block, and commit it if all succeed. A reading's own time is not looked at."""
    cdef Work *w = live.w
    cdef Py_ssize_t block, written = live.size
    cdef int i, count
    if call.sensor < 0 and w.method.passes == 1 and live.blocks == 1 and w.belief.is_x_and_P:
        written = live.size if w.bounds.states.count else w.state_size
    w.integrator.check.rows = live.predictions
    for i in range(w.param_count):
        w.env[i] = splat(call.params[i])
    for block in range(live.blocks):
        count = min(live.width, live.tracks - block * live.width)
        if not live.resident:
            memcpy(w.t, live.records + block * live.size, live.size * sizeof(lane))
        live.resident = False
        w.track = block * live.width
        step_block(w, call, block * live.width, count)
        end_estimate(w)
        if not may_continue(w, w.polling.unit_cost):
            return NLKF_INTERRUPTED
        for i in range(count):
            if get(w.status[0], i) != OK:
                live.failed_track = block * live.width + i
                return <int>get(w.status[0], i)
        memcpy(live.drafts + block * live.size, w.t, written * sizeof(lane))
    live.records, live.drafts = live.drafts, live.records
    live.resident = live.blocks == 1
    if call.sensor >= 0:
        live.last_sensor, live.journal.has_late_outputs = call.sensor, False
    else:
        live.predictions += 1
    return NLKF_OK


cdef inline Py_ssize_t block_of(const Live *live, Py_ssize_t track) noexcept nogil:
    """A block of one track has it in every lane."""
    return track if live.width == 1 else track // LANES


cdef inline const lane *stored_field(Live *live, const lane *records, const lane *field,
                                     Py_ssize_t track) noexcept nogil:
    return records + block_of(live, track) * live.size + (field - live.w.t)


cdef inline double entry_of(Live *live, const lane *records, const lane *field, Py_ssize_t track) noexcept nogil:
    return get(stored_field(live, records, field, track)[0], track % LANES) + 0.0


cdef void read_field(Live *live, const lane *records, const lane *field, int size, double *out) noexcept nogil:
    cdef Py_ssize_t track
    cdef int i
    cdef const lane *record
    for track in range(live.tracks):
        record = stored_field(live, records, field, track)
        for i in range(size):
            out[track * size + i] = get(record[i], track % LANES) + 0.0


cdef void write_field(Live *live, const lane *field, int size, const double *rows) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(live.blocks):
        gather(live.records + block * live.size + (field - live.w.t), rows, size, block * live.width,
               min(live.width, live.tracks - block * live.width))
    live.resident = False


cdef void fill_field(Live *live, const lane *field, int size, double value) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(live.blocks):
        fill(live.records + block * live.size + (field - live.w.t), value, size)
    live.resident = False
