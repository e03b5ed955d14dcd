# One row of a whole record: the clock, a cycle, and what is kept of it.


cdef void begin_estimate(Work *w) noexcept nogil:
    """Prepare an estimate that came from outside. A root L that is NaN means that P is new, and is found from it."""
    copy_unsigned(w.x, w.x, w.space.size)
    if w.method.square_root and some(~is_number(w.L[0])):
        cholesky(w.scratch, w.scratch.square, w.n, w.P, w.n)
        blend(w.L, w.scratch.square, ~is_number(w.L[0]), w.n * w.n)
    w.belief.begin(w)


cdef inline void end_estimate(Work *w) noexcept nogil:
    w.belief.summarize(w)
    w.belief.end(w)


cdef inline lane add_to_time(lane t, lane *t_rest, lane interval) noexcept nogil:
    """t + interval by a compensated sum, so that many short steps do not drift."""
    cdef lane total = t + interval
    cdef lane taken = total - t
    cdef lane rest = t_rest[0] + ((t - (total - taken)) + (interval - taken))
    cdef lane stamp = total + rest
    t_rest[0] = rest - (stamp - total)
    return stamp


cdef inline lane time_after(Work *w, lane interval) noexcept nogil:
    cdef lane rest = w.t_rest[0]
    cdef lane stamp = add_to_time(w.t[0], &rest, interval)
    w.t_rest[0] = choose(w.alive & is_number(w.t[0]), rest, w.t_rest[0])
    return stamp


cdef inline lane time_to_row(Work *w) noexcept nogil:
    return w.row.stamp[0] - w.t[0] if w.row.has_stamps else w.row.stamp[0]


cdef inline lane advance_clock(Work *w) noexcept nogil:
    """Set the row's interval, and return its time."""
    cdef mask started = is_number(w.t[0])  # else the prior holds at this row
    w.interval[0] = where(started, time_to_row(w))
    if not w.row.has_stamps:
        return where(started, time_after(w, w.interval[0]))
    w.t_rest[0] = splat(0)
    return w.row.stamp[0]


cdef void compute_outputs(Work *w) noexcept nogil:
    """Compute the outputs of a row that are kept only if they are asked for."""
    cdef int i
    if w.row.wants_estimate:
        w.belief.summarize(w)
    if w.optional.std != NULL:
        for i in range(w.n):
            w.optional.std[i] = root(larger(w.P[i * w.n + i], splat(0)))


cdef void filter_row(Work *w) noexcept nogil:
    cdef lane stamp = advance_clock(w)
    if w.smoother.keeps_transition:
        copy(w.smoother.state_before, w.t, w.state_size)
    if w.smoother.entry != NULL:
        w.belief.keep(w)
    cycle(w, stamp)
    w.row.accumulator[0] = w.row.accumulator[0] + w.accumulator[0]
    add_logarithm(w.row.accumulator, w.accumulator[1], w.alive)
    if w.smoother.entry != NULL:
        w.active = w.alive
        w.belief.keep_gain(w)
    if w.optional.log_likelihoods != NULL:
        w.optional.log_likelihoods[0] = log_likelihood(w.accumulator)
    if w.smoother.entry == NULL:
        compute_outputs(w)
