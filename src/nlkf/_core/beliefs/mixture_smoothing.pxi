# Smoothing interacting multiple models.
#
# Each mode's own step back gives the smoothed estimate that goes with its mixed start. The ratio of the two is the
# likelihood of the later readings, if that mode came next (Lopez and Danes). Put as a reading, it updates each mode
# that was mixed in, and says how likely that pair of modes is.
#
# The pairs that begin in one mode are merged by averaging their means and their covariances. That never gives more than
# the filter's covariance, so the next ratio is a likelihood too. The spread of their means is carried back apart, as
# the mode's `disagreement`: it widens the covariance that is reported, and moves no mean.

cdef const double LEAST_KEPT = 1e-14  # smoothing is taken to keep at least this share of a mixed variance
cdef const double LEAST_GAINED = 1e-9  # and to remove at least this share

cdef struct MixtureEntry:  # one entry of the history; each mode has its estimate from before the row, then its Entry
    lane *log_mu
    lane *mixing
    lane *moved
    lane *estimates


cdef inline int slot_size(Work *w) noexcept nogil:
    return estimate_size(w) + entry_size(w) + w.n  # a mode's entry has its row's shift


cdef inline Py_ssize_t mixture_entry_size(Work *w) noexcept nogil:
    return w.mixture.count * (1 + w.mixture.count + slot_size(w)) + 2


cdef MixtureEntry mixture_entry(Work *w) noexcept nogil:
    cdef int r = w.mixture.count, j
    cdef lane *logs = w.smoother.entry
    cdef MixtureEntry entry = MixtureEntry(logs, logs + r, logs + r + r * r, logs + r + r * r + 1)
    for j in range(r):
        w.mixture.modes[j].w.smoother.entry = entry.estimates + j * slot_size(w) + estimate_size(w)
    return entry


cdef void keep_mixture(Work *w) noexcept nogil:
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int j
    copy(entry.log_mu, w.mixture.log_mu, w.mixture.count)
    for j in range(w.mixture.count):
        copy(entry.estimates + j * slot_size(w), w.mixture.modes[j].w.x, estimate_size(w.mixture.modes[j].w))


cdef void keep_mixture_gains(Work *w) noexcept nogil:
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int j
    copy(entry.mixing, w.mixture.mixing, w.mixture.count * w.mixture.count)
    entry.moved[0] = flag(less(splat(0), w.interval[0]))
    for j in range(w.mixture.count):
        w.mixture.modes[j].w.interval[0] = w.interval[0]
        run_piece(enter_mode(w, j), SMOOTHER_GAIN, NULL, 0)
    w.smoother.entry[w.smoother.entry_size - 1] = flag(w.active)


cdef void recall_modes(Work *w, mask lanes) noexcept nogil:
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int j
    cdef Work *own
    blend(w.mixture.log_mu, entry.log_mu, lanes, w.mixture.count)
    for j in range(w.mixture.count):
        own = w.mixture.modes[j].w
        take_estimate(own, entry.estimates + j * slot_size(w), lanes)
        clear(own.smoother.correction, lanes, own.n)
        clear(own.smoother.disagreement, lanes, own.n * own.n)


cdef void recall_mixture(Work *w) noexcept nogil:
    w.mixture.going_back = True
    recall_modes(w, ~no_lanes())


