# Bounds on states, by truncation. While the mean is outside, the Gaussian is cut to the interval of the state whose
# bound is broken by the most standard deviations. The moments of what is left are those that a certain reading of that
# state would give, so a cut is a Kalman update, with its square root, its stability and its place in the smoothers.

cdef const double FAR_EDGE = 3.0  # from this many standard deviations on, 1 - erf has too few digits
cdef const double HOPELESS_EDGE = 2e6  # from this many on, a cut would magnify rounding, so the state is only clipped

cdef enum:
    FRACTION_TERMS = 60
    NARROW_TERMS = 30  # enough for full precision over a narrow interval
    MOST_CUTS = 2000  # a cut more than halves a standard deviation, so this many leave none to speak of


cdef inline mask breaks_bound(Work *w, int k) noexcept nogil:
    cdef lane x = w.x[w.bounds.states.at[k]]
    return w.active & (less(x, splat(w.bounds.limits[2 * k])) | less(splat(w.bounds.limits[2 * k + 1]), x))


cdef inline mask is_outside(Work *w) noexcept nogil:
    cdef int k
    cdef mask outside = no_lanes()
    for k in range(w.bounds.states.count):
        outside = outside | breaks_bound(w, k)
    return outside


cdef inline void clip(const Bounds *bounds, lane *x) noexcept nogil:
    cdef int k, i
    for k in range(bounds.states.count):
        i = bounds.states.at[k]
        x[i] = smaller(larger(x[i], splat(bounds.limits[2 * k])), splat(bounds.limits[2 * k + 1]))


cdef inline void normalize_state(Work *w, lane *x) noexcept nogil:
    """Make quaternions of length 1, wrap angles, and clip to the bounds."""
    make_units(&w.space, x)
    wrap(&w.space, x)
    clip(&w.bounds, x)


cdef lane tail_beyond(lane edge, lane *variance) noexcept nogil:
    """How far past the edge the mean of a unit normal lies once all below it is cut off; and its variance then.

    Far out, Laplace's continued fraction gives it as 1 / (edge + c), with c = 2 / (edge + 3 / (edge + ...)).
    """
    cdef int k
    cdef lane c = splat(0), scaled = edge * HALF_ROOT, power = -(scaled * scaled)
    for k in range(FRACTION_TERMS, 1, -1):
        c = splat(k) / (edge + c)
    cdef lane far = splat(1) / (edge + c)
    cdef lane near = sqrt(2 / M_PI) * op_exp(power, power) / (1.0 - op_erf(scaled, scaled)) - edge
    cdef mask is_far = less(splat(FAR_EDGE), edge)
    variance[0] = choose(is_far, far * (c - far), 1.0 - near * (near + edge))
    return choose(is_far, far, near)


cdef lane narrow_tail(lane edge, lane width, lane *variance) noexcept nogil:
    """As tail_between, for width (edge + width) < 1, by the power series of the density over the interval."""
    cdef int k
    cdef lane term = splat(1), before = splat(0), mass = splat(0), first = splat(0), second = splat(0)
    for k in range(1, NARROW_TERMS):
        mass, first, second = mass + term * (1.0 / k), first + term * (1.0 / (k + 1)), second + term * (1.0 / (k + 2))
        term, before = (edge * term + width * before) * (width * (-1.0 / k)), term
    first = first / mass
    variance[0] = width * width * (second / mass - first * first)
    return width * first


cdef lane tail_between(lane edge, lane width, lane *variance) noexcept nogil:
    """As tail_beyond, once all that is more than `width` past the edge is cut off too. The width may be infinite."""
    cdef lane near_variance, far_variance, narrow_variance
    cdef lane near = tail_beyond(edge, &near_variance), far = tail_beyond(edge + width, &far_variance)
    cdef lane power = -width * (edge + 0.5 * width)
    cdef lane beyond = op_exp(power, power) * (edge + near) / (edge + width + far)  # the share of the tail that is cut
    cdef lane gap = width + far - near, pull = beyond / (1.0 - beyond)
    cdef lane narrow = narrow_tail(edge, width, &narrow_variance)
    cdef mask is_narrow = less(width * (edge + width), splat(1)), is_cut = less(splat(0), beyond)
    variance[0] = near_variance + where(is_cut, pull * (near_variance - far_variance - (1.0 + pull) * gap * gap))
    variance[0] = choose(is_narrow, narrow_variance, variance[0])
    return choose(is_narrow, narrow, near - where(is_cut, pull * gap))


