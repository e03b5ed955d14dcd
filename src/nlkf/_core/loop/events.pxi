# A journal's events as arrays by name, for copies, pickles and checkpoints. The names and the entries of "call" are
# the checkpoint format.

cdef enum:
    CALL_ENTRIES = 7


cdef tuple sizes_in_call(Live *live, int sensor):
    """The sizes of a call's params, u, z and R."""
    cdef int size = 0 if sensor < 0 else live.w.sensors[sensor].h.space.size
    cdef int m = 0 if sensor < 0 else live.w.sensors[sensor].h.size
    return live.w.param_count, live.tracks * live.w.input_count, live.tracks * size, live.tracks * m * m


cdef dict describe_event(Live *live, const Event *event):
    cdef const Call *call = &event.call
    cdef const double *parts[4]
    cdef int i
    parts[:] = [call.params, call.u, call.z, call.R]
    arrays = {"call": np.array([[call.sensor, call.dt, call.until != NULL, call.sparse_u, call.for_a_reading,
                                 event.start, event.end]])}
    for i, size in enumerate(sizes_in_call(live, call.sensor)):
        if size and parts[i] != NULL:
            array = arrays[CALL_PARTS[i]] = np.empty((1, size))
            memcpy(data_of(array), parts[i], size * sizeof(double))
    return arrays


cdef tuple CALL_PARTS = ("call_params", "call_u", "call_z", "call_R")


cdef int restore_event(Live *live, dict arrays, const lane *records) except -1:
    """Add a stored event to the journal. One that does not fit, as after a change in the size of u, empties the
    journal.
    """
    cdef const double *parts[4]
    cdef const double[::1] entries = np.ascontiguousarray(arrays["call"]).ravel()
    cdef int i
    cdef bint fits = entries.shape[0] == CALL_ENTRIES and -1 <= entries[0] < live.w.sensor_count
    given = [np.ascontiguousarray(arrays.get(name, ()), float).ravel() for name in CALL_PARTS]
    if fits:
        for i, size in enumerate(sizes_in_call(live, <int>entries[0])):
            parts[i] = doubles(given[i])
            fits &= len(given[i]) == size or (len(given[i]) == 0 and CALL_PARTS[i] in ("call_u", "call_R"))
    if not fits:
        forget(&live.journal)
        return 0
    cdef Call call = call_of(live, <int>entries[0], entries[1], parts[2], parts[1], parts[3])
    call.params, call.sparse_u, call.for_a_reading = parts[0], entries[3] != 0, entries[4] != 0
    if entries[2]:
        call.until = &entries[6]
    cdef Event *event = add_event(live, &call, records)
    if event == NULL:
        raise MemoryError("nlkf has no memory for the filter's journal")
    event.start, event.end = entries[5], entries[6]
    return 0


cdef bint copy_journal(Live *live, Live *other) noexcept nogil:
    """Returns whether there was memory for the copy."""
    cdef const Event *event = other.journal.oldest
    cdef Event *twin
    live.journal.tick, live.journal.has_late_outputs = other.journal.tick, other.journal.has_late_outputs
    if live.journal.has_late_outputs:
        memcpy(live.journal.late_outputs, other.journal.late_outputs, records_size(live))
    while event != NULL:
        twin = add_event(live, &event.call, event.before)
        if twin == NULL:
            return False
        twin.start, twin.end, event = event.start, event.end, event.later
    return True
