# The journal's list of events. Each is one allocation: the records, the Event, and the numbers of its call.

cdef enum:  # the parts of a call that have a row for each place
    PART_U, PART_Z, PART_R, PART_PARAMS
    PARTS


cdef inline const double **part_of(Call *call, int part) noexcept nogil:
    if part == PART_PARAMS:
        return &call.track_params
    return &call.u if part == PART_U else &call.z if part == PART_Z else &call.R


cdef int size_of_part(const Live *live, int sensor, int part) noexcept nogil:
    if part in (PART_U, PART_PARAMS):
        return live.w.input_count if part == PART_U else live.w.param_count
    if sensor < 0:
        return 0
    cdef const Map *h = &live.w.sensors[sensor].h
    return h.space.size if part == PART_Z else h.size * h.size


cdef void discard(Journal *journal, Event *first) noexcept nogil:
    """Put this event and all later ones on the list of spares, whose memory serves for the next."""
    cdef Event *event
    while first != NULL:
        event, first = first, first.later
        event.later, journal.spare = journal.spare, event


cdef void attach(Journal *journal, Event *last, Event *first) noexcept nogil:
    """Have `first` and its successors follow `last`. Either may be NULL."""
    if last == NULL:
        journal.oldest = first
    else:
        last.later = first
    if first != NULL:
        first.earlier = last
    journal.newest = last
    while first != NULL:
        journal.newest, first = first, first.later


cdef void forget(Journal *journal) noexcept nogil:
    discard(journal, journal.oldest)
    attach(journal, NULL, NULL)


cdef void free_journal(Journal *journal) noexcept nogil:
    cdef Event *event
    forget(journal)
    while journal.spare != NULL:
        event, journal.spare = journal.spare, journal.spare.later
        free(event.before)


cdef void spread_rows(const Live *live, double *out, const double *rows, int size,
                      const Py_ssize_t *row_of) noexcept nogil:
    """Give every place its row, or else NaN."""
    cdef Py_ssize_t track
    if row_of == NULL:
        memcpy(out, rows, live.tracks * size * sizeof(double))
        return
    for track in range(live.tracks):
        if row_of[track] == ABSENT:
            fill_numbers(out + track * size, NAN, size)
        else:
            memcpy(out + track * size, rows + row_of[track] * size, size * sizeof(double))


cdef Event *new_event(Live *live) noexcept nogil:
    """A spare one if that has room for any call, and for as many tracks as the bank has. NULL if there is no memory."""
    cdef Journal *journal = &live.journal
    cdef Event *event = journal.spare
    cdef Py_ssize_t most = journal.longest_reading, params = live.w.param_count
    cdef Py_ssize_t row = live.w.input_count + most + most * most + 1 + params * (live.params.by_track != NULL)
    cdef size_t records = live.capacity // live.width * live.size * sizeof(lane)
    cdef size_t size = records + sizeof(Event) + sizeof(double) * (params + live.capacity * row)
    cdef void *block
    if event != NULL:
        journal.spare = event.later
        if event.bytes == size:
            return event
        free(event.before)
    if posix_memalign(&block, 64, size):
        return NULL
    event = <Event *>(<char *>block + records)
    event.before, event.bytes = <lane *>block, size
    return event


cdef Event *add_event(Live *live, const Call *call, const lane *records) noexcept nogil:
    """Add a copy of the call and the records to the journal. NULL if there is no memory for it."""
    cdef Event *event = new_event(live)
    cdef Py_ssize_t track
    cdef int part, size
    if event == NULL:
        return NULL
    memcpy(event.before, records, records_size(live))
    event.call, event.later = call[0], NULL
    event.call.row_of, event.call.choice = <Py_ssize_t *>(event + 1), NULL
    for track in range(live.tracks):
        event.call.row_of[track] = ABSENT if row_for(call, track) == ABSENT else track
    cdef double *room = <double *>(event.call.row_of + live.capacity)
    cdef const double **rows
    for part in range(PARTS):
        rows, size = part_of(&event.call, part), size_of_part(live, call.sensor, part)
        if rows[0] != NULL:
            spread_rows(live, room, rows[0], size, NULL if part == PART_PARAMS else call.row_of)
            rows[0], room = room, room + live.capacity * size
    event.call.params = room
    if live.w.param_count:
        memcpy(room, call.params, live.w.param_count * sizeof(double))
    if call.until != NULL:
        event.end, event.call.until, event.call.each = call.until[0], &event.end, False
    attach(&live.journal, live.journal.newest, event)
    return event


cdef void leave_out_of_journal(Live *live, Py_ssize_t block, mask lanes) noexcept nogil:
    """If the journal is run again, these tracks of the block take no part, and so come out of it as they are now."""
    cdef Event *event = live.journal.oldest
    cdef Py_ssize_t place, first = block * live.size
    cdef int part, size
    cdef double *rows
    while event != NULL:
        blend(event.before + first, live.records + first, lanes, live.size)
        for place in range(block * live.width, block * live.width + tracks_in(live, block)):
            if not has(lanes, place % LANES):
                continue
            event.call.row_of[place] = ABSENT
            for part in range(PARTS):
                rows, size = <double *>part_of(&event.call, part)[0], size_of_part(live, event.call.sensor, part)
                if rows != NULL:
                    fill_numbers(rows + place * size, NAN, size)
        event = event.later


cdef bint copy_journal(Live *live, const Live *other) noexcept nogil:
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
