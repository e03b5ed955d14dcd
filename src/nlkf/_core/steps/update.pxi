# The measurement update, iterated or not, for the active tracks that have a reading.


cdef inline void weigh(Work *w, Map *g, const lane *point, const lane *spread, bint complete, int n,
                       int m, bint fixed) noexcept nogil:
    """Linearize at the point;  nu = z - value - A (x - point);  S, K and the shift K nu."""
    expand(w, g, point, spread, g.reading_noise, n, m, fixed)
    difference(g.nu, g.z, g.value, m, g.angles)
    if not complete:
        drop_missing(w, g)
    if w.rule.negative:
        fail(w, decompose(w.spare, g.R, m), INDEFINITE_COVARIANCE)
    if w.scoring:
        score(w, g.nu, g.R, g.APA, m)
    if point != w.x:
        difference(w.offset, w.x, point, n, w.f.angles)
        multiply(w, fixed, g.nu, g.nu, SUBTRACT, sparse(g.A, n, g.pattern), rows_of(w.offset, 1), m, n, 1)
    gain(w, g, w.L, n, m, fixed)
    g.nis[0] = whiten(w, g.factor, g.white, g.nu, m)
    multiply(w, fixed, w.shift, NULL, SET, rows_of(g.nu, m), rows_of(g.Kt, n), 1, m, n)


cdef inline mask move_point(Work *w, Map *g, mask moving, int n, int m) noexcept nogil:
    """Move w.point to x + K nu in those tracks where that is beyond the tolerance, and return them.

    A track that has converged keeps its point, so further rounds give it the same bits again.
    """
    cdef int i, a
    cdef lane variance, change
    cdef mask moved = no_lanes()
    for i in range(n):
        variance = w.P[i * n + i]
        for a in range(m):
            variance = variance - g.Kt[a * n + i] * g.AP[a * n + i]
        change = (w.x[i] + w.shift[i]) - w.point[i]
        moved = moved | less((w.tolerance * w.tolerance) * larger(variance, splat(0)), change * change)
    moving = moving & moved & w.active
    for i in range(n):
        w.point[i] = choose(moving, w.x[i] + w.shift[i], w.point[i])
    g.iterations[0] = g.iterations[0] + flag(moving)
    return moving


cdef inline void update_sized(Work *w, Map *g, const lane *about, bint again, int n, int m,
                              bint fixed) noexcept nogil:
    cdef int a
    cdef mask anything = no_lanes(), everything = w.active
    for a in range(m):
        anything = anything | is_number(g.z[a])
        everything = everything & is_number(g.z[a])
    cdef bint complete = not some(w.active & ~everything)
    w.active = w.active & anything
    g.iterations[0] = flag(w.active)
    if not again:
        g.rejected[0] = splat(0)
        g.inflation[0] = splat(1)
    if not some(w.active):
        return
    if not again:
        g.reading_noise = reading_noise(w, g, m)

    cdef const lane *point = w.x
    cdef const lane *spread = w.P
    if about != NULL:
        point = about
        if w.posterior:
            spread = about + n
    cdef int made = 0, most = w.iterations if about == NULL else 1
    cdef bint first = True, held = False
    cdef mask moving = w.active
    while True:
        weigh(w, g, point, spread, complete, n, m, fixed)
        if first:  # the gate and the fading factor judge the first linearization
            first = False
            if g.gate != NULL and not passes_gate(w, g, again):
                return
            held = hold(w)
            if w.fading:
                fade(w, g, again)
                continue
        made += 1
        if made == most:
            break
        if made == 1:
            copy(w.point, w.x, n)
            point = w.point
        moving = move_point(w, g, moving, n, m)
        if not some(moving) or not proceed(w, w.unit_cost):
            break
    add_likelihood(w, g, m)
    if w.linked:
        add_reading(w, g)
    if w.scoring:
        w.expected_cost[0] = w.expected_cost[0] + where(w.active, g.nis[0])

    if w.square_root:
        copy(w.L, w.next_L, n * n)
        refresh_covariance(w, w.P, w.L)
    elif w.step == KALMAN:
        joseph(w, g, w.P, n, m, fixed)
    elif w.step == HAMASAKI:
        hamasaki_blend(w, g)
    else:
        project_quadratic(w, g)
    add(w.x, w.x, w.shift, n)
    wrap(w.x, w.f.angles)
    check_estimate(w, g.nis[0], n, UPDATE_NOT_FINITE)
    release(w, held)


cdef inline void update_states(Work *w, Map *g, const lane *about, bint again, int n) noexcept nogil:
    if g.size == 1:
        update_sized(w, g, about, again, n, 1, True)
    elif g.size == 2:
        update_sized(w, g, about, again, n, 2, True)
    else:
        update_sized(w, g, about, again, n, 3, True)


cdef void update(Work *w, Map *g, const lane *about, bint again) noexcept nogil:
    """`about` is as for predict(). Made `again`, an update keeps its noise, gate and fading."""
    if w.n > FIXED_STATES or not 0 < g.size <= FIXED_OUTPUTS:
        update_sized(w, g, about, again, w.n, g.size, False)
    elif w.n == 1:
        update_states(w, g, about, again, 1)
    elif w.n == 2:
        update_states(w, g, about, again, 2)
    elif w.n == 3:
        update_states(w, g, about, again, 3)
    elif w.n == 4:
        update_states(w, g, about, again, 4)
    elif w.n == 5:
        update_states(w, g, about, again, 5)
    else:
        update_states(w, g, about, again, 6)
