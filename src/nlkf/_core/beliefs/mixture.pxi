# Interacting multiple models. Each mode is a Work of its own, within the same arena, that is stepped as a live filter
# is. The mixture's Work holds the clock, the readings and the moments of the whole, in the states of all modes.
#
# Probabilities are kept in logarithms. A mode at -inf is out: it keeps its last sound estimate, and comes back, with
# the others' mixed estimate, when a transition leads to it.

cdef const double LEAST_LOSS = 0.31  # each failure of a mode counts as the loss of at least this much probability
cdef const double LOSS_THAT_MATTERS = 0.9  # so three failures matter, or one of a mode that is all but certain


cdef void unpack_modes(Work *w) noexcept nogil:
    cdef int j
    cdef Mode *mode
    w.mixture.going_back = False
    fill(w.mixture.failures, 0, w.mixture.count)
    for j in range(w.mixture.count):
        mode = &w.mixture.modes[j]
        copy(mode.w.env, w.env + mode.first_param, mode.w.param_count)
        copy(mode.w.t, mode.record, mode.record_size)
        begin_estimate(mode.w)


cdef void pack_modes(Work *w) noexcept nogil:
    cdef int j
    for j in range(w.mixture.count):
        copy(w.mixture.modes[j].record, w.mixture.modes[j].w.t, w.mixture.modes[j].record_size)


cdef void start_modes(Work *w) noexcept nogil:
    """Give each mode its part of x and P."""
    cdef Mixture *m = &w.mixture
    cdef Mode *mode
    cdef lane *estimate
    cdef int j
    for j in range(m.count):
        mode = &m.modes[j]
        estimate = mode.record + (mode.w.x - mode.w.t)
        convert_estimate(estimate, mode, w.x, &m.modes[m.count], w.x)
        clip(&mode.w.bounds, estimate)
    unpack_modes(w)
    end_estimate(w)


cdef Work *enter_mode(Work *w, int j) noexcept nogil:
    """Returns mode j's Work, made ready to step in the active tracks where the mode is not out."""
    cdef Work *own = w.mixture.modes[j].w
    cdef mask out = w.active & ~is_finite(w.mixture.log_mu[j])
    own.alive = w.active
    if rarely(out):
        own.alive = w.active & ~out
    own.active, own.status[0] = own.alive, splat(OK)
    own.t[0], own.dt[0] = w.t[0], w.dt[0]
    copy(own.u, w.u, own.input_count)
    own.pieces.counted, own.pieces.eager = w.pieces.counted, w.pieces.eager
    own.polling.budget, own.integrator.check.rows = w.polling.budget, w.integrator.check.rows
    return own


cdef inline void back_up_mode(Mode *mode, int count) noexcept nogil:
    copy(mode.backup, mode.w.t, count)


cdef void count_failure(Work *w, int j, mask failed) noexcept nogil:
    """A mode that no other leads to is lost for good, which matters whatever its probability was."""
    cdef Mixture *m = &w.mixture
    cdef int i
    cdef mask returns = no_lanes()
    for i in range(m.count):
        if i != j:
            returns = returns | is_finite(m.log_transition[i * m.count + j])
    cdef lane loss = choose(returns, larger(op_exp(m.log_mu[j], m.log_mu[j]), splat(LEAST_LOSS)), splat(1))
    m.cause[0] = choose(failed, m.modes[j].w.status[0], m.cause[0])
    m.failures[j], m.lost[0] = m.failures[j] + flag(failed), m.lost[0] + where(failed, loss)


cdef void watch_failures(Work *w) noexcept nogil:
    """Once the track is known to have outlived the modes that failed."""
    cdef int j
    cdef mask lanes, heavy = w.active & at_most(splat(LOSS_THAT_MATTERS), w.mixture.lost[0])
    for j in range(w.mixture.count):
        lanes = heavy & nonzero(w.mixture.modes[j].w.status[0])
        if some(lanes):
            raise_alarm(w, NULL, MODE_FAILED, lanes)
            w.alarmed_sensor = j


cdef mask leave_mode(Work *w, int j, int count) noexcept nogil:
    """Returns the active tracks in which the mode is out or has failed, and restores its backup there."""
    cdef Mode *mode = &w.mixture.modes[j]
    cdef mask failed = w.active & ~mode.w.alive
    w.polling.budget = mode.w.polling.budget
    if mode.w.replaying:  # a replay has taken the inactive tracks back to the start of the row too
        blend(mode.w.t, mode.backup, ~w.active, count)
    if not rarely(failed):
        return no_lanes()
    blend(mode.w.t, mode.backup, failed, count)
    count_failure(w, j, failed & nonzero(mode.w.status[0]))
    return failed