cdef void find_backward_reading(Work *w, Work *own, const lane *start) noexcept nogil:
    """The ratio of the mode's smoothed estimate to its `start`, as n independent readings: H, z - H start, and noises.

    Along the axes on which the start has covariance I and the estimate diag(p), with its mean at d, they are
    z = d / (1 - p) with noise p / (1 - p). The mode's disagreement becomes a covariance of z.
    """
    cdef int n = own.n, a, b
    cdef Scratch *s = own.scratch
    cdef BackwardReading *backward = &w.mixture.backward
    cdef lane *M = w.mixture.parts
    cdef lane *P = w.mixture.mixed
    cdef lane *gained = s.change
    cdef mask has_spread, lost = no_lanes()
    copy(P, own.P, n * n)
    find_transport(&own.space, s.J, own.smoother.correction, splat(1), BY_ROTATION | BACKWARDS)
    transport_covariance(&own.space, s.J, P)
    decompose_above(s.factor, start + own.space.size, n, False, floors_for(own, start + own.space.size))
    set_identity(backward.H, n)
    solve_lower(s, s.factor, backward.H, backward.H, n, n)
    for a in range(n):
        scale(backward.H + a * n, root(s.factor.inverse[a]), n)
    fill(M, 0, n * n)
    transform(s, M, s.square, rows_of(backward.H, n), P, M, n, n)
    diagonalize(M, backward.H, n)
    fill(backward.spread, 0, n * n)
    transform(s, backward.spread, s.square, rows_of(backward.H, n), own.smoother.disagreement, backward.spread, n, n)
    for a in range(n):
        gained[a] = larger(1.0 - M[a * n + a], splat(LEAST_GAINED))
        backward.z[a] = dot(backward.H + a * n, own.smoother.correction, n) / gained[a]
        backward.noise[a] = larger(smaller(M[a * n + a], 1.0 - gained[a]), splat(LEAST_KEPT)) / gained[a]
        has_spread = nonzero(dot(backward.H + a * n, backward.H + a * n, n))
        lost = lost | (has_spread & less(M[a * n + a], splat(10 * LEAST_KEPT)))
    if own.smoother.null_share == NULL_SHARE:  # otherwise it is exact readings that have left so little
        raise_alarm(own, NULL, LOST_DIGITS, lost & own.active)
    for a in range(n):
        for b in range(n):
            backward.spread[a * n + b] = backward.spread[a * n + b] / (gained[a] * gained[b])


cdef lane fit_to_backward_reading(Work *w, const Space *space, const lane *estimate, const lane *start) noexcept nogil:
    """The log-likelihood of the backward reading, given an estimate. Its innovation and S are left for a gain."""
    cdef Scratch *s = w.scratch
    cdef BackwardReading *backward = &w.mixture.backward
    cdef Gain *g = &backward.gain
    cdef int n = space.errors, a
    difference(space, s.offset, estimate, start)
    copy(g.A, backward.H, n * n)
    refer_to_estimate(s, space, g.A, n, s.offset, BY_ROTATION)
    fill(g.R, 0, n * n)
    for a in range(n):
        g.R[a * n + a], backward.nu[a] = backward.noise[a], backward.z[a] - dot(backward.H + a * n, s.offset, n)
    transform(s, g.S, g.AP, rows_of(g.A, n), estimate + space.size, g.R, n, n)
    decompose(g.factor, g.S, n, False)
    cdef lane misfit = whiten(g.factor, s.offset, backward.nu, n)
    for a in range(n):
        misfit = misfit + own_log(larger(g.factor.d[a], backward.noise[a]))
    return -0.5 * misfit


cdef void update_origin(Work *w, const Mode *origin, const lane *P, const Mode *mode, lane *pair) noexcept nogil:
    """pair = the shift | covariance | disagreement of an origin with covariance P, once it has been fitted as above."""
    cdef Scratch *s = w.scratch
    cdef BackwardReading *backward = &w.mixture.backward
    cdef Gain *g = &backward.gain
    cdef int n = mode.w.n, k = origin.w.n, a, b, at
    for a in range(n):
        for b in range(k):  # H, in the origin's own errors
            at = error_in(mode, origin, b)
            s.wide[a * k + b] = splat(0) if at < 0 else g.A[a * n + at]
    product(s, g.AP, NULL, SET, rows_of(s.wide, k), rows_of(P, k), n, k, k)
    solve(s, g.factor, g.Kt, g.AP, n, k)
    product(s, pair, NULL, SET, rows_of(backward.nu, n), rows_of(g.Kt, k), 1, n, k)
    product(s, pair + k, P, SUBTRACT | SYMMETRIC, transposed(g.AP, k), rows_of(g.Kt, k), k, n, k)
    floor_variances(pair + k, k)
    product(s, s.wide, NULL, SET, rows_of(backward.spread, n), rows_of(g.Kt, k), n, n, k)
    product(s, pair + k + k * k, NULL, SYMMETRIC, transposed(g.Kt, k), rows_of(s.wide, k), k, n, k)


cdef inline int pair_size(const Work *w) noexcept nogil:
    return w.n + 2 * w.n * w.n


