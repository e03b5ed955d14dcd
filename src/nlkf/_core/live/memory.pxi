# The memory of a live filter: how it is laid out, grows and is copied, and whose turn it is to use it.


cdef class LiveWorkspace(Workspace):
    """The live filters of a model take turns at one of these, so that a new filter costs only its records."""
    cdef bint in_use  # guarded by the GIL
    cdef const Live *last_user
    cdef dict sensor_index
    cdef dict record_fields  # the size of each field that a record holds, by its key
    cdef double longest_interval
    cdef bint dynamics_need_u, is_discrete

    def __init__(self, spec, config, recordings, dict sensor_index):
        Workspace.__init__(self, spec, config, recordings)
        self.on_progress, self.sensor_index = recordings.review_live, sensor_index
        self.record_fields = {key: size for key, (_, size) in self.fields_of_record().items() if size}
        self.longest_interval, self.dynamics_need_u = spec.longest_interval, spec.dynamics_need_u
        self.is_discrete = spec.is_discrete


cdef double *data_of(object array) except NULL:
    """The address of the numbers of a new array, which the caller keeps alive."""
    cdef Py_buffer view
    if get_buffer(array, &view, PyBUF_WRITABLE) < 0:
        return NULL
    cdef double *data = <double *>view.buf
    PyBuffer_Release(&view)
    return data


cdef inline void *carve(size_t *address, Py_ssize_t count, size_t size) noexcept nogil:
    address[0] += count * size
    return <void *>(address[0] - count * size)


cdef size_t lay_out_live(Live *live, size_t address) noexcept nogil:
    """Point a Live into the memory at this address, and return the address at which that ends."""
    cdef const Work *w = live.w
    cdef Py_ssize_t places = live.capacity, blocks = places // live.width, lanes = blocks * live.size
    cdef Py_ssize_t most = max(w.space.size, live.journal.longest_reading)
    live.records = <lane *>carve(&address, lanes, sizeof(lane))
    live.drafts = live.records
    if blocks > 1 or w.belief.is_x_and_P:
        live.drafts = <lane *>carve(&address, lanes, sizeof(lane))
    live.fresh = <lane *>carve(&address, live.size, sizeof(lane))
    live.journal.backup = <lane *>carve(&address, lanes, sizeof(lane))
    live.journal.late_outputs = <lane *>carve(&address, lanes * (live.journal.latency > 0), sizeof(lane))
    live.journal.row_of = <Py_ssize_t *>carve(&address, places, sizeof(Py_ssize_t))
    live.journal.u = <double *>carve(&address, places * w.input_count, sizeof(double))
    live.room.vectors = <double *>carve(&address, places * most, sizeof(double))
    live.room.u = <double *>carve(&address, places * w.input_count, sizeof(double))
    live.room.matrices = <double *>carve(&address, places * most * most, sizeof(double))
    live.room.times = <double *>carve(&address, places, sizeof(double))
    live.room.work = <double *>carve(&address, most * (most + 1), sizeof(double))
    live.choice.places = <Py_ssize_t *>carve(&address, places, sizeof(Py_ssize_t))
    live.choice.blocks = <Py_ssize_t *>carve(&address, blocks, sizeof(Py_ssize_t))
    live.choice.row_of = <Py_ssize_t *>carve(&address, places, sizeof(Py_ssize_t))
    live.gaps = <Py_ssize_t *>carve(&address, places, sizeof(Py_ssize_t))
    live.notes = <Notes *>carve(&address, places, sizeof(Notes))
    live.shared_u = <double *>carve(&address, w.input_count, sizeof(double))
    live.params.own = <double *>carve(&address, w.param_count, sizeof(double))
    live.params.merged = <double *>carve(&address, w.param_count, sizeof(double))
    return address


