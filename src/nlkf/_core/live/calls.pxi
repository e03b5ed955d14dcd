# A call from Python or C: whether it is valid, and what it leaves besides the records.

cdef extern from *:
    """
    #define try_lock(busy) (!__atomic_exchange_n(busy, 1, __ATOMIC_ACQUIRE))
    #define unlock(busy) __atomic_store_n(busy, 0, __ATOMIC_RELEASE)
    """
    bint try_lock(int *busy) nogil
    void unlock(int *busy) nogil


cdef bint are_readings(const Space *space, const double *z, Py_ssize_t rows) noexcept nogil:
    """Whether nothing is infinite, and no quaternion is all zeros."""
    cdef Py_ssize_t row
    cdef int q
    cdef const double *at
    for q in range(space.quaternions.count):
        for row in range(rows):
            at = z + row * space.size + space.quaternions.at[q]
            if at[0] == at[1] == at[2] == at[3] == 0:
                return False
    return none_infinite(z, rows * space.size)


cdef bint can_reach(Live *live, const Call *call) noexcept nogil:
    """Whether the dynamics can take each track to the time of the reading."""
    cdef Py_ssize_t track
    cdef double longest = live.longest_interval if live.w.f.size else 0
    for track in range(live.tracks):
        if time_for(call, track) - entry_of(live, live.records, live.w.t, track) > longest:
            return False
    return all_finite(call.until, call.rows if call.each else 1)


cdef inline bint is_valid(Live *live, const Call *call) noexcept nogil:
    """All but the reading, which an update must have and `expect` has not."""
    cdef Work *w = live.w
    if call.u != NULL and not call.sparse_u and not all_finite(call.u, call.rows * w.input_count):
        return False
    if call.sensor < 0:
        return (0 <= call.dt <= live.longest_interval and w.f.size > 0
                and (call.u != NULL or not live.dynamics_need_u))
    if call.sensor >= w.sensor_count or w.sensors[call.sensor].h.size == 0:
        return False
    if call.R != NULL and w.sensors[call.sensor].h.terms:
        return False
    return call.until == NULL or can_reach(live, call)


cdef void find_shared_input(Live *live, const double *u, Py_ssize_t rows) noexcept nogil:
    """Keep each component that all rows agree on. One that is missing in all of them stays as it was."""
    cdef int i, size = live.w.input_count
    cdef Py_ssize_t row
    for i in range(size):
        if not isnan(u[i]):
            live.shared_u[i] = u[i]
        for row in range(1, rows):
            if u[row * size + i] != u[i] and not (isnan(u[i]) and isnan(u[row * size + i])):
                live.shared_u[i] = NAN
                break


cdef inline int take_call(Live *live, const Call *call) noexcept nogil:
    """Take a prediction or an update. The caller holds the lock."""
    if live.retired:
        return NLKF_STALE
    if not is_valid(live, call) or call.sensor >= 0 and (
            call.z == NULL or not are_readings(&live.w.sensors[call.sensor].h.space, call.z, call.rows)):
        return NLKF_BAD_ARGUMENT
    live.calls, live.has_failures, live.has_new_alarms = live.calls + 1, False, False
    cdef int code = take_in_order(live, call) if call.until != NULL or live.journal.latency else step(live, call)
    if code >= 0:
        live.last_call = live.calls
    if code == NLKF_OK and call.sensor >= 0:
        note_update(live, call)
    cdef bint came_late = call.sensor >= 0 and live.journal.has_late_outputs
    if code == NLKF_OK and live.is_bank and call.u != NULL and call.choice == NULL and not came_late:
        find_shared_input(live, call.u, call.rows)
    return code
