# The time loop, over whole records. Filtering, smoothing and simulation all run through it.

cdef enum:  # the groups of ports, in the order in which Runner takes them from a spec.Job
    AT_START, ROW_IN, ROW_OUT, AT_END, OF_OUTCOME, SMOOTHED, SMOOTHED_START
    BELIEF_AT_START, BELIEF_AT_END  # for the field that the belief loads and saves itself
    GROUPS

cdef enum:
    MASKED_STRETCH = 32  # after a row with gaps, the masked recording runs for this many rows

# A recorded row loads and stores its own ports, from row `first` until a guard fails or `end`, and gives that row.
ctypedef Py_ssize_t (*RecordedRows)(lane *arena, mask *masks, lane *entry, const double *tables, const Port *loads,
                                    const Port *stores, Py_ssize_t first, Py_ssize_t end) noexcept nogil

cdef struct Loop:
    Ports ports[GROUPS]
    Block block
    Draws *draws  # for a simulation; or NULL
    Py_ssize_t live_size, rows
    Py_ssize_t burn  # rows left out of the likelihood
    Py_ssize_t lag  # negative for the whole record
    bint is_ragged  # tracks may differ in length
    bint starts_at_readings  # each track's prior came from its first row, whose readings are not used again
    lane *length
    lane *failed_at
    lane *log_likelihood


cdef void begin_block(Work *w, Loop *loop) noexcept nogil:
    cdef int s, which
    cdef const Port *own = loop.ports[BELIEF_AT_START].at
    for which in range(LANES):
        put(loop.length, which, loop.block.length[which])
    fill(w.t, 0, loop.live_size)
    w.status[0] = splat(OK)
    w.expansion.cost[0] = w.expansion.defect[0] = w.expansion.expected_cost[0] = splat(0)
    clear_accumulator(w.row.accumulator)
    w.smoother.adjoint_needed = False
    w.f.alarms[0] = splat(0)
    w.integrator.check.follow_ups = 0
    for s in range(w.sensor_count):
        fill(w.sensors[s].gate_counts, 0, 2)
        w.sensors[s].h.alarms[0] = splat(0)
    load(loop.ports[AT_START], 0)
    if loop.ports[BELIEF_AT_START].count:
        w.belief.load(w, own.field, own.track[0], own.item_stride)
    loop.failed_at[0] = flag(nonzero(w.status[0])) - 1.0  # a resumed track may have failed before
    w.active = w.alive = lanes_in_use(w, loop.block.count) & ~nonzero(w.status[0])
    begin_estimate(w)
    if w.expansion.scoring:
        difference(&w.space, w.scratch.offset, w.expansion.end, w.x)
        score(w, w.scratch.offset, w.P, w.P, w.n)
    if loop.draws != NULL:
        start_simulation(w, loop.draws)


cdef inline Py_ssize_t end_of_stretch(Work *w, Loop *loop, Py_ssize_t k, int key) noexcept nogil:
    """How far a recorded row may be repeated before the loop has something to do, or a better case may come."""
    cdef Py_ssize_t end = k + 1 + <Py_ssize_t>(POLL_BUDGET / w.polling.unit_cost)
    if w.smoother.history != NULL or w.expansion.scoring or loop.ports[ROW_IN].has_index or k >= loop.block.shortest:
        return k + 1
    if not key & USUAL:
        end = min(end, k + (MASKED_STRETCH if w.sensor_count == 1 and not some(~is_number(w.t[0])) else 1))
    return min(end, loop.block.shortest, loop.burn if k < loop.burn else loop.rows)


cdef inline bint every_sensor_reads(Work *w) noexcept nogil:
    """If some sensor has no reading, the row's parts are quicker than the whole row, as they skip that sensor."""
    cdef int s
    for s in range(w.sensor_count):
        if not some(w.alive & has_a_component(&w.sensors[s])):
            return False
    return True


cdef Py_ssize_t take_rows(Work *w, Loop *loop, Py_ssize_t k) noexcept nogil:
    """Run row k, which has been loaded, and as many more as its recording serves. Returns the number of the next row.
    """
    cdef int key = 0, count = loop.block.count
    cdef size_t code = UNRECORDED
    cdef Py_ssize_t row, end
    cdef mask before = w.alive
    if w.pieces.possible and w.belief.has_recorded_rows and loop.draws == NULL and every_sensor_reads(w):
        look_up(w, ROW, NULL, 0, &key, &code)
    if code > UNRECORDED:
        end = (<RecordedRows>code)(w.env, &w.alive, w.smoother.entry, w.tables, loop.ports[ROW_IN].at,
                                   loop.ports[ROW_OUT].at, k, end_of_stretch(w, loop, k, key))
        if some(~w.alive):
            for row in range(k, end):
                store_nan(loop.ports[ROW_OUT], row, count, w.alive)
        if end > k:
            return end
    if loop.draws != NULL:
        simulate_row(w, loop.draws)
    else:
        count_and_run(w, ROW, NULL, 0, key, code)
    loop.failed_at[0] = choose(before & ~w.alive, splat(k), loop.failed_at[0])
    store(loop.ports[ROW_OUT], k, count, w.alive)
    return k + 1


