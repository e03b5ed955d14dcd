# The memory of one thread, and the core's ways back into Python.


cdef class Workspace(Layout):
    cdef Memory arena
    cdef object recordings, uses, watcher, error

    def __init__(self, spec, mode, recordings):
        """`recordings` is a _run.recordings.Recordings."""
        cdef const size_t[::1] code
        cdef long long[::1] uses
        cdef Layout layout
        Layout.__init__(self, spec, mode)
        self.arena = Memory(self.used * sizeof(lane))
        self.origin = <lane *>self.arena.at
        self.lay_out()
        self.recordings = recordings
        for layout in [self, *self.modes]:
            layout.w.owner, layout.w.watch.budget = <PyObject *>self, POLL_BUDGET
        cdef Py_ssize_t first
        if recordings is not None:
            code, uses = recordings.code, np.zeros_like(recordings.uses)
            self.uses = uses.base
            for layout, unit in zip([self, *self.modes], recordings.units):
                layout.w.pieces.possible, layout.w.pieces.first = unit.possible, unit.first
                first = unit.first
                layout.w.pieces.code, layout.w.pieces.uses = &code[first], &uses[first]

    cdef void call(self, function, buffer) noexcept:
        try:
            function(buffer)
        except BaseException as error:
            self.abort(error)

    cdef void demand(self, int key) noexcept:
        try:
            self.recordings.compile([key])
        except BaseException as error:
            self.abort(error)

    cdef void poll(self) noexcept:
        try:
            PyErr_CheckSignals()
            self.recordings.uses += self.uses
            self.uses.fill(0)
            self.watcher(self.w.watch.rows_done)
            self.w.watch.rows_done = 0
        except BaseException as error:
            self.abort(error)

    cdef void abort(self, error) noexcept:
        self.error = error
        set_stopped(self.w, True)

    cdef void raise_if_stopped(self) except *:
        if self.w.watch.stopped:
            set_stopped(self.w, False)
            error, self.error = self.error, None
            raise error