cdef class LiveMemory:
    cdef Live live
    cdef LiveWorkspace shared, workspace  # they are the same, unless this filter has needed one of its own
    cdef Memory memory, params_memory
    cdef object params  # the model's, whose present values every call reads
    cdef public bint eager
    cdef public bint plain_times  # the filter's clock has no epoch, so that a number is a time as it stands

    def __init__(self, LiveWorkspace workspace, tracks, params, Py_ssize_t capacity=1):
        """`tracks` is None for one filter, whose arrays have no axis of tracks."""
        cdef Live *live = &self.live
        cdef Work *w = workspace.w
        cdef Py_ssize_t i
        self.shared, self.workspace, self.params = workspace, workspace, params
        live.w, live.width, live.size, live.is_bank = w, w.tracks_in_block, workspace.live_size, tracks is not None
        set_places(live, tracks if live.is_bank else 1)
        live.capacity = (max(capacity, live.tracks) + live.width - 1) // live.width * live.width
        live.longest_interval, live.dynamics_need_u = workspace.longest_interval, workspace.dynamics_need_u
        live.last_sensor, live.calls, live.last_call, live.last_update, live.updated_all = -1, 1, 1, 1, True
        for i in range(w.sensor_count):
            live.journal.longest_reading = max(live.journal.longest_reading, w.sensors[i].h.space.size)
            live.journal.latency = max(live.journal.latency, w.sensors[i].latency)
        cdef size_t size = lay_out_live(live, 0)
        if size >> 24:
            check_memory(size, "the bank", "step fewer tracks")
        self.memory = Memory(size)
        lay_out_live(live, <size_t>self.memory.at)
        for i in range(live.capacity):
            live.choice.row_of[i] = ABSENT
        fill_numbers(live.params.own, NAN, w.param_count)
        live.params.of_model, live.params.first = data_of(params) if w.param_count else NULL, w.param_count

    def __dealloc__(self):
        free_journal(&self.live.journal)

    cdef inline void lock(self) except *:
        if not try_lock(&self.live.busy):
            raise RuntimeError(BUSY_MESSAGE)

    cdef inline void lock_whole(self) except *:
        """For whatever goes over all tracks, and takes their places for their indices."""
        self.lock()
        if self.live.gap_count:
            close_gaps(&self.live)

    cdef inline void release(self) noexcept:
        clear_choice(&self.live.choice)
        unlock(&self.live.busy)

    cdef void take_own_workspace(self) except *:
        cdef LiveWorkspace shared = self.shared
        self.workspace = LiveWorkspace(shared.spec, shared.config, shared.recordings, shared.sensor_index)
        self.workspace.last_user = &self.live
        self.live.w, self.live.resident = self.workspace.w, False

    cdef inline void take_turn(self) except *:
        """Make the workspace this filter's, until end_turn()."""
        if self.workspace.in_use:  # by another thread, or by the filter whose model is calling this one
            self.take_own_workspace()
        cdef Work *w = self.live.w
        self.live.resident &= self.workspace.last_user == &self.live
        self.workspace.in_use, self.workspace.last_user = True, &self.live
        w.polling.budget, w.pieces.eager = min(w.polling.budget, POLL_BUDGET), self.eager

    cdef inline void end_turn(self) except *:
        self.workspace.in_use = False
        self.workspace.raise_if_stopped()

    cdef void make_room_for_track_params(self) except *:
        cdef Live *live = &self.live
        if live.params.by_track == NULL:
            self.params_memory = Memory(live.capacity * live.w.param_count * sizeof(double))
            live.params.by_track = <double *>self.params_memory.at
            fill_numbers(live.params.by_track, NAN, live.tracks * live.w.param_count)

    cdef LiveMemory duplicate(self, params, Py_ssize_t capacity):
        """The caller has closed the gaps."""
        cdef const Live *live = &self.live
        cdef LiveMemory twin = type(self)(self.shared, live.tracks if live.is_bank else None, params, capacity)
        cdef Live *own = &twin.live
        cdef size_t row = live.w.param_count * sizeof(double)
        twin.eager, twin.plain_times = self.eager, self.plain_times
        memcpy(own.records, live.records, records_size(live))
        memcpy(own.fresh, live.fresh, live.size * sizeof(lane))
        memcpy(own.notes, live.notes, live.tracks * sizeof(Notes))
        memcpy(own.shared_u, live.shared_u, live.w.input_count * sizeof(double))
        memcpy(own.params.own, live.params.own, row)
        if live.params.by_track != NULL:
            twin.make_room_for_track_params()
            memcpy(own.params.by_track, live.params.by_track, live.tracks * row)
        own.params.has_own, own.params.first, own.params.end = live.params.has_own, live.params.first, live.params.end
        own.calls, own.steps, own.last_call, own.last_update = live.calls, live.steps, live.last_call, live.last_update
        own.updated_all, own.last_sensor, own.told = live.updated_all, live.last_sensor, live.told
        own.clock, own.next_number, own.has_fresh = live.clock, live.next_number, live.has_fresh
        own.predictions = live.predictions
        if not copy_journal(own, live):
            raise MemoryError("nlkf has no memory for a copy of the filter's journal")
        return twin

    cdef void make_room(self, Py_ssize_t more) except *:
        """For so many more tracks. The Live stays where it is, as C code may hold its address."""
        cdef Live *live = &self.live
        if live.tracks + more <= live.capacity:
            return
        close_gaps(live)
        cdef LiveMemory twin = self.duplicate(self.params, 2 * live.tracks + more)
        twin.live.w, twin.live.busy = live.w, True
        twin.live.generation, twin.live.retired = live.generation, live.retired
        free_journal(&live.journal)
        live[0], self.memory, self.params_memory = twin.live, twin.memory, twin.params_memory
        twin.live.journal.oldest = twin.live.journal.spare = NULL

    def copy(self, params):
        """A twin that stands where this one does, and reads these parameters."""
        self.lock_whole()
        try:
            return self.duplicate(params, 1)
        finally:
            self.release()

    def retire(self):
        """Another Stepper takes over; a capsule of this one must not go on unnoticed."""
        self.lock()
        self.live.retired = True
        self.release()
