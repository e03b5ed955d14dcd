# The time loop, over whole records. Filtering, smoothing and simulation all run through it.

cdef enum:  # spec.Job's groups of ports, by when they are read or written
    START = 0
    ROW_IN = 1
    ROW_OUT = 2
    FINAL = 3
    VERDICT = 4  # written for failed tracks too
    SMOOTHED = 5
    SMOOTHED_START = 6
    FIRST_CLOUD = 7  # the particles of START and of FINAL, which lie across the lanes
    LAST_CLOUD = 8
    GROUPS = 9

cdef enum:
    MASKED_STRETCH = 32  # rows for which the case with gaps is kept to, once one has come

# A recorded row loads and stores its own ports, from row `first` until a guard fails or `end`, and gives that row.
ctypedef Py_ssize_t (*RecordedRows)(lane *arena, mask *masks, lane *entry, const double *tables, const Port *loads,
                                    const Port *stores, Py_ssize_t first, Py_ssize_t end) noexcept nogil

cdef struct Loop:
    Ports ports[GROUPS]
    Py_ssize_t live_size
    Py_ssize_t rows
    Py_ssize_t burn  # rows left out of the likelihood
    Py_ssize_t lag  # negative for the whole record
    bint has_lengths
    bint simulating
    lane *length
    lane *failed_at
    lane *log_likelihood


cdef void begin_block(Work *w, Loop *loop, Draws *draws, int count) noexcept nogil:
    cdef int s
    cdef const Port *cloud = loop.ports[FIRST_CLOUD].at
    fill(w.t, 0, w.state_size if w.belief == NULL else loop.live_size)
    w.status[0] = splat(OK)
    fill(w.about.cost, 0, 3)
    clear_tally(w.row.total)
    w.smoother.adjoint_needed = False
    w.f.alarms[0] = splat(0)
    w.integrator.audit.follow_ups = 0
    for s in range(w.sensor_count):
        fill(w.sensors[s].gate_counts, 0, 2)
        fill(w.sensors[s].strain, 0, STRAINS)
        w.sensors[s].h.alarms[0] = splat(0)
    load(loop.ports[START], 0)
    if loop.ports[FIRST_CLOUD].count:
        fill_cloud(w, w.cloud.particles, cloud.track[0], cloud.strides[2])
    loop.failed_at[0] = flag(nonzero(w.status[0])) - 1.0  # a resumed track may have failed before
    w.active = w.alive = lanes_in_use(w, count) & ~nonzero(w.status[0])
    begin_estimate(w)
    if w.about.scoring:
        difference(&w.space, w.scratch.offset, w.about.eta, w.x)
        score(w, w.scratch.offset, w.P, w.P, w.n)
    if loop.simulating:
        copy(w.about.xi, w.x, w.space.size)
        cholesky(w.scratch, w.about.xi + w.space.size, w.n, w.P, w.n)
        draw_start(w, draws, w.about.xi, w.about.xi + w.space.size)
        fill(w.P, 0, w.n * w.n)
        draws.step = splat(INFINITY)


cdef inline Py_ssize_t end_of_stretch(Work *w, Loop *loop, Py_ssize_t k, int key) noexcept nogil:
    """How far a recorded row may be repeated before the loop has something to do, or a better case may come."""
    cdef Py_ssize_t end = k + 1 + <Py_ssize_t>(POLL_BUDGET / w.watch.unit_cost)
    cdef int track
    if w.smoother.history != NULL or w.about.scoring:
        return k + 1
    if not key & USUAL:
        end = min(end, k + (MASKED_STRETCH if w.sensor_count == 1 else 1))
    for track in range(LANES if loop.has_lengths else 0):
        if has(w.alive, track):
            end = min(end, <Py_ssize_t>get(loop.length[0], track))
    return min(end, loop.burn if k < loop.burn else loop.rows)


