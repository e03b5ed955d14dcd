# Where everything lies: a Work, filled in from a spec.Spec and a spec.Mode, with its fields known by name.
# The names and sizes of the state's fields are the checkpoint format.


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


cdef class Layout:
    """By itself it only measures. Given an origin, lay_out() points the Work into the memory there."""
    cdef Work *w
    cdef Memory header
    cdef lane *origin
    cdef list modes  # their own Layouts, whose memory is part of this one's
    cdef Py_ssize_t used
    cdef Py_ssize_t live_size  # the lanes, from t on, that a live filter keeps between calls
    cdef object spec, mode, call_buffer
    cdef list regions  # (offset, size, depth) of all but scratch
    cdef readonly dict fields  # name -> (offset, size)

    def __init__(self, spec, mode):
        self.spec, self.mode = spec, mode
        self.describe(spec, mode)
        self.lay_out()

    cdef seldom_run describe(self, spec, mode) except *:
        cdef Work *w
        self.header = Memory(sizeof(Work) + sizeof(Scratch) + len(spec.sensors) * sizeof(Sensor)
                             + (len(spec.modes) + 1) * sizeof(Mode))
        w = self.w = <Work *>self.header.at
        w.scratch = <Scratch *>(w + 1)
        w.sensors = <Sensor *>(w.scratch + 1)
        w.n, w.sensor_count, w.param_count, w.input_count = spec.states, len(spec.sensors), spec.params, spec.inputs
        w.space = as_space(spec.space)
        w.bounds.states, w.bounds.limits = as_indices(spec.space.bounded), doubles(spec.space.limits)
        w.calls, w.watch.unit_cost = spec.calls, spec.unit_cost
        w.tables = doubles(spec.tables)
        w.about.scoring = "about_x" in mode.loads
        describe_method(&w.method, spec)
        w.method.posterior |= w.about.scoring
        w.replaying = mode.live and w.method.passes > 1
        w.smoother.linked = (mode.smoothing or w.method.passes > 1) and not spec.modes
        w.smoother.adjoint_holds = not spec.modes
        w.row.has_stamps = "stamp" in mode.loads
        w.scratch.gemm = <Gemm><size_t>spec.gemm
        describe_map(&w.f, spec.dynamics)
        w.f.turns_frame = spec.flow.scheme != DISCRETE and w.space.quaternions.count
        for s, sensor in enumerate(spec.sensors):
            describe_map(&w.sensors[s].h, sensor)
            w.sensors[s].index, w.sensors[s].latency = s, sensor.latency
            w.sensors[s].given = f"sigma{s}" in mode.loads or f"R{s}" in mode.loads
            w.sensors[s].weight_is_given = f"weight{s}" in mode.loads
            if not w.sensors[s].weight_is_given:  # else an earlier pass has judged the readings
                w.sensors[s].gate, w.sensors[s].robust = doubles(sensor.gate), doubles(sensor.robust)
            if w.method.step != KALMAN and is_curved(&w.sensors[s].h):
                w.smoother.adjoint_holds = False
        describe_belief(self)
        w.smoother.entry_size = mixture_entry_size(w) if spec.modes else entry_size(w)

    @property
    def record_size(self):
        """The bytes that a live filter keeps for a block."""
        return self.live_size * sizeof(lane)

    @property
    def history_size(self):
        """The bytes that smoothing keeps for a row of a block."""
        return self.w.smoother.entry_size * sizeof(lane)

    cdef lane *take(self, name, Py_ssize_t count, int depth) except? NULL:
        """A field that a caller keeps must outlast the row."""
        if name is not None:
            self.fields[name] = self.used, count
            depth = BETWEEN_ROWS if name in self.mode.stores else depth
        if depth != SCRATCH:
            self.regions.append((self.used, count, depth))
        self.used += count
        if self.origin == NULL:
            return NULL
        return self.origin + self.used - count

    cdef lane *take_filled(self, const double[::1] values, written, int depth) except? NULL:
        """Constants, but for the places that are `written`."""
        cdef Py_ssize_t i, first = self.used
        cdef lane *field = self.take(None, values.shape[0], FIXED)
        for i in range(0 if self.origin == NULL else values.shape[0]):
            field[i] = splat(values[i])
        for place, count in written:
            self.regions.append((first + place, count, depth))
        return field

    cdef Factor take_factor(self, Py_ssize_t m, int depth) except *:
        return Factor(self.take(None, m * m, depth), self.take(None, m, depth), self.take(None, m, depth))

    cdef lane *find(self, name) except NULL:
        return self.origin + <Py_ssize_t>self.fields[name][0]

    cdef seldom_run lay_out(self) except *:
        self.fields, self.regions, self.used = {}, [], 0
        self.lay_out_state()
        self.lay_out_row()
        self.lay_out_dynamics()
        for s, sensor in enumerate(self.spec.sensors):
            self.lay_out_sensor(&self.w.sensors[s], sensor)
        self.lay_out_bounds(&self.w.bounds)
        lay_out_belief(self)
        self.lay_out_scratch()
        self.lay_out_smoother()
        lay_out_spare_cloud(self)

    cdef seldom_run lay_out_state(self) except *:
        cdef Work *w = self.w
        cdef Sensor *g
        cdef int n = w.n, m, s, figure = WITHIN_ROW if self.mode.live else WITHIN_STEP
        w.env = self.take("params", w.param_count, BETWEEN_ROWS)
        w.t = self.take("t", 1, BETWEEN_ROWS)
        w.dt = self.take("dt", 1, BETWEEN_ROWS)
        w.u = self.take("u", w.input_count, BETWEEN_ROWS)
        w.x = self.take("x", w.space.size, BETWEEN_ROWS)
        w.P = self.take("P", n * n, BETWEEN_ROWS)
        w.L = self.take("L", n * n * w.method.square_root, BETWEEN_ROWS)
        for s in range(w.sensor_count):
            m = 4 if w.method.step == HAMASAKI else w.sensors[s].h.size * w.method.fading
            w.sensors[s].memory = self.take(f"memory{s}", m, BETWEEN_ROWS)
        w.t_rest = self.take("t_rest", 1, BETWEEN_ROWS)
        w.guarded = self.take("guarded", 1, BETWEEN_ROWS)
        w.tally = self.take("tally", 2, WITHIN_ROW)
        w.state_size = self.used - w.param_count
        for s in range(w.sensor_count):
            g, m = &w.sensors[s], w.sensors[s].h.size
            g.z = self.take(f"z{s}", g.h.space.size, BETWEEN_ROWS)
            g.nu = self.take(f"innovation{s}", m, figure)
            g.gain.S = self.take(f"S{s}", m * m, figure)
            g.gain.Kt = self.take(f"Kt{s}", m * n, figure)
            g.nis = self.take(f"nis{s}", 1, figure)
            g.rejected = self.take(f"rejected{s}", 1, WITHIN_ROW)
            if g.robust != NULL or f"weight{s}" in self.mode.loads + self.mode.stores:
                g.weight = self.take(f"weight{s}", 1, WITHIN_ROW)
            g.iterations = self.take(f"iterations{s}", 1, WITHIN_ROW)
            g.inflation = self.take(f"convergence{s}", 1, WITHIN_ROW)
            g.strain = self.take(None, STRAINS, BETWEEN_ROWS)
        lay_out_belief_state(self)
        self.live_size = self.used - w.param_count

        # Live passes begin the row again at every reading, so they keep all that it was given.
        w.smoother.anchor = self.take("anchor", w.state_size, WITHIN_ROW)
        w.interval = self.take("interval", 1, WITHIN_ROW)
        self.take("row_tally", 2, SCRATCH)
        self.take("row_params", w.param_count, SCRATCH)
        for s in range(w.sensor_count):
            g, m = &w.sensors[s], w.sensors[s].h.size
            g.given_R = self.take(f"R{s}", m * m, WITHIN_STEP)
            g.u = self.take(f"u{s}", w.input_count, SCRATCH)
            g.gave_R = self.take(f"gave_R{s}", 1, SCRATCH)
            g.awaited = self.take(f"awaited{s}", 1, SCRATCH)
        if w.method.passes > 1:
            self.live_size = self.used - w.param_count

    cdef seldom_run lay_out_row(self) except *:
        cdef Work *w = self.w
        cdef int n = w.n, size = w.space.size
        kept = self.mode.stores
        if (self.mode.smoothing and w.smoother.linked) or "x_prior" in kept or "P_prior" in kept:
            w.row.prior = self.take("x_prior", size, WITHIN_ROW)
            self.take("P_prior", n * n, WITHIN_ROW)
        w.smoother.predicted = w.row.prior
        if self.mode.smoothing and w.smoother.linked and w.bounds.states.count:
            w.smoother.predicted = self.take(None, size + n * n, WITHIN_ROW)
        w.smoother.transition = self.take(None, 2 * n * n * w.smoother.linked, WITHIN_ROW)
        w.smoother.adjoint = self.take(None, (n + 2 * n * n) * w.smoother.linked, WITHIN_ROW)
        w.cycle_size = self.used - w.param_count
        w.status = self.take("status", 1, BETWEEN_ROWS)
        w.shift = self.take(None, n, WITHIN_STEP)
        w.about.xi = self.take(None, size + n * n, WITHIN_ROW)
        w.about.eta = self.take("about_x", size, WITHIN_ROW)
        self.take("about_P", n * n, WITHIN_ROW)
        w.about.point = self.take(None, size, WITHIN_STEP)
        w.about.cost = self.take("cost", 1, BETWEEN_ROWS)
        w.about.defect = self.take("defect", 1, BETWEEN_ROWS)
        w.about.expected_cost = self.take("expected_cost", 1, BETWEEN_ROWS)
        w.row.stamp = self.take("stamp" if w.row.has_stamps else "spacing", 1, BETWEEN_ROWS)
        w.row.total = self.take(None, 2, BETWEEN_ROWS)
        if "std" in kept or self.mode.smoothing:
            w.row.std = self.take("std", n, BETWEEN_ROWS)
        if "log_likelihoods" in kept:
            w.row.log_likelihood = self.take("log_likelihoods", 1, BETWEEN_ROWS)
        for name in "length", "failed_at", "log_likelihood":
            self.take(name, 1, SCRATCH)

    cdef seldom_run lay_out_routine(self, Routine *routine, spec, int depth) except *:
        routine.out = self.take_filled(spec.template, spec.written, depth)
        routine.linear = self.take_filled(spec.linear, (), FIXED)
        routine.linear_size = len(spec.linear) // self.w.space.size
        routine.native = <Native><size_t>spec.address
        routine.tape = integers(spec.tape)
        routine.length = len(spec.tape) // INSTRUCTION
        routine.constants = doubles(spec.constants)

    cdef seldom_run lay_out_map(self, Map *g, spec, name, bint with_omega, int depth) except *:
        cdef int m = g.size, n = self.w.n
        g.alarms = self.take(name, 1, SCRATCH)
        self.lay_out_routine(&g.plain, spec.plain, SCRATCH)
        self.lay_out_routine(&g.jet, spec.jet, depth)
        self.lay_out_routine(&g.noise, spec.noise, WITHIN_ROW if self.w.method.passes > 1 else WITHIN_STEP)
        g.DP = self.take(None, len(spec.curved_state) * n, depth)
        g.linear.value = g.jet.out
        if self.origin != NULL:
            g.linear.A = jacobian_in(g)
        if g.order == VALUE_ONLY or has_residual(g) or g.turns_frame:
            g.linear.value = self.take(None, g.space.size, depth)
        if g.order == SIGMA_POINTS or g.turns_frame:
            g.linear.A = self.take(None, m * n, depth)
        if spec.draws:
            g.w = self.take(None, spec.draws, SCRATCH)
        if with_omega and has_residual(g):
            g.linear.Omega = self.take(None, m * m, depth)

    cdef seldom_run lay_out_dynamics(self) except *:
        cdef Work *w = self.w
        cdef Integrator *rk = &w.integrator
        cdef int n = w.n, size = w.space.size
        flow = self.spec.flow
        rk.scheme, rk.longest_step, rk.noisy = flow.scheme, flow.longest_step, self.spec.noisy
        rk.noise_follows_time, rk.slope_varies = flow.noise_follows_time, flow.slope_varies
        if rk.scheme == DISCRETE:
            self.lay_out_map(&w.f, self.spec.dynamics, "alarms", True, WITHIN_STAGE if w.f.called else SCRATCH)
            w.f.moments_only = w.f.order == SIGMA_POINTS and not (w.method.square_root or w.smoother.linked)
            w.motion = w.f.linear
            w.motion.Omega = self.take(None, n * n, SCRATCH) if has_residual(&w.f) else w.f.noise.out
            return
        self.lay_out_map(&w.f, self.spec.dynamics, "alarms", False, WITHIN_STEP if rk.scheme >= STIFF else SCRATCH)
        rk.slots, rk.moving = as_indices(flow.slots), flow.moving
        rk.flow = self.take_filled(np.concatenate([np.zeros(size), np.eye(n).ravel(), np.zeros(n * n)]), (), FIXED)
        if self.origin != NULL:
            w.motion = Affine(rk.flow, rk.flow + size, Pattern(NULL, NULL), rk.flow + size + n * n)
        rk.y = self.take(None, rk.slots.count, WITHIN_STEP)
        rk.span = self.take(None, 1, WITHIN_STEP)
        rk.stage = self.take(None, rk.moving, WITHIN_STAGE)
        rk.rate = self.take(None, rk.moving, WITHIN_STAGE)
        rk.k = self.take(None, max(GILL_STAGES, len(flow.tableau.nodes)) * rk.moving, SCRATCH)
        rk.trial = self.take(None, rk.moving, SCRATCH)
        rk.flow_rate = self.take(None, size + 2 * n * n, SCRATCH)
        rk.spread = self.take(None, n * n, SCRATCH)
        if rk.scheme == GILL:
            rk.steps = self.take(None, 1, WITHIN_STEP)
            rk.taken = self.take(None, 1, WITHIN_STEP)
            rk.table = self.take(None, GILL_COEFFICIENTS, WITHIN_STEP)
            rk.audit.credit = FIRST_CREDIT
            rk.audit.kept = self.take(None, rk.moving, SCRATCH)
            rk.audit.ends = self.take(None, 3 * n + 2 * size, SCRATCH)
        else:
            self.lay_out_control(&rk.control, flow)
        if rk.scheme >= STIFF:
            self.lay_out_exponential(&rk.exponential, flow)

    cdef seldom_run lay_out_control(self, Control *control, flow) except *:
        cdef int n = self.w.n
        control.rtol, control.most_steps = flow.rtol, flow.most_steps
        control.tableau = Tableau(len(flow.tableau.nodes), doubles(flow.tableau.nodes),
                                  doubles(flow.tableau.coefficients))
        control.h = self.take(None, 1, WITHIN_STEP)
        control.elapsed = self.take(None, 1, WITHIN_STEP)
        control.sigma = self.take(None, n, WITHIN_STEP)
        control.least = self.take(None, n, WITHIN_STEP)
        control.size = self.take(None, n, WITHIN_STEP)
        control.reach = self.take(None, n, WITHIN_STEP)
        control.errors = self.take(None, 2 * flow.moving, SCRATCH)
        control.weights = self.take(None, 4 * n, SCRATCH)

    cdef seldom_run lay_out_exponential(self, Exponential *e, flow) except *:
        cdef int n = self.w.n
        e.nilpotent = flow.nilpotency > 0
        e.terms = 2 * flow.nilpotency - 1 if e.nilpotent else SERIES_TERMS
        e.key = self.take(None, 1 + 2 * n * n, WITHIN_STEP)
        e.h = self.take(None, 1, WITHIN_STEP)
        e.Phi = self.take(None, n * n, WITHIN_STEP)
        e.excess = self.take(None, n, WITHIN_STEP)
        e.Gamma = self.take(None, n * n, WITHIN_STEP)
        e.Qd = self.take(None, n * n, WITHIN_STEP)

    cdef seldom_run lay_out_gain(self, Gain *g, int m, int depth) except *:
        cdef int n = self.w.n
        g.size = m
        g.AP = self.take(None, m * n, depth)
        g.factor = self.take_factor(m, depth)
        g.next_L = self.take(None, n * n * self.w.method.square_root, depth)

    cdef seldom_run lay_out_sensor(self, Sensor *g, spec) except *:
        cdef int m = g.h.size
        self.lay_out_map(&g.h, spec, f"alarms{g.index}", True,
                         WITHIN_STAGE if self.w.smoother.adjoint_holds else WITHIN_STEP)
        self.lay_out_gain(&g.gain, m, WITHIN_STEP)
        g.gain.A = self.take(None, m * self.w.n, WITHIN_STEP)
        g.gain.pattern = g.h.linear.pattern
        g.gain.R = self.take(None, m * m, WITHIN_STEP)
        g.unweighted = self.take(None, (m * m + 1) * (g.robust != NULL), WITHIN_STEP)
        g.white = self.take(None, m, WITHIN_STEP)
        g.gate_counts = self.take(f"gate_counts{g.index}", 2, BETWEEN_ROWS)
        if f"sigma{g.index}" in self.mode.loads:
            g.sigma = self.take(f"sigma{g.index}", m, BETWEEN_ROWS)

    cdef seldom_run lay_out_bounds(self, Bounds *bounds) except *:
        if bounds.states.count:
            self.lay_out_gain(&bounds.gain, 1, SCRATCH)
            bounds.gain.A, bounds.gain.Kt = self.take(None, self.w.n, SCRATCH), self.take(None, self.w.n, SCRATCH)
            bounds.gain.R, bounds.gain.S = self.take(None, 1, SCRATCH), self.take(None, 1, SCRATCH)
            bounds.nu = self.take(None, 1, SCRATCH)

    cdef seldom_run lay_out_smoother(self) except *:
        """The entry comes last, as a recording reaches whatever lies there through its own pointer."""
        cdef Smoother *smoother = &self.w.smoother
        cdef int n = self.w.n
        if not self.mode.smoothing:
            return
        self.lay_out_gain(&smoother.gain, n, SCRATCH)
        smoother.gain.A = smoother.transition
        if self.origin != NULL:
            smoother.gain.R = smoother.transition + n * n
        smoother.gain.S = self.take(None, n * n, SCRATCH)
        smoother.gain.Kt = self.take(None, n * n, SCRATCH)
        smoother.later = self.take(None, n + n * n + 1, WITHIN_ROW)
        smoother.entry = self.take(None, smoother.entry_size, BETWEEN_ROWS)

    cdef seldom_run lay_out_scratch(self) except *:
        cdef Work *w = self.w
        cdef Scratch *s = w.scratch
        spec = self.spec
        cdef Py_ssize_t n = w.n, size = w.space.size, m = max([sensor.space.size for sensor in spec.sensors])
        cdef Py_ssize_t most = max(size, m, w.f.noise_size), factored = n + most
        s.registers = self.take(None, spec.registers, SCRATCH)
        s.held = self.take(None, w.state_size, SCRATCH)
        s.settled = self.take(None, w.cycle_size if w.method.passes > 1 else 0, SCRATCH)
        s.offset = self.take(None, n, SCRATCH)
        s.change = self.take(None, most, SCRATCH)
        s.point = self.take(None, size, SCRATCH)
        s.turns = self.take(None, 9 * (size - n), SCRATCH)
        s.turned = self.take(None, 2 * n * n * (size > n), SCRATCH)
        s.square = self.take(None, n * n + m, SCRATCH)
        s.wide = self.take(None, 2 * most * n + 1, SCRATCH)
        s.array = self.take(None, factored * factored, SCRATCH)
        if w.method.rule.pairs:
            s.sigma_points = self.take(None, n * n + 2 * size + most * (1 + n + 2 * w.method.rule.pairs), SCRATCH)
        if w.method.step == EXACT_PROJECTION or w.method.step == GAUSSIAN_PROJECTION:
            s.projection = self.take(None, projection_size(n, m), SCRATCH)
            factored = max(factored, pair(m, 0))
        s.factor = self.take_factor(factored, SCRATCH)
        widest = max([len(g.jet.template) + 2 * most + g.size for g in spec.maps if g.callbacks], default=0)
        if widest:
            self.call_buffer = np.zeros(size + w.param_count + 2 + w.input_count + widest)
            s.call_array = <PyObject *>self.call_buffer
            s.call_buffer = <double *>doubles(self.call_buffer)
            s.called = self.take(None, 2 * most, SCRATCH)
            s.call_work = <double *>self.take(None, n + 3 * widest, SCRATCH)
