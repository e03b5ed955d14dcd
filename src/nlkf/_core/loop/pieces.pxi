# The pieces of a row that can be recorded as straight-line code. Kernels reach each through perform(),
# which runs its recording if there is one. Pieces nest, so where one holds a loop or a call, or is too long,
# its parts are recorded instead:
#
#   ROW         PROPAGATE
#               START_FLOW
#               GILL_STEP, EXPLICIT_STEP   RATES
#               START_EXACT, SERIES, DOUBLE
#               UPDATE                     JUDGE, ITERATE   WEIGH
#                                          CORRECT
#               REWIND, LINK
#   STEP_BACK
#   MOVE_BLOCK, WEIGH_BLOCK                of particles, in place of ROW, PROPAGATE and UPDATE
#
# A recording writes only the fields that must outlast a piece of its depth.

cdef enum:  # depths
    BETWEEN_ROWS, WITHIN_ROW, WITHIN_STEP, WITHIN_STAGE
    SCRATCH
    FIXED  # holds a constant from the start


cdef inline int depth_of(int kind) noexcept nogil:
    if kind == ROW or kind >= MOVE_BLOCK:
        return BETWEEN_ROWS
    return WITHIN_ROW if kind < START_FLOW else WITHIN_STEP if kind < RATES else WITHIN_STAGE


cdef inline int key_of(int kind, const Sensor *sensor, int case) noexcept nogil:
    return ((0 if sensor == NULL else sensor.index) * PIECE_KINDS + kind) * CASES + case


cdef inline bint has_usual_case(int kind) noexcept nogil:
    return not (kind == REWIND or START_FLOW <= kind <= DOUBLE or kind == RATES or kind >= MOVE_BLOCK)


cdef inline mask unusual(Work *w, int kind, const Sensor *sensor) noexcept nogil:
    """The tracks for which the piece needs its masks."""
    cdef int s
    cdef mask odd = ~w.active
    if kind == ROW:
        odd = ~w.alive | ~is_number(w.t[0]) | ~less(splat(0), time_to_row(w))
        for s in range(w.sensor_count):
            odd = odd | lacks_a_component(&w.sensors[s])
    elif kind == LINK:
        odd = odd | ~less(splat(0), w.interval[0])
    elif kind != PROPAGATE and kind != STEP_BACK:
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
    elif kind == LINK:
        keep_link(w)
    elif kind == STEP_BACK:
        step_back(w, case)
    elif kind == START_FLOW:
        start_flow(w, case)
    elif kind == GILL_STEP:
        gill_step(w, case)
    elif kind == EXPLICIT_STEP:
        explicit_step(w, case)
    elif kind == START_EXACT:
        start_exact(w)
    elif kind == SERIES:
        sum_series(w)
    elif kind == DOUBLE:
        double_span(w)
    elif kind == JUDGE:
        judge(w, sensor, case)
    elif kind == ITERATE:
        iterate(w, sensor, case)
    elif kind == RATES:
        rates(w, case)
    elif kind == MOVE_BLOCK:
        move_block(w)
    elif kind == WEIGH_BLOCK:
        weigh_block(w, sensor, case)
    else:
        weigh(w, sensor, case)
