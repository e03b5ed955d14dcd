# Whether resampling has left too few distinct particles, in states that the noise is too small to renew.
#
# Readings narrow such a state by picking among the values that were first drawn. So about N prod(sigma / prior sigma)
# of those are left, where the prior is carried along by the dynamics. A sample of the particles is compared before and
# after each move: the part of a state's new variance that its old value does not explain is fresh. A state is watched
# until it has been renewed or has decayed away, and its `prior_variance` is 0 from then on.

cdef const double FEW_DISTINCT = 3.0
cdef const double FEW_CONSTANTS = 1000.0  # the same for states that have no noise at all, and so never recover
cdef const double RENEWED_SHARE = 0.25  # a state is renewed once this share of its variance is fresh
cdef const double DECAYED_SHARE = 1e-4  # and has decayed once the dynamics have left this share of its variance


cdef void start_watching(Work *w) noexcept nogil:
    cdef int a
    for a in range(w.n):
        w.cloud.prior_variance[a] = w.P[a * w.n + a]
    fill(w.cloud.fresh_variance, 0, w.n)
    fill(w.cloud.decay, 1, w.n)


cdef inline bint is_watching(Work *w) noexcept nogil:
    return some(nonzero(dot(w.cloud.prior_variance, w.cloud.prior_variance, w.n)))


cdef inline int sampled_blocks(Work *w) noexcept nogil:
    return min(SAMPLED // LANES, max(w.cloud.count // LANES, 1))


cdef void take_sample(Work *w, lane *out, const lane *blocks, int stride) noexcept nogil:
    """The errors of evenly spaced blocks from the first particle, or 0 for what is not finite."""
    cdef int count = sampled_blocks(w), b, a
    cdef lane *first = w.scratch.point
    for a in range(w.space.size):
        first[a] = splat(get(blocks[a], 0))
    for b in range(count):
        difference(&w.space, out + b * w.n, blocks + b * (w.cloud.count // LANES) // count * stride, first)
        clear(out + b * w.n, ~is_finite(dot(out + b * w.n, out + b * w.n, w.n)), w.n)


cdef double sample_covariance(Work *w, const lane *p, const lane *q) noexcept nogil:
    cdef int b, count = sampled_blocks(w)
    cdef lane sum_p = splat(0), sum_q = splat(0), products = splat(0)
    for b in range(count):
        sum_p, sum_q, products = sum_p + p[b * w.n], sum_q + q[b * w.n], fused(p[b * w.n], q[b * w.n], products)
    return (sum_of_lanes(products) - sum_of_lanes(sum_p) * sum_of_lanes(sum_q) / (count * LANES)) / (count * LANES)


cdef bint is_noise_free(Work *w, int error) noexcept nogil:
    cdef int k
    for k in range(w.cloud.noise_free.count):
        if error_index(&w.space, w.cloud.noise_free.at[k]) == error:
            return True
    return False


cdef void watch_depletion(Work *w, bint resampled) noexcept nogil:
    """After a move, before which a sample was taken. Only just after resampling does that show the cloud's spread."""
    cdef Cloud *c = &w.cloud
    cdef const lane *before = c.samples
    cdef lane *after = c.samples + sampled_blocks(w) * w.n
    cdef double distinct = c.count, few = FEW_DISTINCT, prior, old, new, growth, fresh
    cdef bint any = False
    cdef int a
    take_sample(w, after, c.particles, block_size(w))
    for a in range(w.n):
        if not get(c.prior_variance[a], 0) > 0:
            continue
        prior = get(c.prior_variance[a], 0)
        old, new = sample_covariance(w, before + a, before + a), sample_covariance(w, after + a, after + a)
        growth = new / old if old > 0 else 1
        fresh = new - (sample_covariance(w, before + a, after + a) ** 2 / old if old > 0 else 0)
        if is_noise_free(w, a) and not w.f.called:  # a function that is called may draw its own noise
            fresh = 0
        c.fresh_variance[a] = c.fresh_variance[a] * min(growth, 1.0) + fresh
        c.prior_variance[a], c.decay[a] = splat(prior * growth), c.decay[a] * growth
        if get(c.decay[a], 0) < DECAYED_SHARE or fresh > RENEWED_SHARE * new:
            c.prior_variance[a] = splat(0)
        elif resampled:
            any, distinct = True, distinct * sqrt(min(max(old, 0.0) / prior, 1.0))
            if is_noise_free(w, a) and get(c.decay[a], 0) > 0.99 and fresh <= 1e-9 * new:
                few = FEW_CONSTANTS
            if get(c.fresh_variance[a], 0) > RENEWED_SHARE * new:
                c.prior_variance[a] = splat(0)
    if any and distinct < few:
        raise_alarm(w, NULL, DEPLETED, w.active)
        fill(c.prior_variance, 0, w.n)
