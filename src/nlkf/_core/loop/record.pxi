# The time loop, over whole records. Filtering, smoothing and simulation all run through it.

cdef enum:  # spec.Job's groups of ports, by when they are read or written
    START = 0
    ROW_IN = 1
    ROW_OUT = 2
    FINAL = 3
    VERDICT = 4  # written for failed tracks too
    SMOOTHED = 5
    SMOOTHED_START = 6
    GROUPS = 7

cdef struct Loop:
    Ports ports[GROUPS]
    Py_ssize_t rows
    Py_ssize_t burn  # rows left out of the likelihood
    Py_ssize_t lag  # negative for the whole record
    bint has_stamps
    bint has_lengths
    bint wants_std
    bint wants_likelihoods
    bint simulating
    lane *stamp
    lane *length
    lane *failed_at
    lane *log_likelihood
    lane *log_likelihoods
    lane *std


cdef inline lane advance_clock(Work *w, Loop *loop) noexcept nogil:
    """The row's stamp and interval, each from the other if need be."""
    cdef mask started = is_number(w.t[0])  # else the prior holds at this row
    cdef lane stamp = loop.stamp[0]
    if not loop.has_stamps:
        stamp = where(started, time_after(w, w.interval[0]))
    else:
        w.interval[0] = stamp - w.t[0]
        w.t_rest[0] = splat(0)
    w.interval[0] = where(started, w.interval[0])
    return stamp


cdef inline void read_off(Work *w, Loop *loop) noexcept nogil:
    cdef int i
    if loop.wants_std:
        for i in range(w.n):
            loop.std[i] = root(larger(w.P[i * w.n + i], splat(0)))


cdef void begin_block(Work *w, Loop *loop, Draws *draws, int count) noexcept nogil:
    cdef int s
    fill(w.t, 0, w.state_size)
    w.status[0] = splat(OK)
    fill(w.cost, 0, 3)
    w.adjoint_needed = False
    for s in range(w.sensor_count):
        fill(w.sensors[s].gate_counts, 0, 2)
    load(loop.ports[START], 0)
    loop.failed_at[0] = flag(nonzero(w.status[0])) - 1.0  # a resumed track may have failed before
    w.active = w.alive = first_lanes(count) & ~nonzero(w.status[0])
    take_root(w)
    if w.scoring:
        difference(w.offset, w.eta, w.x, w.n, w.f.angles)
        score(w, w.offset, w.P, w.P, w.n)
    if loop.simulating:
        perturb(w, draws, w.x, w.P, w.n)
        fill(w.P, 0, w.n * w.n)


cdef void run_forward(Work *w, Loop *loop, Draws *draws, int count) noexcept nogil:
    cdef Py_ssize_t k
    cdef lane stamp
    cdef lane total[2]
    cdef mask before
    clear_tally(total)
    for k in range(loop.rows):
        if not proceed(w, w.unit_cost):
            return
        if w.scoring:
            copy(w.xi, w.eta, w.n + w.n * w.n)
        load(loop.ports[ROW_IN], k)
        if loop.has_lengths:
            w.alive = w.alive & less(splat(k), loop.length[0])
        before = w.alive
        stamp = advance_clock(w, loop)
        if w.linked:
            copy(w.anchor, w.t, w.state_size)
        if w.history != NULL:
            keep_estimate(w, k)

        if loop.simulating:
            simulate_row(w, draws, stamp)
        else:
            cycle(w, stamp)
            if k >= loop.burn:
                total[0] = total[0] + w.tally[0]
                add_logarithm(total, w.tally[1])

        if some(before & ~w.alive):
            loop.failed_at[0] = choose(before & ~w.alive, splat(k), loop.failed_at[0])
        if w.history != NULL:
            keep_link(w, k)
        if loop.wants_likelihoods:
            loop.log_likelihoods[0] = log_likelihood(w.tally)
        read_off(w, loop)
        store(loop.ports[ROW_OUT], k, count, w.alive)
        w.rows_done += count
    loop.log_likelihood[0] = log_likelihood(total)
    store(loop.ports[FINAL], 0, count, ~nonzero(w.status[0]))
    store(loop.ports[VERDICT], 0, count, ~no_lanes())


cdef void store_smoothed(Work *w, Loop *loop, int group, Py_ssize_t row, int count,
                         mask sound) noexcept nogil:
    if w.square_root:
        refresh_covariance(w, w.P, w.L)
    read_off(w, loop)
    store(loop.ports[group], row, count, sound)