cdef lane normalize_modes(Work *w, const lane *logs, mask lanes) noexcept nogil:
    """Set the log probabilities to these less the log of their sum, and return that. Where all are -inf, the track
    fails.
    """
    cdef int j
    cdef Mixture *m = &w.mixture
    cdef lane total = softmax(m.shares, logs, m.count)
    cdef mask lost = lanes & w.active & ~is_finite(total)
    for j in range(m.count):
        m.log_mu[j] = choose(lanes, logs[j] - total, m.log_mu[j])
    if rarely(lost):
        fail(w, lost, UPDATE_NOT_FINITE)
        w.status[0] = choose(lost & nonzero(m.cause[0]), m.cause[0], w.status[0])
    return total


cdef const lane *log_transition(Work *w) noexcept nogil:
    """The log probabilities of going from mode i to mode j, at i r + j."""
    cdef Mixture *m = &w.mixture
    cdef int r = m.count, i, j
    cdef lane *logs = m.log_transition
    cdef lane total
    cdef mask bad = no_lanes()
    if not m.transition.size:
        return logs
    evaluate(w, &m.transition, w.x, logs)
    for i in range(r):
        total = splat(-1)
        for j in range(r):
            total, bad = total + logs[i * r + j], bad | less(logs[i * r + j], splat(-ROW_SUM_SLACK))
            logs[i * r + j] = own_log(larger(logs[i * r + j], splat(0)))
        bad = bad | ~less(magnitude(total), splat(ROW_SUM_SLACK))
    fail(w, bad, INVALID_TRANSITION)
    return logs


cdef void take_estimate(Work *own, const lane *estimate, mask lanes) noexcept nogil:
    cdef int n = own.n
    blend(own.x, estimate, lanes, estimate_size(own))
    copy_unsigned(own.x, own.x, own.space.size)
    if own.method.square_root:
        cholesky(own.scratch, own.scratch.square, n, own.P, n)
        blend(own.L, own.scratch.square, lanes, n * n)


cdef void mix_modes(Work *w) noexcept nogil:
    """Start each mode from the moments of the modes that lead to it. A state that one of those lacks stays as it was.
    """
    cdef Mixture *m = &w.mixture
    cdef int r = m.count, stride = estimate_size(w), i, j
    cdef const lane *transition = log_transition(w)
    cdef Mode *mode
    for j in range(r):
        mode = &m.modes[j]
        for i in range(r):
            m.terms[i] = m.log_mu[i] + transition[i * r + j]
            convert_estimate(m.parts + i * stride, mode, mode.w.x, &m.modes[i], m.modes[i].w.x)
        m.next_log_mu[j] = softmax(m.mixing + j * r, m.terms, r)
        merge_moments(mode.w.scratch, &mode.w.space, m.mixed + j * stride, m.parts, stride, m.mixing + j * r, r,
                      m.offsets)
    blend(m.log_mu, m.next_log_mu, w.active, r)
    for j in range(r):
        take_estimate(m.modes[j].w, m.mixed + j * stride, w.active)


cdef void predict_mixture(Work *w, int case) noexcept nogil:
    cdef Mixture *m = &w.mixture
    cdef Work *own
    cdef int j, s
    cdef mask entered = w.active, failed, any = no_lanes()
    m.cause[0] = splat(0)
    w.active = entered & less(splat(0), w.interval[0])
    if some(w.active):
        w.dt[0] = choose(w.active, w.interval[0], w.dt[0])
        mix_modes(w)
    w.active = entered & w.alive
    for j in range(m.count):
        own = enter_mode(w, j)
        own.interval[0] = w.interval[0]
        back_up_mode(&m.modes[j], own.state_size)
        if own.smoother.entry != NULL:
            copy(own.smoother.state_before, own.t, own.state_size)
            keep_estimate(own)
            for s in range(own.sensor_count):
                own.sensors[s].fading_factor[0] = splat(1)
        stepwise_predict(own, w.t[0])
        failed = leave_mode(w, j, own.state_size)
        any = any | (failed & is_finite(m.log_mu[j]))
        m.next_log_mu[j] = choose(failed, splat(-INFINITY), m.log_mu[j])
    if rarely(any):
        normalize_modes(w, m.next_log_mu, any)
        watch_failures(w)


