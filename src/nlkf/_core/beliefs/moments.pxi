# The moments of a mixture of Gaussians, and how an estimate of one mode is seen in the states of another.
# An estimate is x | P.


cdef inline int estimate_size(const Work *w) noexcept nogil:
    return w.space.size + w.n * w.n


cdef lane share_out(lane *shares, const lane *logs, int count) noexcept nogil:
    """Shares of 1, in proportion to the exponentials of these; equal if all are -inf. Gives the log of their sum."""
    cdef int i
    cdef lane top = logs[0], total = splat(0), power
    for i in range(1, count):
        top = larger(top, logs[i])
    cdef mask any = less(splat(-INFINITY), top)
    for i in range(count):
        power = where(any, logs[i] - top if count != 2 else -magnitude(logs[0] - logs[1]))
        shares[i] = op_exp(power, power)
        if count == 2:  # one exponential serves both
            shares[i] = choose(less(logs[i], top), shares[i], splat(1))
        total = total + shares[i]
    scale(shares, splat(1) / total, count)
    return top + own_log(total)


cdef void merge(Work *w, const Space *space, lane *out, lane *parts, int stride, const lane *weights, int count,
                lane *offsets) noexcept nogil:
    """The estimate with the moments of these, which are spent. Errors are measured from the heaviest."""
    cdef int size = space.size, n = size - space.quaternions.count, i, a
    cdef lane *mean = offsets + count * n
    cdef lane *P = out + size
    cdef lane *offset
    cdef lane heaviest = weights[0]
    copy(out, parts, size)
    for i in range(1, count):
        blend(out, parts + i * stride, less(heaviest, weights[i]), size)
        heaviest = larger(heaviest, weights[i])
    fill(mean, 0, n)
    for i in range(count):
        offset = offsets + i * n
        difference(space, offset, parts + i * stride, out)
        for a in range(n):
            offset[a] = where(nonzero(weights[i]), offset[a])
        add_multiple(mean, weights[i], offset, n)
        if space.quaternions.count:
            find_turns(w, offset, splat(1), True)
            turn_covariance(w, parts + i * stride + size)
    fill(P, 0, n * n)
    for i in range(count):
        offset = offsets + i * n
        add_multiple(offset, splat(-1), mean, n)
        for a in range(n):
            add_multiple(parts + i * stride + size + a * n, offset[a], offset, a + 1)
            add_multiple(P + a * n, weights[i], parts + i * stride + size + a * n, a + 1)
    mirror(P, n)
    move(space, out, out, mean)
    wrap(space, out)
    if space.quaternions.count:
        find_turns(w, mean, splat(1), False)
        turn_covariance(w, P)


cdef inline int error_in(const Mode *source, const Mode *target, int error) noexcept nogil:
    """The source's number for an error of the target, or -1 if it has none."""
    return source.errors.own[target.errors.joint[error]]


cdef void lift(lane *out, const Mode *target, const lane *filler, const Mode *source,
               const lane *estimate) noexcept nogil:
    """A source's estimate in the target's states. Those that it lacks are the filler's, and independent of the rest."""
    cdef int n = target.w.n, size = target.w.space.size, a, b, i, j
    cdef const lane *P = estimate + source.w.space.size
    for a in range(size):
        i = source.values.own[target.values.joint[a]]
        out[a] = filler[a] if i < 0 else estimate[i]
    for a in range(n):
        i = error_in(source, target, a)
        for b in range(n):
            j = error_in(source, target, b)
            out[size + a * n + b] = (P[i * source.w.n + j] if min(i, j) >= 0 else
                                     filler[size + a * n + b] if max(i, j) < 0 else splat(0))
