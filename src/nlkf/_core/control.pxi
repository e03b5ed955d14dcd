# Which tracks an operation applies to, their failure, and the interruption of a run.

cdef extern from *:
    """
    #define POLL_BUDGET 2e5   /* operations, roughly, between looks at the clock */
    #define POLL_SECONDS 0.05
    """
    const double POLL_BUDGET, POLL_SECONDS


cdef inline void fail(Work *w, mask lanes, int status) noexcept nogil:
    """End those of the active tracks that are in `lanes`."""
    lanes = lanes & w.active
    if EXPORTING:
        return_if(lanes, status)
    elif rarely(lanes):
        w.status[0] = choose(lanes, splat(status), w.status[0])
        w.alive = w.alive & ~lanes
        w.active = w.active & ~lanes


cdef void check_estimate(Work *w, lane probe, int status) noexcept nogil:
    cdef int i, n = w.n
    cdef lane variances = w.P[0]
    for i in range(1, w.space.size):
        probe = probe + w.x[i]
    for i in range(1, n):
        variances = variances + w.P[i * n + i]
    fail(w, ~is_finite(probe + w.x[0] + variances), status)


cdef inline bint hold(Work *w) noexcept nogil:
    """Kernels compute every lane. Put the state aside if release() will have any to restore."""
    if not some(~w.active):
        return False
    copy(w.scratch.held, w.t, w.state_size)
    return True


cdef inline void release(Work *w, bint held) noexcept nogil:
    if held:
        blend(w.t, w.scratch.held, ~w.active, w.state_size)


cdef void set_stopped(Work *w, bint stopped) noexcept nogil:
    cdef int j
    w.watch.stopped = stopped
    w.active = w.alive = no_lanes()
    for j in range(w.mixture.count):
        set_stopped(w.mixture.modes[j].w, stopped)


cdef void poll(Work *w) noexcept nogil:
    cdef timespec clock
    clock_gettime(CLOCK_MONOTONIC, &clock)
    cdef double now = clock.tv_sec + 1e-9 * clock.tv_nsec
    w.watch.budget = POLL_BUDGET
    if now >= w.watch.next_poll:
        w.watch.next_poll = now + POLL_SECONDS
        with gil:
            (<Workspace>w.owner).poll()


cdef inline bint proceed(Work *w, double cost) noexcept nogil:
    """Every loop that can be long asks this, so that Ctrl-C is heard."""
    w.watch.budget -= cost
    if w.watch.budget < 0:
        poll(w)
    return not w.watch.stopped


cdef inline bint another_round(Work *w, mask *going, int *done, int most) noexcept nogil:
    """The head of a loop, which runs while any track is going, and counts its rounds."""
    if not goes_round(going, done[0], most) or not proceed(w, w.watch.unit_cost):
        return False
    done[0] += 1
    return True
