# Functions that are called and not traced, in Python or C, a track at a time.
# The call buffer is x | params | t | dt | u | result. _model/function.py reads the same layout.

cdef extern from *:
    """
    #define CALL_COST 2e4  /* unknown, so taken to be high */
    """
    const double CALL_COST


cdef int call(Work *w, const Callback *callback, double *out, int count) noexcept nogil:
    cdef double *params = w.scratch.call_buffer + w.n
    cdef double *clock = params + w.param_count
    if not proceed(w, CALL_COST):
        return 1
    if callback.python == NULL:
        return callback.foreign(w.scratch.call_buffer, clock + 2, params, clock[0], clock[1], out,
                                callback.user)
    with gil:
        (<Workspace>w.owner).call(<object>callback.python)
    memcpy(out, clock + 2 + w.input_count, count * sizeof(double))
    return w.watch.stopped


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


cdef int central(Work *w, const Map *g, int order, const double *steps, int j, int count,
                 double *slopes) noexcept nogil:
    """Along state j, of the `count` entries of a derivative. Scratch follows the slopes."""
    cdef double *x = w.scratch.call_buffer
    cdef double *behind = slopes + count
    cdef double centre = x[j], width = (centre + steps[j]) - (centre - steps[j])
    cdef int i, status
    x[j] = centre + steps[j]
    status = derive(w, g, order, steps, slopes, behind + count)
    x[j] = centre - steps[j]
    status = status or derive(w, g, order, steps, behind, behind + count)
    x[j] = centre
    for i in range(count):
        slopes[i] -= behind[i]
    for i in range(g.angles.count if order == 0 else 0):
        slopes[g.angles.at[i]] = remainder(slopes[g.angles.at[i]], 2 * M_PI)
    for i in range(count):
        slopes[i] /= width
    return status


cdef int derive(Work *w, const Map *g, int order, const double *steps, double *out,
                double *scratch) noexcept nogil:
    """A derivative at the buffer's x: the user's own, or central differences of the one below."""
    cdef int n = w.n, count = g.size, i, j
    for i in range(order):
        count *= n
    if is_given(g, order):
        return call(w, &g.callbacks[order], out, count)
    for j in range(n):
        if central(w, g, order - 1, steps, j, count // n, scratch):
            return 1
        for i in range(count // n):
            out[i * n + j] = scratch[i]
    return 0


cdef void sharpen(Work *w, const Map *g, int track, const lane *value, const lane *spread, double *steps,
                  double *J) noexcept nogil:
    """Take a slope again, over a longer step, where an output's rounding has blurred it.

    The new slope counts if it is within that blur of the old, so curvature cannot do harm.
    """
    cdef int n = w.n, m = g.size, a, j
    cdef double *slopes = J + m * n
    cdef double sigma, reach, blur, first_step, worst = 0
    for a in range(m):
        reach = 0  # of the output, over one standard deviation of each state
        for j in range(n):
            reach += fabs(J[a * n + j]) * sqrt(fabs(get(spread[j * n + j], track)))
        if reach > 0:
            worst = max(worst, DBL_EPSILON * fabs(get(value[a], track)) / reach)
        elif get(value[a], track) != 0:
            worst = max(worst, 1e-12)  # it may be constant, or every slope may have been lost
    for j in range(n):
        sigma, first_step = sqrt(fabs(get(spread[j * n + j], track))), steps[j]
        if worst * sigma <= 1e-8 * first_step or sigma <= first_step:
            continue
        steps[j] = sigma * min(1.0, 1e9 * worst)
        if central(w, g, 0, steps, j, m, slopes):
            continue
        for a in range(m):
            blur = 4 * DBL_EPSILON * fabs(get(value[a], track)) / first_step
            if fabs(slopes[a] - J[a * n + j]) <= blur:
                J[a * n + j] = slopes[a]


cdef void call_lanes(Work *w, const Map *g, int highest, const lane *x, const lane *spread,
                     lane *out) noexcept nogil:
    """value | Jacobian | Hessians, up to the `highest` order, for each active track."""
    cdef int n = w.n, count, i, track, order
    cdef double *steps = w.scratch.call_work
    cdef double *result = steps + n
    cdef lane *part
    cdef lane failed = splat(0)
    for track in range(LANES):
        if not has(w.active, track):
            continue
        for i in range(n):
            w.scratch.call_buffer[i] = get(x[i], track)
        for i in range(w.param_count + 2 + w.input_count):
            w.scratch.call_buffer[n + i] = get(w.env[i], track)
        part = out
        count = g.size
        for order in range(highest + 1):
            for i in range(n if order else 0):
                steps[i] = difference_step(get(x[i], track), get(spread[i * n + i], track), order)
            if derive(w, g, order, steps, result, result + count):
                put(&failed, track, 1)
                break
            if order == 1 and not is_given(g, 1):
                sharpen(w, g, track, out, spread, steps, result)
            for i in range(count):
                put(part + i, track, result[i])
            part += count
            count *= n
    fail(w, nonzero(failed), FUNCTION_FAILED)
