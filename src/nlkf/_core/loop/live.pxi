# Live stepping, of one filter or a bank: what both Python and the C interface call.
# Each block of tracks has a record. A call works on copies, and commits only if all succeed.

cdef extern from *:
    """
    #define try_lock(busy) (!__atomic_exchange_n(busy, 1, __ATOMIC_ACQUIRE))
    #define unlock(busy) __atomic_store_n(busy, 0, __ATOMIC_RELEASE)
    """
    bint try_lock(int *busy) nogil
    void unlock(int *busy) nogil

cdef struct Live:
    Work *w
    Py_ssize_t tracks
    Py_ssize_t blocks
    Py_ssize_t size  # of a record
    lane *records
    lane *drafts  # where a bank's new records wait; the records themselves for one block
    const double *params
    double longest_interval
    bint resident  # the workspace holds the only block, unless it has served another filter since
    bint dynamics_need_u
    bint retired
    int busy
    int last_sensor
    int alarms  # those that have been passed on
    double predictions
    Py_ssize_t failed_track

cdef struct Call:
    int sensor  # negative to predict
    double dt
    const double *z  # these three have a row for each track, or are NULL
    const double *u
    const double *R


cdef inline void gather(lane *field, const double *rows, int size, Py_ssize_t first,
                        int count) noexcept nogil:
    cdef int i, track
    cdef char *starts[8]
    for track in range(LANES):
        starts[track] = <char *>(rows + (first + min(track, count - 1)) * size)
    for i in range(size):
        field[i] = gathered(starts, i * sizeof(double))


cdef inline lane *row_tally(Work *w) noexcept nogil:
    """After it come the parameters that the row began with."""
    return w.interval + 1


cdef void open_row(Live *live, double interval) noexcept nogil:
    cdef Work *w = live.w
    cdef int s
    copy(w.smoother.anchor, w.t, w.state_size)
    clear_tally(row_tally(live.w))
    copy(row_tally(live.w) + 2, w.env, w.param_count)
    w.interval[0] = splat(interval)
    for s in range(w.sensor_count):
        w.sensors[s].awaited[0] = splat(1)


cdef bint can_join_row(Live *live, Sensor *g) noexcept nogil:
    cdef int i
    for i in range(live.w.param_count):
        if get(row_tally(live.w)[2 + i], 0) != live.params[i]:
            return False
    return get(g.awaited[0], 0) != 0


cdef void replay_row(Live *live, Sensor *g) noexcept nogil:
    """Passes revise the prediction, so each reading runs its row again with all that came so far."""
    cdef Work *w = live.w
    cdef Sensor *other
    cdef int s
    cdef lane stamp = w.t[0]
    copy(g.u, w.u, w.input_count)
    g.gave_R[0] = splat(2 * g.given)  # as checkpoints hold it
    g.awaited[0] = splat(0)
    for s in range(w.sensor_count):
        other = &w.sensors[s]
        other.given = get(other.gave_R[0], 0) != 0
        if get(other.awaited[0], 0):
            fill(other.z, NAN, other.h.size)
    copy(w.t, w.smoother.anchor, w.state_size)
    cycle(w, stamp)
    copy(w.u, g.u, w.input_count)
    cdef lane whole = -2.0 * log_likelihood(w.tally)
    clear_tally(w.tally)
    w.tally[0] = whole - row_tally(live.w)[0]  # what this reading added
    row_tally(live.w)[0] = whole


cdef inline void step_block(Live *live, const Call *call, Py_ssize_t first, int count) noexcept nogil:
    cdef Work *w = live.w
    cdef Sensor *g
    cdef lane stamp
    w.active = w.alive = lanes_in_use(w, count)
    w.status[0] = splat(OK)
    begin_estimate(w)
    if call.u != NULL:
        gather(w.u, call.u, w.input_count, first, count)
    w.t[0] = where(is_number(w.t[0]), w.t[0])
    if call.sensor < 0:
        w.interval[0] = splat(call.dt)
        stamp = time_after(w, w.interval[0])
        if w.method.passes > 1:
            open_row(live, call.dt)
        predict(w, 0)
        w.t[0] = stamp
        return
    g = &w.sensors[call.sensor]
    if w.method.passes > 1 and not can_join_row(live, g):
        open_row(live, 0)
    gather(g.z, call.z, g.h.size, first, count)
    g.given = call.R != NULL
    if call.R != NULL:
        gather(g.given_R, call.R, g.h.size * g.h.size, first, count)
        check_given_noise(w, g)
    if w.method.passes > 1:
        replay_row(live, g)
    else:
        clear_tally(w.tally)
        update(w, g, 0)


