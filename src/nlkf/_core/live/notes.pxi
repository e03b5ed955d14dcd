# What calls leave for each track: its status, its alarms, and whether the last update was for it.

cdef enum:
    OF_THE_BANK = UNEVEN_INTERVALS | LONG_STEP  # these alarms are about the model, so they are told once for all tracks


cdef inline Notes *notes_of_call(Live *live, Py_ssize_t track) noexcept nogil:
    cdef Notes *notes = &live.notes[track]
    if notes.call != live.calls:
        notes.call, notes.status, notes.raised = live.calls, OK, 0
    return notes


cdef inline int status_of(const Live *live, Py_ssize_t track) noexcept nogil:
    return live.notes[track].status if live.notes[track].call == live.last_call else OK


cdef inline int present_status(const Live *live, Py_ssize_t track) noexcept nogil:
    """That in the call which is being taken."""
    return live.notes[track].status if live.notes[track].call == live.calls else OK


cdef inline int new_alarms_of(const Live *live, Py_ssize_t track) noexcept nogil:
    cdef const Notes *notes = &live.notes[track]
    return notes.raised & ~(notes.told | live.told) if notes.call == live.calls else 0


cdef int note_failures(Live *live, Py_ssize_t block, mask failed) noexcept nogil:
    """Returns the status of the first track that has failed."""
    cdef int k, first = OK
    cdef Notes *notes
    for k in range(tracks_in(live, block)):
        if has(failed, k):
            notes = notes_of_call(live, block * live.width + k)
            notes.status, notes.failed_step = <int>get(live.w.status[0], k), live.steps
            first, live.has_failures = first or notes.status, True
    return first


cdef void clear_alarms(Work *w) noexcept nogil:
    cdef int s
    w.alarms, w.f.alarms[0] = 0, splat(0)
    for s in range(w.sensor_count):
        w.sensors[s].h.alarms[0] = splat(0)


cdef void note_alarms(Live *live, Py_ssize_t block, mask lanes) noexcept nogil:
    """Move the alarms that the workspace holds into the notes."""
    cdef Work *w = live.w
    cdef int k, s, raised
    cdef Notes *notes
    for k in range(tracks_in(live, block)):
        raised = <int>get(w.f.alarms[0], k)
        for s in range(w.sensor_count):
            raised |= <int>get(w.sensors[s].h.alarms[0], k)
        if raised and has(lanes, k):
            notes = notes_of_call(live, block * live.width + k)
            notes.raised, notes.source = notes.raised | raised, w.alarmed_sensor
            live.has_new_alarms |= new_alarms_of(live, block * live.width + k) != 0
    clear_alarms(w)


cdef inline bint was_updated(const Live *live, Py_ssize_t track) noexcept nogil:
    return (live.notes[track].update == live.last_update) != live.updated_all


cdef inline void set_updated(Live *live, Py_ssize_t track, bint updated) noexcept nogil:
    live.notes[track].update = live.last_update if updated != live.updated_all else 0


cdef inline void note_update(Live *live, const Call *call) noexcept nogil:
    """The records of a track that was left out, or has failed, hold the outputs of an earlier update."""
    cdef Py_ssize_t i, track
    live.last_update, live.updated_all = live.calls, call.choice == NULL
    for i in range(call.rows if live.has_failures or not live.updated_all else 0):
        track = i if live.updated_all else call.choice.places[i]
        set_updated(live, track, status_of(live, track) == OK)


cdef void leave_out_failed(const Live *live, Py_ssize_t *row_of) noexcept nogil:
    """Those that failed in the last step."""
    cdef Py_ssize_t track
    for track in range(live.tracks):
        if live.notes[track].failed_step == live.steps:
            row_of[track] = ABSENT