cdef inline int tracks_at(const Block *block, Py_ssize_t k) noexcept nogil:
    """How many of the block's tracks have row k."""
    cdef int which, count = 0
    if k < block.shortest:
        return block.count
    for which in range(block.count):
        count += k < block.length[which]
    return count


cdef void load_row_of_block(Work *w, Loop *loop, Py_ssize_t k) noexcept nogil:
    cdef int s
    if k >= loop.block.shortest:
        w.alive = w.alive & less(splat(k), loop.length[0])
        divert_ended_tracks(loop.ports[ROW_OUT], &loop.block, k)
    if k >= loop.block.shortest or loop.ports[ROW_IN].has_index:
        stage_row(loop.ports[ROW_IN], &loop.block, k)
    load(loop.ports[ROW_IN], k)
    if k == 0 and loop.starts_at_readings:
        for s in range(w.sensor_count):
            fill(w.sensors[s].z, NAN, w.sensors[s].h.space.size)


cdef void set_clocks_to_first_rows(Work *w, const Block *block) noexcept nogil:
    """Rows without stamps are evenly spaced from 0, also those before a track begins."""
    cdef int which
    for which in range(LANES):
        put(w.t, which, block.first_row[min(which, w.tracks_in_block - 1)] * get(w.row.stamp[0], which))


cdef void run_forward(Work *w, Loop *loop) noexcept nogil:
    cdef Py_ssize_t k = 0, rows
    cdef bint smoothing = w.smoother.history != NULL
    cdef const Port *own = loop.ports[BELIEF_AT_END].at
    while k < loop.block.longest:
        if w.expansion.scoring:
            copy(w.expansion.start, w.expansion.end, w.space.size + w.n * w.n)
        load_row_of_block(w, loop, k)
        w.integrator.check.rows = k
        if k == loop.burn:
            clear_accumulator(w.row.accumulator)
        if smoothing:
            select_entry(w, k)
        rows = take_rows(w, loop, k) - k
        if k == 0 and loop.starts_at_readings and not w.row.has_stamps:
            set_clocks_to_first_rows(w, &loop.block)
        if smoothing and needs_adjoint(w):
            w.smoother.adjoint_needed = True
        w.polling.rows_done += rows * tracks_at(&loop.block, k)
        k += rows
        if not may_continue(w, rows * w.polling.unit_cost):
            return
    loop.log_likelihood[0] = log_likelihood(w.row.accumulator)
    end_estimate(w)
    if loop.ports[BELIEF_AT_END].count:
        w.belief.save(w, own.field, <double *>own.track[0])
    store(loop.ports[AT_END], 0, loop.block.count, ~nonzero(w.status[0]))


cdef inline mask row_completed(Work *w, Py_ssize_t k) noexcept nogil:
    select_entry(w, k)
    return nonzero(w.smoother.entry[w.smoother.entry_size - 1])


cdef void start_back_from(Work *w, Py_ssize_t k) noexcept nogil:
    select_entry(w, k)
    w.belief.recall(w)


cdef inline void go_back_over(Work *w, Py_ssize_t k) noexcept nogil:
    w.active = row_completed(w, k)
    w.belief.step_back(w)


cdef void store_smoothed(Work *w, Ports ports, Py_ssize_t row, int count, mask sound) noexcept nogil:
    compute_outputs(w)
    store(ports, row, count, sound)


cdef void run_backward(Work *w, Loop *loop) noexcept nogil:
    """Row k is entry k + 1. Rows within the lag of the end share one sweep; others get their own."""
    cdef const Block *block = &loop.block
    cdef Py_ssize_t rows = block.longest, k, j, shared = 0 if loop.lag < 0 else max(rows - 1 - loop.lag, 0)
    select_entry(w, rows)
    w.belief.keep(w)
    start_back_from(w, rows)
    for k in range(rows - 1, -1, -1):
        if k < shared:
            start_back_from(w, k + 1 + loop.lag)
        for j in range(k + loop.lag if k < shared else min(k + 1, rows - 1), k, -1):
            if not may_continue(w, w.polling.unit_cost):
                return
            go_back_over(w, j)
        if k + 1 >= block.shortest:
            divert_ended_tracks(loop.ports[SMOOTHED], block, k)
        store_smoothed(w, loop.ports[SMOOTHED], k, block.count, row_completed(w, k))
        w.polling.rows_done += tracks_at(block, k)
    if loop.ports[SMOOTHED_START].count:
        if rows:
            go_back_over(w, 0)
        store_smoothed(w, loop.ports[SMOOTHED_START], 0, block.count, ~no_lanes())


cdef void run_block(Work *w, Loop *loop) noexcept nogil:
    cdef int group
    for group in range(GROUPS):
        point_ports_at(loop.ports[group], &loop.block)
    begin_block(w, loop)
    run_forward(w, loop)
    if w.smoother.history != NULL and not w.polling.stopped:
        run_backward(w, loop)
    store(loop.ports[OF_OUTCOME], 0, loop.block.count, ~no_lanes())
