# Where everything lies: a Work, filled in from a spec.Spec and a spec.RunConfig, with its pointers set into the arena.


cdef class Layout(Arena):
    """By itself it only measures. Given an origin, lay_out() points the Work into the memory there."""
    cdef Work *w
    cdef Memory header
    cdef list modes  # the modes' own Layouts, whose memory is part of this one's
    cdef Py_ssize_t live_size  # the lanes, from t on, that a live filter keeps between calls
    cdef lane *entry  # from here on, a recording reaches the arena through a pointer that can be moved; or NULL
    cdef double step_cost  # the operations in one step of a block
    cdef readonly int lanes  # the width of the engine that runs it, which the recorder's own is not
    cdef object call_buffer

    def __init__(self, spec, config, int lanes=LANES):
        self.spec, self.config, self.table, self.lanes, self.modes = spec, config, spec.fields, lanes, []
        self.describe(spec, config)
        self.lay_out()

    cdef seldom_run describe(self, spec, config) except *:
        cdef Work *w
        self.header = Memory(sizeof(Work) + sizeof(Scratch) + len(spec.sensors) * sizeof(Sensor)
                             + (len(spec.modes) + 1) * sizeof(Mode))
        w = self.w = <Work *>self.header.at
        w.scratch = <Scratch *>(w + 1)
        w.sensors = <Sensor *>(w.scratch + 1)
        w.n, w.sensor_count, w.param_count, w.input_count = spec.states, len(spec.sensors), spec.params, spec.inputs
        w.space = as_space(spec.space)
        w.bounds.states, w.bounds.limits = as_indices(spec.space.bounded), doubles(spec.space.limits)
        w.calls, w.tracks_in_block, w.ignores_dt = spec.calls, self.lanes, spec.ignores_dt or spec.switches_per_row
        w.polling.unit_cost = self.step_cost = spec.unit_cost
        w.tables = doubles(spec.tables)
        w.expansion.scoring = self.is_loaded("expansion_x")
        describe_method(&w.method, spec)
        w.method.posterior |= w.expansion.scoring
        w.method.slope_transport = BY_ROTATION if config.invariant else BY_JACOBIAN
        w.method.transport = w.method.slope_transport if w.expansion.scoring else BY_ROTATION
        w.replaying = config.live and w.method.passes > 1
        w.smoother.keeps_transition = config.smoothing or w.method.passes > 1
        w.smoother.follows_corrections = config.smoothing and (can_wrap(&w.space) or config.live)  # or it is a mode
        w.smoother.adjoint_holds, w.smoother.entry_size = True, entry_size(w)
        w.row.has_stamps, w.row.expects_readings = self.is_loaded("stamp"), config.expects_readings
        w.scratch.gemm = <Gemm><size_t>spec.gemm
        describe_map(&w.f, spec.dynamics)
        w.f.has_rotating_frame = spec.flow.scheme != DISCRETE and w.space.quaternions.count
        for s, sensor in enumerate(spec.sensors):
            describe_map(&w.sensors[s].h, sensor)
            w.sensors[s].index, w.sensors[s].latency = s, sensor.latency
            w.sensors[s].given = self.is_loaded("sigma", s) or self.is_loaded("R", s)
            w.sensors[s].weight_is_given = self.is_loaded("weight", s)
            if not w.sensors[s].weight_is_given:  # else an earlier pass has judged the readings
                w.sensors[s].gate, w.sensors[s].robust = doubles(sensor.gate), doubles(sensor.robust)
            if w.method.step.is_quadratic and is_curved(&w.sensors[s].h):
                w.smoother.adjoint_holds = False
        w.belief = &MIXTURE if spec.modes else &CLOUD if spec.method.particles else &GAUSSIAN
        if not w.belief.is_x_and_P:
            w.row.wants_estimate = config.smoothing or config.keeps(ESTIMATE)
            w.row.wants_innovations = config.live or config.keeps(SHOWN)
        w.belief.describe(self)

    cdef dict fields_of_record(self):
        """The fields that a live filter keeps between calls."""
        cdef Py_ssize_t first = self.w.param_count
        return {key: place for key, place in self.fields.items() if first <= place[0] < first + self.live_size}

    @property
    def tracks_in_block(self):
        return self.w.tracks_in_block

    @property
    def arena_size(self):
        """The bytes of a workspace."""
        return self.used * sizeof(lane)

    @property
    def record_size(self):
        """The bytes that a live filter keeps for a block."""
        return self.live_size * sizeof(lane)

    @property
    def history_size(self):
        """The bytes that smoothing keeps for a row of a block."""
        return self.w.smoother.entry_size * sizeof(lane)

    cdef seldom_run lay_out(self) except *:
        """The fields from t on are one run, whose first part is copied whole: as far as the end of the state, of a
        live filter's record, or of all that a cycle writes.
        """
        self.fields, self.regions, self.used, self.contiguous = {}, [], 0, True
        self.lay_out_state()
        self.w.state_size = self.used - self.w.param_count
        self.lay_out_readings()
        self.w.belief.lay_out_record(self)
        self.live_size = self.used - self.w.param_count
        self.lay_out_row_in_progress()
        if self.w.method.passes > 1:
            self.live_size = self.used - self.w.param_count
        self.lay_out_prediction()
        self.w.cycle_size, self.contiguous = self.used - self.w.param_count, False

        self.lay_out_row()
        self.lay_out_dynamics()
        if self.spec.method.draws_noise:
            self.lay_out_sampler(&self.w.sampler)
        for s, sensor in enumerate(self.spec.sensors):
            self.lay_out_sensor(&self.w.sensors[s], sensor)
        if self.w.bounds.states.count:
            self.lay_out_scratch_gain(&self.w.bounds.gain, 1)
            self.w.bounds.nu = self.take(1, SCRATCH)
        self.w.belief.lay_out_work(self)
        self.lay_out_scratch()
        self.w.belief.lay_out_entry(self)

    cdef seldom_run lay_out_state(self) except *:
        cdef Work *w = self.w
        cdef int s
        w.env, w.t, w.dt, w.u = self.field("params"), self.field("t"), self.field("dt"), self.field("u")
        w.x, w.P, w.L = self.field("x"), self.field("P"), self.field("L", None, w.n * w.n * w.method.square_root)
        for s in range(w.sensor_count):
            size = w.sensors[s].h.size if w.method.fading else w.method.step.memory
            w.sensors[s].memory = self.field("memory", s, size)
        w.t_rest, w.guarded, w.accumulator = self.field("t_rest"), self.field("guarded"), self.field("tally")

    cdef seldom_run lay_out_readings(self) except *:
        cdef Sensor *g
        cdef int s
        for s in range(self.w.sensor_count):
            g = &self.w.sensors[s]
            g.z, g.nu, g.gain.S = self.field("z", s), self.field("innovation", s), self.field("S", s)
            g.gain.Kt, g.nis, g.rejected = self.field("Kt", s), self.field("nis", s), self.field("rejected", s)
            if g.robust != NULL or self.is_wanted("weight", s):
                g.weight = self.field("weight", s)
            g.iterations, g.fading_factor = self.field("iterations", s), self.field("convergence", s)
            g.alarm_counts = self.take(ALARM_COUNTS, BETWEEN_ROWS)
        self.w.bounds.last_cut = self.take(2 if self.w.bounds.states.count else 0, BETWEEN_ROWS)

    cdef seldom_run lay_out_row_in_progress(self) except *:
        """A live filter that makes passes begins the row again at every reading, so it keeps all that it was given."""
        cdef Work *w = self.w
        cdef Sensor *g
        cdef int s
        w.smoother.state_before, w.interval = self.field("anchor", None, w.state_size), self.field("interval")
        w.row.likelihood_so_far, w.row.params = self.field("row_tally"), self.field("row_params")
        for s in range(w.sensor_count):
            g = &w.sensors[s]
            g.given_R, g.u = self.field("R", s), self.field("u", s)
            g.gave_R, g.awaited = self.field("gave_R", s), self.field("awaited", s)

    cdef seldom_run lay_out_prediction(self) except *:
        cdef Work *w = self.w
        cdef int n = w.n
        cdef bint smoothing = self.config.smoothing and w.smoother.keeps_transition
        if smoothing or self.is_wanted("x_prior") or self.is_wanted("P_prior"):
            w.row.prior = self.field("x_prior")
            self.field("P_prior")
        w.smoother.predicted = w.row.prior
        if smoothing and w.bounds.states.count:
            w.smoother.predicted = self.take(estimate_size(w), WITHIN_ROW)
        w.smoother.transition = self.take(2 * n * n * w.smoother.keeps_transition, WITHIN_ROW)
        w.smoother.adjoint = self.take((n + 2 * n * n) * w.smoother.keeps_transition, WITHIN_ROW)
        w.smoother.row_shift = self.take(n * w.smoother.follows_corrections, WITHIN_ROW)

    cdef seldom_run lay_out_row(self) except *:
        cdef Work *w = self.w
        w.status, w.shift = self.field("status"), self.take(w.n, WITHIN_STEP)
        w.expansion.start, w.expansion.end = self.take(estimate_size(w), WITHIN_ROW), self.field("expansion_x")
        self.field("expansion_P")
        w.expansion.point = self.take(w.space.size, WITHIN_STEP)
        w.expansion.cost, w.expansion.defect = self.field("cost"), self.field("defect")
        w.expansion.expected_cost = self.field("expected_cost")
        w.row.stamp = self.field("stamp" if w.row.has_stamps else "spacing")
        w.row.accumulator = self.take(2, BETWEEN_ROWS)
        self.take_optional(&w.optional, None)
        for name in "length", "failed_at", "log_likelihood":
            self.field(name)

    cdef seldom_run lay_out_routine(self, Routine *routine, spec, int lifetime) except *:
        routine.out = self.take_constants(spec.template, spec.written, lifetime)
        routine.linear = self.take_constants(spec.linear)
        routine.linear_size = len(spec.linear) // self.w.space.size
        routine.native, routine.constants = <Native><size_t>spec.address, doubles(spec.constants)
        routine.tape, routine.length = integers(spec.tape), len(spec.tape) // INSTRUCTION

    cdef seldom_run lay_out_map(self, Map *g, spec, sensor, bint with_omega, int lifetime) except *:
        cdef int m = g.size, n = self.w.n
        g.alarms = self.field("alarms", sensor)
        self.lay_out_routine(&g.function, spec.function, SCRATCH)
        self.lay_out_routine(&g.taylor, spec.taylor, lifetime)
        self.lay_out_routine(&g.noise, spec.noise, WITHIN_ROW if self.w.method.passes > 1 else WITHIN_STEP)
        g.DP = self.take(len(spec.curved_state) * n, lifetime)
        g.linear.value = g.taylor.out
        if self.origin != NULL:
            g.linear.A = jacobian_in(g)
        if g.order == VALUE_ONLY or has_residual(g) or g.has_rotating_frame:
            g.linear.value = self.take(g.space.size, lifetime)
        if g.order == SIGMA_POINTS or g.has_rotating_frame:
            g.linear.A = self.take(m * n, lifetime)
        if spec.draws:
            g.w = self.take(spec.draws, SCRATCH)
        if with_omega and has_residual(g):
            g.linear.Omega = self.take(m * m, lifetime)

    cdef seldom_run lay_out_dynamics(self) except *:
        cdef Work *w = self.w
        cdef Integrator *rk = &w.integrator
        cdef int n = w.n, size = w.space.size
        flow = self.spec.flow
        rk.scheme, rk.longest_step, rk.noisy = flow.scheme, flow.longest_step, self.spec.noisy
        rk.noise_follows_time, rk.slope_varies = flow.noise_follows_time, flow.slope_varies
        rk.noise_follows_state, rk.is_forced, rk.has_transition = flow.noise_follows_state, flow.is_forced, flow.has_Phi
        if rk.scheme == DISCRETE:
            self.lay_out_map(&w.f, self.spec.dynamics, None, True, WITHIN_STAGE if w.f.called else SCRATCH)
            w.f.moments_only = w.f.order == SIGMA_POINTS and not (w.method.square_root or w.smoother.keeps_transition)
            w.motion = w.f.linear
            w.motion.Omega = self.take(n * n, SCRATCH) if has_residual(&w.f) else w.f.noise.out
            return
        self.lay_out_map(&w.f, self.spec.dynamics, None, False, WITHIN_STEP if rk.scheme >= STIFF else SCRATCH)
        rk.slots, rk.integrated = as_indices(flow.slots), flow.integrated
        rk.integrated_states = np.count_nonzero(flow.slots[:flow.integrated] < size)
        rk.flow = self.take_constants(np.concatenate([np.zeros(size), np.eye(n).ravel(), np.zeros(n * n)]))
        if self.origin != NULL:
            w.motion = Affine(rk.flow, rk.flow + size, Pattern(NULL, NULL), rk.flow + size + n * n)
        rk.y, rk.span = self.take(rk.slots.count, WITHIN_STEP), self.take(1, WITHIN_STEP)
        rk.stage, rk.rate = self.take(rk.integrated, WITHIN_STAGE), self.take(rk.integrated, WITHIN_STAGE)
        rk.k = self.take(max(GILL_STAGES, len(flow.tableau.nodes)) * rk.integrated, SCRATCH)
        rk.trial = self.take(rk.integrated, SCRATCH)
        rk.flow_rate, rk.spread = self.take(size + 2 * n * n, SCRATCH), self.take(n * n, SCRATCH)
        if rk.scheme == GILL:
            rk.steps, rk.taken = self.take(1, WITHIN_STEP), self.take(1, WITHIN_STEP)
            rk.table = self.take(GILL_COEFFICIENTS, WITHIN_STEP)
            start_checks(&rk.check)
            rk.check.change, rk.check.sharpest = self.take(size, FIXED), self.take(size, FIXED)
            rk.check.kept = self.take(rk.integrated, SCRATCH)
            rk.check.ends = self.take(3 * n + 2 * size, SCRATCH)
        else:
            self.lay_out_control(&rk.control, flow)
        if rk.scheme >= STIFF:
            self.lay_out_exponential(&rk.exponential, flow)

    cdef seldom_run lay_out_control(self, Control *control, flow) except *:
        cdef int n = self.w.n
        control.rtol, control.spread_rtol, control.most_steps = flow.rtol, flow.spread_rtol, flow.most_steps
        control.tableau, control.shortcut = as_tableau(flow.tableau), as_tableau(flow.shortcut)
        control.pause = self.take(1, BETWEEN_ROWS)
        control.h, control.elapsed = self.take(1, WITHIN_STEP), self.take(1, WITHIN_STEP)
        control.sigma, control.least_size = self.take(n, WITHIN_STEP), self.take(n, WITHIN_STEP)
        control.size, control.sigma_bound = self.take(n, WITHIN_STEP), self.take(n, WITHIN_STEP)
        control.longest, control.bad_noise = self.take(1, WITHIN_STEP), self.take(1, WITHIN_STAGE)
        control.errors, control.weights = self.take(3 * flow.integrated, SCRATCH), self.take(4 * n, SCRATCH)

    cdef seldom_run lay_out_exponential(self, Exponential *e, flow) except *:
        cdef int n = self.w.n
        e.nilpotent = flow.nilpotency > 0
        e.terms = 2 * flow.nilpotency - 1 if e.nilpotent else SERIES_TERMS
        e.key, e.h = self.take(1 + 2 * n * n, WITHIN_STEP), self.take(1, WITHIN_STEP)
        e.Phi, e.excess = self.take(n * n, WITHIN_STEP), self.take(n, WITHIN_STEP)
        e.Gamma, e.Qd = self.take(n * n, WITHIN_STEP), self.take(n * n, WITHIN_STEP)

    cdef seldom_run lay_out_sampler(self, Sampler *sampler) except *:
        cdef int n = self.w.n, scheme = self.w.integrator.scheme
        cdef int s, readings = sum([sensor.size for sensor in self.spec.sensors])
        sampler.normals = self.take(readings + max(n, self.w.f.noise_size) + 1, BETWEEN_ROWS)  # they are drawn in pairs
        for s in range(self.w.sensor_count if self.origin != NULL else 0):
            self.w.sensors[s].normals = sampler.normals
            sampler.normals += self.w.sensors[s].h.size
        sampler.h, sampler.left = self.take(1, BETWEEN_ROWS), self.take(1, BETWEEN_ROWS)
        sampler.step = self.take(1, BETWEEN_ROWS)
        cdef bint is_gaussian = scheme == EXACT and not (self.w.f.noise_reads_state or self.w.bounds.states.count)
        sampler.is_controlled = self.spec.noisy and scheme > GILL and not is_gaussian
        if sampler.is_controlled:
            sampler.noise, sampler.centre = self.take(n, SCRATCH), self.take(n + n * n, SCRATCH)
            sampler.own_noise, sampler.mean_share = self.take(n, SCRATCH), self.take(n, SCRATCH)
            sampler.acting, sampler.mean_residual = self.take(n, SCRATCH), self.take(n, SCRATCH)
            sampler.quadratic, sampler.higher = self.take(n, SCRATCH), self.take(n, SCRATCH)
            sampler.noise_change, sampler.undefined = self.take(n, SCRATCH), self.take(1, SCRATCH)

    cdef seldom_run lay_out_gain(self, Gain *g, int m, int lifetime) except *:
        cdef int n = self.w.n
        g.size, g.AP, g.factor = m, self.take(m * n, lifetime), self.take_factor(m, lifetime)
        g.next_L = self.take(n * n * self.w.method.square_root, lifetime)

    cdef seldom_run lay_out_scratch_gain(self, Gain *g, int m) except *:
        """A Gain that shares none of its matrices with another field."""
        self.lay_out_gain(g, m, SCRATCH)
        g.A, g.Kt = self.take(m * self.w.n, SCRATCH), self.take(m * self.w.n, SCRATCH)
        g.R, g.S = self.take(m * m, SCRATCH), self.take(m * m, SCRATCH)

    cdef seldom_run lay_out_sensor(self, Sensor *g, spec) except *:
        cdef int m = g.h.size
        cdef bint corrects_from_h = iterates_on_attitudes(self.w) or not self.w.smoother.adjoint_holds
        self.lay_out_map(&g.h, spec, g.index, True, WITHIN_STEP if corrects_from_h else WITHIN_STAGE)
        self.lay_out_gain(&g.gain, m, WITHIN_STEP)
        g.gain.A, g.gain.R = self.take(m * self.w.n, WITHIN_STEP), self.take(m * m, WITHIN_STEP)
        g.gain.floors = self.take(m, WITHIN_STEP)
        if iterates_on_attitudes(self.w):
            self.lay_out_scratch_gain(&g.invariant_gain, m)
        g.gain.pattern = g.h.linear.pattern
        g.unweighted = self.take((m * m + 1) * (g.robust != NULL), WITHIN_STEP)
        g.white = self.take(m, WITHIN_STEP)
        g.gate_counts = self.field("gate_counts", g.index)
        self.take_optional(&g.optional, g.index)

    cdef seldom_run lay_out_smoother(self) except *:
        cdef Smoother *smoother = &self.w.smoother
        cdef int n = self.w.n
        if not self.config.smoothing:
            return
        self.lay_out_gain(&smoother.gain, n, SCRATCH)
        smoother.gain.A = smoother.transition
        if self.origin != NULL:
            smoother.gain.R = smoother.transition + n * n
        smoother.gain.S, smoother.gain.Kt = self.take(n * n, SCRATCH), self.take(n * n, SCRATCH)
        smoother.later, smoother.correction = self.take(n + n * n + 1, WITHIN_ROW), self.take(n, WITHIN_ROW)
        if self.w.parent != NULL:
            smoother.disagreement, smoother.gain.floors = self.take(n * n, WITHIN_ROW), self.take(n, SCRATCH)
            smoother.null_share = EXACT_NULL_SHARE if self.spec.reads_exactly else NULL_SHARE
        self.entry = smoother.entry = self.take(smoother.entry_size, BETWEEN_ROWS)

    cdef seldom_run lay_out_scratch(self) except *:
        cdef Work *w = self.w
        cdef Scratch *s = w.scratch
        spec = self.spec
        cdef Py_ssize_t n = w.n, size = w.space.size, m = max([sensor.space.size for sensor in spec.sensors])
        cdef Py_ssize_t most = max(size, m, w.f.noise_size), factored = n + most
        s.registers = self.take(spec.registers, SCRATCH)
        s.saved = self.take(w.state_size, SCRATCH)
        s.saved_cycle = self.take(w.cycle_size if w.method.passes > 1 else 0, SCRATCH)
        s.offset, s.rounding = self.take(n, SCRATCH), self.take(n, SCRATCH)
        s.change, s.point = self.take(most, SCRATCH), self.take(size, SCRATCH)
        s.J = self.take(9 * max([size - n] + [len(sensor.space.quaternions) for sensor in spec.sensors]), SCRATCH)
        s.transported = self.take(2 * n * n * (size > n), SCRATCH)
        s.square, s.wide = self.take(n * n + m, SCRATCH), self.take(2 * most * n + 1, SCRATCH)
        s.array = self.take(factored * factored, SCRATCH)
        if w.method.rule.pairs:
            s.sigma_points = self.take(n * n + 2 * size + most * (1 + n + 2 * w.method.rule.pairs), SCRATCH)
        if w.method.step.is_quadratic:
            s.projection = self.take(projection_size(n, m), SCRATCH)
            factored = max(factored, pair(m, 0))
        s.factor = self.take_factor(factored, SCRATCH)
        widest = max([len(g.taylor.template) + 2 * most + g.size for g in spec.maps if g.callbacks], default=0)
        if widest:
            self.call_buffer = np.zeros(size + w.param_count + 2 + w.input_count + widest)
            s.call_array = <PyObject *>self.call_buffer
            s.call_buffer = <double *>doubles(self.call_buffer)
            s.called = self.take(2 * most, SCRATCH)
            s.call_work = <double *>self.take(n + 3 * widest, SCRATCH)
