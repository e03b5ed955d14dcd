# Hamasaki's convergence coefficient K: in his own two-channel smoother, and as a fading factor.

cdef extern from *:
    """
    #define LARGEST_EXPONENT 16.0
    """
    const double LARGEST_EXPONENT


cdef inline lane remember(Work *w, lane u, lane white, mask seen) noexcept nogil:
    """(34)  u <- beta u + sqrt(1 - beta^2) white"""
    return choose(seen, w.memory * u + sqrt(1 - w.memory * w.memory) * white, u)


cdef inline lane coefficient(Work *w, lane energy) noexcept nogil:
    """(35)  K = exp(min(16, A energy))"""
    cdef lane exponent = smaller(w.threshold * energy, splat(LARGEST_EXPONENT))
    return op_exp(exponent, exponent)


cdef void fade(Work *w, Map *g, bint again) noexcept nogil:
    """P <- K P, with an energy of 2 mean(u^2) over the whitened innovations that were read."""
    cdef int a, n = w.n
    cdef lane energy = splat(0)
    cdef mask seen
    if not again:
        for a in range(g.size):
            seen = is_number(g.z[a])
            g.memory[a] = remember(w, g.memory[a], g.white[a] * root(g.factor.inverse[a]), seen)
            energy = energy + where(seen, g.memory[a] * g.memory[a])
        g.inflation[0] = choose(w.active, coefficient(w, 2.0 * energy / count_seen(g)), splat(1))
    scale(w.P, g.inflation[0], n * n)
    if w.square_root:
        scale(w.L, root(g.inflation[0]), n * n)


cdef void hamasaki_predict(Work *w) noexcept nogil:
    """The position's variance grows by tau^2 times the velocity's; there is no cross-covariance."""
    w.P[0] = w.P[0] + w.dt[0] * w.dt[0] * w.P[3]


cdef void hamasaki_blend(Work *w, Map *g) noexcept nogil:
    """The update of (position, velocity). The memory is u | w, each a pair."""
    cdef int c
    cdef lane *u = g.memory
    cdef lane *variance = g.memory + 2
    cdef const lane *nominal = noise_of(w, g)
    cdef lane r, p, a, before, gamma
    cdef mask seen
    for c in range(2):
        seen = is_number(g.z[c])
        before = choose(is_number(variance[c]), variance[c], nominal[3 * c])
        r = (1 - w.variance_memory) * g.R[3 * c] + w.variance_memory * before  # (33)
        variance[c] = choose(seen, r, before)
        u[c] = remember(w, u[c], g.nu[c] / root(r), seen & nonzero(r))
    gamma = w.dt[0] * w.dt[0] * nominal[3] / nominal[0]  # (28)
    g.inflation[0] = choose(w.active, coefficient(
        w, u[1] * u[1] + where(less(splat(0), gamma), u[0] * u[0] / gamma)), splat(1))
    for c in range(2):
        r = g.R[3 * c]
        p = w.P[3 * c]
        a = choose(is_number(g.z[c]) & nonzero(p), r / (r + g.inflation[0] * p), splat(1))  # (3)
        g.Kt[3 * c] = 1.0 - a
        w.shift[c] = (1.0 - a) * g.nu[c]
        w.P[3 * c] = a * a * p + (1.0 - a) * (1.0 - a) * r  # (4)