cdef void check_given_noise(Work *w, Sensor *g) noexcept nogil:
    cdef int a, b, m = g.h.size
    cdef mask bad = no_lanes()
    cdef lane *R = g.gain.R
    for a in range(m):
        for b in range(m):
            R[a * m + b] = where(is_number(g.z[a]) & is_number(g.z[b]), g.given_R[a * m + b])
            bad = bad | ~is_finite(R[a * m + b])
    fail(w, bad | is_indefinite(w.scratch, R, m), INVALID_NOISE)


cdef inline bint is_valid(Live *live, const Call *call) noexcept nogil:
    cdef Work *w = live.w
    cdef Py_ssize_t i
    for i in range(live.tracks * w.input_count if call.u != NULL else 0):
        if not isfinite(call.u[i]):
            return False
    if call.sensor < 0:
        return (0 <= call.dt <= live.longest_interval and w.f.size > 0
                and (call.u != NULL or not live.dynamics_need_u))
    if call.sensor >= w.sensor_count or call.z == NULL or w.sensors[call.sensor].h.size == 0:
        return False
    for i in range(live.tracks * w.sensors[call.sensor].h.size):
        if isinf(call.z[i]):
            return False
    return True


cdef int step(Live *live, const Call *call) noexcept nogil:
    """The caller holds the lock."""
    cdef Work *w = live.w
    cdef Py_ssize_t block, written = live.size
    cdef int i, count
    if live.retired:
        return NLKF_STALE
    if not is_valid(live, call):
        return NLKF_BAD_ARGUMENT
    if call.sensor < 0 and w.method.passes == 1 and live.blocks == 1:
        written = w.state_size
    w.alarms = 0
    w.integrator.audit.rows = live.predictions
    for i in range(w.param_count):
        w.env[i] = splat(live.params[i])
    for block in range(live.blocks):
        count = min(LANES, live.tracks - block * LANES)
        if not live.resident:
            memcpy(w.t, live.records + block * live.size, live.size * sizeof(lane))
        live.resident = False
        step_block(live, call, block * LANES, count)
        if not proceed(w, w.watch.unit_cost):
            return NLKF_INTERRUPTED
        for i in range(count):
            if get(w.status[0], i) != OK:
                live.failed_track = block * LANES + i
                return <int>get(w.status[0], i)
        memcpy(live.drafts + block * live.size, w.t, written * sizeof(lane))
    live.records, live.drafts = live.drafts, live.records
    live.resident = live.blocks == 1
    if call.sensor >= 0:
        live.last_sensor = call.sensor
    else:
        live.predictions += 1
    return NLKF_OK


cdef inline const lane *stored_field(Live *live, const lane *field, Py_ssize_t track) noexcept nogil:
    return live.records + track // LANES * live.size + (field - live.w.t)


cdef void read_field(Live *live, const lane *field, int size, double *out) noexcept nogil:
    cdef Py_ssize_t track
    cdef int i
    cdef const lane *record
    for track in range(live.tracks):
        record = stored_field(live, field, track)
        for i in range(size):
            out[track * size + i] = get(record[i], track % LANES) + 0.0


cdef void write_field(Live *live, const lane *field, int size, const double *rows) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(live.blocks):
        gather(live.records + block * live.size + (field - live.w.t), rows, size, block * LANES,
               min(LANES, live.tracks - block * LANES))
    live.resident = False


cdef void fill_field(Live *live, const lane *field, int size, double value) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(live.blocks):
        fill(live.records + block * live.size + (field - live.w.t), value, size)
    live.resident = False
