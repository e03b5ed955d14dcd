# The functions behind nlkf.h.


cdef int c_step(nlkf_filter *filter, const Call *call) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    if not try_lock(&live.busy):
        return NLKF_BUSY
    live.w.polling.budget = INFINITY  # no Python code runs, to hear Ctrl-C or to compile
    live.w.pieces.eager = False
    cdef int code = take_call(live, call)
    unlock(&live.busy)
    return code


cdef int c_predict(nlkf_filter *filter, double dt, const double *u) noexcept nogil:
    cdef Call call = call_of(<Live *>filter.context, PREDICT, dt, NULL, u, NULL)
    return c_step(filter, &call)


cdef int c_update(nlkf_filter *filter, int sensor, const double *z, const double *u,
                  const double *R) noexcept nogil:
    cdef Call call = call_of(<Live *>filter.context, sensor, 0, z, u, R)
    return NLKF_BAD_ARGUMENT if sensor < 0 else c_step(filter, &call)


cdef int c_update_at(nlkf_filter *filter, int sensor, double t, const double *z, const double *u,
                     const double *R) noexcept nogil:
    cdef Call call = call_of(<Live *>filter.context, sensor, 0, z, u, R)
    call.until = &t
    return NLKF_BAD_ARGUMENT if sensor < 0 else c_step(filter, &call)


cdef int c_state(nlkf_filter *filter, double *x, double *P, double *t) noexcept nogil:
    cdef Live *live = <Live *>filter.context
    cdef Work *w = live.w
    if not try_lock(&live.busy):
        return NLKF_BUSY
    cdef int code = NLKF_STALE if live.retired else NLKF_OK
    if x != NULL and code == NLKF_OK:
        read_field(live, live.records, w.x, w.space.size, x)
    if P != NULL and code == NLKF_OK:
        read_field(live, live.records, w.P, w.n * w.n, P)
    if t != NULL and code == NLKF_OK:
        read_field(live, live.records, w.t, 1, t)
    unlock(&live.busy)
    return code


cdef int c_sensor_size(nlkf_filter *filter, int sensor) noexcept nogil:
    cdef Work *w = (<Live *>filter.context).w
    return w.sensors[sensor].h.space.size if 0 <= sensor < w.sensor_count else NLKF_BAD_ARGUMENT


cdef void describe_to_c(nlkf_filter *filter, Live *live) noexcept nogil:
    filter.version = NLKF_TIMED_VERSION if live.journal.latency else NLKF_ABI_VERSION
    filter.states, filter.inputs, filter.sensors = live.w.space.size, live.w.input_count, live.w.sensor_count
    filter.tracks, filter.context = live.tracks, live
    filter.predict, filter.update, filter.update_at = c_predict, c_update, c_update_at
    filter.state, filter.sensor_size = c_state, c_sensor_size


cdef void release_capsule(object capsule) noexcept:
    Py_XDECREF(<PyObject *>PyCapsule_GetContext(capsule))


cdef object make_capsule(nlkf_filter *filter, object owner):
    capsule = PyCapsule_New(filter, NLKF_CAPSULE_NAME, release_capsule)
    PyCapsule_SetContext(capsule, <void *>owner)
    Py_INCREF(owner)
    return capsule
