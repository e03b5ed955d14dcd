# Live stepping from Python. A call that is given anything that arguments.pxi declines returns
# NLKF_BAD_ARGUMENT, and has changed nothing.

cdef enum:
    QUICK = 20000  # a step of fewer operations than this is not worth giving up the GIL for

cdef object empty = np.empty, float64 = np.float64, bool_ = np.bool_


cdef class LiveWorkspace(Workspace):
    """The live filters of a model take turns at one of these, so that a new filter costs only its records."""
    cdef bint in_use  # guarded by the GIL
    cdef const Live *last_user
    cdef dict sensor_index
    cdef dict record_fields  # the size of each field that a record holds, by its key
    cdef double longest_interval
    cdef bint dynamics_need_u

    def __init__(self, spec, config, recordings, dict sensor_index):
        Workspace.__init__(self, spec, config, recordings)
        self.on_progress, self.sensor_index = recordings.review_live, sensor_index
        self.record_fields = {key: size for key, (_, size) in self.fields_of_record().items() if size}
        self.longest_interval, self.dynamics_need_u = spec.longest_interval, spec.dynamics_need_u


cdef double *data_of(object array) except NULL:
    """The address of the numbers of a new array, which the caller keeps alive."""
    cdef Py_buffer view
    if get_buffer(array, &view, PyBUF_WRITABLE) < 0:
        return NULL
    cdef double *data = <double *>view.buf
    PyBuffer_Release(&view)
    return data


