# Functions that are called and not traced, in Python or C, a track at a time.
# The call buffer is x | params | t | dt | u | result. _model/environment.py reads the same layout.
# Derivatives are those of errors by errors.

cdef const double CALL_COST = 2e4  # in operations; it is unknown, and so is taken to be high


cdef int call(Work *w, const Callback *callback, double *out, int count) noexcept nogil:
    cdef double *params = w.scratch.call_buffer + w.space.size
    cdef double *clock = params + w.param_count
    if not may_continue(w, CALL_COST):
        return 1
    if callback.python == NULL:
        return callback.foreign(w.scratch.call_buffer, clock + 2, params, clock[0], clock[1], out,
                                callback.user)
    with gil:
        (<Workspace>w.owner).call(<object>callback.python, <object>w.scratch.call_array)
    memcpy(out, clock + 2 + w.input_count, count * sizeof(double))
    return w.polling.stopped


cdef double difference_step(double x, double variance, int order) noexcept nogil:
    """A step in the state's own units: clear of the rounding of x, and small beside its spread."""
    cdef double sigma = sqrt(variance) if variance > 0 else 0
    cdef double size = max(fabs(x), 1e-4 * sigma)
    if size < 1e-150:
        size = 1
    if order == 2:
        return max(0.01 * sigma, 1e-6 * size)
    return min(6e-6 * size, max(0.01 * sigma, 1e-8 * size)) if sigma > 0 else 6e-6 * size


cdef inline bint is_given(const Map *g, int order) noexcept nogil:
    return g.callbacks[order].python != NULL or g.callbacks[order].foreign != NULL


