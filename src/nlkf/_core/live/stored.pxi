# A live filter as arrays by name, for the Python layer, pickles and checkpoints. The names, and the entries of "call"
# and "bank_clock", are the checkpoint format.

cdef enum:
    CALL_ENTRIES = 7

cdef object empty = np.empty
cdef tuple PART_NAMES = ("call_u", "call_z", "call_R", "call_track_params")


cdef object array_of(const double *numbers, Py_ssize_t rows, Py_ssize_t size):
    array = empty((rows, size))
    if rows and size:
        memcpy(data_of(array), numbers, rows * size * sizeof(double))
    return array


cdef object numbers_in(dict arrays, name, Py_ssize_t rows, Py_ssize_t size):
    """That array as so many contiguous rows, which one row may stand for. None if there is none that fits."""
    array = arrays.get(name)
    if array is None or array.shape not in ((1, size), (rows, size)):
        return None
    return np.ascontiguousarray(np.broadcast_to(array, (rows, size)), float).ravel()


cdef void note_own_columns(Live *live, const double *rows, Py_ssize_t count) noexcept nogil:
    """Those in which any of these rows of parameters has a value."""
    cdef Py_ssize_t row
    cdef int i, size = live.w.param_count
    for row in range(count):
        for i in range(size):
            if not isnan(rows[row * size + i]):
                live.params.first, live.params.end = min(live.params.first, i), max(live.params.end, i + 1)