cdef inline bint every_sensor_reads(Work *w) noexcept nogil:
    """Otherwise the row's parts are quicker than the whole, as they skip the sensors that do not."""
    cdef int s
    for s in range(w.sensor_count):
        if not some(w.alive & has_a_component(&w.sensors[s])):
            return False
    return True


cdef Py_ssize_t take_rows(Work *w, Loop *loop, Draws *draws, Py_ssize_t k, int count) noexcept nogil:
    """Row k, which has been loaded, and as many after it as its recording serves. Gives the next."""
    cdef int key = 0
    cdef size_t code = UNRECORDED
    cdef Py_ssize_t row, end
    cdef mask before = w.alive
    if w.pieces.possible and not (loop.simulating or w.cloud.count) and every_sensor_reads(w):
        key = key_for(w, ROW, NULL, 0)
        code = look_up(w, key)
    if code > UNRECORDED:
        end = (<RecordedRows>code)(w.env, &w.alive, w.smoother.entry, w.tables, loop.ports[ROW_IN].at,
                                   loop.ports[ROW_OUT].at, k, end_of_stretch(w, loop, k, key))
        for row in range(k, end if some(~w.alive) else k):
            blank(loop.ports[ROW_OUT], row, count, w.alive)
        if end > k:
            return end
    if loop.simulating:
        simulate_row(w, draws)
    else:
        count_and_run(w, ROW, NULL, 0, key, code)
    loop.failed_at[0] = choose(before & ~w.alive, splat(k), loop.failed_at[0])
    store(loop.ports[ROW_OUT], k, count, w.alive)
    return k + 1


cdef void run_forward(Work *w, Loop *loop, Draws *draws, int count) noexcept nogil:
    cdef Py_ssize_t k = 0, rows
    cdef bint smoothing = w.smoother.history != NULL
    while k < loop.rows:
        if w.about.scoring:
            copy(w.about.xi, w.about.eta, w.space.size + w.n * w.n)
        load(loop.ports[ROW_IN], k)
        if loop.has_lengths:
            w.alive = w.alive & less(splat(k), loop.length[0])
        w.integrator.audit.rows = k
        if k == loop.burn:
            clear_tally(w.row.total)
        if smoothing:
            turn_to(w, k)
        rows = take_rows(w, loop, draws, k, count) - k
        if smoothing and needs_adjoint(w):
            w.smoother.adjoint_needed = True
        k += rows
        w.watch.rows_done += rows * count
        if not proceed(w, rows * w.watch.unit_cost):
            return
    loop.log_likelihood[0] = log_likelihood(w.row.total)
    end_estimate(w)
    if loop.ports[LAST_CLOUD].count:
        read_cloud(w, w.cloud.particles, <double *>loop.ports[LAST_CLOUD].at.track[0])
    store(loop.ports[FINAL], 0, count, ~nonzero(w.status[0]))
    store(loop.ports[VERDICT], 0, count, ~no_lanes())


cdef inline mask row_stood(Work *w, Py_ssize_t k) noexcept nogil:
    turn_to(w, k)
    return nonzero(w.smoother.entry[w.smoother.entry_size - 1])


cdef void start_back_from(Work *w, Py_ssize_t k) noexcept nogil:
    turn_to(w, k)
    if w.belief != NULL:
        w.belief.recall(w, ~no_lanes())
        return
    recall(w, ~no_lanes())
    if w.method.square_root:
        refresh_covariance(w.scratch, w.P, w.L, w.n)


cdef inline void go_back_over(Work *w, Py_ssize_t k) noexcept nogil:
    w.active = row_stood(w, k)
    if w.belief != NULL:
        w.belief.step_back(w)
        return
    perform(w, STEP_BACK, NULL, BY_ADJOINT if w.smoother.adjoint_needed else 0)
    confine(w)


cdef void store_smoothed(Work *w, Ports ports, Py_ssize_t row, int count, mask sound) noexcept nogil:
    read_off(w)
    store(ports, row, count, sound)