cdef void split_among_origins(Work *w, MixtureEntry entry, int j) noexcept nogil:
    """The estimate and the log probability, not yet normalized, of each pair that ends in mode j."""
    cdef Mixture *m = &w.mixture
    cdef Mode *mode = &m.modes[j]
    cdef Work *own = mode.w
    cdef int r = m.count, slot = slot_size(w), i, k
    cdef lane *start = m.backward.start
    cdef const lane *P
    cdef lane *pair
    cdef lane score
    cdef mask sound
    copy(start, current_entry(own).x, estimate_size(own))
    if own.method.square_root:
        refresh_covariance(own.scratch, start + own.space.size, current_entry(own).P, own.n)
    find_backward_reading(w, own, start)
    cdef lane fit_of_start = fit_to_backward_reading(w, &own.space, start, start)
    for i in range(r):
        pair, k = m.pairs + (i * r + j) * pair_size(w), m.modes[i].w.n
        P = entry.estimates + i * slot + m.modes[i].w.space.size
        convert_estimate(m.parts, mode, entry.estimates + j * slot, &m.modes[i], entry.estimates + i * slot)
        score = fit_to_backward_reading(w, &own.space, m.parts, start) - fit_of_start
        score = m.log_mu[j] + own_log(entry.mixing[j * r + i]) + score
        update_origin(w, &m.modes[i], P, mode, pair)
        sound = own.active & is_finite(score)
        m.pair_log_mu[i * r + j] = choose(sound, score, splat(-INFINITY))
        clear(pair, ~sound, k + 2 * k * k)
        blend(pair + k, P, ~sound, k * k)


cdef lane merge_pairs(Work *w, const lane *filtered, int i, mask lanes) noexcept nogil:
    """Give mode i the smoothed estimate of the pairs that begin in it, and return the log of their weight."""
    cdef Mixture *m = &w.mixture
    cdef Work *own = m.modes[i].w
    cdef int r = m.count, n = own.n, j, a
    cdef lane *pair
    cdef lane *mean = m.pairs + r * r * pair_size(w)  # shift | covariance | disagreement
    cdef lane *disagreement = mean + n + n * n
    cdef lane total = softmax(m.shares, m.pair_log_mu + i * r, r)
    fill(mean, 0, pair_size(own))
    for j in range(r):
        add_multiple(mean, m.shares[j], m.pairs + (i * r + j) * pair_size(w), pair_size(own))
    for j in range(r):
        pair = m.pairs + (i * r + j) * pair_size(w)
        add_multiple(pair, splat(-1), mean, n)
        for a in range(n):
            add_multiple(disagreement + a * n, m.shares[j] * pair[a], pair, a + 1)
    mirror(disagreement, n)
    find_transport(&own.space, own.scratch.J, mean, splat(1), BY_ROTATION)
    transport_covariance(&own.space, own.scratch.J, mean + n)
    transport_covariance(&own.space, own.scratch.J, disagreement)
    move(&own.space, m.mixed, filtered, mean)
    wrap(&own.space, m.mixed)
    copy(m.mixed + own.space.size, mean + n, n * n)
    take_estimate(own, m.mixed, lanes)
    blend(own.smoother.correction, mean, lanes, n)
    blend(own.smoother.disagreement, disagreement, lanes, n * n)
    return total


cdef void step_mixture_back(Work *w) noexcept nogil:
    """A row that took no time mixed nothing, so there each mode's own step is all."""
    cdef Mixture *m = &w.mixture
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int r = m.count, j
    cdef mask moved = w.active & nonzero(entry.moved[0])
    cdef Work *own
    cdef lane total
    for j in range(r):
        own = enter_mode(w, j)
        run_piece(own, STEP_BACK, NULL, 0)
        if some(moved):
            split_among_origins(w, entry, j)
        find_transport(&own.space, own.scratch.J, own.smoother.correction, splat(1), BY_ROTATION)
        transport_covariance(&own.space, own.scratch.J, own.smoother.disagreement)
    if some(moved):
        for j in range(r):
            m.next_log_mu[j] = merge_pairs(w, entry.estimates + j * slot_size(w), j, moved)
        total = softmax(m.shares, m.next_log_mu, r)
        for j in range(r):
            m.terms[j] = choose(is_finite(total), m.next_log_mu[j] - total, entry.log_mu[j])
        blend(m.log_mu, m.terms, moved, r)
    for j in range(r):
        enforce_bounds(enter_mode(w, j))
    if some(~w.active):
        recall_modes(w, ~w.active)
