# Smoothing interacting multiple models, after Lopez and Danes.
#
# Each mode's own step back gives the smoothed estimate that goes with its mixed start. The ratio of the two is what the
# later readings say of the state, if that mode came next. Put as a reading, it updates each mode that was mixed in,
# and says how likely that one is. The pairs are then merged by the earlier mode.
#
# Merging spreads an estimate, so along some axes the ratio is no likelihood, but grows outwards. There it is taken to
# be nearly flat, which keeps its pull on the mean.

cdef extern from *:
    """
    #define LEAST_KEPT 1e-14  /* shares of a mixed variance that smoothing is taken to keep: the least, */
    #define LEAST_GAINED 1e-9 /* and 1 less the most */
    """
    const double LEAST_KEPT, LEAST_GAINED

cdef struct MixtureEntry:  # of the history. The estimates are from before the row, and each has its mode's entry next.
    lane *logs
    lane *origins
    lane *moved
    lane *estimates


cdef inline int slot_size(Work *w) noexcept nogil:
    return estimate_size(w) + entry_size(w)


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
    copy(entry.logs, w.mixture.logs, w.mixture.count)
    for j in range(w.mixture.count):
        copy(entry.estimates + j * slot_size(w), w.mixture.modes[j].w.x, estimate_size(w.mixture.modes[j].w))


cdef void link_mixture(Work *w) noexcept nogil:
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int j
    copy(entry.origins, w.mixture.origins, w.mixture.count * w.mixture.count)
    entry.moved[0] = flag(less(splat(0), w.interval[0]))
    for j in range(w.mixture.count):
        w.mixture.modes[j].w.interval[0] = w.interval[0]
        perform(enter(w, j), LINK, NULL, 0)
    w.smoother.entry[w.smoother.entry_size - 1] = flag(w.active)


cdef void recall_mixture(Work *w, mask lanes) noexcept nogil:
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int j
    blend(w.mixture.logs, entry.logs, lanes, w.mixture.count)
    for j in range(w.mixture.count):
        take_estimate(w.mixture.modes[j].w, entry.estimates + j * slot_size(w), lanes)


cdef void as_reading(Work *w, Work *own, const lane *start) noexcept nogil:
    """The mode's estimate over its `start`, as n independent readings: H, z less H start, and their noises.

    Along the axes on which the start has covariance I and the estimate diag(p), with its mean at d, they are
    z = d / (1 - p) with noise p / (1 - p). None may lie over ten standard deviations out while p is near 1.
    """
    cdef int n = own.n, a
    cdef Scratch *s = own.scratch
    cdef Ratio *ratio = &w.mixture.ratio
    cdef lane *M = w.mixture.parts
    cdef lane *P = w.mixture.mixed
    cdef lane gained
    difference(&own.space, s.offset, own.x, start)
    copy(P, own.P, n * n)
    find_turns(own, s.offset, splat(1), True)
    turn_covariance(own, P)
    decompose(s.factor, start + own.space.size, n, False)
    set_identity(ratio.H, n)
    solve_lower(s, s.factor, ratio.H, ratio.H, n, n)
    for a in range(n):
        scale(ratio.H + a * n, root(s.factor.inverse[a]), n)
    fill(M, 0, n * n)
    transform(s, M, s.square, rows_of(ratio.H, n), P, M, n, n)
    diagonalize(M, ratio.H, n)
    for a in range(n):
        ratio.z[a] = dot(ratio.H + a * n, s.offset, n)
        gained = larger(smaller(0.01 * ratio.z[a] * ratio.z[a], splat(0.05)), splat(LEAST_GAINED))
        gained = larger(1.0 - M[a * n + a], gained)
        ratio.z[a] = ratio.z[a] / gained
        ratio.noise[a] = larger(smaller(M[a * n + a], 1.0 - gained), splat(LEAST_KEPT)) / gained


