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


cdef Span present_times(const Live *live, const Py_ssize_t *row_of) noexcept nogil:
    """Those of all tracks; or, where they share a clock, its time and those of the tracks that have a row."""
    cdef bint is_shared = live.clock.is_shared
    cdef Span span = Span(live.clock.t, live.clock.t) if is_shared else Span(NAN, NAN)
    cdef Py_ssize_t track
    cdef double t
    for track in range(live.tracks):
        if not is_shared or row_of == NULL or row_of[track] != ABSENT:
            t = entry_of(live, live.records, live.w.t, track)
            span = Span(fmin(span.first, t), fmax(span.last, t))
    return span


cdef inline double time_for(const Call *call, Py_ssize_t track) noexcept nogil:
    """The time of a call's reading for a track; NaN if the others have times of their own, and it has no reading."""
    if not call.each:
        return call.until[0]
    return NAN if row_for(call, track) == ABSENT else call.until[row_for(call, track)]


cdef inline void restore(Live *live, const lane *records) noexcept nogil:
    memcpy(live.records, records, records_size(live))
    live.resident = False


cdef int step_and_record(Live *live, const Call *call) noexcept nogil:
    """A track that fails is left out of the event, as a call that fails is left out of the journal."""
    if not live.journal.latency:
        return step(live, call)
    cdef Event *event = add_event(live, call, live.records)
    if event == NULL:
        return NLKF_NO_MEMORY
    cdef Span before = present_times(live, event.call.row_of)
    cdef int code = step(live, call)
    if live.has_failures:
        leave_out_failed(live, event.call.row_of)
    cdef Span after = present_times(live, event.call.row_of)
    event.start = before.last if not isnan(before.last) else 0 if call.until == NULL else -INFINITY
    event.end = after.last
    if fmax(before.last - before.first, after.last - after.first) > slack_at(live, fabs(after.last)):
        event.start = event.end = INFINITY  # tracks at different times cannot be gone back over
    return code


cdef int predict_until(Live *live, const Call *like, const double *until, bint each) noexcept nogil:
    cdef Call call = like[0]
    call.sensor, call.until, call.each, call.z, call.R = PREDICT, until, each, NULL, NULL
    return step_and_record(live, &call)


cdef Call for_every_track(Live *live, const Call *reading) noexcept nogil:
    """A reading's call as it bears on the prediction of the whole bank. Tracks with no reading keep their input."""
    cdef Call call = reading[0]
    if call.row_of != NULL and call.u != NULL:
        spread_rows(live, live.journal.u, call.u, live.w.input_count, call.row_of)
        call.u, call.sparse_u = live.journal.u, True
    call.row_of, call.choice = NULL, NULL
    return call


cdef Py_ssize_t *changeable_rows(Live *live, Call *reading) noexcept nogil:
    """Give the reading a `row_of` from which tracks can be left out, and return that."""
    cdef Py_ssize_t track
    for track in range(live.tracks):
        live.journal.row_of[track] = row_for(reading, track)
    reading.row_of = live.journal.row_of
    return reading.row_of


cdef int predict_and_read(Live *live, const Call *prediction, Call *reading, const double *until,
                          bint each) noexcept nogil:
    """A track that fails to reach the time of its reading does not take it."""
    cdef int code = predict_until(live, prediction, until, each)
    if live.has_failures:
        leave_out_failed(live, changeable_rows(live, reading))
    return code or step_and_record(live, reading)


cdef bint leave_out_later_tracks(Live *live, Call *reading, double t) noexcept nogil:
    """Those that were added or reset after t. Returns False if the reading holds anything for one of them."""
    cdef Py_ssize_t *row_of = changeable_rows(live, reading)
    cdef Py_ssize_t track, i, size = live.w.sensors[reading.sensor].h.space.size
    for track in range(live.tracks):
        if row_of[track] != ABSENT and entry_of(live, live.records, live.w.t, track) > t:
            for i in range(size):
                if not isnan(reading.z[row_of[track] * size + i]):
                    return False
            row_of[track] = ABSENT
    return True


cdef int insert(Live *live, Call *reading, const double *t, Event *event, Event **after) noexcept nogil:
    """Take a reading before this event, or within it, then run the later events again. `after` is the first of those.

    A prediction that was asked for keeps its input throughout. One that was made only to reach a reading does not.
    """
    cdef Call again = event.call
    cdef Call whole
    cdef int code
    cdef bint splits = event.start < t[0]
    if splits and not live.w.f.size:  # the dynamics await their u
        return NLKF_BAD_ARGUMENT
    restore(live, event.before)
    live.clock.t = event.start if isfinite(event.start) else NAN
    if not leave_out_later_tracks(live, reading, t[0] + slack_at(live, fabs(t[0]))):
        return NLKF_TOO_LATE
    again.keeps_going = reading.keeps_going
    if splits and again.for_a_reading:
        whole = for_every_track(live, reading)
        again.u, again.sparse_u = whole.u, whole.sparse_u
    code = predict_and_read(live, &again, reading, t, False) if splits else step_and_record(live, reading)
    cdef Event *taken = live.journal.newest
    while event != NULL and not code:
        again = event.call
        again.keeps_going = reading.keeps_going
        code = predict_until(live, &again, &event.end, False) if splits else step_and_record(live, &again)
        event, splits = event.later, False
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
                INTERVAL_ROUNDING * entry_of(live, live.records, live.w.dt, 0) if live.tracks else 0)


