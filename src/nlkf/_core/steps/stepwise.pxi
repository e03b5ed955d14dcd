# A row taken a call at a time: by a live filter, and by each mode of a mixture.


cdef inline lane *row_tally(Work *w) noexcept nogil:
    """After it come the parameters that the row began with."""
    return w.interval + 1


cdef inline void set_given(Sensor *g, bint given) noexcept nogil:
    """Whether this reading came with an R. The lane keeps that for a replay, and is part of a checkpoint."""
    g.given, g.gave_R[0] = given, splat(2 * given)


cdef void open_row(Work *w, lane interval, mask lanes) noexcept nogil:
    cdef int s
    cdef lane *tally = row_tally(w)
    blend(w.smoother.anchor, w.t, lanes, w.state_size)
    tally[0], tally[1] = where(~lanes, tally[0]), splat(1)
    blend(tally + 2, w.env, lanes, w.param_count)
    w.interval[0] = choose(lanes, interval, w.interval[0])
    for s in range(w.sensor_count):
        w.sensors[s].awaited[0] = choose(lanes, splat(1), w.sensors[s].awaited[0])


cdef void replay_row(Work *w, Sensor *g) noexcept nogil:
    """Passes revise the prediction, so each reading runs its row again with all that came so far.

    A row takes one reading from each sensor, at one set of parameters.
    """
    cdef Sensor *other
    cdef int s, i
    cdef lane stamp = w.t[0]
    cdef mask joins = nonzero(g.awaited[0])
    for i in range(w.param_count):
        joins = joins & equal(row_tally(w)[2 + i], w.env[i])
    if some(~joins):
        open_row(w, splat(0), ~joins)
    copy(g.u, w.u, w.input_count)
    g.awaited[0] = splat(0)
    for s in range(w.sensor_count):
        other = &w.sensors[s]
        other.given = some(nonzero(other.gave_R[0]))
        for i in range(other.h.space.size):
            other.z[i] = choose(nonzero(other.awaited[0]), splat(NAN), other.z[i])
    copy(w.t, w.smoother.anchor, w.state_size)
    cycle(w, stamp)
    copy(w.u, g.u, w.input_count)
    cdef lane whole = -2.0 * log_likelihood(w.tally)
    clear_tally(w.tally)
    w.tally[0] = whole - row_tally(w)[0]  # what this reading added
    row_tally(w)[0] = whole


cdef inline void take_interval(Work *w, lane stamp) noexcept nogil:
    """Predict over w.interval."""
    if w.replaying:
        open_row(w, w.interval[0], ~no_lanes())
    move_on(w, w.alive, stamp, 0)


cdef inline void take_in(Work *w, Sensor *g) noexcept nogil:
    """The sensor's reading, leaving its own likelihood in the tally."""
    if w.replaying:
        replay_row(w, g)
    else:
        clear_tally(w.tally)
        update(w, g, 0)
