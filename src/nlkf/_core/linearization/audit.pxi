# Whether a fixed step is too long. Now and then an interval is integrated again with other steps, and the
# ends are compared. Each step that is taken earns a share of one for that, which bounds the cost.

cdef extern from *:
    """
    #define AUDIT_SHARE 0.015
    #define FIRST_CREDIT 150.0   /* so that a short record is looked at too */
    #define AUDIT_OVERHEAD 12.0  /* in steps */
    #define STATE_ERROR 0.2      /* that matters: of a standard deviation, */
    #define VARIANCE_ERROR 0.03  /* of a variance, */
    #define CERTAIN_ERROR 0.01   /* and of a state that has no variance */
    """
    const double AUDIT_SHARE, FIRST_CREDIT, AUDIT_OVERHEAD, STATE_ERROR, VARIANCE_ERROR, CERTAIN_ERROR


cdef inline bint is_due_for_audit(Work *w, int steps) noexcept nogil:
    """The first credit is spread over ever wider gaps. A function that is called is spared in a lone interval."""
    cdef Audit *audit = &w.integrator.audit
    audit.credit = min(audit.credit + AUDIT_SHARE * steps, FIRST_CREDIT)
    audit.next_row -= 1
    if audit.credit < 0 or audit.next_row > 0 or w.f.called and audit.rows == 0:
        return False
    audit.next_row = 1 + min(0.4 * audit.rows, 10.0)
    return repeats(w.active, 1)


cdef void find_ends(Work *w, lane *ends) noexcept nogil:
    """x | the variances"""
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    fill_flow(rk, rk.y, n)
    copy(ends, rk.flow, n)
    product(w.scratch, w.scratch.square, NULL, SET, rows_of(rk.flow + n, n), rows_of(w.P, n), n, n, n)
    for i in range(n):
        ends[n + i] = dot(w.scratch.square + i * n, rk.flow + n + i * n, n) + w.motion.Omega[i * n + i]


cdef mask differs(Work *w, lane steps, double weight) noexcept nogil:
    """Whether so many steps end where it matters, once the difference is weighed.

    An error that comes at every row adds up until process noise renews the state, or else over all the rows.
    """
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef const lane *own = rk.audit.ends
    cdef const lane *noise = own + 2 * n
    cdef lane *other = rk.audit.ends + 3 * n
    cdef double rows = max(1.0, 0.5 * rk.audit.rows)
    cdef mask entered = w.active, found = no_lanes()
    cdef lane variance, room, size
    perform(w, START_FLOW, NULL, 0)
    plan_steps(rk, steps)
    rk.audit.credit -= take_gill_steps(w, 0) + AUDIT_OVERHEAD
    w.active = entered & w.alive
    find_ends(w, other)
    for i in range(n):
        variance, size = magnitude(own[n + i]), magnitude(own[i]) + magnitude(w.x[i])
        room = STATE_ERROR * root(smaller(variance, magnitude(noise[i]) + variance * (1 / (rows * rows))))
        room = choose(nonzero(variance), room + 1e-12 * size, CERTAIN_ERROR * size)
        found = found | ~at_most(weight * magnitude(other[i] - own[i]), choose(nonzero(size), room, splat(INFINITY)))
        room = VARIANCE_ERROR * variance + 1e-12 * w.P[i * n + i]
        found = found | (nonzero(variance) & ~at_most(weight * magnitude(other[n + i] - own[n + i]), room))
    return found & w.active


cdef void audit_steps(Work *w) noexcept nogil:
    """Half as many steps err sixteen times as much, and are cheap; only twice as many can convict."""
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef mask alive = w.alive, suspect = w.active
    cdef lane status = w.status[0], steps = rk.steps[0]
    copy(rk.audit.kept, rk.y, rk.moving)
    find_ends(w, rk.audit.ends)
    cdef mask sound = ~no_lanes()  # else the track is about to fail, whatever the cause
    for i in range(n):
        sound = sound & is_finite(rk.audit.ends[i] + rk.audit.ends[n + i])
        rk.audit.ends[2 * n + i] = w.motion.Omega[i * n + i]
    if not some(w.active & less(steps, splat(4))):
        suspect = differs(w, nearest(0.5 * steps - 0.25), 0.25)
    w.active = suspect
    if some(suspect):
        raise_alarm(w, NULL, LONG_STEP, differs(w, 2.0 * steps, 1) & sound)
    copy(rk.y, rk.audit.kept, rk.moving)
    if not w.watch.stopped:  # what failed only in the audit has not failed
        w.alive, w.status[0] = alive, status
