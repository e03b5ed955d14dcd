# The functions behind nlkf.h. A handle is valid only while its bank has no gaps, so here a track's place is its index.


cdef inline int enter(nlkf_filter *filter) noexcept nogil:
    """Take the lock, unless another thread has it or the handle is stale."""
    cdef Live *live = <Live *>filter.context
    if not try_lock(&live.busy):
        return NLKF_BUSY
    if live.retired or (<Handle *>filter).generation != live.generation:
        unlock(&live.busy)
        return NLKF_STALE
    return NLKF_OK


cdef inline int leave(nlkf_filter *filter, int code) noexcept nogil:
    unlock(&(<Live *>filter.context).busy)
    return code


cdef inline int c_step(nlkf_filter *filter, int sensor, double dt, const double *until, const double *z,
                       const double *u, const double *R) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef int code = enter(filter)
    if code:
        return code
    cdef Call call = call_of(live, sensor, dt, z, u, R)
    call.until, call.keeps_going = until, filter.keep_going
    if not live.tracks:  # there is no row of u to read
        call.u, call.sparse_u = live.shared_u, True
    live.w.polling.budget = INFINITY  # no Python code runs, to hear Ctrl-C or to compile
    live.w.pieces.eager = False
    return leave(filter, take_call(live, &call))


cdef int c_predict(nlkf_filter *filter, double dt, const double *u) noexcept nogil:
    return c_step(filter, PREDICT, dt, NULL, NULL, u, NULL)


cdef int c_update(nlkf_filter *filter, int sensor, const double *z, const double *u,
                  const double *R) noexcept nogil:
    return NLKF_BAD_ARGUMENT if sensor < 0 else c_step(filter, sensor, 0, NULL, z, u, R)


cdef int c_update_at(nlkf_filter *filter, int sensor, double t, const double *z, const double *u,
                     const double *R) noexcept nogil:
    return NLKF_BAD_ARGUMENT if sensor < 0 else c_step(filter, sensor, 0, &t, z, u, R)


cdef int c_state(nlkf_filter *filter, double *x, double *P, double *t) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef int code = enter(filter)
    if code:
        return code
    if x != NULL:
        read_field(live, live.records, live.w.x, live.w.space.size, x)
    if P != NULL:
        read_field(live, live.records, live.w.P, live.w.n * live.w.n, P)
    if t != NULL:
        read_field(live, live.records, live.w.t, 1, t)
    return leave(filter, NLKF_OK)


cdef int c_sensor_size(nlkf_filter *filter, int sensor) noexcept nogil:
    cdef Work *w = (<Live *>filter.context).w
    return w.sensors[sensor].h.space.size if 0 <= sensor < w.sensor_count else NLKF_BAD_ARGUMENT


cdef int c_innovation_size(nlkf_filter *filter, int sensor) noexcept nogil:
    cdef Work *w = (<Live *>filter.context).w
    return w.sensors[sensor].h.size if 0 <= sensor < w.sensor_count else NLKF_BAD_ARGUMENT


cdef int c_status(nlkf_filter *filter, int *status) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef Py_ssize_t track
    cdef int failures = 0, code = enter(filter)
    if code:
        return code
    for track in range(live.tracks):
        failures += status_of(live, track) != OK
        if status != NULL:
            status[track] = status_of(live, track)
    return leave(filter, failures)


cdef int c_last_sensor(nlkf_filter *filter) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    return enter(filter) or leave(filter, NLKF_BAD_ARGUMENT if live.last_sensor < 0 else live.last_sensor)


cdef int c_last_update(nlkf_filter *filter, int sensor, double *innovation, double *S, double *nis,
                       int *rejected) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef Py_ssize_t track
    cdef double verdict
    cdef int code = enter(filter)
    if code:
        return code
    if sensor < 0 or sensor != live.last_sensor:
        return leave(filter, NLKF_BAD_ARGUMENT)
    read_outputs(live, INNOVATION, innovation)
    read_outputs(live, INNOVATION_COVARIANCE, S)
    read_outputs(live, NIS, nis)
    for track in range(live.tracks if rejected != NULL else 0):
        read_output(live, REJECTED, track, &verdict)
        rejected[track] = verdict != 0
    return leave(filter, NLKF_OK)


cdef bint take_starts(Live *live, const double *x, const double *P, Py_ssize_t count) noexcept nogil:
    """Copy them into the room, with quaternions scaled to length 1, and say whether they are estimates."""
    cdef const Work *w = live.w
    cdef Py_ssize_t row
    cdef int k, i
    cdef double length
    cdef double *q
    memcpy(live.room.vectors, x, count * w.space.size * sizeof(double))
    memcpy(live.room.matrices, P, count * w.n * w.n * sizeof(double))
    for row in range(count):
        for k in range(w.space.quaternions.count):
            q = live.room.vectors + row * w.space.size + w.space.quaternions.at[k]
            length = sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
            for i in range(0 if is_unit(q) else 4):
                q[i] /= length
        if not make_symmetric(live.room.matrices + row * w.n * w.n, w.n, live.room.work):
            return False
    return are_states(w, live.room.vectors, count) and suit_the_step(w, live.room.matrices, count, w.n)


cdef int c_reset(nlkf_filter *filter, const ptrdiff_t *tracks, ptrdiff_t count, const double *x,
                 const double *P) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef Py_ssize_t i
    cdef int code = enter(filter)
    if code:
        return code
    if count <= 0 or tracks == NULL or x == NULL or P == NULL:
        return leave(filter, NLKF_BAD_ARGUMENT if count else NLKF_OK)
    cdef bint is_sound = True
    for i in range(count):
        is_sound = is_sound and choose_track(live, tracks[i])
    is_sound = is_sound and take_starts(live, x, P, count)
    if is_sound:
        start_chosen(live, live.room.vectors, live.room.matrices, False)
    clear_choice(&live.choice)
    return leave(filter, NLKF_OK if is_sound else NLKF_BAD_ARGUMENT)


cdef void describe_to_c(Handle *handle, Live *live) noexcept nogil:
    cdef nlkf_filter *filter = &handle.filter
    handle.generation = live.generation
    filter.version, filter.tracks, filter.context = NLKF_BANK_VERSION, live.tracks, live
    filter.states, filter.errors = live.w.space.size, live.w.n
    filter.inputs, filter.sensors = live.w.input_count, live.w.sensor_count
    filter.predict, filter.update, filter.update_at = c_predict, c_update, c_update_at
    filter.state, filter.sensor_size, filter.innovation_size = c_state, c_sensor_size, c_innovation_size
    filter.status, filter.reset = c_status, c_reset
    filter.last_sensor, filter.last_update = c_last_sensor, c_last_update


cdef void release_capsule(object capsule) noexcept:
    Py_XDECREF(<PyObject *>PyCapsule_GetContext(capsule))


cdef object make_capsule(nlkf_filter *filter, object owner):
    capsule = PyCapsule_New(filter, NLKF_CAPSULE_NAME, release_capsule)
    PyCapsule_SetContext(capsule, <void *>owner)
    Py_INCREF(owner)
    return capsule


def addresses_in(capsule):
    """Those of the struct and of the functions that Numba calls, by name."""
    cdef nlkf_filter *filter = <nlkf_filter *>PyCapsule_GetPointer(capsule, NLKF_CAPSULE_NAME)
    return {"handle": <size_t>filter, "predict": <size_t>filter.predict, "update": <size_t>filter.update,
            "state": <size_t>filter.state, "last_sensor": <size_t>filter.last_sensor,
            "last_update": <size_t>filter.last_update}
