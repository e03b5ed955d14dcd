# A row taken a call at a time: by a live filter, and by each mode of a mixture.


cdef inline void set_given(Sensor *g, bint given) noexcept nogil:
    """Whether this reading came with an R. The lane keeps that for a replay, and is part of a checkpoint."""
    g.given, g.gave_R[0] = given, splat(2 * given)


cdef void open_row(Work *w, lane interval, mask lanes) noexcept nogil:
    """Begin a row that passes will run again: keep the state before it, and await a reading from every sensor."""
    cdef int s
    cdef lane *accumulator = w.row.likelihood_so_far
    blend(w.smoother.state_before, w.t, lanes, w.state_size)
    accumulator[0], accumulator[1] = where(~lanes, accumulator[0]), splat(1)
    blend(w.row.params, w.env, lanes, w.param_count)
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
        joins = joins & equal(w.row.params[i], w.env[i])
    if some(~joins):
        open_row(w, splat(0), ~joins)
    copy(g.u, w.u, w.input_count)
    g.awaited[0] = splat(0)
    for s in range(w.sensor_count):
        other = &w.sensors[s]
        other.given = some(nonzero(other.gave_R[0]))
        for i in range(other.h.space.size):
            other.z[i] = choose(nonzero(other.awaited[0]), splat(NAN), other.z[i])
    copy(w.t, w.smoother.state_before, w.state_size)
    cycle(w, stamp)
    copy(w.u, g.u, w.input_count)
    cdef lane whole = -2.0 * log_likelihood(w.accumulator)
    clear_accumulator(w.accumulator)
    w.accumulator[0] = whole - w.row.likelihood_so_far[0]  # what this reading added
    w.row.likelihood_so_far[0] = whole


cdef inline void stepwise_predict(Work *w, lane stamp) noexcept nogil:
    """Predict over w.interval."""
    if w.replaying:
        open_row(w, w.interval[0], ~no_lanes())
    predict_to(w, w.alive, stamp, 0)


cdef inline void stepwise_update(Work *w, Sensor *g) noexcept nogil:
    """Update by the sensor's reading, and leave that reading's own likelihood in the accumulator."""
    if w.replaying:
        replay_row(w, g)
    else:
        clear_accumulator(w.accumulator)
        update(w, g, 0)


cdef inline void assume_begun(Work *w) noexcept nogil:
    """A recorded call takes a record as it lies, so it leaves those that still lack a time or a root to the kernels."""
    if RECORDING:
        copy_unsigned(w.x, w.x, w.space.size)
        rarely(~is_number(w.t[0]) | (~is_number(w.L[0]) if w.method.square_root else no_lanes()))


cdef inline void predict_live(Work *w, lane stamp) noexcept nogil:
    if w.ignores_dt:
        watch_intervals(w)
    stepwise_predict(w, stamp)


cdef void predict_call(Work *w) noexcept nogil:
    """A live prediction over w.interval."""
    assume_begun(w)
    predict_live(w, time_after(w, w.interval[0]))


cdef void update_call(Work *w, Sensor *g, int case) noexcept nogil:
    """A live update, by a reading whose R nothing has checked yet."""
    assume_begun(w)
    set_given(g, case & GIVEN_NOISE != 0)
    if g.given:
        check_given_noise(w, g)
    stepwise_update(w, g)
