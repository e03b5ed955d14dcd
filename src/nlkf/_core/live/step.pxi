# One step of a live filter, over its blocks. It works on copies of the records, and commits them all or none.


cdef inline Call call_of(Live *live, int sensor, double dt, const double *z, const double *u,
                         const double *R) noexcept nogil:
    """A call for every track, at the parameters as they are now. The caller holds the lock."""
    cdef Params *params = &live.params
    cdef const double *shared = params.of_model
    cdef int i
    if params.has_own:
        shared = params.merged
        for i in range(live.w.param_count):
            params.merged[i] = params.of_model[i] if isnan(params.own[i]) else params.own[i]
    return Call(sensor, dt, live.tracks, z, u, R, NULL, NULL, shared, params.by_track, NULL, False, False, False, False)


cdef inline void share_params(Work *w, const Call *call) noexcept nogil:
    cdef int i
    for i in range(w.param_count):
        w.env[i] = splat(call.params[i])


cdef void take_track_params(Live *live, const Call *call, Py_ssize_t block) noexcept nogil:
    cdef int i, k
    cdef Py_ssize_t places[8]
    cdef char *starts[8]
    cdef lane own
    find_rows(live, NULL, block, places)
    for k in range(LANES):
        starts[k] = <char *>(call.track_params + places[k] * live.w.param_count)
    for i in range(live.params.first, live.params.end):
        own = gathered(starts, i * sizeof(double))
        live.w.env[i] = choose(is_number(own), own, splat(call.params[i]))


cdef inlined take_input(Work *w, const Call *call, const Py_ssize_t *rows) noexcept nogil:
    cdef int i
    cdef lane *given = w.scratch.saved
    gather(given if call.sparse_u else w.u, call.u, w.input_count, rows)
    if call.sparse_u:
        for i in range(w.input_count):
            w.u[i] = choose(is_number(given[i]), given[i], w.u[i])


cdef inlined begin_step(Live *live, const Call *call, Py_ssize_t block, mask present,
                        const Py_ssize_t *rows) noexcept nogil:
    """Give a block, whose record is in the workspace, all of the call but its reading or its interval."""
    cdef Work *w = live.w
    cdef Sensor *g
    w.track, w.status[0] = block * live.width, splat(OK)
    w.active = w.alive = present & lanes_in_use(w, tracks_in(live, block)) if w.calls else present
    if call.track_params != NULL:
        take_track_params(live, call, block)
    begin_estimate(w)
    if call.u != NULL:
        take_input(w, call, rows)
    if call.until == NULL and call.sensor != SUMMARIZE:
        w.t[0] = where(is_number(w.t[0]), w.t[0])
    if call.R != NULL:
        g = &w.sensors[call.sensor]
        gather(g.given_R, call.R, g.h.size * g.h.size, rows)


cdef void predict_block_until(Work *w, const Call *call, const Py_ssize_t *rows) noexcept nogil:
    cdef lane stamp = splat(call.until[0])
    if call.each:
        gather(&stamp, call.until, 1, rows)
    w.interval[0], w.t_rest[0] = where(is_number(w.t[0]), stamp - w.t[0]), splat(0)
    predict_live(w, stamp)


cdef inline int case_of(const Call *call) noexcept nogil:
    return GIVEN_INPUT * (call.u != NULL) | GIVEN_NOISE * (call.R != NULL)


cdef inline mask failed_lanes(const Live *live) noexcept nogil:
    """The lanes of a cloud are one track, whose status is in the first."""
    return nonzero(splat(get(live.w.status[0], 0)) if live.width == 1 else live.w.status[0])


cdef inline Py_ssize_t lanes_changed(const Live *live, const Call *call) noexcept nogil:
    """How much of a record the call can read or change."""
    cdef const Work *w = live.w
    cdef bint is_plain = w.method.passes == 1 and w.belief.is_x_and_P and not w.bounds.states.count
    return w.state_size if call.sensor < 0 and is_plain else live.size


