# A prediction and every sensor's update, repeated by the filter-smoothers.


cdef inline lane *before_row(Work *w, const lane *field) noexcept nogil:
    """A field of the state as it stood before the row."""
    return w.smoother.state_before + (field - w.t)


cdef inline void predict_to(Work *w, mask lanes, lane stamp, int case) noexcept nogil:
    """Predict over w.interval, to `stamp`."""
    w.active = lanes
    w.belief.predict(w, case)
    w.t[0] = choose(lanes, stamp, w.t[0])
    if w.row.prior != NULL:
        w.belief.summarize(w)
        copy(w.row.prior, w.x, estimate_size(w))


cdef void predict_and_update(Work *w, mask lanes, lane stamp, int case) noexcept nogil:
    cdef int s
    if w.replaying:
        copy(w.u, before_row(w, w.u), w.input_count)
    predict_to(w, lanes, stamp, case & RELINEARIZED)
    for s in range(w.sensor_count):
        w.active = lanes & w.alive
        if w.replaying:
            copy(w.u, w.sensors[s].u, w.input_count)
        update(w, &w.sensors[s], case)


cdef mask has_moved(Work *w, const lane *point, double tolerance) noexcept nogil:
    """The tracks whose estimate lies more than so many of its own standard deviations from the point."""
    cdef int n = w.n, i
    cdef lane *offset = w.scratch.offset
    cdef mask moved = no_lanes()
    difference(&w.space, offset, w.x, point)
    for i in range(n):
        moved = moved | less((tolerance * tolerance) * w.P[i * n + i], offset[i] * offset[i])
    return moved


cdef void rewind_row(Work *w) noexcept nogil:
    """Go back to the start of the row, to expand f at the smoothed state there and h at the estimate just made."""
    cdef int size = w.space.size, square = w.n * w.n
    smooth_by_adjoint(w.scratch, &w.space, w.expansion.start, before_row(w, w.x), before_row(w, w.P),
                      w.smoother.adjoint, w.method.posterior, w.method.transport)
    clip(&w.bounds, w.expansion.start)
    copy(w.expansion.end, w.x, size + square * w.method.posterior)
    w.t[0] = w.smoother.state_before[0]
    copy(w.x, before_row(w, w.x), size + square + square * w.method.square_root)
    clear_accumulator(w.accumulator)


cdef void make_passes(Work *w, lane stamp) noexcept nogil:
    """Run the row again and again about better points: Kondo and Koda's equations (3.1) to (3.5)."""
    cdef int s, done = 0
    cdef mask going = no_lanes()
    cdef bint partial
    predict_and_update(w, w.alive, stamp, 0)
    for s in range(w.sensor_count):
        going = going | (nonzero(w.sensors[s].iterations[0]) & ~is_skipped(w, &w.sensors[s]))
    going = going & w.alive
    while another_round(w, &going, &done, w.method.passes - 1):
        w.active, partial = going, some(~going)
        if partial:
            copy(w.scratch.saved_cycle, w.t, w.cycle_size)
        run_piece(w, REWIND, NULL, 0)
        predict_and_update(w, going, stamp, RELINEARIZED | LATER_PASS)
        for s in range(w.sensor_count):
            w.sensors[s].iterations[0] = w.sensors[s].iterations[0] * (done + 1.0)
        if partial:
            blend(w.t, w.scratch.saved_cycle, ~going, w.cycle_size)
        going = going & w.alive & has_moved(w, w.expansion.end, w.method.tolerance)
        if done + 1 == w.method.passes >= ENOUGH_ROUNDS:
            raise_alarm(w, NULL, UNCONVERGED, going & has_moved(w, w.expansion.end, 1))


cdef void cycle(Work *w, lane stamp) noexcept nogil:
    """Move the living tracks over w.interval to `stamp`, and take in the readings there."""
    clear_accumulator(w.accumulator)
    if w.expansion.scoring:
        predict_and_update(w, w.alive, stamp, RELINEARIZED)
    elif w.method.passes > 1:
        make_passes(w, stamp)
    else:
        predict_and_update(w, w.alive, stamp, 0)
