# Which tracks an operation applies to, their failure, and the interruption of a run.

cdef const double POLL_BUDGET = 2e5  # roughly how many operations are done between two looks at the clock
cdef const double POLL_SECONDS = 0.05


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
    """Fail the tracks in which x, a variance or the probe is not finite. One sum shows that for all of them."""
    cdef int i, n = w.n
    cdef lane variances = w.P[0]
    for i in range(1, w.space.size):
        probe = probe + w.x[i]
    for i in range(1, n):
        variances = variances + w.P[i * n + i]
    fail(w, ~is_finite(probe + w.x[0] + variances), status)


cdef inline bint save_inactive(Work *w) noexcept nogil:
    """Kernels compute every lane, so the state is saved if some tracks are inactive. Returns whether it was."""
    if not some(~w.active):
        return False
    copy(w.scratch.saved, w.t, w.state_size)
    return True


cdef inline void restore_inactive(Work *w, bint saved) noexcept nogil:
    if saved:
        blend(w.t, w.scratch.saved, ~w.active, w.state_size)


cdef void set_stopped(Work *w, bint stopped) noexcept nogil:
    cdef int j
    w.polling.stopped = stopped
    w.active = w.alive = no_lanes()
    for j in range(w.mixture.count):
        set_stopped(w.mixture.modes[j].w, stopped)


cdef void poll(Work *w) noexcept nogil:
    """Let Python handle signals, show progress and compile, if it has not had a turn for a while."""
    cdef timespec clock
    clock_gettime(CLOCK_MONOTONIC, &clock)
    cdef double now = clock.tv_sec + 1e-9 * clock.tv_nsec
    w.polling.budget = POLL_BUDGET
    if now >= w.polling.next_poll:
        w.polling.next_poll = now + POLL_SECONDS
        with gil:
            (<Workspace>w.owner).poll()


cdef inline bint may_continue(Work *w, double cost) noexcept nogil:
    """False once the run has been stopped. Every loop that can be long asks this, so that Ctrl-C is heard."""
    w.polling.budget -= cost
    if w.polling.budget < 0:
        poll(w)
    return not w.polling.stopped


cdef inline bint another_round(Work *w, mask *going, int *done, int most) noexcept nogil:
    """The condition of a loop that runs while any track is `going`, for at most so many rounds, counted in `done`."""
    if not goes_round(going, done[0], most) or not may_continue(w, w.polling.unit_cost):
        return False
    done[0] += 1
    return True
