# Functions that are called and not traced, in Python or C, a track at a time.
# The call buffer is x | params | t | dt | u | result. _function.py reads the same layout.

cdef extern from *:
    """
    #define CALL_COST 2e4  /* unknown, so taken to be high */
    """
    const double CALL_COST


cdef int call(Work *w, const Callback *callback, double *out, int count) noexcept nogil:
    cdef double *params = w.call_buffer + w.n
    cdef double *clock = params + w.param_count
    if not proceed(w, CALL_COST):
        return 1
    if callback.python == NULL:
        return callback.foreign(w.call_buffer, clock + 2, params, clock[0], clock[1], out, callback.user)
    with gil:
        (<Workspace>w.owner).call(<object>callback.python)
    memcpy(out, clock + 2 + w.input_count, count * sizeof(double))
    return w.stopped


cdef double difference_step(double x, double variance, int order) noexcept nogil:
    """A step in the state's own units: clear of the rounding of x, and small beside its spread."""
    cdef double sigma = sqrt(variance) if variance > 0 else 0
    cdef double size = max(fabs(x), 0.1 * sigma)
    if size < 1e-150:
        size = 1
    if order == 2:
        return max(0.01 * sigma, 1e-6 * size)
    return min(6e-6 * size, max(0.01 * sigma, 1e-8 * size)) if sigma > 0 else 6e-6 * size


cdef int derive(Work *w, const Map *g, int order, const double *steps, double *out,
                double *scratch) noexcept nogil:
    """A derivative at the buffer's x: the user's own, or central differences of the one below."""
    cdef int n = w.n, count = g.size, i, j, status
    cdef double centre, width
    cdef double *x = w.call_buffer
    cdef const Callback *callback = &g.callbacks[order]
    for i in range(order):
        count *= n
    if callback.python != NULL or callback.foreign != NULL:
        return call(w, callback, out, count)
    count //= n
    cdef double *ahead = scratch
    cdef double *behind = scratch + count
    for j in range(n):
        centre = x[j]
        x[j] = centre + steps[j]
        width = x[j]
        status = derive(w, g, order - 1, steps, ahead, behind + count)
        x[j] = centre - steps[j]
        width -= x[j]
        status = status or derive(w, g, order - 1, steps, behind, behind + count)
        x[j] = centre
        if status:
            return status
        for i in range(count):
            ahead[i] -= behind[i]
        for i in range(g.angles.count if order == 1 else 0):
            ahead[g.angles.at[i]] = remainder(ahead[g.angles.at[i]], 2 * M_PI)
        for i in range(count):
            out[i * n + j] = ahead[i] / width
    return 0


cdef void call_lanes(Work *w, const Map *g, int highest, const lane *x, const lane *spread,
                     lane *out) noexcept nogil:
    """value | Jacobian | Hessians, up to the `highest` order, for each active track."""
    cdef int n = w.n, count, i, track, order
    cdef double *steps = w.call_work
    cdef double *result = steps + n
    cdef lane *part
    cdef lane failed = splat(0)
    for track in range(LANES):
        if not has(w.active, track):
            continue
        for i in range(n):
            w.call_buffer[i] = get(x[i], track)
        for i in range(w.param_count + 2 + w.input_count):
            w.call_buffer[n + i] = get(w.env[i], track)
        part = out
        count = g.size
        for order in range(highest + 1):
            for i in range(n if order else 0):
                steps[i] = difference_step(get(x[i], track), get(spread[i * n + i], track), order)
            if derive(w, g, order, steps, result, result + count):
                put(&failed, track, 1)
                break
            for i in range(count):
                put(part + i, track, result[i])
            part += count
            count *= n
    fail(w, nonzero(failed), FUNCTION_FAILED)
