# A check of whether a fixed step is too long. Now and then an interval is integrated again with other steps, and the
# two ends are compared: at rows spread over the record, and wherever the path bends more sharply than at any row that
# was checked. Each ordinary step earns a small credit towards such checks, which bounds their cost.

cdef const double CHECK_SHARE = 0.015  # the credit that one step earns, in steps
cdef const double FIRST_CREDIT = 150.0  # the credit at the start, so that a short record is checked too
cdef const double SPARE_SHARE = 0.005  # the same two, for the checks at sharp bends
cdef const double FIRST_SPARE_CREDIT = 1500.0
cdef const double SHARPER = 1.5  # a bend is checked if it is this many times the sharpest so far
cdef const double CHECK_OVERHEAD = 12.0  # what a check costs beyond its own steps
cdef const double STATE_ERROR = 0.2  # an error matters beyond this share of its state's standard deviation
cdef const double CERTAIN_ERROR = 0.01  # or beyond this share of the state itself, if that has no variance
cdef const double VARIANCE_ERROR = 0.1  # an error of a variance matters beyond this share of it
cdef const double REPEATED_VARIANCE_ERROR = 0.02  # or beyond this share, if it is made at every row

cdef enum:
    REPEATS = 3  # an error that shows in so many rows in turn is taken to be made at every row


cdef void start_checks(StepCheck *check) noexcept nogil:
    check.credit, check.spare_credit, check.next_row, check.last_row = FIRST_CREDIT, FIRST_SPARE_CREDIT, 0, INFINITY


cdef bint bends_sharply(Work *w) noexcept nogil:
    """Whether some state's second difference over the rows is the largest yet, and so large that the error may matter.
    """
    cdef Integrator *rk = &w.integrator
    cdef StepCheck *check = &rk.check
    cdef int i, count = rk.integrated_states
    cdef lane *bends = rk.trial
    cdef lane change, power
    cdef mask sharper = no_lanes(), matters = no_lanes()
    cdef double rows = check.rows - check.last_row
    for i in range(count):
        change = rk.y[i] - w.x[rk.slots.at[i]]
        bends[i], check.change[i] = magnitude(change - check.change[i]), change
        sharper = sharper | less(check.sharpest[i], bends[i])
    check.last_row = check.rows
    if rows <= 0:  # these are other tracks
        fill(check.sharpest, 0, count)
    if rows != 1 or check.spare_credit < 0 or not some(sharper & w.active):
        return False
    power = (rk.steps[0] * rk.steps[0]) * (rk.steps[0] * rk.steps[0])
    for i in range(count):
        change = 0.01 * power * root(magnitude(w.P[error_index(&w.space, rk.slots.at[i]) * (w.n + 1)]))
        matters = matters | (less(check.sharpest[i], bends[i]) & less(change, bends[i]))
    for i in range(count):
        check.sharpest[i] = larger(check.sharpest[i], SHARPER * bends[i])
    return some(matters & w.active)


cdef inline bint is_due_for_check(Work *w, int steps) noexcept nogil:
    """The first credit is spent at ever wider gaps. A function that is called is not checked in the first interval."""
    cdef StepCheck *check = &w.integrator.check
    check.credit = min(check.credit + CHECK_SHARE * steps, FIRST_CREDIT)
    check.spare_credit = min(check.spare_credit + SPARE_SHARE * steps, FIRST_SPARE_CREDIT)
    check.next_row -= 1
    if not RECORDING and bends_sharply(w):
        check.spare_credit -= 2 * steps + CHECK_OVERHEAD
        check.credit += 2 * steps + CHECK_OVERHEAD  # which is what the check will take from it, roughly
        return True
    if not check.follow_ups and (check.credit < 0 or check.next_row > 0 or w.f.called and check.rows == 0):
        return False
    check.next_row = 1 + min(0.4 * check.rows, 10.0)
    return repeats(w.active, 1)