cdef class Stepper:
    cdef Live live
    cdef nlkf_filter c_filter
    cdef LiveWorkspace shared, workspace  # they are the same, unless this filter has needed one of its own
    cdef Memory memory
    cdef object params
    cdef double *z  # room for a call's arguments, and to check a covariance in
    cdef double *u
    cdef double *matrices
    cdef double *work
    cdef double *times
    cdef bint bank, quick
    cdef public bint eager
    cdef public bint plain_times  # the filter's clock has no epoch, so that a number is a time as it stands
    cdef readonly tuple new_alarms  # the alarms of the last call that gave ALARMED, their sensor or mode, and track

    def __init__(self, LiveWorkspace workspace, tracks, params):
        """`tracks` is None for one filter, whose arrays have no axis of tracks."""
        cdef Live *live = &self.live
        cdef Work *w = workspace.w
        cdef Py_ssize_t s, most = w.space.size
        cdef Journal *journal = &live.journal
        self.shared, self.workspace, self.params, self.bank = workspace, workspace, params, tracks is not None
        live.w, live.tracks, live.width, live.last_sensor = w, tracks or 1, w.tracks_in_block, -1
        live.blocks, live.size = (live.tracks + live.width - 1) // live.width, workspace.live_size
        live.params = data_of(params) if w.param_count else NULL
        live.longest_interval, live.dynamics_need_u = workspace.longest_interval, workspace.dynamics_need_u
        for s in range(w.sensor_count):
            journal.longest_reading = max(journal.longest_reading, w.sensors[s].h.space.size)
            journal.latency = max(journal.latency, w.sensors[s].latency)
        most = max(most, journal.longest_reading)
        cdef Py_ssize_t size = live.blocks * live.size, copies = 2 + (live.blocks > 1) + (journal.latency > 0)
        self.memory = Memory(copies * size * sizeof(lane) + sizeof(double) * (
            live.tracks * (most + w.input_count + most * most + 2) + most * (most + 1)))
        live.records = <lane *>self.memory.at
        live.drafts = live.records + size * (live.blocks > 1)
        journal.backup = live.drafts + size
        journal.late_outputs = journal.backup + size
        self.z = <double *>(live.records + copies * size)
        self.u = self.z + live.tracks * most
        self.matrices = self.u + live.tracks * w.input_count
        self.work = self.matrices + live.tracks * most * most
        self.times = self.work + most * (most + 1)
        journal.times = self.times + live.tracks
        self.quick = workspace.spec.is_discrete and live.blocks * workspace.step_cost < QUICK

    def __dealloc__(self):
        free_journal(&self.live.journal)

    cdef inline void lock(self) except *:
        if not try_lock(&self.live.busy):
            raise RuntimeError(BUSY_MESSAGE)

    cdef void take_own_workspace(self) except *:
        cdef LiveWorkspace shared = self.shared
        self.workspace = LiveWorkspace(shared.spec, shared.config, shared.recordings, shared.sensor_index)
        self.workspace.last_user = &self.live
        self.live.w, self.live.resident = self.workspace.w, False

    cdef int run_call(self, const Call *call) except? -99:
        cdef int code
        if self.workspace.in_use:  # by another thread, or by the filter whose model is calling this one
            self.take_own_workspace()
        cdef LiveWorkspace workspace = self.workspace
        cdef Work *w = workspace.w
        self.live.resident &= workspace.last_user == &self.live
        workspace.in_use, workspace.last_user = True, &self.live
        w.polling.budget = min(w.polling.budget, POLL_BUDGET)
        w.pieces.eager = self.eager
        if self.quick:
            code = take_call(&self.live, call)
        else:
            with nogil:
                code = take_call(&self.live, call)
        workspace.in_use = False
        workspace.raise_if_stopped()
        if code == OK and w.alarms & ~self.live.alarms:
            self.new_alarms = w.alarms & ~self.live.alarms, w.alarmed_sensor, w.alarmed_track
            self.live.alarms |= w.alarms | RUNAWAY  # a runaway would only follow from an alarm already given
            return ALARMED
        return code

    cdef inline bint read_input(self, Call *call, object u) noexcept:
        if u is None:
            return True
        call.u = self.u
        return read_rows(self.u, u, self.live.tracks, self.live.w.input_count) >= 0

    cdef bint read_covariances(self, object value, int m) noexcept:
        cdef Py_ssize_t track
        cdef int axes = read_covariances(self.matrices, value, self.live.tracks, m, self.work)
        if axes >= 0 and self.live.w.method.step.is_diagonal:
            for track in range(self.live.tracks):
                if self.matrices[track * m * m + 1] != 0:
                    return False
        return 0 <= axes < 3 + self.bank

    def predict(self, dt, u):
        cdef Call call = call_of(&self.live, PREDICT, 0, NULL, NULL, NULL)
        if not read_number(dt.total_seconds() if type(dt) is timedelta else dt, &call.dt):
            return NLKF_BAD_ARGUMENT
        self.lock()
        try:
            return self.run_call(&call) if self.read_input(&call, u) else NLKF_BAD_ARGUMENT
        finally:
            unlock(&self.live.busy)

    def summarize(self):
        cdef Call call = call_of(&self.live, SUMMARIZE, 0, NULL, NULL, NULL)
        self.lock()
        try:
            return self.run_call(&call)
        finally:
            unlock(&self.live.busy)

    cdef inline bint read_time(self, Call *call, object t, bint checked) noexcept:
        if checked:
            call.until, call.each = self.times, True
            return read_rows(self.times, t, self.live.tracks, 1) >= 0
        call.until = self.times
        return self.plain_times and read_number(t, self.times) and (isinstance(t, float) or fabs(self.times[0]) < 2e14)

    def update(self, z, sensor, u, R, t, bint checked=False, double tick=0):
        """If they have been `checked`, R is (tracks, m m), t is (tracks, 1) in seconds, and u may hold NaN."""
        index = self.workspace.sensor_index.get(sensor) if sensor is None or type(sensor) is str else None
        if index is None:
            return NLKF_BAD_ARGUMENT
        cdef Call call = call_of(&self.live, index, 0, self.z, NULL, NULL)
        call.sparse_u = checked
        if R is not None:
            call.R = self.matrices
        cdef const Map *h = &self.live.w.sensors[call.sensor].h
        cdef int m = h.size, size = h.space.size
        self.lock()
        try:
            if not (m and read_reading(self.z, z, self.live.tracks, size) and self.read_input(&call, u)):
                return NLKF_BAD_ARGUMENT
            if t is not None and not self.read_time(&call, t, checked):
                return NLKF_BAD_ARGUMENT
            if tick:
                self.live.journal.tick = tick
            if R is not None and not (read_rows(self.matrices, R, self.live.tracks, m * m) == 2 if checked
                                      else self.read_covariances(R, m)):
                return NLKF_BAD_ARGUMENT
            return self.run_call(&call)
        finally:
            unlock(&self.live.busy)

    cdef void close_row(self) noexcept:
        """After an assignment, forget the row in progress and the journal: running either again would undo it."""
        cdef int s
        forget(&self.live.journal)
        if self.live.w.replaying:
            for s in range(self.live.w.sensor_count):
                fill_field(&self.live, self.live.w.sensors[s].awaited, 1, 0)

    cdef inline bint can_be_assigned(self) noexcept:
        return self.live.w.belief.is_x_and_P and not self.live.retired

    def assign_x(self, value):
        """Returns whether the value was plainly sound, and so was taken."""
        cdef Work *w = self.live.w
        self.lock()
        cdef bint sound = (0 <= read_rows(self.z, value, self.live.tracks, w.space.size) < 2 + self.bank
                           and are_states(w, self.z, self.live.tracks) and self.can_be_assigned())
        if sound:
            write_field(&self.live, w.x, w.space.size, self.z)
            self.close_row()
        unlock(&self.live.busy)
        return sound

    def assign_P(self, value):
        """Returns whether the value was plainly sound, and so was taken."""
        cdef Work *w = self.live.w
        self.lock()
        cdef bint sound = self.read_covariances(value, w.n) and self.can_be_assigned()
        if sound:
            write_field(&self.live, w.P, w.n * w.n, self.matrices)
            fill_field(&self.live, w.L, w.n * w.n * w.method.square_root, NAN)
            self.close_row()
        unlock(&self.live.busy)
        return sound

    cdef object copy_of(self, const lane *field, int size, tuple shape):
        cdef Py_ssize_t offset = field - self.live.w.t
        array = empty((self.live.tracks,) + shape if self.bank else shape)
        cdef double *out = data_of(array)
        self.lock()
        read_field(&self.live, self.live.records, self.live.w.t + offset, size, out)
        unlock(&self.live.busy)
        return array

    @property
    def x(self):
        return self.copy_of(self.live.w.x, self.live.w.space.size, (self.live.w.space.size,))

    @property
    def P(self):
        cdef int n = self.live.w.n
        return self.copy_of(self.live.w.P, n * n, (n, n))

    @property
    def t(self):
        """Seconds: one number for one filter, or an array for a bank."""
        cdef double t
        if self.bank:
            return self.copy_of(self.live.w.t, 1, ())
        self.lock()
        t = entry_of(&self.live, self.live.records, self.live.w.t, 0)
        unlock(&self.live.busy)
        return float64(t)

    def output(self, int output):
        """An UpdateOutput of the last update, or None before any."""
        cdef Live *live = &self.live
        cdef Py_ssize_t track, m, size
        cdef double value
        cdef double *out
        self.lock()
        try:
            if live.last_sensor < 0:
                return None
            if output >= NIS and not self.bank:
                read_output(live, output, 0, &value)
                return bool_(value != 0) if output == REJECTED else float64(value)
            m = live.w.sensors[live.last_sensor].h.size
            size = live.w.n if output == GAIN else m if output == INNOVATION_COVARIANCE else 1
            shape = tuple([] if output >= NIS else [m] if output == INNOVATION else [size, m])
            size = 1 if output >= NIS else size * m
            array = empty((live.tracks,) + shape if self.bank else shape)
            out = data_of(array)
            for track in range(live.tracks):
                read_output(live, output, track, out + track * size)
            return array != 0 if output == REJECTED else array
        finally:
            unlock(&live.busy)

    cdef dict fields_of(self, const lane *records):
        cdef Live *live = &self.live
        cdef Py_ssize_t track
        cdef const lane *field
        arrays = {}
        for name, size in self.fields.items():
            array = arrays[name] = empty((live.tracks, size))
            field = self.workspace.find(name)
            if name == self.workspace.belief_key:
                for track in range(live.tracks):
                    live.w.belief.save(live.w, stored_field(live, records, field, track), data_of(array[track]))
            else:
                read_field(live, records, field, size, data_of(array))
        return arrays

    cdef int set_fields(self, lane *records, dict arrays) except -1:
        """Each array is (tracks, size) or (1, size); fields that are left out or do not fit become 0."""
        cdef Live *live = &self.live
        cdef const double[:, :] rows
        cdef Py_ssize_t block, track, row, i
        cdef lane *field
        cdef lane *record
        cdef char *starts[8]
        fill(records, 0, live.blocks * live.size)
        for name, rows in arrays.items():
            if self.fields.get(name) != rows.shape[1] or rows.shape[0] not in (1, live.tracks):
                continue
            field = self.workspace.find(name)
            for block in range(live.blocks):
                for track in range(LANES):
                    row = min(block * live.width + track % live.width, rows.shape[0] - 1)
                    starts[track] = <char *>&rows[row, 0]
                record = <lane *>stored_field(live, records, field, block * live.width)
                if name == self.workspace.belief_key:
                    live.w.belief.load(live.w, record, starts[0], rows.strides[1])
                else:
                    for i in range(rows.shape[1]):
                        record[i] = gathered(starts, i * rows.strides[1])
        return 0

    def read(self, bint with_journal):
        """Copies of the records' fields, each (tracks, size), and the journal, all as of one moment.

        An event is the fields that it found, with those of describe_event. The last may be only the fields to show.
        """
        cdef Event *event
        self.lock()
        try:
            events, event = [], self.live.journal.oldest if with_journal else NULL
            while event != NULL:
                events.append(self.fields_of(event.before) | describe_event(&self.live, event))
                event = event.later
            if with_journal and self.live.journal.has_late_outputs:
                events.append(self.fields_of(self.live.journal.late_outputs))
            return self.fields_of(self.live.records), tuple(events)
        finally:
            unlock(&self.live.busy)

    def write(self, dict arrays, int last_sensor, events):
        """Replace the records and the journal, by what read() gave."""
        cdef Live *live = &self.live
        self.lock()
        try:
            forget(&live.journal)
            live.journal.has_late_outputs = live.resident = False
            if live.journal.latency:
                for event in events:
                    self.set_fields(live.journal.late_outputs, event)
                    live.journal.has_late_outputs = "call" not in event
                    if not live.journal.has_late_outputs:
                        restore_event(live, event, live.journal.late_outputs)
            self.set_fields(live.records, arrays)
            live.last_sensor = last_sensor
        finally:
            unlock(&live.busy)

    def copy(self, params):
        """A twin that stands where this one does, and reads these parameters."""
        cdef Stepper twin = Stepper(self.shared, self.live.tracks if self.bank else None, params)
        self.lock()
        memcpy(twin.live.records, self.live.records, records_size(&self.live))
        twin.live.last_sensor, twin.eager = self.live.last_sensor, self.eager
        twin.live.alarms, twin.live.predictions = self.live.alarms, self.live.predictions
        twin.plain_times = self.plain_times
        cdef bint whole = copy_journal(&twin.live, &self.live)
        unlock(&self.live.busy)
        if not whole:
            raise MemoryError("nlkf has no memory for a copy of the filter's journal")
        return twin

    def retire(self):
        """Another Stepper takes over; a capsule of this one must not go on unnoticed."""
        self.lock()
        self.live.retired = True
        unlock(&self.live.busy)

    def capsule(self):
        self.lock()
        try:
            if self.workspace is self.shared:  # C code holds no GIL to take turns by
                self.take_own_workspace()
            describe_to_c(&self.c_filter, &self.live)
        finally:
            unlock(&self.live.busy)
        return make_capsule(&self.c_filter, self)

    @property
    def fields(self):
        return self.workspace.record_fields

    @property
    def failed_track(self):
        return self.live.failed_track

    @property
    def last_sensor(self):
        return self.live.last_sensor
