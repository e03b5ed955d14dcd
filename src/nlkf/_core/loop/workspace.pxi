# The memory of one thread, and the core's ways back into Python.


cdef class Workspace(Layout):
    cdef object recordings, uses, watcher, error

    def __init__(self, spec, mode, recordings):
        """`recordings` is a _run.recordings.Recordings."""
        cdef const size_t[::1] code
        cdef long long[::1] uses
        Layout.__init__(self, spec, mode)
        self.arena = Memory(self.used * sizeof(lane))
        self.lay_out()
        self.w.owner = <PyObject *>self
        self.w.watch.unit_cost = spec.unit_cost
        self.w.watch.budget = POLL_BUDGET
        self.recordings = recordings
        if recordings is not None:
            code, uses = recordings.code, np.zeros_like(recordings.uses)
            self.w.pieces.possible = recordings.possible
            self.w.pieces.code, self.w.pieces.uses, self.uses = &code[0], &uses[0], uses.base

    cdef void call(self, function) noexcept:
        try:
            function(self.call_buffer)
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
        stop(self.w)

    cdef void raise_if_stopped(self) except *:
        if self.w.watch.stopped:
            self.w.watch.stopped = False
            error, self.error = self.error, None
            raise error