cdef int read_at_own_times(Live *live, const Call *call, Call *reading, double slack) noexcept nogil:
    """Where times differ from track to track, none can go back. Those with no reading move only with a shared clock."""
    cdef bint has_shared_time = live.clock.is_shared and not call.each
    cdef bint moves_all = has_shared_time and call.until[0] > live.clock.t + slack
    cdef Call prediction = for_every_track(live, reading) if moves_all else reading[0]
    cdef Py_ssize_t track
    if has_shared_time and call.until[0] < live.clock.t - slack:
        return NLKF_TOO_LATE
    for track in range(live.tracks):
        if (row_for(&prediction, track) != ABSENT
                and time_for(call, track) < entry_of(live, live.records, live.w.t, track) - slack):
            return NLKF_TOO_LATE
    return predict_and_read(live, &prediction, reading, call.until, call.each)


cdef int place_reading(Live *live, const Call *call, Event **displaced, Event **after) noexcept nogil:
    """Take a reading at its own time. Events that have to be run again are moved from the journal into `displaced`."""
    cdef Journal *journal = &live.journal
    cdef Call prediction, reading = call[0]
    cdef Span now = present_times(live, NULL), wanted = span_of(call.until, call.rows if call.each else 1)
    cdef double t = wanted.first, slack = slack_at(live, fmax(fabs(t), fabs(now.last)))
    reading.until, reading.each, reading.for_a_reading = NULL, False, True
    cdef bint moves_chosen_alone = call.each and call.choice != NULL and not t <= now.last + slack
    if now.first < now.last or wanted.first < wanted.last or moves_chosen_alone:
        return read_at_own_times(live, call, &reading, slack)
    if fabs(t - now.last) <= slack:
        t = now.last
    if not t <= now.last:
        prediction = for_every_track(live, &reading)
        return predict_and_read(live, &prediction, &reading, &t, False)
    cdef Event *event = first_after(journal, call.sensor, &t, slack)
    cdef double latency = live.w.sensors[call.sensor].latency
    if t < now.last and (event == NULL or t < event.start or now.last - t > latency + slack):
        return NLKF_TOO_LATE
    if event == NULL:
        return step_and_record(live, &reading)
    displaced[0] = event
    attach(journal, event.earlier, NULL)
    return insert(live, &reading, &t, event, after)


cdef void keep_clocks_and_failed_tracks(Live *live, const lane *before, long long steps_before) noexcept nogil:
    """A late reading leaves the time as it was, with the part that rounding has left out and a split would drop.

    It leaves a track in which it has failed as it was altogether. If that has failed even without the reading, since
    `steps_before`, the journal no longer leads to its estimate, and so starts afresh for it.
    """
    cdef Py_ssize_t block, first, rest = live.w.t_rest - live.w.t
    cdef Py_ssize_t places[8]
    cdef int k
    cdef lane status = splat(OK), failed_again = splat(0)
    for block in range(live.blocks):
        first = block * live.size
        live.records[first], live.records[first + rest] = before[first], before[first + rest]
        if live.has_failures:
            find_rows(live, NULL, block, places)
            for k in range(LANES):
                put(&status, k, present_status(live, places[k]))
                put(&failed_again, k, live.notes[places[k]].failed_step > steps_before)
            blend(live.records + first, before + first, nonzero(status), live.size)
            leave_out_of_journal(live, block, nonzero(failed_again))
    live.resident = False


cdef int take_in_order(Live *live, const Call *call) noexcept nogil:
    """Take a call that may need several steps. If any fails, the records and the journal are put back.

    So they are if a late reading fails in some track, perhaps only in a later call that is run again. If the call is
    to keep going, it is then taken once more without those tracks.
    """
    cdef Journal *journal = &live.journal
    cdef Event *last = journal.newest
    cdef Event *displaced = NULL
    cdef Event *after = NULL
    cdef int last_sensor = live.last_sensor, code
    cdef bint has_late_outputs = journal.has_late_outputs, is_first_try = not live.has_failures
    cdef Clock clock = live.clock
    cdef long long steps_before = live.steps
    memcpy(journal.backup, live.records, records_size(live))
    code = step_and_record(live, call) if call.until == NULL else place_reading(live, call, &displaced, &after)
    if code or (displaced != NULL and live.has_failures and is_first_try):
        last = last if displaced == NULL else displaced.earlier
        discard(journal, journal.oldest if last == NULL else last.later)
        attach(journal, last, displaced)
        restore(live, journal.backup)
        live.last_sensor, journal.has_late_outputs, live.clock = last_sensor, has_late_outputs, clock
        return code or take_without_failed(live, call)
    if displaced != NULL:
        keep_clocks_and_failed_tracks(live, journal.backup, steps_before)
        live.clock = clock
    discard(journal, displaced)
    if after != NULL:
        memcpy(journal.late_outputs, after.before, records_size(live))
        live.last_sensor, journal.has_late_outputs = call.sensor, True
    if journal.latency:
        drop_old_events(live)
    return NLKF_OK


cdef int take_without_failed(Live *live, const Call *call) noexcept nogil:
    cdef Call again = call[0]
    cdef Py_ssize_t *row_of = changeable_rows(live, &again)
    cdef Py_ssize_t track
    for track in range(live.tracks):
        if present_status(live, track):
            row_of[track] = ABSENT
    return take_in_order(live, &again)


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
