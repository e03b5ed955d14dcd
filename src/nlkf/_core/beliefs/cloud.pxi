# The particles of one track, across the lanes. Every other field of the Work holds that track in all of its lanes.
# A block of particles is their states | log weights | weights, the last scaled so that the largest is 1.
# The cloud is padded with particles of no weight. A block of the spare cloud is states | log weights | normal numbers.

cdef const double LEAST_POWER = -700.0  # a weight below exp of this counts as zero, as denormal numbers are slow


cdef inline int block_size(Work *w) noexcept nogil:
    return w.space.size + 2


cdef inline int spare_size(Work *w) noexcept nogil:
    return w.space.size + 1 + w.f.noise_size


cdef void copy_blocks(lane *out, int stride, const lane *a, int own_stride, int size, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t b
    cdef int i
    for i in range(size):
        for b in range(count):
            out[b * stride + i] = a[b * own_stride + i]


cdef inline double sum_of_lanes(lane a) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(LANES):
        total += get(a, k)
    return total


cdef inline double largest_of_lanes(lane a) noexcept nogil:
    cdef int k
    cdef double most = -INFINITY
    for k in range(LANES):
        most = max(most, get(a, k))
    return most


cdef inline double *particle_at(Work *w, const lane *cloud, Py_ssize_t particle) noexcept nogil:
    """The address of a particle's first value. Its other values follow LANES apart."""
    return <double *>(cloud + particle // LANES * block_size(w)) + particle % LANES


cdef void load_cloud(Work *w, lane *cloud, const char *numbers, Py_ssize_t stride) noexcept nogil:
    """Read the cloud from an array that holds a state and a log weight for each particle in turn."""
    cdef Py_ssize_t particle, count = w.cloud.count
    cdef int i, size = w.space.size
    cdef double *out
    for particle in range(w.cloud.blocks * LANES):
        out = particle_at(w, cloud, particle)
        for i in range(size + 1):
            out[i * LANES] = (<const double *>(numbers + (min(particle, count - 1) * (size + 1) + i) * stride))[0]
        if particle >= count:
            out[size * LANES] = -INFINITY


cdef void save_cloud(Work *w, const lane *cloud, double *numbers) noexcept nogil:
    cdef Py_ssize_t particle
    cdef int i, size = w.space.size
    for particle in range(w.cloud.count):
        for i in range(size + 1):
            numbers[particle * (size + 1) + i] = particle_at(w, cloud, particle)[i * LANES]


cdef void normalize_weights(Work *w) noexcept nogil:
    """From the log weights find the weights, the log of their sum, and the effective sample size."""
    cdef Cloud *c = &w.cloud
    cdef int stride = block_size(w)
    cdef lane *logs = c.particles + w.space.size
    cdef lane top = splat(-INFINITY), total = splat(0), squares = splat(0), power, weight
    cdef Py_ssize_t b
    for b in range(c.blocks):
        top = larger(top, logs[b * stride])
    cdef double most = largest_of_lanes(top)
    for b in range(c.blocks):
        power = logs[b * stride] - most
        weight = where(less(splat(LEAST_POWER), power), own_exp(larger(power, splat(LEAST_POWER))))
        logs[b * stride + 1] = weight
        total, squares = total + weight, fused(weight, larger(weight, splat(1e-150)), squares)
    c.total[0] = splat(sum_of_lanes(total))
    c.log_total[0] = splat(most + log(sum_of_lanes(total)))
    c.ess[0] = splat(sum_of_lanes(total) ** 2 / sum_of_lanes(squares))


cdef void reset_weights(Work *w) noexcept nogil:
    cdef Cloud *c = &w.cloud
    cdef int stride = block_size(w)
    cdef Py_ssize_t i
    for i in range(c.blocks):
        c.particles[i * stride + stride - 2], c.particles[i * stride + stride - 1] = splat(0), splat(1)
    for i in range(c.count, c.blocks * LANES):
        particle_at(w, c.particles, i)[(stride - 2) * LANES] = -INFINITY
        particle_at(w, c.particles, i)[(stride - 1) * LANES] = 0
    c.total[0] = c.ess[0] = splat(c.count)
    c.log_total[0] = splat(log(c.count))


cdef Stream next_event(Work *w) noexcept nogil:
    cdef lane *stream = w.cloud.stream
    stream[2] = stream[2] + 1.0
    return Stream((<unsigned long long>get(stream[0], 0) << 32) + <unsigned long long>get(stream[1], 0),
                  w.track + <long long>get(w.number_shift[0], 0), <unsigned long long>get(stream[2], 0), 0)


cdef void gather_blocks(lane *out, int stride, const lane *values, const int *parents, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t b
    for b in range(count):
        out[b * stride] = of_parents(values, parents + b * LANES)


cdef void resample(Work *w) noexcept nogil:
    """Resample systematically, into the spare cloud."""
    cdef Cloud *c = &w.cloud
    cdef int size = w.space.size, stride = block_size(w), i
    cdef Stream stream = next_event(w)
    cdef Py_ssize_t b
    systematic_resample(c.particles + size + 1, stride, c.blocks, c.count, one_uniform(&stream), c.parents)
    for b in range(c.count, c.blocks * LANES):
        c.parents[b] = c.parents[0]
    for i in range(size):
        gather_blocks(c.spare + i, spare_size(w), c.particles + i, c.parents, c.blocks)
    reset_weights(w)
    copy_blocks(c.spare + size, spare_size(w), c.particles + size, stride, 1, c.blocks)