cdef void truncate_once(Work *w) noexcept nogil:
    """Truncate at the bound that is broken worst. A reading with noise P v / (1 - v) leaves the share v of a variance
    P.
    """
    cdef int n = w.n, k, i, e
    cdef Bounds *bounds = &w.bounds
    cdef Gain *g = &bounds.gain
    cdef lane which = splat(-1), edge = splat(0), sigma = splat(0), limit = splat(0), inward = splat(0)
    cdef lane low, high, own, broken, share, width = splat(INFINITY)
    cdef mask worse, below
    cdef bint saved = save_inactive(w), two_sided = False
    for k in range(bounds.states.count):
        i, low, high = bounds.states.at[k], splat(bounds.limits[2 * k]), splat(bounds.limits[2 * k + 1])
        below, own = less(w.x[i], low), root(w.P[error_index(&w.space, i) * (n + 1)])
        broken = choose(below, low - w.x[i], w.x[i] - high) / own
        worse = less(edge, broken)
        which, edge, sigma = choose(worse, splat(k), which), choose(worse, broken, edge), choose(worse, own, sigma)
        limit, inward = choose(worse, choose(below, low, high), limit), choose(worse, 2.0 * flag(below) - 1.0, inward)
        width = choose(worse, (high - low) / own, width)
        two_sided |= bounds.limits[2 * k + 1] - bounds.limits[2 * k] < INFINITY
    cdef mask spread = less(edge, splat(HOPELESS_EDGE)) & nonzero(inward)
    cdef lane past = where(spread, tail_between(edge, width, &share) if two_sided else tail_beyond(edge, &share))
    fill(g.A, 0, n)
    for k in range(bounds.states.count):
        g.A[error_index(&w.space, bounds.states.at[k])] = flag(spread & equal(which, splat(k)))
    g.R[0] = choose(spread, sigma * sigma * share / (1.0 - share), splat(1))
    bounds.nu[0] = where(spread, inward * sigma * (edge + past) / (1.0 - share))
    find_gain(w.scratch, g, w.P, root_of(w), n)
    for e in range(n):
        w.shift[e] = bounds.nu[0] * g.Kt[e]
    add_to_adjoint(w, g, bounds.nu)
    if w.method.square_root:
        copy(w.L, g.next_L, n * n)
    else:
        joseph(w.scratch, g, w.P, True, n)
    shift_estimate(w)
    for k in range(bounds.states.count):
        i = bounds.states.at[k]
        w.x[i] = choose(equal(which, splat(k)), unsigned_zero(fused(inward * sigma, past, limit)), w.x[i])
    restore_inactive(w, saved)


cdef inline void enforce_bounds(Work *w) noexcept nogil:
    if w.bounds.states.count and rarely(is_outside(w)):
        truncate(w)


cdef void truncate(Work *w) noexcept nogil:
    cdef mask entered = w.active
    cdef int done = 0
    w.active = is_outside(w)
    while another_round(w, &w.active, &done, MOST_CUTS):
        truncate_once(w)
        w.active = is_outside(w)
    w.active = entered & w.alive
    cdef bint saved = save_inactive(w)
    clip(&w.bounds, w.x)
    restore_inactive(w, saved)


cdef void watch_cuts(Work *w) noexcept nogil:
    """A cut counts the bound as knowledge. To cut at a second prediction with nothing read between counts it twice."""
    cdef int k
    cdef lane *last = w.bounds.last_cut
    cdef mask cut = no_lanes()
    for k in range(w.bounds.states.count):  # a state with no variance is only clipped
        cut = cut | (breaks_bound(w, k) & nonzero(w.P[error_index(&w.space, w.bounds.states.at[k]) * (w.n + 1)]))
    raise_alarm(w, NULL, REPEATED_CUT, cut & nonzero(last[0]) & less(last[1], w.t[0]))
    last[0], last[1] = choose(cut, splat(1), last[0]), choose(cut, w.t[0], last[1])


cdef inline void forget_cuts(Work *w) noexcept nogil:
    """In the tracks where the present update has something to say of a bounded state."""
    cdef int k, i
    cdef mask informed = no_lanes()
    if not w.bounds.states.count:
        return
    for k in range(w.bounds.states.count):
        i = error_index(&w.space, w.bounds.states.at[k])
        informed = informed | less(1e-8 * w.P[i * w.n + i], w.shift[i] * w.shift[i])
    clear(w.bounds.last_cut, informed & w.active, 1)