cdef void find_ends(Work *w, lane *ends) noexcept nogil:
    """ends = the variances | x, at the end of the interval that has just been integrated."""
    cdef int n = w.n, i
    fill_flow(w, w.integrator.y)
    copy(ends + n, w.motion.value, w.space.size)
    product(w.scratch, w.scratch.square, NULL, SET, rows_of(w.motion.A, n), rows_of(w.P, n), n, n, n)
    for i in range(n):
        ends[i] = dot(w.scratch.square + i * n, w.motion.A + i * n, n) + w.motion.Omega[i * n + i]


cdef mask compare_with(Work *w, lane steps, double weight, mask *at_once) noexcept nogil:
    """Integrate again in so many steps, and take `weight` times the difference for the error.

    Returns the tracks in which that error would matter if it were made at every row: until process noise renews the
    state, or else over all rows. `at_once` is set to those in which it matters already.
    """
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef const lane *own = rk.check.ends
    cdef const lane *noise = own + n + w.space.size
    cdef lane *other = rk.check.ends + 2 * n + w.space.size
    cdef double rows = max(1.0, 0.5 * rk.check.rows)
    cdef mask entered = w.active, large = no_lanes(), small = no_lanes()
    cdef lane variance, size, error, room
    run_piece(w, START_FLOW, NULL, 0)
    plan_steps(rk, steps)
    rk.check.credit -= take_gill_steps(w, 0) + CHECK_OVERHEAD
    w.active = entered & w.alive
    find_ends(w, other)
    subtract(&w.space, other + n, other + n, own + n)
    for i in range(n):
        variance = magnitude(own[i])
        size = magnitude(value_at(&w.space, own + n, i)) + magnitude(value_at(&w.space, w.x, i))
        error = weight * magnitude(other[n + i]) - 1e-12 * size
        room = choose(nonzero(variance), STATE_ERROR * root(variance), CERTAIN_ERROR * size)
        large = large | (nonzero(room) & ~at_most(error, room))
        room = STATE_ERROR * root(magnitude(noise[i]) + variance * (1 / (rows * rows)))
        small = small | (nonzero(variance) & less(room, error))
        error = weight * magnitude(other[i] - own[i]) - 1e-12 * w.P[i * n + i]
        if w.sampler.normals != NULL:  # noise that comes through other states is tiny in one step, and may be all error
            error = where(nonzero(w.f.noise.out[i * n + i]), error)
        large = large | (nonzero(variance) & ~at_most(error, VARIANCE_ERROR * variance))
        small = small | less(REPEATED_VARIANCE_ERROR * variance, error)
    at_once[0] = large & w.active
    return (large | small) & w.active


cdef void check_step_length(Work *w) noexcept nogil:
    """Compare first with half as many steps, which is cheap; only a comparison with twice as many raises the alarm.

    An error that would matter only if it were repeated may be that of a kink, so the next rows are looked at too.
    """
    cdef int n = w.n, i
    cdef Integrator *rk = &w.integrator
    cdef StepCheck *check = &rk.check
    cdef mask alive = w.alive
    cdef lane status = w.status[0], steps = rk.steps[0]
    cdef mask at_once = no_lanes(), if_repeated = no_lanes()
    copy(check.kept, rk.y, rk.integrated)
    find_ends(w, check.ends)
    for i in range(n):  # what is not finite is about to fail, whatever the cause
        w.active = w.active & is_finite(check.ends[i] + value_at(&w.space, check.ends + n, i))
        check.ends[n + w.space.size + i] = w.motion.Omega[i * n + i]
    if not some(w.active & less(steps, splat(4))):
        w.active = compare_with(w, nearest(0.5 * steps - 0.25), 0.25, &at_once)
    if some(w.active):
        if_repeated = compare_with(w, 2.0 * steps, 1, &at_once)
    check.suspects = if_repeated & (check.suspects if check.follow_ups else ~no_lanes())
    check.follow_ups = check.follow_ups + 1 if some(check.suspects) else 0
    if check.follow_ups == REPEATS:
        at_once, check.follow_ups = at_once | check.suspects, 0
    raise_alarm(w, NULL, LONG_STEP, at_once)
    copy(rk.y, check.kept, rk.integrated)
    if not w.polling.stopped:  # what failed only in the audit has not failed
        w.alive, w.status[0] = alive, status