cdef void run_backward(Work *w, Loop *loop, int count) noexcept nogil:
    """Row k is entry k + 1. Rows within the lag of the end share one sweep; others get their own."""
    cdef Py_ssize_t k, j, shared = 0 if loop.lag < 0 else max(loop.rows - 1 - loop.lag, 0)
    turn_to(w, loop.rows)
    keep_estimate(w)
    start_back_from(w, loop.rows)
    for k in range(loop.rows - 1, -1, -1):
        if k < shared:
            start_back_from(w, k + 1 + loop.lag)
        for j in range(k + loop.lag if k < shared else min(k + 1, loop.rows - 1), k, -1):
            if not proceed(w, w.watch.unit_cost):
                return
            go_back_over(w, j)
        store_smoothed(w, loop.ports[SMOOTHED], k, count, row_stood(w, k))
        w.watch.rows_done += count
    if loop.ports[SMOOTHED_START].count and loop.rows:
        go_back_over(w, 0)
        store_smoothed(w, loop.ports[SMOOTHED_START], 0, count, ~no_lanes())


cdef class Runner:
    """Runs tracks of one Job in one Workspace. Each thread has its own."""
    cdef Workspace workspace
    cdef Loop loop
    cdef list port_lists
    cdef Memory history
    cdef const double[:, ::1] draws

    def __init__(self, spec, job, recordings, bint eager, watcher):
        """The watcher is told now and then how many rows have been done, forwards or back."""
        cdef Workspace workspace = Workspace(spec, job.mode, recordings)
        cdef Work *w = workspace.w
        cdef Loop *loop = &self.loop
        cdef PortList ports
        self.workspace = workspace
        workspace.watcher = watcher
        w.pieces.eager = eager
        self.port_lists = []
        use_particles(w)
        start, final = dict(job.start), dict(job.final)
        clouds = [{"cloud": arrays.pop("cloud")} if "cloud" in arrays else {} for arrays in (start, final)]
        for group, arrays in enumerate((start, job.row_in, job.row_out, final, job.verdict,
                                        job.smoothed, job.smoothed_start, *clouds)):
            ports = PortList(workspace, arrays, job.rows if group in (ROW_IN, ROW_OUT, SMOOTHED) else 1)
            self.port_lists.append(ports)
            loop.ports[group] = ports.ports
        loop.rows, loop.live_size = job.rows, workspace.live_size
        loop.burn = job.burn
        loop.lag = -1 if job.lag is None else min(job.lag, job.rows)
        loop.has_lengths = "length" in job.start
        loop.length = workspace.find("length")
        loop.failed_at = workspace.find("failed_at")
        loop.log_likelihood = workspace.find("log_likelihood")
        if job.draws is not None:
            loop.simulating = True
            self.draws = job.draws
        if job.smoothed:
            self.history = Memory((loop.rows + 1) * workspace.history_size)
            w.smoother.history = <lane *>self.history.at

    def run(self, Py_ssize_t first, Py_ssize_t last):
        """Tracks first to last, a block of lanes at a time."""
        cdef Work *w = self.workspace.w
        cdef Draws draws
        cdef int count, group, track
        draws.counted = False
        with nogil:
            while first < last and not w.watch.stopped:
                count = min(tracks_in_block(w), last - first)
                for group in range(GROUPS):
                    aim(self.loop.ports[group], first, count)
                for track in range(LANES if self.loop.simulating else 0):
                    draws.next[track] = &self.draws[first + min(track, count - 1), 0]
                    draws.end[track] = draws.next[track] + self.draws.shape[1]
                begin_block(w, &self.loop, &draws, count)
                run_forward(w, &self.loop, &draws, count)
                if w.smoother.history != NULL and not w.watch.stopped:
                    run_backward(w, &self.loop, count)
                first += count
        if not w.watch.stopped:
            self.workspace.poll()
        self.workspace.raise_if_stopped()
