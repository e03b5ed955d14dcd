# Whether a fixed step is too long. Now and then an interval is integrated again with other steps, and the
# ends are compared. Each step that is taken earns a share of one for that, which bounds the cost.

cdef extern from *:
    """
    #define AUDIT_SHARE 0.015
    #define FIRST_CREDIT 150.0   /* so that a short record is looked at too */
    #define AUDIT_OVERHEAD 12.0  /* in steps */
    #define STATE_ERROR 0.2      /* that matters: of a standard deviation, */
    #define CERTAIN_ERROR 0.01   /* of a state that has none, */
    #define VARIANCE_ERROR 0.1   /* and of a variance */
    #define REPEATED_VARIANCE_ERROR 0.02
    """
    const double AUDIT_SHARE, FIRST_CREDIT, AUDIT_OVERHEAD, STATE_ERROR, CERTAIN_ERROR, VARIANCE_ERROR
    const double REPEATED_VARIANCE_ERROR

cdef enum:
    REPEATS = 3  # rows in turn, which show an error to be repeated


cdef inline bint is_due_for_audit(Work *w, int steps) noexcept nogil:
    """The first credit is spread over ever wider gaps. A function that is called is spared in a lone interval."""
    cdef Audit *audit = &w.integrator.audit
    audit.credit = min(audit.credit + AUDIT_SHARE * steps, FIRST_CREDIT)
    audit.next_row -= 1
    if not audit.follow_ups and (audit.credit < 0 or audit.next_row > 0 or w.f.called and audit.rows == 0):
        return False
    audit.next_row = 1 + min(0.4 * audit.rows, 10.0)
    return repeats(w.active, 1)


cdef void find_ends(Work *w, lane *ends) noexcept nogil:
    """The variances | x"""
    cdef int n = w.n, i
    fill_flow(w, w.integrator.y)
    copy(ends + n, w.motion.value, w.space.size)
    product(w.scratch, w.scratch.square, NULL, SET, rows_of(w.motion.A, n), rows_of(w.P, n), n, n, n)
    for i in range(n):
        ends[i] = dot(w.scratch.square + i * n, w.motion.A + i * n, n) + w.motion.Omega[i * n + i]


cdef mask compare_with(Work *w, lane steps, double weight, mask *at_once) noexcept nogil:
    """Integrate in so many steps, and take that share of the difference for the error.

    Gives the tracks in which it would matter if it were repeated at every row, until process noise renews the state
    or else over all the rows; and those in which it matters at once.
    """
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef const lane *own = rk.audit.ends
    cdef const lane *noise = own + n + w.space.size
    cdef lane *other = rk.audit.ends + 2 * n + w.space.size
    cdef double rows = max(1.0, 0.5 * rk.audit.rows)
    cdef mask entered = w.active, large = no_lanes(), small = no_lanes()
    cdef lane variance, size, error, room
    perform(w, START_FLOW, NULL, 0)
    plan_steps(rk, steps)
    rk.audit.credit -= take_gill_steps(w, 0) + AUDIT_OVERHEAD
    w.active = entered & w.alive
    find_ends(w, other)
    subtract(&w.space, other + n, other + n, own + n)
    for i in range(n):
        variance = magnitude(own[i])
        size = magnitude(extent(&w.space, own + n, i)) + magnitude(extent(&w.space, w.x, i))
        error = weight * magnitude(other[n + i]) - 1e-12 * size
        room = choose(nonzero(variance), STATE_ERROR * root(variance), CERTAIN_ERROR * size)
        large = large | (nonzero(room) & ~at_most(error, room))
        room = STATE_ERROR * root(magnitude(noise[i]) + variance * (1 / (rows * rows)))
        small = small | (nonzero(variance) & less(room, error))
        error = weight * magnitude(other[i] - own[i]) - 1e-12 * w.P[i * n + i]
        large = large | (nonzero(variance) & ~at_most(error, VARIANCE_ERROR * variance))
        small = small | less(REPEATED_VARIANCE_ERROR * variance, error)
    at_once[0] = large & w.active
    return (large | small) & w.active


cdef void audit_steps(Work *w) noexcept nogil:
    """Half as many steps err sixteen times as much, and are cheap; only twice as many can convict.

    An error that would matter only if it were repeated may be that of a kink, so the next rows are looked at too.
    """
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef Audit *audit = &rk.audit
    cdef mask alive = w.alive
    cdef lane status = w.status[0], steps = rk.steps[0]
    cdef mask at_once = no_lanes(), if_repeated = no_lanes()
    copy(audit.kept, rk.y, rk.moving)
    find_ends(w, audit.ends)
    for i in range(n):  # what is not finite is about to fail, whatever the cause
        w.active = w.active & is_finite(audit.ends[i] + extent(&w.space, audit.ends + n, i))
        audit.ends[n + w.space.size + i] = w.motion.Omega[i * n + i]
    if not some(w.active & less(steps, splat(4))):
        w.active = compare_with(w, nearest(0.5 * steps - 0.25), 0.25, &at_once)
    if some(w.active):
        if_repeated = compare_with(w, 2.0 * steps, 1, &at_once)
    audit.suspects = if_repeated & (audit.suspects if audit.follow_ups else ~no_lanes())
    audit.follow_ups = audit.follow_ups + 1 if some(audit.suspects) else 0
    if audit.follow_ups == REPEATS:
        at_once, audit.follow_ups = at_once | audit.suspects, 0
    raise_alarm(w, NULL, LONG_STEP, at_once)
    copy(rk.y, audit.kept, rk.moving)
    if not w.watch.stopped:  # what failed only in the audit has not failed
        w.alive, w.status[0] = alive, status
