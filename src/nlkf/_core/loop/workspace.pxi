# The memory of one thread: a Work, filled in from a spec.Spec, with its fields known by name.


cdef const int *integers(const int[::1] array):
    """The Spec keeps these arrays alive. An empty one gives NULL."""
    return &array[0] if array.shape[0] else NULL


cdef const double *doubles(const double[::1] array):
    return &array[0] if array.shape[0] else NULL


cdef Pattern as_pattern(pattern):
    return Pattern(integers(pattern.start), integers(pattern.columns))


cdef Indices as_indices(array):
    return Indices(len(array), integers(array))


cdef class Memory:
    """Zeroed bytes, aligned for the widest vector."""
    cdef void *block
    cdef char *at

    def __cinit__(self, size_t size):
        self.block = calloc(size + 64, 1)
        if self.block == NULL:
            raise MemoryError(f"nlkf could not get {size} bytes of working memory")
        self.at = <char *>((<size_t>self.block + 63) & ~<size_t>63)

    def __dealloc__(self):
        free(self.block)


cdef class Workspace:
    cdef Work *w
    cdef Memory header, arena
    cdef Py_ssize_t used
    cdef Py_ssize_t live_size  # the lanes, from t on, that a live filter keeps between calls
    cdef object spec, call_buffer, watcher, error
    cdef readonly dict fields  # name -> (offset, size)

    def __init__(self, spec):
        self.spec = spec
        self.header = Memory(sizeof(Work) + len(spec.sensors) * sizeof(Map))
        self.w = <Work *>self.header.at
        self.w.sensors = <Map *>(self.w + 1)
        self.w.owner = <PyObject *>self
        self.describe(spec)
        self.lay_out(spec)  # once to measure,
        self.arena = Memory(self.used * sizeof(lane))
        self.lay_out(spec)  # and once to point

    cdef lane *take(self, name, Py_ssize_t count):
        if name is not None:
            self.fields[name] = self.used, count
        self.used += count
        return NULL if self.arena is None else <lane *>self.arena.at + self.used - count

    cdef lane *find(self, name) except NULL:
        return <lane *>self.arena.at + <Py_ssize_t>self.fields[name][0]

    cdef void describe(self, spec) except *:
        cdef Work *w = self.w
        method = spec.method
        w.n = spec.states
        w.sensor_count = len(spec.sensors)
        w.param_count = spec.params
        w.input_count = spec.inputs
        w.step = method.step
        w.iterations = method.iterations
        w.passes = method.passes
        w.linked = w.passes > 1
        w.adjoint_holds = w.step == KALMAN or not any([len(sensor.curved_state) for sensor in spec.sensors])
        w.tolerance = method.tolerance
        w.posterior = method.posterior
        w.square_root = method.square_root
        w.fading = method.fading
        w.threshold = method.threshold
        w.memory = method.memory
        w.variance_memory = method.variance_memory
        w.longest_step = spec.longest_step
        w.noisy = spec.noisy
        w.noise_follows_time = spec.noise_follows_time
        w.slots = as_indices(spec.flow.slots)
        w.moving = spec.flow.moving
        w.gemm = <Gemm><size_t>spec.gemm
        w.unit_cost = spec.unit_cost
        w.rule.pairs = len(spec.points.weights)
        w.rule.nodes = as_pattern(spec.points.nodes)
        w.rule.coordinates = doubles(spec.points.coordinates)
        w.rule.weights = doubles(spec.points.weights)
        w.rule.centre_weight = spec.points.centre_weight
        w.rule.negative = spec.points.negative

    cdef void lay_out(self, spec) except *:
        cdef Work *w = self.w
        cdef int n = w.n
        self.fields = {}
        self.used = 0
        self.lay_out_state(spec)
        w.prior = self.take("x_prior", n)
        self.take("P_prior", n * n)
        w.transition = self.take(None, 2 * n * n)
        w.adjoint = self.take(None, n + 2 * n * n)
        w.cycle_size = self.used - w.param_count
        w.status = self.take("status", 1)
        w.xi = self.take(None, n + n * n)
        w.eta = self.take("about_x", n)
        self.take("about_P", n * n)
        w.later = self.take(None, n + n * n + 1)
        w.cost = self.take("cost", 1)
        w.defect = self.take("defect", 1)
        w.expected_cost = self.take("expected_cost", 1)
        for name in "stamp", "length", "failed_at", "log_likelihood", "log_likelihoods":
            self.take(name, 1)
        self.take("std", n)
        self.lay_out_map(&w.f, spec.dynamics)
        w.f.moments_only = w.f.order == SIGMA_POINTS and not (w.longest_step or w.square_root or w.passes > 1)
        for s, sensor in enumerate(spec.sensors):
            self.lay_out_map(&w.sensors[s], sensor)
        self.lay_out_routine(&w.rates, spec.flow.rates)
        self.lay_out_storage(&w.backward, n)
        w.backward.S = self.take(None, n * n)
        self.lay_out_scratch(spec)

    cdef void lay_out_state(self, spec) except *:
        cdef Work *w = self.w
        cdef Map *g
        cdef int n = w.n
        w.env = self.take("params", w.param_count)
        w.t = self.take("t", 1)
        w.dt = self.take("dt", 1)
        w.u = self.take("u", w.input_count)
        w.x = self.take("x", n)
        w.P = self.take("P", n * n)
        w.L = self.take("L", n * n if w.square_root else 0)
        for s, sensor in enumerate(spec.sensors):
            w.sensors[s].memory = self.take(
                f"memory{s}", 4 if w.step == HAMASAKI else sensor.size if w.fading else 0)
        w.t_rest = self.take("t_rest", 1)
        w.guarded = self.take("guarded", 1)
        w.tally = self.take("tally", 2)
        w.state_size = self.used - w.param_count
        for s, sensor in enumerate(spec.sensors):
            g = &w.sensors[s]
            g.z = self.take(f"z{s}", sensor.size)
            g.nu = self.take(f"innovation{s}", sensor.size)
            g.S = self.take(f"S{s}", sensor.size ** 2)
            g.Kt = self.take(f"Kt{s}", sensor.size * n)
            g.nis = self.take(f"nis{s}", 1)
            g.rejected = self.take(f"rejected{s}", 1)
            g.iterations = self.take(f"iterations{s}", 1)
            g.inflation = self.take(f"convergence{s}", 1)
        self.live_size = self.used - w.param_count

        # Live passes begin the row again at every reading, so they keep all that it was given.
        w.anchor = self.take("anchor", w.state_size)
        w.interval = self.take("interval", 1)
        self.take("row_tally", 2)
        self.take("row_params", w.param_count)
        for s, sensor in enumerate(spec.sensors):
            g = &w.sensors[s]
            g.given_R = self.take(f"R{s}", sensor.size ** 2)
            g.u = self.take(f"u{s}", w.input_count)
            g.gave_R = self.take(f"gave_R{s}", 1)
            g.awaited = self.take(f"awaited{s}", 1)
        if w.passes > 1:
            self.live_size = self.used - w.param_count
        for s, sensor in enumerate(spec.sensors):
            w.sensors[s].sigma = self.take(f"sigma{s}", sensor.size)
            w.sensors[s].gate_counts = self.take(f"gate_counts{s}", 2)

    cdef void lay_out_routine(self, Routine *routine, spec) except *:
        routine.out = self.take_constants(spec.template)
        routine.linear = self.take_constants(spec.linear)
        routine.linear_size = len(spec.linear) // self.w.n
        if self.arena is None:
            return
        routine.native = <Native><size_t>spec.address
        routine.tape = integers(spec.tape)
        routine.length = len(spec.tape) // 4
        routine.constants = doubles(spec.constants)

    cdef lane *take_constants(self, const double[::1] values):
        cdef lane *field = self.take(None, values.shape[0])
        cdef Py_ssize_t i
        for i in range(0 if self.arena is None else values.shape[0]):
            field[i] = splat(values[i])
        return field

    cdef void lay_out_storage(self, Map *g, int m) except *:
        g.size = m
        g.own_value = self.take(None, m)
        g.own_A = self.take(None, m * self.w.n)
        g.own_AP = self.take(None, m * self.w.n)
        g.own_Omega = self.take(None, m * m)
        g.own_APA = self.take(None, m * m)
        g.own_R = self.take(None, m * m)
        g.white = self.take(None, m)
        g.factor = self.take_factor(m)

    cdef Factor take_factor(self, Py_ssize_t m) except *:
        cdef lane *storage = self.take(None, m * (m + 2))
        return Factor(NULL, NULL, NULL) if storage == NULL else factor_in(storage, m)

    cdef void lay_out_map(self, Map *g, spec) except *:
        self.lay_out_storage(g, spec.size)
        self.lay_out_routine(&g.plain, spec.plain)
        self.lay_out_routine(&g.jet, spec.jet)
        self.lay_out_routine(&g.noise, spec.noise)
        g.DP = self.take(None, len(spec.curved_state) * self.w.n)
        if self.arena is None:
            return
        g.order = spec.order
        g.reads = spec.reads
        g.angles = as_indices(spec.angles)
        g.has_products = spec.has_products
        g.noise_varies = spec.noise_varies
        g.noise_is_diagonal = spec.noise_is_diagonal
        g.jacobian = as_pattern(spec.jacobian)
        g.curved = integers(spec.curved)
        g.curved_state = integers(spec.curved_state)
        g.hessian = as_pattern(spec.hessian)
        g.gate = doubles(spec.gate)
        g.called = bool(spec.callbacks)
        for order, callback in enumerate(spec.callbacks):
            g.callbacks[order].foreign = <Foreign><size_t>callback.address
            g.callbacks[order].user = <void *><size_t>callback.user
            if callback.python is not None:
                g.callbacks[order].python = <PyObject *>callback.python

    cdef void lay_out_scratch(self, spec) except *:
        cdef Work *w = self.w
        cdef Py_ssize_t n = w.n, m = max([sensor.size for sensor in spec.sensors])
        cdef Py_ssize_t most = max(n, m), factored = n + most
        cdef double[::1] buffer
        w.registers = self.take(None, spec.registers)
        w.held = self.take(None, w.state_size)
        w.settled = self.take(None, w.cycle_size if w.passes > 1 else 0)
        w.point = self.take(None, n)
        w.offset = self.take(None, n)
        w.shift = self.take(None, n)
        w.square = self.take(None, n * n + m)
        w.wide = self.take(None, 2 * most * n)
        w.array = self.take(None, factored * factored)
        w.next_L = self.take(None, n * n)
        if w.longest_step > 0:
            w.y = self.take(None, 7 * w.slots.count)
            w.flow = self.take(None, n + 2 * n * n)
            w.flow_spread = self.take(None, n * n)
        if w.rule.pairs:
            w.sigma_work = self.take(None, n * n + 2 * n + most * (1 + n + 2 * w.rule.pairs))
        if w.step == EXACT_PROJECTION or w.step == GAUSSIAN_PROJECTION:
            w.projection_work = self.take(None, projection_size(n, m))
            factored = max(factored, pair(m, 0))
        w.spare = self.take_factor(factored)
        widest = max([len(g.jet.template) + g.size for g in (spec.dynamics, *spec.sensors) if g.callbacks],
                     default=0)
        if widest and self.arena is not None:
            buffer = self.call_buffer = np.zeros(n + w.param_count + 2 + w.input_count + widest)
            w.call_buffer = &buffer[0]
        w.call_work = <double *>self.take(None, n + 3 * widest)

    cdef void call(self, function) noexcept:
        try:
            function(self.call_buffer)
        except BaseException as error:
            self.abort(error)

    cdef void poll(self) noexcept:
        try:
            PyErr_CheckSignals()
            if self.watcher is not None:
                self.watcher(self.w.rows_done)
                self.w.rows_done = 0
        except BaseException as error:
            self.abort(error)

    cdef void abort(self, error) noexcept:
        self.error = error
        stop(self.w)

    cdef void raise_if_stopped(self) except *:
        if self.w.stopped:
            self.w.stopped = False
            error, self.error = self.error, None
            raise error
