# Bounds on states, by truncation. While the mean is outside, the Gaussian is cut at the bound that is broken by the
# most standard deviations. The moments of what is left are those that a certain reading of that state would give, so
# a cut is a Kalman update, with its square root, its stability and its place in the smoothers.

cdef extern from *:
    """
    #define FAR_EDGE 3.0          /* in standard deviations: from here on 1 - erf has too few digits */
    #define HOPELESS_EDGE 1e12    /* and from here on the state is taken to have no variance */
    """
    const double FAR_EDGE, HOPELESS_EDGE

cdef enum:
    FRACTION_TERMS = 60
    MOST_CUTS = 2000  # a cut more than halves a standard deviation, so this many leave none to speak of


cdef inline mask is_outside(Work *w) noexcept nogil:
    cdef int k
    cdef mask outside = no_lanes()
    cdef lane x
    for k in range(w.bounds.states.count):
        x = w.x[w.bounds.states.at[k]]
        outside = outside | less(x, splat(w.bounds.limits[2 * k])) | less(splat(w.bounds.limits[2 * k + 1]), x)
    return outside & w.active


cdef inline void clip(Work *w, lane *x) noexcept nogil:
    cdef int k, i
    for k in range(w.bounds.states.count):
        i = w.bounds.states.at[k]
        x[i] = smaller(larger(x[i], splat(w.bounds.limits[2 * k])), splat(w.bounds.limits[2 * k + 1]))


cdef inline void bring_home(Work *w, lane *x) noexcept nogil:
    """Into the space of states."""
    make_units(&w.space, x)
    wrap(&w.space, x)
    clip(w, x)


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


cdef void cut(Work *w) noexcept nogil:
    """A reading with noise P v / (1 - v) leaves the share v of a variance P."""
    cdef int n = w.n, k, i, e
    cdef Bounds *bounds = &w.bounds
    cdef Gain *g = &bounds.gain
    cdef lane which = splat(-1), edge = splat(0), sigma = splat(0), limit = splat(0), inward = splat(0)
    cdef lane low, high, own, broken, share
    cdef mask worse, below
    cdef bint held = hold(w)
    for k in range(bounds.states.count):
        i, low, high = bounds.states.at[k], splat(bounds.limits[2 * k]), splat(bounds.limits[2 * k + 1])
        below, own = less(w.x[i], low), root(w.P[error_of(&w.space, i) * (n + 1)])
        broken = choose(below, low - w.x[i], w.x[i] - high) / own
        worse = less(edge, broken)
        which, edge, sigma = choose(worse, splat(k), which), choose(worse, broken, edge), choose(worse, own, sigma)
        limit, inward = choose(worse, choose(below, low, high), limit), choose(worse, 2.0 * flag(below) - 1.0, inward)
    cdef mask spread = less(edge, splat(HOPELESS_EDGE)) & nonzero(inward)
    cdef lane past = where(spread, tail_beyond(edge, &share))
    fill(g.A, 0, n)
    for k in range(bounds.states.count):
        g.A[error_of(&w.space, bounds.states.at[k])] = flag(spread & equal(which, splat(k)))
    g.R[0] = choose(spread, sigma * sigma * share / (1.0 - share), splat(1))
    bounds.nu[0] = where(spread, inward * sigma * (edge + past) / (1.0 - share))
    find_gain(w.scratch, g, w.P, root_of(w), n)
    for e in range(n):
        w.shift[e] = bounds.nu[0] * g.Kt[e]
    if w.smoother.linked:
        add_reading(w, g, bounds.nu)
    if w.method.square_root:
        copy(w.L, g.next_L, n * n)
    else:
        joseph(w.scratch, g, w.P, True, n)
    shift_estimate(w)
    for k in range(bounds.states.count):
        i = bounds.states.at[k]
        w.x[i] = choose(equal(which, splat(k)), unsigned_zero(fused(inward * sigma, past, limit)), w.x[i])
    release(w, held)


cdef inline void confine(Work *w) noexcept nogil:
    if w.bounds.states.count and rarely(is_outside(w)):
        truncate(w)


cdef void truncate(Work *w) noexcept nogil:
    cdef mask entered = w.active
    cdef int done = 0
    w.active = is_outside(w)
    while another_round(w, &w.active, &done, MOST_CUTS):
        cut(w)
        w.active = is_outside(w)
    w.active = entered & w.alive
    cdef bint held = hold(w)
    clip(w, w.x)
    release(w, held)
