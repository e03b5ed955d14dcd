# The mean and covariance of a cloud of particles. Angles and attitudes are averaged on the circle and on the sphere, so
# that the result does not depend on where a wide cloud is cut open.


cdef lane circular_mean(Work *w, const lane *angles, int stride) noexcept nogil:
    """Of an angle for each particle, in blocks that lie `stride` apart."""
    cdef const lane *weights = w.cloud.particles + block_size(w) - 1
    cdef lane angle, weight, sine = splat(0), cosine = splat(0)
    cdef Py_ssize_t b
    for b in range(w.cloud.blocks):
        weight = where(is_finite(angles[b * stride]), weights[b * block_size(w)])
        angle = where(nonzero(weight), angles[b * stride])
        sine, cosine = fused(weight, op_sin(angle, angle), sine), fused(weight, op_cos(angle, angle), cosine)
    return op_atan2(splat(sum_of_lanes(sine)), splat(sum_of_lanes(cosine)))


cdef void mean_attitude(Work *w, lane *mean, const lane *quaternions) noexcept nogil:
    """The principal axis of the sum of the weighted q q', with the sign that is nearer to what `mean` comes as."""
    cdef int stride = block_size(w), i, j, best = 0
    cdef const lane *weights = w.cloud.particles + stride - 1
    cdef lane M[16]
    cdef lane axes[16]
    cdef lane total
    cdef Py_ssize_t b
    for i in range(4):
        for j in range(i + 1):
            total = splat(0)
            for b in range(w.cloud.blocks):
                total = fused(weights[b * stride], where(
                    nonzero(weights[b * stride]), quaternions[b * stride + i] * quaternions[b * stride + j]), total)
            M[4 * i + j] = M[4 * j + i] = splat(sum_of_lanes(total))
    set_identity(axes, 4)
    diagonalize(M, axes, 4)
    for i in range(4):
        best = i if get(M[5 * i], 0) > get(M[5 * best], 0) else best
    scale(axes + 4 * best, choose(less(dot(axes + 4 * best, mean, 4), splat(0)), splat(-1), splat(1)), 4)
    copy(mean, axes + 4 * best, 4)
    make_unit(mean)


cdef void find_offsets(Work *w, lane *mean) noexcept nogil:
    """Put each particle's offset from x into the spare cloud, and find the weighted mean of the offsets."""
    cdef Cloud *c = &w.cloud
    cdef int n = w.n, stride = block_size(w), a
    cdef const lane *weights = c.particles + stride - 1
    cdef lane total, offset
    cdef Py_ssize_t b
    cdef bint plain = not can_wrap(&w.space)
    if not plain:
        for b in range(c.blocks):
            difference(&w.space, c.spare + b * stride, c.particles + b * stride, w.x)
    for a in range(n):
        total = splat(0)
        for b in range(c.blocks):
            offset = c.particles[b * stride + a] - w.x[a] if plain else c.spare[b * stride + a]
            offset = c.spare[b * stride + a] = where(nonzero(weights[b * stride]), offset)
            total = fused(weights[b * stride], offset, total)
        mean[a] = splat(sum_of_lanes(total)) / c.total[0]


cdef void summarize_cloud(Work *w) noexcept nogil:
    """Set x and P to the moments. Plain values are summed as offsets from the heaviest particle, to keep their digits.
    """
    cdef Cloud *c = &w.cloud
    cdef int n = w.n, size = w.space.size, stride = block_size(w), a, e
    cdef const lane *weights = c.particles + stride - 1
    cdef lane *mean = w.shift
    cdef lane total
    cdef Py_ssize_t b = 0
    if not get(c.drawn[0], 0) or not some(is_finite(c.log_total[0])):
        return
    while b < c.blocks - 1 and not some(equal(weights[b * stride], splat(1))):
        b += 1
    for a in range(LANES):
        if get(weights[b * stride], a) == 1:
            for e in range(size):
                w.x[e] = splat(get(c.particles[b * stride + e], a))
    for a in range(w.space.angles.count):
        w.x[w.space.angles.at[a]] = circular_mean(w, c.particles + w.space.angles.at[a], stride)
    for a in range(w.space.quaternions.count):
        mean_attitude(w, w.x + w.space.quaternions.at[a], c.particles + w.space.quaternions.at[a])
    find_offsets(w, mean)
    for a in range(w.space.angles.count):
        mean[error_index(&w.space, w.space.angles.at[a])] = splat(0)
    for a in range(w.space.quaternions.count):
        fill(mean + first_error(&w.space, a), 0, 3)
    move(&w.space, w.x, w.x, mean)
    clip(&w.bounds, w.x)
    for a in range(n):
        for e in range(a + 1):
            total = splat(0)
            for b in range(c.blocks):
                total = fused(weights[b * stride] * (c.spare[b * stride + a] - mean[a]),
                              c.spare[b * stride + e] - mean[e], total)
            w.P[a * n + e] = w.P[e * n + a] = splat(sum_of_lanes(total)) / c.total[0]
        may_continue(w, 4.0 * a * c.blocks)
