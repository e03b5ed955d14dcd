# A prediction and every sensor's update, repeated by the filter-smoothers.


cdef inline lane *anchored(Work *w, const lane *field) noexcept nogil:
    """A field of the state as it stood before the row."""
    return w.smoother.anchor + (field - w.t)


cdef inline void move_on(Work *w, mask lanes, lane stamp, int case) noexcept nogil:
    """Predict over w.interval, to `stamp`."""
    cdef int size = w.space.size + w.n * w.n
    w.active = lanes
    if w.belief == NULL:
        predict(w, case)
        if w.smoother.predicted != w.row.prior:
            copy(w.smoother.predicted, w.x, size)
        w.active = lanes & w.alive
        confine(w)
    else:
        w.belief.predict(w)
        if w.row.prior != NULL:
            w.belief.summarize(w)
    w.t[0] = choose(lanes, stamp, w.t[0])
    if w.row.prior != NULL:
        copy(w.row.prior, w.x, size)


cdef void sweep(Work *w, mask lanes, lane stamp, int case) noexcept nogil:
    cdef int s
    if w.replaying:
        copy(w.u, anchored(w, w.u), w.input_count)
    move_on(w, lanes, stamp, case & DISPLACED)
    for s in range(w.sensor_count):
        w.active = lanes & w.alive
        if w.replaying:
            copy(w.u, w.sensors[s].u, w.input_count)
        update(w, &w.sensors[s], case)


cdef mask has_moved(Work *w, const lane *point, double tolerance) noexcept nogil:
    """The estimate lies more than so many of its own standard deviations from the point."""
    cdef int n = w.n, i
    cdef lane *offset = w.scratch.offset
    cdef mask moved = no_lanes()
    difference(&w.space, offset, w.x, point)
    for i in range(n):
        moved = moved | less((tolerance * tolerance) * w.P[i * n + i], offset[i] * offset[i])
    return moved


cdef void rewind_row(Work *w) noexcept nogil:
    """Begin the row again, to expand f at the smoothed anchor and h at the estimate just made."""
    cdef int size = w.space.size, square = w.n * w.n
    smooth_by_adjoint(w, w.about.xi, anchored(w, w.x), anchored(w, w.P), w.smoother.adjoint, w.method.posterior)
    clip(w, w.about.xi)
    copy(w.about.eta, w.x, size + square * w.method.posterior)
    w.t[0] = w.smoother.anchor[0]
    copy(w.x, anchored(w, w.x), size + square + square * w.method.square_root)
    clear_tally(w.tally)


cdef void make_passes(Work *w, lane stamp) noexcept nogil:
    """Kondo and Koda's (3.1) to (3.5)."""
    cdef int s, done = 0
    cdef mask going = no_lanes()
    cdef bint partial
    sweep(w, w.alive, stamp, 0)
    for s in range(w.sensor_count):
        going = going | (nonzero(w.sensors[s].iterations[0]) & ~is_skipped(w, &w.sensors[s]))
    going = going & w.alive
    while another_round(w, &going, &done, w.method.passes - 1):
        w.active, partial = going, some(~going)
        if partial:
            copy(w.scratch.settled, w.t, w.cycle_size)
        perform(w, REWIND, NULL, 0)
        sweep(w, going, stamp, DISPLACED | AGAIN)
        for s in range(w.sensor_count):
            w.sensors[s].iterations[0] = w.sensors[s].iterations[0] * (done + 1.0)
        if partial:
            blend(w.t, w.scratch.settled, ~going, w.cycle_size)
        going = going & w.alive & has_moved(w, w.about.eta, w.method.tolerance)
        if done + 1 == w.method.passes >= ENOUGH_ROUNDS:
            raise_alarm(w, NULL, UNCONVERGED, going & has_moved(w, w.about.eta, 1))


cdef void cycle(Work *w, lane stamp) noexcept nogil:
    """Move the living tracks over w.interval to `stamp`, and take in the readings there."""
    clear_tally(w.tally)
    if w.about.scoring:
        sweep(w, w.alive, stamp, DISPLACED)
    elif w.method.passes > 1:
        make_passes(w, stamp)
    else:
        sweep(w, w.alive, stamp, 0)
