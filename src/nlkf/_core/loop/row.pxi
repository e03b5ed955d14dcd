# One row of a whole record: the clock, a cycle, and what is kept of it.


cdef void begin_estimate(Work *w) noexcept nogil:
    """Make what came from outside fit to go on from. A new P has NaN for its root."""
    copy_unsigned(w.x, w.x, w.space.size)
    if w.method.square_root and some(~is_number(w.L[0])):
        cholesky(w.scratch, w.scratch.square, w.n, w.P, w.n)
        blend(w.L, w.scratch.square, ~is_number(w.L[0]), w.n * w.n)
    if w.belief != NULL:
        w.belief.begin(w)


cdef inline void end_estimate(Work *w) noexcept nogil:
    if w.belief != NULL:
        w.belief.summarize(w)
        w.belief.end(w)


cdef inline lane time_after(Work *w, lane interval) noexcept nogil:
    """t + interval by a compensated sum, so that many short steps do not drift."""
    cdef lane total = w.t[0] + interval
    cdef lane taken = total - w.t[0]
    cdef lane rest = w.t_rest[0] + ((w.t[0] - (total - taken)) + (interval - taken))
    cdef lane stamp = total + rest
    w.t_rest[0] = choose(w.alive & is_number(w.t[0]), rest - (stamp - total), w.t_rest[0])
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


cdef void read_off(Work *w) noexcept nogil:
    cdef int i
    if w.belief != NULL and w.row.wants_estimate:
        w.belief.summarize(w)
    for i in range(0 if w.row.std == NULL else w.n):
        w.row.std[i] = root(larger(w.P[i * w.n + i], splat(0)))


cdef void filter_row(Work *w) noexcept nogil:
    cdef lane stamp = advance_clock(w)
    if w.smoother.linked:
        copy(w.smoother.anchor, w.t, w.state_size)
    if w.smoother.entry != NULL:
        keep_estimate(w)
    cycle(w, stamp)
    w.row.total[0] = w.row.total[0] + w.tally[0]
    add_logarithm(w.row.total, w.tally[1], w.alive)
    if w.smoother.entry != NULL:
        w.active = w.alive
        if w.belief == NULL:
            perform(w, LINK, NULL, 0)
        else:
            w.belief.link(w)
    if w.row.log_likelihood != NULL:
        w.row.log_likelihood[0] = log_likelihood(w.tally)
    if w.smoother.entry == NULL:
        read_off(w)