cdef void find_innovation(Work *w, Sensor *sensor) noexcept nogil:
    """The moments of the modes' innovations, by their probabilities before the reading."""
    cdef Mixture *m = &w.mixture
    cdef int size = sensor.h.size, stride = size + size * size, j, a
    cdef Space plain = Space(size, size, Indices(0, NULL), Indices(0, NULL))
    cdef const Work *own
    for j in range(m.count):
        own = m.modes[j].w
        m.terms[j] = choose(own.alive, m.log_mu[j], splat(-INFINITY))
        for a in range(stride):  # nu | S
            m.parts[j * stride + a] = where(own.alive, own.sensors[sensor.index].nu[a])
    softmax(m.shares, m.terms, m.count)
    merge_moments(w.scratch, &plain, sensor.nu, m.parts, stride, m.shares, m.count, m.offsets)
    decompose(sensor.gain.factor, sensor.gain.S, size, False)
    sensor.nis[0] = whiten(sensor.gain.factor, sensor.white, sensor.nu, size)


cdef inline void pass_noise(const Sensor *sensor, Sensor *of_mode, bint given) noexcept nogil:
    set_given(of_mode, given)
    copy(of_mode.given_R, sensor.given_R, sensor.h.size * sensor.h.size * given)


cdef void expect_of_mixture(Work *w, Sensor *sensor, int case) noexcept nogil:
    """The moments of the readings that the modes expect, over those modes in which they exist."""
    cdef Mixture *m = &w.mixture
    cdef int size = sensor.h.space.size, square = sensor.h.size * sensor.h.size, stride = size + square, j, a
    cdef Work *own
    cdef mask sound
    for j in range(m.count):
        own = enter_mode(w, j)
        if case & GIVEN_NOISE:
            pass_noise(sensor, &own.sensors[sensor.index], True)
        expect_reading(own, &own.sensors[sensor.index], case)
        copy(m.parts + j * stride, own.sensors[sensor.index].z, size)
        copy(m.parts + j * stride + size, own.sensors[sensor.index].gain.S, square)
        sound = own.alive
        for a in range(stride):
            sound = sound & is_finite(m.parts[j * stride + a])
        clear(m.parts + j * stride + size, ~sound, square)
        m.terms[j] = choose(sound, m.log_mu[j], splat(-INFINITY))
    sound = is_finite(softmax(m.shares, m.terms, m.count))
    merge_moments(w.scratch, &sensor.h.space, m.parts + m.count * stride, m.parts, stride, m.shares, m.count, m.offsets)
    copy(sensor.z, m.parts + m.count * stride, size)
    copy(sensor.gain.S, m.parts + m.count * stride + size, square)
    spoil(sensor.gain.S, ~sound, square)


cdef void undo_reading(Work *w, const Sensor *sensor, mask lanes) noexcept nogil:
    """Restore every mode to what it was before the reading. If the row is run again, the reading is then missing."""
    cdef int j, a
    cdef Work *own
    cdef Sensor *g
    for j in range(w.mixture.count):
        own = w.mixture.modes[j].w
        g = &own.sensors[sensor.index]
        blend(own.t, w.mixture.modes[j].backup, lanes, own.cycle_size)
        g.fading_factor[0] = choose(lanes, splat(1), g.fading_factor[0])
        if own.replaying:
            g.awaited[0] = where(~lanes, g.awaited[0])
            for a in range(g.h.space.size):
                g.z[a] = choose(lanes, splat(NAN), g.z[a])


cdef lane huber_misfit(Sensor *g) noexcept nogil:
    """-2 log of the density whose tails a robust sensor's weight stands for.

    The likelihood of the weighted update would not do to choose by: the more a mode is surprised, the wider its R.
    """
    cdef int a
    cdef lane total = g.nis[0] * g.weight[0] * (2.0 - g.weight[0])
    decompose(g.gain.factor, g.gain.S, g.h.size, False)
    for a in range(g.h.size):
        total = total + where(is_read(g, a) & nonzero(g.gain.factor.d[a]), own_log(2 * M_PI * g.gain.factor.d[a]))
    return total


