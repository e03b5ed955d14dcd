# The pieces of a row that can be recorded as straight-line code. Kernels reach each through run_piece(),
# which runs its recording if there is one. Pieces nest, so where one holds a loop or a call, or is too long,
# its parts are recorded instead:
#
#   ROW         PROPAGATE
#               START_FLOW
#               GILL_STEP, EXPLICIT_STEP   RATES
#               SHORTCUT                   RATES
#               START_EXACT, SERIES, DOUBLE
#               UPDATE                     LINEARIZE_AND_GATE, ITERATE   INNOVATION_AND_GAIN
#                                          CORRECT
#               REWIND, SMOOTHER_GAIN
#   STEP_BACK
#   LIVE_PREDICT, LIVE_UPDATE              for a live filter, in place of ROW: a call, from record to draft
#   NOISE_STEP, NOISY_READING              for a simulation, in place of PROPAGATE and UPDATE
#   MOVE_BLOCK, WEIGH_BLOCK                for particles, in place of ROW, PROPAGATE and UPDATE
#
# A recording writes back only the fields that outlive its piece: see the lifetimes in fields.py.


cdef inline int lifetime_of(int kind) noexcept nogil:
    """The shortest lifetime of the fields that this kind of piece must write back."""
    if kind == ROW or kind >= MOVE_BLOCK:
        return BETWEEN_ROWS
    return WITHIN_ROW if kind < START_FLOW else WITHIN_STEP if kind < RATES else WITHIN_STAGE


cdef inline bint is_stale_for(int kind, int lifetime) noexcept nogil:
    """Whether an earlier recording may have left such a field unwritten, so that this piece must not read it."""
    return lifetime == SCRATCH or (lifetime == WITHIN_STAGE and kind in (UPDATE, LINEARIZE_AND_GATE, ITERATE, CORRECT))


cdef inline int key_of(int kind, const Sensor *sensor, int case) noexcept nogil:
    return ((0 if sensor == NULL else sensor.index) * PIECE_KINDS + kind) * CASES + case


cpdef int count_pieces(int sensors):
    """The number of keys of one Work."""
    return sensors * PIECE_KINDS * CASES


cpdef list call_pieces(int sensors, bint has_input):
    """The keys of the pieces that take a live filter's calls, where those bring no R."""
    cdef int s, u
    keys = [key_of(LIVE_PREDICT, NULL, GIVEN_INPUT * has_input)]
    for s in range(sensors):
        for u in range(1 + has_input):
            keys.append(s * PIECE_KINDS * CASES + key_of(LIVE_UPDATE, NULL, GIVEN_INPUT * u))
    return keys


cdef inline bint has_usual_case(int kind) noexcept nogil:
    return not (kind == REWIND or START_FLOW <= kind <= DOUBLE or kind == RATES or kind >= MOVE_BLOCK)


cdef inline bint takes_a_reading(int kind) noexcept nogil:
    return kind in (UPDATE, CORRECT, LINEARIZE_AND_GATE, ITERATE, INNOVATION_AND_GAIN, LIVE_UPDATE)


cdef inline mask unusual(Work *w, int kind, const Sensor *sensor) noexcept nogil:
    """The tracks for which the piece needs its masks."""
    cdef int s
    cdef mask odd = ~w.active
    if kind == ROW:
        odd = ~w.alive | ~is_number(w.t[0]) | ~less(splat(0), time_to_row(w))
        for s in range(w.sensor_count):
            odd = odd | lacks_a_component(&w.sensors[s])
    elif kind == SMOOTHER_GAIN or kind == LIVE_PREDICT:
        odd = odd | ~less(splat(0), w.interval[0])
    elif takes_a_reading(kind):
        odd = odd | lacks_a_component(sensor)
    return odd


cdef inlined run_kernel(Work *w, int kind, Sensor *sensor, int case) noexcept nogil:
    if kind == ROW:
        filter_row(w)
    elif kind == PROPAGATE:
        propagate(w, case)
    elif kind == UPDATE:
        take_reading(w, sensor, case)
    elif kind == CORRECT:
        correct(w, sensor, case)
    elif kind == REWIND:
        rewind_row(w)
    elif kind == SMOOTHER_GAIN:
        keep_smoother_gain(w)
    elif kind == STEP_BACK:
        step_back(w, case)
    elif kind == NOISE_STEP:
        noise_step(w)
    elif kind == NOISY_READING:
        noisy_reading(w, sensor)
    elif kind == LIVE_PREDICT:
        predict_call(w)
    elif kind == LIVE_UPDATE:
        update_call(w, sensor, case)
    elif kind == START_FLOW:
        start_flow(w, case)
    elif kind == GILL_STEP:
        gill_step(w, case)
    elif kind == EXPLICIT_STEP:
        explicit_step(w, case)
    elif kind == SHORTCUT:
        try_shortcut(w, case)
    elif kind == START_EXACT:
        start_exact(w)
    elif kind == SERIES:
        sum_series(w.scratch, &w.integrator.exponential, sparse(w.f.linear.A, w.n, w.f.linear.pattern), w.f.noise.out,
                   w.integrator.noisy, w.n)
    elif kind == DOUBLE:
        double_span(w.scratch, &w.integrator.exponential, w.active, w.integrator.noisy, w.n)
    elif kind == LINEARIZE_AND_GATE:
        linearize_and_gate(w, sensor, case)
    elif kind == ITERATE:
        iterate(w, sensor, case)
    elif kind == RATES:
        rates(w, case)
    elif kind == MOVE_BLOCK:
        move_block(w)
    elif kind == WEIGH_BLOCK:
        weigh_block(w, sensor, case)
    else:
        innovation_and_gain(w, sensor, case)