cdef lane update_origin(Work *w, const Mode *origin, const lane *estimate, const Mode *mode, const lane *filler,
                        const lane *start, lane *out) noexcept nogil:
    """An estimate that was mixed into the mode's start, given the ratio. Gives the log-likelihood of that."""
    cdef Work *own = mode.w
    cdef Work *other = origin.w
    cdef Scratch *s = w.scratch
    cdef Ratio *ratio = &w.mixture.ratio
    cdef Gain *g = &ratio.gain
    cdef int n = own.n, k = other.n, a, b, at
    cdef lane *lifted = w.mixture.parts
    cdef lane *P = out + other.space.size
    lift(lifted, mode, filler, origin, estimate)
    difference(&own.space, s.offset, lifted, start)
    copy(g.A, ratio.H, n * n)
    refer_to_estimate(own, g.A, n, s.offset)
    fill(g.R, 0, n * n)
    for a in range(n):
        g.R[a * n + a], ratio.nu[a] = ratio.noise[a], ratio.z[a] - dot(ratio.H + a * n, s.offset, n)
    transform(s, g.S, g.AP, rows_of(g.A, n), lifted + own.space.size, g.R, n, n)
    decompose(g.factor, g.S, n, False)
    cdef lane misfit = whiten(g.factor, s.offset, ratio.nu, n)
    for a in range(n):
        misfit = misfit + own_log(larger(g.factor.d[a], ratio.noise[a]))
        for b in range(k):  # H, in the origin's own errors
            at = error_in(mode, origin, b)
            s.wide[a * k + b] = splat(0) if at < 0 else g.A[a * n + at]
    copy(P, estimate + other.space.size, k * k)
    product(s, g.AP, NULL, SET, rows_of(s.wide, k), rows_of(P, k), n, k, k)
    solve(s, g.factor, g.Kt, g.AP, n, k)
    product(s, P, P, SUBTRACT | SYMMETRIC, transposed(g.AP, k), rows_of(g.Kt, k), k, n, k)
    floor_variances(P, k)
    move_by_product(other, out, estimate, rows_of(ratio.nu, n), rows_of(g.Kt, k), 1, n, k)
    find_turns(other, other.scratch.change, splat(1), False)
    turn_covariance(other, P)
    return -0.5 * misfit


cdef void split_among_origins(Work *w, MixtureEntry entry, int j) noexcept nogil:
    """The estimate and log probability of each pair that ends in mode j."""
    cdef Mixture *m = &w.mixture
    cdef Mode *mode = &m.modes[j]
    cdef Work *own = mode.w
    cdef int r = m.count, size = own.space.size, slot = slot_size(w), i
    cdef lane *start = m.ratio.start
    cdef lane *pair
    cdef lane total
    cdef mask sound
    copy(start, entry_in_hand(own).x, estimate_size(own))
    if own.method.square_root:
        refresh_covariance(own.scratch, start + size, entry_in_hand(own).P, own.n)
    as_reading(w, own, start)
    for i in range(r):
        pair = m.pairs + (i * r + j) * estimate_size(w)
        total = own_log(entry.origins[j * r + i]) + update_origin(
            w, &m.modes[i], entry.estimates + i * slot, mode, entry.estimates + j * slot, start, pair)
        sound = own.active & is_finite(total)
        m.terms[i] = choose(sound, total, splat(-INFINITY))
        blend(pair, entry.estimates + i * slot, ~sound, estimate_size(m.modes[i].w))
    total = share_out(m.shares, m.terms, r)
    for i in range(r):
        m.pair_logs[i * r + j] = choose(is_finite(total), m.logs[j] + (m.terms[i] - total), splat(-INFINITY))


cdef void step_mixture_back(Work *w) noexcept nogil:
    cdef Mixture *m = &w.mixture
    cdef MixtureEntry entry = mixture_entry(w)
    cdef int r = m.count, stride = estimate_size(w), j
    cdef mask moved = w.active & nonzero(entry.moved[0])
    cdef Work *own
    for j in range(r):
        own = enter(w, j)
        perform(own, STEP_BACK, NULL, 0)
        if some(moved):
            split_among_origins(w, entry, j)
    for j in range(r if some(moved) else 0):
        own = m.modes[j].w
        m.logs[j] = choose(moved, share_out(m.shares, m.pair_logs + j * r, r), m.logs[j])
        merge(own, &own.space, m.mixed, m.pairs + j * r * stride, stride, m.shares, r, m.offsets)
        take_estimate(own, m.mixed, moved)
    for j in range(r):
        confine(enter(w, j))
    if some(~w.active):
        recall_mixture(w, ~w.active)


cdef Belief MIXTURE = Belief(unpack_modes, predict_mixture, update_mixture, summarize_mixture, pack_modes,
                             keep_mixture, link_mixture, recall_mixture, step_mixture_back)
