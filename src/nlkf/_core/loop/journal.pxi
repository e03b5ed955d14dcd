# Readings with times of their own. A live filter whose sensors have a latency keeps a journal: the calls of that long
# a time, each with the records as it found them. A late reading is put in its place there, and the rest is run again.

cdef const double STAMP_ROUNDING = 4.5e-16  # times that differ by no more than this share of themselves are one,
cdef const double INTERVAL_ROUNDING = 1e-9  # and so are those within this share of the last interval

cdef struct Span:  # the earliest and latest of the tracks' times; NaN if there are none yet
    double first, last


cdef Span span_of(const double *times, Py_ssize_t count) noexcept nogil:
    cdef Span span = Span(times[0], times[0])
    cdef Py_ssize_t i
    for i in range(1, count):
        span = Span(fmin(span.first, times[i]), fmax(span.last, times[i]))
    return span


cdef Span present_times(Live *live) noexcept nogil:
    read_field(live, live.records, live.w.t, 1, live.journal.times)
    return span_of(live.journal.times, live.tracks)


cdef inline size_t records_size(Live *live) noexcept nogil:
    return live.blocks * live.size * sizeof(lane)


cdef inline void restore(Live *live, const lane *records) noexcept nogil:
    memcpy(live.records, records, records_size(live))
    live.resident = False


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


cdef inline const double *keep_numbers(double **room, const double *numbers, Py_ssize_t count) noexcept nogil:
    if numbers == NULL:
        return NULL
    room[0] += count
    return <double *>memcpy(room[0] - count, numbers, count * sizeof(double))


cdef Event *add_event(Live *live, const Call *call, const lane *records) noexcept nogil:
    """Add a copy of the call and the records to the journal. NULL if there is no memory for it."""
    cdef Work *w = live.w
    cdef Journal *journal = &live.journal
    cdef Event *event = journal.spare
    cdef void *block
    cdef Py_ssize_t most = journal.longest_reading
    if event != NULL:
        journal.spare = event.later
    elif posix_memalign(&block, 64, records_size(live) + sizeof(Event) + sizeof(double) * (
            w.param_count + live.tracks * (w.input_count + most + most * most))):
        return NULL
    else:
        event = <Event *>(<char *>block + records_size(live))
        event.before = <lane *>block
    memcpy(event.before, records, records_size(live))
    cdef double *room = <double *>(event + 1)
    event.call, event.later = call[0], NULL
    event.call.params = keep_numbers(&room, call.params, w.param_count)
    event.call.u = keep_numbers(&room, call.u, live.tracks * w.input_count)
    if call.sensor >= 0:
        most = w.sensors[call.sensor].h.size
        event.call.z = keep_numbers(&room, call.z, live.tracks * w.sensors[call.sensor].h.space.size)
        event.call.R = keep_numbers(&room, call.R, live.tracks * most * most)
    if call.until != NULL:
        event.end, event.call.until, event.call.each = call.until[0], &event.end, False
    attach(journal, journal.newest, event)
    return event


cdef int step_and_record(Live *live, const Call *call) noexcept nogil:
    if not live.journal.latency:
        return step(live, call)
    cdef Event *event = add_event(live, call, live.records)
    if event == NULL:
        return NLKF_NO_MEMORY
    cdef Span before = present_times(live)
    cdef int code = step(live, call)
    cdef Span after = present_times(live)
    event.start = before.last if not isnan(before.last) else 0 if call.until == NULL else -INFINITY
    event.end = after.last
    if before.first < before.last or after.first < after.last:  # tracks at different times cannot be gone back over
        event.start = event.end = INFINITY
    return code


cdef int predict_until(Live *live, const Call *like, const double *until, bint each) noexcept nogil:
    cdef Call call = like[0]
    call.sensor, call.until, call.each, call.z, call.R = PREDICT, until, each, NULL, NULL
    return step_and_record(live, &call)


cdef int insert(Live *live, const Call *reading, const double *t, Event *event, Event **after) noexcept nogil:
    """Take a reading before this event, or within it, then run the later events again. `after` is the first of those.

    A prediction that was asked for keeps its input throughout. One that was made only to reach a reading does not.
    """
    cdef Call part = event.call
    cdef int code = NLKF_OK
    cdef bint splits = event.start < t[0]
    if splits and not live.w.f.size:  # the dynamics await their u
        return NLKF_BAD_ARGUMENT
    restore(live, event.before)
    if splits:
        if part.for_a_reading:
            part.u, part.sparse_u = reading.u, reading.sparse_u
        code = predict_until(live, &part, t, False)
    code = code or step_and_record(live, reading)
    cdef Event *taken = live.journal.newest
    if splits:
        code, event = code or predict_until(live, &event.call, &event.end, False), event.later
    while event != NULL and not code:
        code, event = step_and_record(live, &event.call), event.later
    after[0] = NULL if code else taken.later
    return code