cdef void update_mixture(Work *w, Sensor *sensor, int case) noexcept nogil:
    """Every mode takes the reading. If each of their gates would have rejected it, that is undone."""
    cdef Mixture *m = &w.mixture
    cdef int j, kept
    cdef Work *own
    cdef Sensor *g
    cdef lane score, least = splat(INFINITY)
    cdef bint robust = False
    cdef mask failed, doubted = no_lanes(), believed = no_lanes()
    m.cause[0] = splat(0)
    if sensor.given:
        find_noise(w, sensor, GIVEN_NOISE)
    for j in range(m.count):
        own = enter_mode(w, j)
        g = &own.sensors[sensor.index]
        kept = own.cycle_size if sensor.gate != NULL or own.replaying else own.state_size
        back_up_mode(&m.modes[j], kept)
        copy(g.z, sensor.z, sensor.h.space.size)
        pass_noise(sensor, g, sensor.given)
        stepwise_update(own, g)
        doubted = doubted | nonzero(g.rejected[0])
        believed = believed | (own.alive & ~nonzero(g.rejected[0]))
        least = choose(own.alive & less(g.nis[0], least), g.nis[0], least)
        m.next_log_mu[j] = fused(splat(-0.5), own.accumulator[0] + own_log(own.accumulator[1]), m.log_mu[j])
        m.scores[j] = m.next_log_mu[j]
        if g.robust != NULL:
            robust, score = True, fused(splat(-0.5), huber_misfit(g), m.log_mu[j])
            m.scores[j] = choose(less(g.weight[0], splat(1)), score, m.scores[j])
        failed = leave_mode(w, j, kept)
        m.next_log_mu[j] = choose(failed, splat(-INFINITY), m.next_log_mu[j])
        m.scores[j] = choose(failed, splat(-INFINITY), m.scores[j])
    if w.row.wants_innovations:
        find_innovation(w, sensor)
    if sensor.gate != NULL:
        reject(w, sensor, doubted & ~believed)
        if some(nonzero(sensor.rejected[0])):
            undo_reading(w, sensor, nonzero(sensor.rejected[0]))
        w.active = w.active & ~nonzero(sensor.rejected[0])
    watch_excess(w, sensor, least, robust)
    score = normalize_modes(w, m.scores, w.active)
    if rarely(nonzero(m.cause[0])):
        watch_failures(w)
    if robust:
        score = softmax(m.shares, m.next_log_mu, m.count)
    w.accumulator[0] = w.accumulator[0] - where(w.active, 2.0 * score)


cdef void merge_modes(Work *w, lane *out, const lane *filler, const int *group_modes) noexcept nogil:
    """The moments of the modes that are flagged, or with NULL of all modes, in the states of the whole mixture."""
    cdef Mixture *m = &w.mixture
    cdef int stride = estimate_size(w), count = 0, j
    cdef Work *own
    cdef lane *estimate
    for j in range(m.count):
        if group_modes == NULL or group_modes[j]:
            own, estimate = m.modes[j].w, m.modes[j].w.x
            if m.going_back:
                estimate = m.backward.start
                copy(estimate, own.x, own.space.size)
                add(estimate + own.space.size, own.P, own.smoother.disagreement, own.n * own.n)
            convert_estimate(m.parts + count * stride, &m.modes[m.count], filler, &m.modes[j], estimate)
            m.terms[count] = m.log_mu[j]
            count += 1
    softmax(m.probabilities, m.terms, count)
    merge_moments(w.scratch, &w.space, out, m.parts, stride, m.probabilities, count, m.offsets)


cdef void summarize_mixture(Work *w) noexcept nogil:
    """States that only some modes have take their moments from those, a group at a time, and lend them to the rest."""
    cdef Mixture *m = &w.mixture
    cdef int n = w.n, size = w.space.size, group, a, b
    cdef lane *filler = m.mixed
    cdef lane *own = m.mixed + estimate_size(w)
    fill(filler, 0, estimate_size(w))
    for a in range(w.space.quaternions.count):
        filler[w.space.quaternions.at[a] + 3] = splat(1)
    for group in range(m.groups):
        merge_modes(w, own, filler, m.group_modes + group * m.count)
        for a in range(size):
            if m.group_of[error_index(&w.space, a)] == group:
                filler[a] = own[a]
        for a in range(n):
            for b in range(n):
                if m.group_of[a] == m.group_of[b] == group:
                    filler[size + a * n + b] = own[size + a * n + b]
    merge_modes(w, w.x, filler, NULL)
    clip(&w.bounds, w.x)