cdef void run_backward(Work *w, Loop *loop, int count) noexcept nogil:
    """Row k is entry k + 1. Rows within the lag of the end share one sweep; others get their own."""
    cdef Py_ssize_t k, j, shared = 0 if loop.lag < 0 else max(loop.rows - 1 - loop.lag, 0)
    keep_estimate(w, loop.rows)
    recall(w, loop.rows, ~no_lanes())
    for k in range(loop.rows - 1, -1, -1):
        if k < shared:
            recall(w, k + 1 + loop.lag, ~no_lanes())
        for j in range(k + loop.lag if k < shared else min(k + 1, loop.rows - 1), k, -1):
            if not proceed(w, w.unit_cost):
                return
            step_back(w, j)
        store_smoothed(w, loop, SMOOTHED, k, count, row_stood(w, k))
    if loop.ports[SMOOTHED_START].count and loop.rows:
        step_back(w, 0)
        store_smoothed(w, loop, SMOOTHED_START, 0, count, ~no_lanes())


cdef class Runner:
    """Runs tracks of one Job in one Workspace. Each thread has its own."""
    cdef Workspace workspace
    cdef Loop loop
    cdef list port_lists
    cdef Memory history
    cdef const double[:, ::1] draws

    def __init__(self, spec, job, watcher):
        cdef Workspace workspace = Workspace(spec)
        cdef Work *w = workspace.w
        cdef Loop *loop = &self.loop
        cdef PortList ports
        self.workspace = workspace
        workspace.watcher = watcher
        self.port_lists = []
        for group, arrays in enumerate((job.start, job.row_in, job.row_out, job.final, job.verdict,
                                        job.smoothed, job.smoothed_start)):
            ports = PortList(workspace, arrays, job.rows if group in (ROW_IN, ROW_OUT, SMOOTHED) else 1)
            self.port_lists.append(ports)
            loop.ports[group] = ports.ports
        loop.rows = job.rows
        loop.burn = job.burn
        loop.lag = -1 if job.lag is None else min(job.lag, job.rows)
        loop.has_stamps = "stamp" in job.row_in
        loop.has_lengths = "length" in job.start
        loop.wants_std = "std" in job.row_out or "std" in job.smoothed
        loop.wants_likelihoods = "log_likelihoods" in job.row_out
        loop.stamp = workspace.find("stamp")
        loop.length = workspace.find("length")
        loop.failed_at = workspace.find("failed_at")
        loop.log_likelihood = workspace.find("log_likelihood")
        loop.log_likelihoods = workspace.find("log_likelihoods")
        loop.std = workspace.find("std")
        if job.draws is not None:
            loop.simulating = True
            self.draws = job.draws
        if job.smoothed:
            self.history = Memory((loop.rows + 1) * entry_size(w.n) * sizeof(lane))
            w.history = <lane *>self.history.at
            w.linked = True
            w.f.moments_only = False
        w.keeps_prior = bool(job.smoothed) or "x_prior" in job.row_out or "P_prior" in job.row_out
        w.scoring = "about_x" in job.row_in
        w.posterior = w.posterior or w.scoring
        for s in range(w.sensor_count):
            w.sensors[s].given = (GIVEN_SIGMA if f"sigma{s}" in job.row_in
                                  else GIVEN_MATRIX if f"R{s}" in job.row_in else OWN_NOISE)
            if w.scoring:  # the first pass has decided what is rejected
                w.sensors[s].gate = NULL

    def run(self, Py_ssize_t first, Py_ssize_t last):
        """Tracks first to last, a block of lanes at a time."""
        cdef Work *w = self.workspace.w
        cdef Draws draws
        cdef int count, group, track
        with nogil:
            while first < last and not w.stopped:
                count = min(LANES, last - first)
                for group in range(GROUPS):
                    aim(self.loop.ports[group], first, count)
                for track in range(count if self.loop.simulating else 0):
                    draws.next[track] = &self.draws[first + track, 0]
                    draws.end[track] = draws.next[track] + self.draws.shape[1]
                begin_block(w, &self.loop, &draws, count)
                run_forward(w, &self.loop, &draws, count)
                if w.history != NULL and not w.stopped:
                    run_backward(w, &self.loop, count)
                first += count
        if not w.stopped:
            self.workspace.poll()
        self.workspace.raise_if_stopped()