cdef inline void move_bank_clock(Live *live, const Call *call) noexcept nogil:
    cdef Clock *clock = &live.clock
    cdef lane rest = splat(clock.rest)
    if call.until == NULL:
        clock.t = 0 if isnan(clock.t) else clock.t
        if call.sensor == PREDICT:
            clock.t = get(add_to_time(splat(clock.t), &rest, splat(call.dt)), 0)
            clock.rest = get(rest, 0)
        return
    cdef bint moves_all = call.choice == NULL
    cdef Span wanted = span_of(call.until, call.rows if call.each else 1)
    if moves_all:
        clock[0] = Clock(wanted.last, 0, wanted.first == wanted.last)
    elif call.each:
        clock.is_shared = False


cdef void commit(Live *live, const Call *call) noexcept nogil:
    cdef Py_ssize_t i, first
    if call.choice == NULL:
        live.records, live.drafts = live.drafts, live.records
    elif live.drafts != live.records:
        for i in range(call.choice.block_count):
            first = call.choice.blocks[i] * live.size
            copy(live.records + first, live.drafts + first, live.size)
    if call.sensor >= 0:
        live.last_sensor, live.journal.has_late_outputs = call.sensor, False
    else:
        live.predictions += 1
    if live.is_bank and call.sensor != SUMMARIZE:
        move_bank_clock(live, call)


cdef int step_block(Live *live, const Call *call, Py_ssize_t block, int key, size_t code) noexcept nogil:
    """Run a call on one block, from its record into its draft. `key` and `code` are those of the call's piece.

    Returns the status of the first track that fails; if the call is not to keep going, there is then no draft.
    """
    cdef Work *w = live.w
    cdef Py_ssize_t changed = lanes_changed(live, call)
    cdef Py_ssize_t rows[8]
    cdef lane *record = live.records + block * live.size
    cdef lane *draft = live.drafts + block * live.size
    cdef Sensor *g = &w.sensors[max(call.sensor, 0)]
    cdef mask present = find_rows(live, call.row_of, block, rows)
    if not live.resident:
        copy(w.t, record, live.size if live.blocks == 1 else changed)
    live.resident = False
    if some(present):
        begin_step(live, call, block, present, rows)
        if call.sensor >= 0:
            gather(g.z, call.z, g.h.space.size, rows)
            count_and_run(w, LIVE_UPDATE, g, case_of(call), key, code)
        elif call.until != NULL:
            predict_block_until(w, call, rows)
        elif call.sensor == PREDICT:
            w.interval[0] = splat(call.dt)
            count_and_run(w, LIVE_PREDICT, NULL, 0, key, code)
        end_estimate(w)
    cdef mask failed = present & failed_lanes(live)
    if w.alarms:
        note_alarms(live, block, present & ~failed)
    if not may_continue(w, w.polling.unit_cost):
        return NLKF_INTERRUPTED
    cdef int status = note_failures(live, block, failed) if some(failed) else OK
    if status and not call.keeps_going:
        return status
    if some(failed | ~present):
        blend(w.t, record, failed | ~present, changed)
    copy(draft, w.t, changed)
    if draft != record:
        copy(draft + changed, record + changed, live.size - changed)
    live.resident = live.blocks == 1
    return NLKF_OK


cdef int step(Live *live, const Call *call) noexcept nogil:
    """Run a valid call on every block that takes part. A reading's own time is not looked at.

    Every track that fails is noted. Unless the call keeps going, the first one's status is then returned.
    """
    cdef Work *w = live.w
    cdef Py_ssize_t i = 0, block, count = live.blocks if call.choice == NULL else call.choice.block_count
    cdef Py_ssize_t whole = blocks_for_recording(live, call)
    cdef int code = NLKF_OK, status, key = key_of_call(live, call) if whole else 0
    cdef size_t recording
    w.integrator.check.rows, live.steps = live.predictions, live.steps + 1
    share_params(w, call)
    while i < count:
        recording = code_of(w, key) if i < whole else UNRECORDED
        block = run_recorded_blocks(live, call, recording, i, whole) if recording > UNRECORDED else i
        if block == i:
            status = step_block(live, call, i if call.choice == NULL else call.choice.blocks[i], key, recording)
            code, block = code or status, i + 1
        if w.polling.stopped:
            return NLKF_INTERRUPTED
        i = block
    if not code:
        commit(live, call)
    return code
