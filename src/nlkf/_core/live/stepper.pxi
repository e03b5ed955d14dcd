# Live stepping from Python. A call that is given anything that arguments.pxi declines returns
# NLKF_BAD_ARGUMENT, and has changed nothing.

cdef enum:
    QUICK = 20000  # a step of fewer operations than this is not worth giving up the GIL for

cdef object float64 = np.float64, bool_ = np.bool_, RAISE = "raise"


cdef class PlainStepper(StoredLive):
    cdef object x_template  # one filter's x is read into this and copied, which is twice as quick as making an array
    cdef double *x_numbers

    cdef inline bint is_quick(self, Py_ssize_t blocks) noexcept:
        return self.workspace.is_discrete and blocks * self.workspace.step_cost < QUICK

    cdef int run_call(self, Call *call, object errors) except? -99:
        cdef Live *live = &self.live
        cdef int code
        if errors is not RAISE:
            if type(errors) is not str or errors not in (RAISE, "warn", "ignore"):
                return NLKF_BAD_ARGUMENT
            call.keeps_going = errors != RAISE
        self.take_turn()
        if self.is_quick(live.blocks if call.choice == NULL or call.until != NULL else call.choice.block_count):
            code = take_call(live, call)
        else:
            with nogil:
                code = take_call(live, call)
        self.end_turn()
        return NOTED if code == OK and (live.has_failures or live.has_new_alarms) and errors != "ignore" else code

    cdef inline bint read_input(self, Call *call, object u) noexcept:
        """A first row is always left, as an empty bank keeps an input that is meant for all."""
        cdef double *room = self.live.room.u
        cdef int size = self.live.w.input_count
        if u is None:
            return True
        if not call.rows:
            fill_numbers(room, NAN, size)
        cdef int axes = read_rows(room, u, call.rows, size)
        call.u = room
        return axes >= 0 and (call.rows or axes == 2 or call.sparse_u or all_finite(room, size))

    cdef bint read_covariances(self, object value, Py_ssize_t rows, int m) noexcept:
        cdef Live *live = &self.live
        cdef int axes = read_covariances(live.room.matrices, value, rows, m, live.room.work)
        return 0 <= axes < 3 + live.is_bank and suit_the_step(live.w, live.room.matrices, rows, m)

    cdef inline int find_sensor(self, sensor) except -2:
        """Its index; or -1 if it is not known, or awaits its u."""
        index = self.workspace.sensor_index.get(sensor) if sensor is None or type(sensor) is str else None
        return -1 if index is None or not self.live.w.sensors[<int>index].h.size else index

    cdef inline bint read_sensor_arguments(self, Call *call, u, R, bint checked) noexcept:
        """If they have been `checked`, R is flattened, and u may hold NaN."""
        cdef int m = self.live.w.sensors[call.sensor].h.size
        call.sparse_u = checked
        if R is not None:
            call.R = self.live.room.matrices
            if not (read_rows(self.live.room.matrices, R, call.rows, m * m) > 0 if checked
                    else self.read_covariances(R, call.rows, m)):
                return False
        return self.read_input(call, u)

    cdef inline bint read_time(self, Call *call, object t, bint checked) noexcept:
        """If it has been `checked`, it is in seconds: (1,), or a row for each track."""
        cdef double *times = self.live.room.times
        call.until = times
        if not checked:
            return self.plain_times and read_number(t, times) and (isinstance(t, float) or fabs(times[0]) < 2e14)
        cdef int axes = read_rows(times, t, call.rows, 1)
        call.each = axes == 2
        return axes >= 0

    def predict(self, dt, u, errors):
        cdef double interval
        cdef Call call
        if not read_number(dt.total_seconds() if type(dt) is timedelta else dt, &interval):
            return NLKF_BAD_ARGUMENT
        self.lock_whole()
        try:
            call = call_of(&self.live, PREDICT, interval, NULL, NULL, NULL)
            return self.run_call(&call, errors) if self.read_input(&call, u) else NLKF_BAD_ARGUMENT
        finally:
            self.release()

    def update(self, z, sensor, u, R, t, tracks, errors, bint checked=False, double tick=0):
        cdef Live *live = &self.live
        cdef int index = self.find_sensor(sensor)
        cdef Call call
        if index < 0:
            return NLKF_BAD_ARGUMENT
        if tracks is None or t is not None:
            self.lock_whole()
        else:
            self.lock()
        try:
            call = call_of(live, index, 0, live.room.vectors, NULL, NULL)
            if tracks is not None:
                if not (live.is_bank and read_choice(live, tracks)):
                    return NLKF_BAD_ARGUMENT
                call.choice, call.row_of, call.rows = &live.choice, live.choice.row_of, live.choice.count
            if not (read_reading(live.room.vectors, z, call.rows, live.w.sensors[index].h.space.size)
                    and self.read_sensor_arguments(&call, u, R, checked)
                    and (t is None or self.read_time(&call, t, checked))):
                return NLKF_BAD_ARGUMENT
            if tick:
                live.journal.tick = tick
            return self.run_call(&call, errors)
        finally:
            self.release()

    def summarize(self):
        cdef Call call
        self.lock_whole()
        try:
            call = call_of(&self.live, SUMMARIZE, 0, NULL, NULL, NULL)
            call.keeps_going = True
            self.take_turn()
            with nogil:
                step(&self.live, &call)
            self.end_turn()
        finally:
            self.release()

    def take_alarms(self):
        """For each track with a new one: the first of those, its sensor or mode, and the track. They count as told."""
        cdef Live *live = &self.live
        cdef Py_ssize_t track
        cdef int alarms, of_all = 0
        found = []
        self.lock_whole()
        try:
            for track in range(live.tracks if live.has_new_alarms else 0):
                alarms = new_alarms_of(live, track)
                if alarms:
                    found.append((alarms & -alarms, live.notes[track].source, track))
                    live.notes[track].told |= alarms | RUNAWAY  # that would only follow from an alarm already given
                    of_all |= alarms
            live.told |= of_all & OF_THE_BANK
            return found
        finally:
            self.release()

    cdef void close_row(self) noexcept:
        """After an assignment, forget the row in progress and the journal: running either again would undo it."""
        cdef int s
        forget(&self.live.journal)
        if self.live.w.replaying:
            for s in range(self.live.w.sensor_count):
                fill_field(&self.live, self.live.w.sensors[s].awaited, 1, 0)

    cdef inline bint can_be_assigned(self) noexcept:
        return self.live.w.belief.is_x_and_P and not self.live.retired and self.live.tracks

    cdef inline bint read_states(self, object value, Py_ssize_t rows) noexcept:
        cdef Live *live = &self.live
        return (0 <= read_rows(live.room.vectors, value, rows, live.w.space.size) < 2 + live.is_bank
                and are_states(live.w, live.room.vectors, rows))

    def assign_x(self, value):
        """Returns whether the value was plainly sound, and so was taken."""
        cdef Live *live = &self.live
        self.lock_whole()
        cdef bint sound = self.can_be_assigned() and self.read_states(value, live.tracks)
        if sound:
            write_field(live, live.w.x, live.w.space.size, live.room.vectors)
            self.close_row()
        self.release()
        return sound

    def assign_P(self, value):
        """Returns whether the value was plainly sound, and so was taken."""
        cdef Live *live = &self.live
        cdef int n = live.w.n
        self.lock_whole()
        cdef bint sound = self.can_be_assigned() and self.read_covariances(value, live.tracks, n)
        if sound:
            write_field(live, live.w.P, n * n, live.room.matrices)
            fill_field(live, live.w.L, n * n * live.w.method.square_root, NAN)
            self.close_row()
        self.release()
        return sound

    cdef inline object new_array(self, tuple shape):
        return empty((self.live.tracks,) + shape if self.live.is_bank else shape)

    cdef object copy_of(self, Py_ssize_t offset, int size, tuple shape):
        """The field that lies so far into a record."""
        self.lock_whole()
        try:
            array = self.new_array(shape)
            read_field(&self.live, self.live.records, self.live.w.t + offset, size, data_of(array))
            return array
        finally:
            self.release()

    @property
    def x(self):
        cdef const Work *w = self.live.w
        if self.live.is_bank:
            return self.copy_of(w.x - w.t, w.space.size, (w.space.size,))
        if self.x_template is None:
            self.x_template = empty(w.space.size)
            self.x_numbers = data_of(self.x_template)
        self.lock()
        read_field(&self.live, self.live.records, self.live.w.x, w.space.size, self.x_numbers)
        try:
            return self.x_template.copy()
        finally:
            self.release()

    @property
    def P(self):
        cdef const Work *w = self.live.w
        return self.copy_of(w.P - w.t, w.n * w.n, (w.n, w.n))

    @property
    def t(self):
        """Seconds: one number for one filter, or an array for a bank. An empty bank gives its own time in that."""
        cdef double t
        if self.live.is_bank:
            return self.copy_of(0, 1, ()) if living(&self.live) else np.array([self.live.clock.t])
        self.lock()
        t = entry_of(&self.live, self.live.records, self.live.w.t, 0)
        self.release()
        return float64(t)

    @property
    def status(self):
        """That of each track in the last call."""
        cdef Py_ssize_t track
        cdef signed char *out
        self.lock_whole()
        try:
            array = empty(self.live.tracks, np.int8)
            out = <signed char *>data_of(array)
            for track in range(self.live.tracks):
                out[track] = status_of(&self.live, track)
            return array
        finally:
            self.release()

    def output(self, int output):
        """An UpdateOutput of the last update, or None before any."""
        cdef Live *live = &self.live
        cdef int m
        cdef double value
        self.lock_whole()
        try:
            if live.last_sensor < 0:
                return None
            if output >= NIS and not live.is_bank:
                read_output(live, output, 0, &value)
                return bool_(value != 0) if output == REJECTED else float64(value)
            m = live.w.sensors[live.last_sensor].h.size
            shape = [] if output >= NIS else [m] if output == INNOVATION else [live.w.n if output == GAIN else m, m]
            array = self.new_array(tuple(shape))
            read_outputs(live, output, data_of(array))
            return array != 0 if output == REJECTED else array
        finally:
            self.release()
