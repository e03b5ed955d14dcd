# One row: a prediction and every sensor's update, repeated by the filter-smoothers.


cdef inline lane *anchored(Work *w, const lane *field) noexcept nogil:
    """A field of the state as it stood before the row."""
    return w.anchor + (field - w.t)


cdef inline void sweep(Work *w, mask lanes, lane stamp, const lane *xi, const lane *eta,
                       bint again) noexcept nogil:
    cdef int s, n = w.n
    w.active = lanes
    if w.replaying:
        copy(w.u, anchored(w, w.u), w.input_count)
    predict(w, xi)
    w.t[0] = choose(lanes, stamp, w.t[0])
    if w.keeps_prior:
        copy(w.prior, w.x, n + n * n)
    if w.linked:
        keep_transition(w)
    for s in range(w.sensor_count):
        w.active = lanes & w.alive
        if w.replaying:
            copy(w.u, w.sensors[s].u, w.input_count)
        update(w, &w.sensors[s], eta, again)


cdef mask has_moved(Work *w, const lane *x, const lane *point) noexcept nogil:
    """x | P lies more than the tolerance, in its own standard deviations, from the point."""
    cdef int n = w.n, i
    cdef mask moved = no_lanes()
    difference(w.offset, x, point, n, w.f.angles)
    for i in range(n):
        moved = moved | less((w.tolerance * w.tolerance) * x[n + i * n + i], w.offset[i] * w.offset[i])
    return moved


cdef void make_passes(Work *w, lane stamp) noexcept nogil:
    """Kondo and Koda's (3.1) to (3.5): begin the row again, expanding f at the smoothed anchor."""
    cdef int n = w.n, s, done
    cdef mask going = no_lanes()
    cdef bint partial
    cdef Map *g
    sweep(w, w.alive, stamp, NULL, NULL, False)
    for s in range(w.sensor_count):
        going = going | (nonzero(w.sensors[s].iterations[0]) & ~nonzero(w.sensors[s].rejected[0]))
    for done in range(2, w.passes + 1):
        going = going & w.alive
        if not some(going) or not proceed(w, w.unit_cost):
            break
        partial = some(~going)
        if partial:
            copy(w.settled, w.t, w.cycle_size)
        smooth_by_adjoint(w, w.xi, anchored(w, w.x), anchored(w, w.P), w.adjoint, w.posterior)
        copy(w.eta, w.x, n + n * n)
        w.t[0] = w.anchor[0]
        copy(w.x, anchored(w, w.x), n + n * n + (n * n if w.square_root else 0))
        clear_tally(w.tally)
        sweep(w, going, stamp, w.xi, w.eta, True)
        for s in range(w.sensor_count):
            g = &w.sensors[s]
            g.iterations[0] = g.iterations[0] * <double>done
        if partial:
            blend(w.t, w.settled, ~going, w.cycle_size)
        going = going & has_moved(w, w.x, w.eta)


cdef inline void cycle(Work *w, lane stamp) noexcept nogil:
    """Move the living tracks over w.interval to `stamp`, and take in the readings there."""
    clear_tally(w.tally)
    if w.scoring:
        sweep(w, w.alive, stamp, w.xi, w.eta, False)
    elif w.passes > 1:
        make_passes(w, stamp)
    else:
        sweep(w, w.alive, stamp, NULL, NULL, False)