cdef inline lane *spread_over_lanes(lane *out, const double *values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = splat(values[i])
    return out


cdef inline void from_first_lane(double *out, const lane *values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = get(values[i], 0)


cdef inline int outputs_of(Work *w, const Map *g, int order) noexcept nogil:
    """How many numbers the user's function, or its derivative of this order, returns."""
    if order == 0:
        return w.space.size if g.has_rotating_frame else g.space.size
    return g.size * w.n * (w.n if order == 2 else 1)


cdef int differentiate_nearby(Work *w, const Map *g, int order, const double *steps, int j, double step, double *out,
                              double *scratch) noexcept nogil:
    """The derivative of this order, at the buffer's x moved by `step` along error j."""
    cdef double *x = w.scratch.call_buffer + value_index(&w.space, j)
    cdef lane *moved = w.scratch.called
    cdef double centre[4]
    cdef int q, status, axis = -1
    for q in range(w.space.quaternions.count):
        if 0 <= j - first_error(&w.space, q) < 3:
            axis = j - first_error(&w.space, q)
    x -= max(axis, 0)
    memcpy(centre, x, (1 if axis < 0 else 4) * sizeof(double))
    if axis < 0:
        x[0] += step
    else:
        fill(moved + 4, 0, 3)
        moved[4 + axis] = splat(step)
        rotate(moved, spread_over_lanes(moved, x, 4), moved + 4)
        from_first_lane(x, moved, 4)
    status = differentiate(w, g, order, steps, out, scratch)
    memcpy(x, centre, (1 if axis < 0 else 4) * sizeof(double))
    return status


cdef int central_difference(Work *w, const Map *g, int order, const double *steps, int j,
                            double *slopes) noexcept nogil:
    """The central difference along error j of the derivative of this order. The memory after `slopes` is scratch."""
    cdef int i, count = outputs_of(w, g, order)
    cdef double *behind = slopes + count
    cdef double centre = w.scratch.call_buffer[value_index(&w.space, j)]
    cdef double width = (centre + steps[j]) - (centre - steps[j])
    cdef lane *ahead = w.scratch.called
    if (differentiate_nearby(w, g, order, steps, j, steps[j], slopes, behind + count)
            or differentiate_nearby(w, g, order, steps, j, -steps[j], behind, behind + count)):
        return 1
    if order == 0 and can_wrap(&g.space):
        spread_over_lanes(ahead, slopes, 2 * count)
        difference(&g.space, ahead, ahead, ahead + count)
        from_first_lane(slopes, ahead, g.size)
    else:
        for i in range(count):
            slopes[i] -= behind[i]
    for i in range(count):
        slopes[i] /= width
    return 0


cdef int differentiate(Work *w, const Map *g, int order, const double *steps, double *out,
                       double *scratch) noexcept nogil:
    """A derivative at the buffer's x: the user's own, or central differences of the one below."""
    cdef int n = w.n, size = w.space.size, count = outputs_of(w, g, order), status, i, j, k
    cdef lane *x = w.scratch.called
    if is_given(g, order):
        status = call(w, &g.callbacks[order], out, count)
        if g.has_rotating_frame and order == 0:
            as_error(&w.space, x + size, spread_over_lanes(x, w.scratch.call_buffer, size),
                     spread_over_lanes(x + size, out, size))
            from_first_lane(out, x + size, n)
        return status
    for j in range(n):
        if central_difference(w, g, order - 1, steps, j, scratch):
            return 1
        for i in range(count // n):
            out[i * n + j] = scratch[i]
    if order == 2 and (w.space.quaternions.count or g.space.quaternions.count):  # rotations do not commute
        for i in range(count // n):
            for j in range(i % n):
                k = (i - i % n + j) * n + i % n
                out[i * n + j] = out[k] = 0.5 * (out[i * n + j] + out[k])
    return 0


cdef void refine_jacobian(Work *w, const Map *g, int track, const lane *value, const lane *spread, double *steps,
                          double *J) noexcept nogil:
    """Take a slope again, over a longer step, where an output's rounding has blurred it.

    The new slope counts if it is within that blur of the old, so curvature cannot do harm.
    """
    cdef int n = w.n, m = g.size, a, j
    cdef double *slopes = J + m * n
    cdef double sigma, reach, blur, first_step, worst = 0
    for a in range(m):
        reach = 0  # how far the output moves over one standard deviation of each state
        for j in range(n):
            reach += fabs(J[a * n + j]) * sqrt(fabs(get(spread[j * n + j], track)))
        if reach > 0:
            worst = max(worst, DBL_EPSILON * fabs(get(value_at(&g.space, value, a), track)) / reach)
        elif get(value_at(&g.space, value, a), track) != 0:
            worst = max(worst, 1e-12)  # it may be constant, or every slope may have been lost
    for j in range(n):
        sigma, first_step = sqrt(fabs(get(spread[j * n + j], track))), steps[j]
        if worst * sigma <= 1e-8 * first_step or sigma <= first_step:
            continue
        steps[j] = sigma * min(1.0, 1e9 * worst)
        if central_difference(w, g, 0, steps, j, slopes):
            continue
        for a in range(m):
            blur = 4 * DBL_EPSILON * fabs(get(value_at(&g.space, value, a), track)) / first_step
            if fabs(slopes[a] - J[a * n + j]) <= blur:
                J[a * n + j] = slopes[a]


cdef void call_lanes(Work *w, const Map *g, int highest, const lane *x, const lane *spread,
                     lane *out) noexcept nogil:
    """Call g for each active track: out = value | Jacobian | Hessians, up to the `highest` order."""
    cdef int n = w.n, size = w.space.size, count, i, track, order
    cdef double *steps = w.scratch.call_work
    cdef double *result = steps + n
    cdef lane *part
    cdef lane failed = splat(0)
    for track in range(LANES):
        if not has(w.active, track):
            continue
        for i in range(size):
            w.scratch.call_buffer[i] = get(x[i], track)
        for i in range(w.param_count + 2 + w.input_count):
            w.scratch.call_buffer[size + i] = get(w.env[i], track)
        part = out
        for order in range(highest + 1):
            count = outputs_of(w, g, order) if order else g.space.size
            if order:
                for i in range(n):
                    steps[i] = difference_step(get(value_at(&w.space, x, i), track),
                                               get(spread[i * n + i], track), order)
            if differentiate(w, g, order, steps, result, result + count):
                put(&failed, track, 1)
                break
            if order == 1 and not is_given(g, 1):
                refine_jacobian(w, g, track, out, spread, steps, result)
            for i in range(count):
                put(part + i, track, result[i])
            part += count
    fail(w, nonzero(failed), FUNCTION_FAILED)
