# Live stepping from Python. Plain floats go straight to the core; for anything else a call
# returns NLKF_BAD_ARGUMENT, and the Python layer converts it or says what is wrong with it.

cdef enum:
    SMALL = 64  # values that a call can take on its stack
    QUICK = 20000  # operations too few to be worth giving up the GIL


cdef struct Argument:
    const double *at
    double values[SMALL]
    Py_buffer view
    bint borrowed


cdef bint unpack(Argument *out, object value, Py_ssize_t tracks, Py_ssize_t size) noexcept:
    """Accept None, a float, a list of floats, or a plain contiguous float64 array of that shape."""
    cdef Py_ssize_t i
    cdef Py_buffer *view = &out.view
    out.at = NULL
    out.borrowed = False
    if value is None:
        return True
    if type(value) is ndarray:
        if get_buffer(value, view, PyBUF_FORMAT | PyBUF_C_CONTIGUOUS) < 0:
            PyErr_Clear()
            return False
        out.borrowed = True
        out.at = <const double *>view.buf
        if view.format[0] != b"d" or view.format[1] != 0 or <size_t>view.buf % sizeof(double):
            return False
        if view.ndim == 1:
            return tracks == 1 and view.shape[0] == size
        return view.ndim == 2 and view.shape[0] == tracks and view.shape[1] == size
    out.at = out.values
    if isinstance(value, float):
        out.values[0] = PyFloat_AS_DOUBLE(value)
        return tracks == 1 and size == 1
    if not (type(value) is list or type(value) is tuple) or tracks != 1 or size > SMALL:
        return False
    if PySequence_Fast_GET_SIZE(value) != size:
        return False
    for i in range(size):
        item = <object>PySequence_Fast_GET_ITEM(value, i)
        if not isinstance(item, float):
            return False
        out.values[i] = PyFloat_AS_DOUBLE(item)
    return True


cdef inline void let_go(Argument *argument) noexcept:
    if argument.borrowed:
        PyBuffer_Release(&argument.view)


cdef class Stepper:
    cdef Live live
    cdef nlkf_filter c_filter
    cdef Workspace workspace
    cdef Memory memory
    cdef const double[::1] params
    cdef dict sensor_index
    cdef bint quick
    cdef readonly dict fields  # those that a record holds, name -> size

    def __init__(self, spec, Py_ssize_t tracks, const double[::1] params, dict sensor_index):
        cdef Live *live = &self.live
        self.workspace = Workspace(spec)
        self.params = params
        self.sensor_index = sensor_index
        live.w = self.workspace.w
        live.w.replaying = live.w.passes > 1
        live.tracks = tracks
        live.blocks = (tracks + LANES - 1) // LANES
        live.size = self.workspace.live_size
        self.memory = Memory(2 * live.blocks * live.size * sizeof(lane))
        live.records = <lane *>self.memory.at
        live.drafts = live.records + (live.blocks * live.size if live.blocks > 1 else 0)
        live.row_tally = self.workspace.find("row_tally")
        live.params = doubles(params)
        live.longest_interval = spec.longest_interval
        live.dynamics_need_u = spec.dynamics_need_u
        live.last_sensor = -1
        self.quick = spec.longest_step == 0 and live.blocks * spec.unit_cost < QUICK
        self.fields = {name: size for name, (offset, size) in self.workspace.fields.items()
                       if size and 0 <= offset - live.w.param_count < live.size}
        describe_to_c(&self.c_filter, live)

    cdef int perform(self, const Call *call) except? -99:
        cdef int code
        if self.quick:
            code = step(&self.live, call, True)
        else:
            with nogil:
                code = step(&self.live, call, True)
        if code == NLKF_INTERRUPTED:
            try:
                self.workspace.raise_if_stopped()
            finally:
                unlock(&self.live.busy)
        return code

    def predict(self, dt, u):
        cdef Argument inputs
        if not (isinstance(dt, float) or type(dt) is int and abs(dt) < 2 ** 53):
            return NLKF_BAD_ARGUMENT
        cdef Call call = Call(-1, dt, NULL, NULL, NULL)
        try:
            if not unpack(&inputs, u, self.live.tracks, self.live.w.input_count):
                return NLKF_BAD_ARGUMENT
            call.u = inputs.at
            return self.perform(&call)
        finally:
            let_go(&inputs)

    def update(self, z, sensor, u, R):
        """R, if given, is (tracks, m m)."""
        cdef Argument reading, inputs, noise
        cdef Py_ssize_t tracks = self.live.tracks
        if not (sensor is None or type(sensor) is str) or sensor not in self.sensor_index:
            return NLKF_BAD_ARGUMENT
        cdef Call call = Call(self.sensor_index[sensor], 0, NULL, NULL, NULL)
        cdef int m = self.live.w.sensors[call.sensor].size
        cdef bint plain = unpack(&reading, z, tracks, m)
        plain &= unpack(&inputs, u, tracks, self.live.w.input_count)
        plain &= unpack(&noise, R, tracks, m * m)
        call.z, call.u, call.R = reading.at, inputs.at, noise.at
        try:
            return self.perform(&call) if plain else NLKF_BAD_ARGUMENT
        finally:
            let_go(&reading)
            let_go(&inputs)
            let_go(&noise)

    cdef void lock(self) except *:
        if not try_lock(&self.live.busy):
            raise RuntimeError(BUSY_MESSAGE)

    def read(self, names):
        """Copies of these fields, each (tracks, size), all as of one moment."""
        cdef double[:, ::1] out
        arrays = {}
        self.lock()
        try:
            for name in names:
                out = arrays[name] = np.empty((self.live.tracks, self.fields[name]))
                read_field(&self.live, self.workspace.find(name), out.shape[1], &out[0, 0])
        finally:
            unlock(&self.live.busy)
        return arrays

    def write(self, dict arrays):
        cdef const double[:, ::1] rows
        arrays = {name: np.ascontiguousarray(np.broadcast_to(array, (self.live.tracks, self.fields[name])))
                  for name, array in arrays.items()}
        self.lock()
        try:
            for name, rows in arrays.items():
                write_field(&self.live, self.workspace.find(name), rows.shape[1], &rows[0, 0])
        finally:
            unlock(&self.live.busy)

    def retire(self):
        """Another Stepper takes over; a capsule of this one must not go on unnoticed."""
        self.lock()
        self.live.retired = True
        unlock(&self.live.busy)

    def capsule(self):
        return make_capsule(&self.c_filter, self)

    @property
    def failed_track(self):
        return self.live.failed_track

    @property
    def last_sensor(self):
        return self.live.last_sensor

    @last_sensor.setter
    def last_sensor(self, int index):
        self.live.last_sensor = index
