# The memory of one thread, and the core's ways back into Python.


cdef class Workspace(Layout):
    cdef Memory arena
    cdef object recordings, on_progress, error
    cdef long long[::1] uses, all_uses  # of each piece: here since the last poll, and in every workspace until then

    def __init__(self, spec, config, recordings, int lanes=LANES):
        """`recordings` is a _run.recordings.Recordings."""
        cdef const size_t[::1] code
        cdef Layout layout
        Layout.__init__(self, spec, config, lanes)
        self.arena = Memory(self.used * sizeof(lane))
        self.origin = <lane *>self.arena.at
        self.lay_out()
        self.recordings = recordings
        for layout in [self, *self.modes]:
            layout.w.owner, layout.w.polling.budget = <PyObject *>self, POLL_BUDGET
        cdef Py_ssize_t first = 0
        if recordings is not None:
            code, self.all_uses = recordings.code, recordings.uses
            self.uses = np.zeros(len(recordings.uses), np.longlong)
            for layout, possible in zip([self, *self.modes], recordings.possible):
                layout.w.pieces.possible, layout.w.pieces.first = possible, first
                layout.w.pieces.code, layout.w.pieces.uses = &code[first], &self.uses[first]
                first += count_pieces(self.w.sensor_count)

    cdef void begin_run(self) noexcept:
        """A workspace may serve one run after another, and none of them can tell."""
        cdef Layout layout
        start_checks(&self.w.integrator.check)
        for layout in self.modes:
            start_checks(&layout.w.integrator.check)

    cdef void call(self, function, buffer) noexcept:
        try:
            function(buffer)
        except BaseException as error:
            self.abort(error)

    cdef void compile_piece(self, int key) noexcept:
        try:
            self.recordings.compile([key])
        except BaseException as error:
            self.abort(error)

    cdef void poll(self) noexcept:
        cdef Py_ssize_t key
        try:
            PyErr_CheckSignals()
            for key in range(self.uses.shape[0]):
                self.all_uses[key] += self.uses[key]
                self.uses[key] = 0
            self.on_progress(self.w.polling.rows_done)
            self.w.polling.rows_done = 0
        except BaseException as error:
            self.abort(error)

    cdef void abort(self, error) noexcept:
        self.error = error
        set_stopped(self.w, True)

    cdef void raise_if_stopped(self) except *:
        if self.w.polling.stopped:
            set_stopped(self.w, False)
            error, self.error = self.error, None
            raise error
