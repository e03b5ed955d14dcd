# The moments of a mixture of Gaussians, and how an estimate of one mode is seen in the states of another.
# An estimate is x | P.


cdef inline int estimate_size(const Work *w) noexcept nogil:
    return w.space.size + w.n * w.n


cdef lane softmax(lane *shares, const lane *logs, int count) noexcept nogil:
    """shares = exp(logs) / sum exp(logs), or equal shares if all are -inf. Returns the log of the sum."""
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


cdef void centre_on_circle(lane *offsets, int stride, const lane *weights, int count) noexcept nogil:
    """Offsets of angles from the heaviest may lie on both sides of the far point. Take them about their circular mean.
    """
    cdef int i
    cdef lane offset, sine = splat(0), cosine = splat(0)
    cdef mask far = no_lanes()
    for i in range(count):
        far = far | less(splat(0.5 * M_PI), magnitude(offsets[i * stride]))
    if count < 3 or not rarely(far):
        return
    for i in range(count):
        offset = offsets[i * stride]
        sine = fused(weights[i], op_sin(offset, offset), sine)
        cosine = fused(weights[i], op_cos(offset, offset), cosine)
    cdef lane centre = op_atan2(sine, cosine)
    for i in range(count):
        offsets[i * stride] = offsets[i * stride] - where(far, whole_turns(offsets[i * stride] - centre))


cdef void merge_moments(Scratch *s, const Space *space, lane *out, lane *parts, int stride, const lane *weights,
                        int count, lane *offsets) noexcept nogil:
    """out = the mean and covariance of the weighted parts, which are overwritten. Errors are measured from the
    heaviest.
    """
    cdef int size = space.size, n = space.errors, i, a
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
        clear(offset, ~nonzero(weights[i]), n)
    for a in range(space.angles.count):
        centre_on_circle(offsets + error_index(space, space.angles.at[a]), n, weights, count)
    for i in range(count):
        offset = offsets + i * n
        add_multiple(mean, weights[i], offset, n)
        if space.quaternions.count:
            find_transport(space, s.J, offset, splat(1), BY_ROTATION | BACKWARDS)
            transport_covariance(space, s.J, parts + i * stride + size)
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
        find_transport(space, s.J, mean, splat(1), BY_ROTATION)
        transport_covariance(space, s.J, P)


cdef inline int error_in(const Mode *source, const Mode *target, int error) noexcept nogil:
    """The source's number for an error of the target, or -1 if it has none."""
    return source.errors.own[target.errors.joint[error]]


cdef void convert_estimate(lane *out, const Mode *target, const lane *filler, const Mode *source,
                           const lane *estimate) noexcept nogil:
    """A source mode's estimate in the target's states. Those that the source lacks are the filler's, and uncorrelated.
    """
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