cdef class StoredLive(LiveMemory):
    cdef seldom_run read_fields(self, dict arrays, const lane *records) except *:
        """An empty bank shows the fresh record, so that every field has a row."""
        cdef Live *live = &self.live
        cdef Py_ssize_t track, count = max(live.tracks, 1)
        cdef const lane *field
        records = records if live.tracks else live.fresh
        for name, size in self.workspace.record_fields.items():
            array = arrays[name] = empty((count, size))
            field = self.workspace.find(name)
            if name == self.workspace.belief_key:
                for track in range(count):
                    live.w.belief.save(live.w, stored_field(live, records, field, track), data_of(array[track]))
            elif live.tracks:
                read_field(live, records, field, size, data_of(array))
            else:
                scatter(data_of(array), stored_field(live, records, field, 0), size, 1)

    cdef int write_fields(self, lane *records, dict arrays, Py_ssize_t blocks) except -1:
        """Each array is (tracks, size) or (1, size); fields that are left out or do not fit become 0."""
        cdef Live *live = &self.live
        cdef const double[:, :] rows
        cdef Py_ssize_t block, track, row, i
        cdef lane *field
        cdef lane *record
        cdef char *starts[8]
        memset(records, 0, blocks * live.size * sizeof(lane))
        for name, rows in arrays.items():
            if self.workspace.record_fields.get(name) != rows.shape[1] or rows.shape[0] not in (1, live.tracks or 1):
                continue
            field = self.workspace.find(name)
            for block in range(blocks):
                for track in range(LANES):
                    row = min(block * live.width + track % live.width, rows.shape[0] - 1)
                    starts[track] = <char *>&rows[row, 0]
                record = stored_field(live, records, field, block * live.width)
                if name == self.workspace.belief_key:
                    live.w.belief.load(live.w, record, starts[0], rows.strides[1])
                else:
                    for i in range(rows.shape[1]):
                        record[i] = gathered(starts, i * rows.strides[1])
        return 0

    cdef seldom_run read_call(self, dict arrays, Event *event) except *:
        cdef Live *live = &self.live
        cdef Call *call = &event.call
        cdef Py_ssize_t track
        cdef int part
        arrays["call"] = np.array([[call.sensor, call.dt, call.until != NULL, call.sparse_u, call.for_a_reading,
                                    event.start, event.end]])
        parts = {"call_params": array_of(call.params, 1, live.w.param_count)}
        for part in range(PARTS):
            if part_of(call, part)[0] != NULL:
                parts[PART_NAMES[part]] = array_of(part_of(call, part)[0], 1,
                                                   live.tracks * size_of_part(live, call.sensor, part))
        absent = np.array([[call.row_of[track] == ABSENT for track in range(live.tracks)]], float)
        if absent.any():
            parts["call_absent"] = absent
        for name, array in parts.items():
            if array.size:
                arrays[name] = array

    cdef seldom_run write_event(self, dict arrays, const lane *records) except *:
        """Add a stored event to the journal. One that does not fit, as after a change in the size of u, empties it."""
        cdef Live *live = &self.live
        cdef Py_ssize_t track, size
        cdef int part
        cdef const double[::1] entries = np.ascontiguousarray(arrays["call"]).ravel()
        if entries.shape[0] != CALL_ENTRIES or not -1 <= entries[0] < live.w.sensor_count:
            forget(&live.journal)
            return
        cdef Call call = call_of(live, <int>entries[0], entries[1], NULL, NULL, NULL)
        call.sparse_u, call.for_a_reading = entries[3] != 0, entries[4] != 0
        call.until = &entries[6] if entries[2] else NULL
        given = {name: np.ascontiguousarray(arrays.get(name, ()), float).ravel()
                 for name in (*PART_NAMES, "call_params", "call_absent")}
        fits = len(given["call_params"]) == live.w.param_count and len(given["call_absent"]) in (0, live.tracks)
        for part in range(PARTS):
            numbers, size = given[PART_NAMES[part]], live.tracks * size_of_part(live, call.sensor, part)
            part_of(&call, part)[0] = doubles(numbers)
            fits &= len(numbers) == size or (len(numbers) == 0 and part != PART_Z)
        if not fits:
            forget(&live.journal)
            return
        call.params = doubles(given["call_params"])
        if call.sensor >= 0 and not live.tracks:  # the event needs room for the rows of tracks that are added later
            call.z = live.room.vectors
        if call.track_params != NULL:
            self.make_room_for_track_params()
            note_own_columns(live, call.track_params, live.tracks)
        cdef Event *event = add_event(live, &call, records)
        if event == NULL:
            raise MemoryError("nlkf has no memory for the filter's journal")
        event.start, event.end = entries[5], entries[6]
        for track in np.flatnonzero(given["call_absent"]):
            event.call.row_of[track] = ABSENT

    cdef seldom_run read_params(self, dict arrays) except *:
        cdef Live *live = &self.live
        if live.params.has_own:
            arrays["own_params"] = array_of(live.params.own, 1, live.w.param_count)
        if live.params.by_track != NULL and live.tracks:
            arrays["track_params"] = array_of(live.params.by_track, live.tracks, live.w.param_count)

    cdef seldom_run write_track_params(self, rows, Py_ssize_t first) except *:
        """For the places from `first` on. There is room for them."""
        cdef Live *live = &self.live
        if rows is not None and len(rows):
            memcpy(live.params.by_track + first * live.w.param_count, doubles(rows), rows.nbytes)
            note_own_columns(live, doubles(rows), live.tracks - first)

    cdef seldom_run write_params(self, dict arrays) except *:
        cdef Live *live = &self.live
        cdef int size = live.w.param_count
        own, rows = numbers_in(arrays, "own_params", 1, size), numbers_in(arrays, "track_params", live.tracks, size)
        if rows is not None:
            self.make_room_for_track_params()
            self.write_track_params(rows, 0)
        elif live.params.by_track != NULL:
            fill_numbers(live.params.by_track, NAN, live.tracks * size)
        live.params.has_own = own is not None and size
        if live.params.has_own:
            memcpy(live.params.own, doubles(own), own.nbytes)

    cdef seldom_run read_notes(self, dict arrays) except *:
        cdef Live *live = &self.live
        cdef Py_ssize_t track
        cdef double[:, :, ::1] view
        cdef bint has_notes = False
        if live.is_bank:
            arrays["bank_clock"] = np.array([[live.clock.t, live.clock.rest, live.clock.is_shared, live.next_number]])
            if live.w.input_count:
                arrays["bank_u"] = array_of(live.shared_u, 1, live.w.input_count)
            if not live.tracks:
                arrays["t"][0, 0], arrays["t_rest"][0, 0] = live.clock.t, live.clock.rest
        for track in range(live.tracks):
            has_notes |= status_of(live, track) or not was_updated(live, track)
        if has_notes:
            view = notes = empty((2, live.tracks, 1))
            for track in range(live.tracks):
                view[0, track, 0], view[1, track, 0] = status_of(live, track), not was_updated(live, track)
            arrays["last_status"], arrays["not_updated"] = notes

    cdef seldom_run write_notes(self, dict arrays) except *:
        """Until a live call is made, a track that failed in a record shows that."""
        cdef Live *live = &self.live
        cdef Py_ssize_t track
        restart_clock(live)
        clock, u = numbers_in(arrays, "bank_clock", 1, 4), numbers_in(arrays, "bank_u", 1, live.w.input_count)
        if clock is not None and live.is_bank:
            live.clock, live.next_number = Clock(clock[0], clock[1], clock[2] != 0), clock[3]
        if u is not None and len(u):
            memcpy(live.shared_u, doubles(u), u.nbytes)
        live.calls += 1
        live.last_call, live.last_update, live.updated_all = live.calls, live.calls, True
        status = numbers_in(arrays, "last_status" if "last_status" in arrays else "status", live.tracks, 1)
        for track in () if status is None else np.flatnonzero(status):
            notes_of_call(live, track).status = int(status[track])
        left_out = numbers_in(arrays, "not_updated", live.tracks, 1)
        for track in () if left_out is None else np.flatnonzero(left_out):
            set_updated(live, track, False)

    def read(self, bint with_journal):
        """Copies of the fields, each (tracks or 1, size), and the journal, all as of one moment.

        An event is the fields that it found, with those of its call. The last may be only the fields to show.
        """
        cdef Event *event
        self.lock_whole()
        try:
            arrays, events, event = {}, [], self.live.journal.oldest if with_journal else NULL
            self.read_fields(arrays, self.live.records)
            self.read_params(arrays)
            self.read_notes(arrays)
            while event != NULL:
                events.append(found := {})
                self.read_fields(found, event.before)
                self.read_call(found, event)
                event = event.later
            if with_journal and self.live.journal.has_late_outputs:
                events.append(found := {})
                self.read_fields(found, self.live.journal.late_outputs)
            return arrays, tuple(events)
        finally:
            self.release()

    def write(self, dict arrays, int last_sensor, events):
        """Replace the fields and the journal, by what read() gave."""
        cdef Live *live = &self.live
        self.lock_whole()
        try:
            forget(&live.journal)
            live.journal.has_late_outputs = live.resident = False
            for event in events if live.journal.latency else ():
                self.write_fields(live.journal.late_outputs, event, live.blocks)
                live.journal.has_late_outputs = "call" not in event
                if not live.journal.has_late_outputs:
                    self.write_event(event, live.journal.late_outputs)
            self.write_fields(live.records, arrays, max(live.blocks, 1))
            self.write_params(arrays)
            self.write_notes(arrays)
            live.last_sensor = last_sensor
        finally:
            self.release()

    def write_fresh(self, dict arrays):
        """Set the fields with which a track starts. Until then, tracks can be neither added, removed nor reset."""
        self.lock()
        try:
            self.write_fields(self.live.fresh, arrays, 1)
            self.live.has_fresh = True
        finally:
            self.release()

    def own_params(self):
        """The fields "own_params" and "track_params", as far as there are any."""
        self.lock_whole()
        try:
            self.read_params(arrays := {})
            return arrays
        finally:
            self.release()

    def assign_params(self, dict arrays):
        """Replace what own_params() gives."""
        self.lock_whole()
        try:
            self.write_params(arrays)
        finally:
            self.release()

    @property
    def fields(self):
        return self.workspace.record_fields

    @property
    def has_fresh(self):
        return self.live.has_fresh

    @property
    def last_sensor(self):
        return self.live.last_sensor
