# What a live filter expects of a new reading, and how far given readings lie from that. Neither changes a record.
# A track that fails has NaN, and its status goes into `statuses`.


cdef inline void load_to_try(Live *live, const Call *call, Py_ssize_t block) noexcept nogil:
    cdef Py_ssize_t rows[8]
    copy(live.w.t, live.records + block * live.size, live.size)
    live.resident = False
    begin_step(live, call, block, find_rows(live, NULL, block, rows), rows)


cdef void end_try(Live *live, Py_ssize_t block, signed char *statuses) noexcept nogil:
    cdef int k
    if live.w.alarms:
        clear_alarms(live.w)
    for k in range(tracks_in(live, block)):
        if get(live.w.status[0], k):
            statuses[block * live.width + k] = <signed char>get(live.w.status[0], k)


cdef void expect_block(Live *live, const Call *call, Py_ssize_t block) noexcept nogil:
    """Leave the mean in the sensor's z, and the covariance in its S."""
    cdef Work *w = live.w
    cdef Sensor *g = &w.sensors[call.sensor]
    cdef int a
    cdef mask sound = ~no_lanes()
    load_to_try(live, call, block)
    set_given(g, call.R != NULL)
    if g.given:
        fill(g.z, 1, g.h.space.size)  # so that every component's noise is checked
        check_given_noise(w, g)
    if some(w.active):
        w.belief.expect(w, g, GIVEN_NOISE if g.given else 0)
    for a in range(g.h.space.size):
        sound = sound & is_finite(g.z[a])
    for a in range(g.h.size * g.h.size):
        sound = sound & is_finite(g.gain.S[a])
    w.active = w.alive
    fail(w, ~sound, UPDATE_NOT_FINITE)


cdef void find_expected(Live *live, const Call *call, double *means, double *covariances,
                        signed char *statuses) noexcept nogil:
    cdef Sensor *g = &live.w.sensors[call.sensor]
    cdef int size = g.h.space.size, square = g.h.size * g.h.size
    cdef Py_ssize_t block
    share_params(live.w, call)
    for block in range(live.blocks):
        expect_block(live, call, block)
        spoil(g.z, failed_lanes(live), size)
        spoil(g.gain.S, failed_lanes(live), square)
        scatter(means + block * live.width * size, g.z, size, tracks_in(live, block))
        scatter(covariances + block * live.width * square, g.gain.S, square, tracks_in(live, block))
        end_try(live, block, statuses)
        if not may_continue(live.w, live.w.polling.unit_cost):
            return


cdef inline bint has_one_S(const Work *w) noexcept nogil:
    """Whether every complete reading would be judged by the same mean and covariance."""
    return w.belief.is_x_and_P and w.method.iterations == w.method.passes == 1 and not w.method.fading


cdef inline bint is_regular(const Live *live, const Sensor *g) noexcept nogil:
    """Whether the block has a covariance of full rank in every track."""
    cdef int a
    cdef mask doubtful = failed_lanes(live)
    for a in range(g.h.size):
        doubtful = doubtful | at_most(g.gain.factor.d[a], 1e-9 * g.gain.S[a * g.h.size + a])
    return not some(doubtful)


cdef inline void take_as_reading(const Sensor *g, lane *out, const double *z) noexcept nogil:
    """Put one reading in every lane."""
    cdef int a
    for a in range(g.h.space.size):
        out[a] = splat(z[a])


cdef inline void put_column(double *out, Py_ssize_t stride, lane values, int tracks) noexcept nogil:
    cdef int k
    for k in range(LANES):
        if k < tracks:
            out[k * stride] = get(values, k)


cdef flattened whiten_readings(const Sensor *g, lane *z, const double *readings, Py_ssize_t count, double *out,
                               int tracks) noexcept nogil:
    """NIS = nu' S^-1 nu for each reading, about the mean that the sensor's z holds."""
    cdef Space space = g.h.space
    cdef Factor factor = g.gain.factor
    cdef Py_ssize_t d
    for d in range(count):
        take_as_reading(g, z, readings + d * space.size)
        difference(&space, z, z, g.z)
        put_column(out + d, count, whiten(factor, z, z, space.errors), tracks)


cdef void find_distances(Live *live, const Call *call, const double *readings, Py_ssize_t count, double *out,
                         signed char *statuses) noexcept nogil:
    """The NIS of each reading in each track, as (tracks, count).

    One factorization serves all readings where it can. Otherwise each is tried, by an update that is thrown away.
    """
    cdef Work *w = live.w
    cdef Sensor *g = &w.sensors[call.sensor]
    cdef Py_ssize_t block, d
    cdef int tracks, size = g.h.space.size
    cdef bint is_factored, are_complete = all_finite(readings, count * size)
    cdef lane nis
    cdef double *own
    share_params(w, call)
    for block in range(live.blocks):
        own, tracks, is_factored = out + block * live.width * count, tracks_in(live, block), False
        if has_one_S(w):
            expect_block(live, call, block)
            is_factored = is_regular(live, g)
        if is_factored:
            whiten_readings(g, w.scratch.change, readings, count, own, tracks)
        for d in range(0 if is_factored and are_complete else count):
            if is_factored and all_finite(readings + d * size, size):
                continue
            load_to_try(live, call, block)
            take_as_reading(g, g.z, readings + d * size)
            update_call(w, g, case_of(call))
            take_as_reading(g, g.z, readings + d * size)
            nis = choose(has_a_component(g) & ~failed_lanes(live), g.nis[0], splat(NAN))
            put_column(own + d, count, nis, tracks)
            end_try(live, block, statuses)
            if not may_continue(w, w.polling.unit_cost):
                return
        if not may_continue(w, w.polling.unit_cost + 10 * size * count):
            return