cdef Event *first_after(Journal *journal, int sensor, double *t, double slack) noexcept nogil:
    """The first event that a reading at t comes before, or lies within. t is made the time that it rounds to.

    Readings of one time go in the order of their sensors, as in a whole record.
    """
    cdef Event *event = journal.newest
    cdef Event *found = NULL
    while event != NULL and event.end != INFINITY:
        if fabs(event.end - t[0]) <= slack:
            t[0] = event.end
        if event.end < t[0] or event.end == t[0] and event.call.sensor <= sensor:
            break
        found, event = event, event.earlier
    if found != NULL and fabs(found.start - t[0]) <= slack:
        t[0] = found.start
    return found


cdef inline double slack_at(Live *live, double t) noexcept nogil:
    return fmax(fmax(STAMP_ROUNDING * fabs(t), live.journal.tick),
                INTERVAL_ROUNDING * entry_of(live, live.records, live.w.dt, 0))


cdef int place_reading(Live *live, const Call *call, Event **displaced, Event **after) noexcept nogil:
    """Take a reading at its own time. Events that have to be run again are moved from the journal into `displaced`."""
    cdef Journal *journal = &live.journal
    cdef Call reading = call[0]
    cdef Span now = present_times(live), wanted = span_of(call.until, live.tracks if call.each else 1)
    cdef double t = wanted.first, slack = slack_at(live, fmax(fabs(t), fabs(now.last)))
    cdef Py_ssize_t track
    reading.until, reading.for_a_reading = NULL, True
    if now.first < now.last or wanted.first < wanted.last:
        for track in range(live.tracks):
            if call.until[track * call.each] < journal.times[track] - slack:
                return NLKF_TOO_LATE
        return predict_until(live, &reading, call.until, call.each) or step_and_record(live, &reading)
    if fabs(t - now.last) <= slack:
        t = now.last
    if not t <= now.last:
        return predict_until(live, &reading, &t, False) or step_and_record(live, &reading)
    cdef Event *event = first_after(journal, call.sensor, &t, slack)
    cdef double latency = live.w.sensors[call.sensor].latency
    if t < now.last and (event == NULL or t < event.start or now.last - t > latency + slack):
        return NLKF_TOO_LATE
    if event == NULL:
        return step_and_record(live, &reading)
    displaced[0] = event
    attach(journal, event.earlier, NULL)
    return insert(live, &reading, &t, event, after)


cdef void keep_clock(Live *live, const lane *before) noexcept nogil:
    """A late reading leaves the time as it was, with the part that rounding has left out and a split would drop."""
    cdef Py_ssize_t block, first, rest = live.w.t_rest - live.w.t
    for block in range(live.blocks):
        first = block * live.size
        live.records[first], live.records[first + rest] = before[first], before[first + rest]
    live.resident = False


cdef int take_in_order(Live *live, const Call *call) noexcept nogil:
    """Take a call that may need several steps. If any fails, the records and the journal are put back."""
    cdef Journal *journal = &live.journal
    cdef Event *last = journal.newest
    cdef Event *displaced = NULL
    cdef Event *after = NULL
    cdef int last_sensor = live.last_sensor, code
    cdef bint has_late_outputs = journal.has_late_outputs
    memcpy(journal.backup, live.records, records_size(live))
    code = step_and_record(live, call) if call.until == NULL else place_reading(live, call, &displaced, &after)
    if code:
        last = last if displaced == NULL else displaced.earlier
        discard(journal, journal.oldest if last == NULL else last.later)
        attach(journal, last, displaced)
        restore(live, journal.backup)
        live.last_sensor, journal.has_late_outputs = last_sensor, has_late_outputs
        return code
    if displaced != NULL:
        keep_clock(live, journal.backup)
    discard(journal, displaced)
    if after != NULL:
        memcpy(journal.late_outputs, after.before, records_size(live))
        live.last_sensor, journal.has_late_outputs = call.sensor, True
    if journal.latency:
        drop_old_events(live)
    return NLKF_OK


cdef void drop_old_events(Live *live) noexcept nogil:
    cdef Journal *journal = &live.journal
    cdef double now = journal.newest.end
    cdef double oldest = now - journal.latency - slack_at(live, fabs(now) + journal.latency)
    cdef Event *event
    while journal.oldest != NULL and not oldest <= journal.oldest.end < INFINITY:
        event, journal.oldest = journal.oldest, journal.oldest.later
        event.later = NULL
        discard(journal, event)
    if journal.oldest == NULL:
        journal.newest = NULL
    else:
        journal.oldest.earlier = NULL


cdef inline int take_call(Live *live, const Call *call) noexcept nogil:
    """Take a call from Python or C. The caller holds the lock."""
    if live.retired:
        return NLKF_STALE
    if call.sensor == SUMMARIZE:
        return step(live, call)
    if not is_valid(live, call):
        return NLKF_BAD_ARGUMENT
    live.w.alarms = 0
    return take_in_order(live, call) if call.until != NULL or live.journal.latency else step(live, call)
