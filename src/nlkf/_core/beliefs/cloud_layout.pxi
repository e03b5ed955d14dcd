# A cloud's part of a Layout. cloud.pxi says how particles lie in it.

cdef enum:
    PADDED_TO = 16  # the number of particles is rounded up to a multiple of this, which is two of the widest vectors
    SAMPLED = 128  # how many particles are looked at for signs of depletion


cdef seldom_run describe_cloud(Layout layout) except *:
    cdef Cloud *c = &layout.w.cloud
    method = layout.spec.method
    c.count, c.threshold = method.particles, method.resample * method.particles
    c.blocks = (c.count + PADDED_TO - 1) // PADDED_TO * PADDED_TO // layout.lanes
    c.noise_free = as_indices(layout.spec.noise_free)
    layout.w.tracks_in_block, layout.step_cost = 1, c.blocks * layout.step_cost


cdef seldom_run lay_out_cloud_record(Layout layout) except *:
    cdef Cloud *c = &layout.w.cloud
    cdef int size = layout.w.space.size
    c.drawn, c.stream = layout.field("drawn"), layout.field("stream")
    layout.w.number_shift = layout.field("number_shift")
    c.total, c.log_total, c.ess = layout.take(1, SCRATCH), layout.take(1, WITHIN_ROW), layout.field("ess")
    c.lost, c.prior_variance = layout.take(1, FIXED), layout.take(layout.w.n, FIXED)
    c.fresh_variance, c.decay = layout.take(layout.w.n, FIXED), layout.take(layout.w.n, FIXED)
    c.particles = layout.field("cloud", None, c.blocks * (size + 2))
    layout.fields["cloud"] = layout.fields["cloud"][0], c.count * (size + 1)  # its size in arrays: see load_cloud


cdef seldom_run lay_out_cloud(Layout layout) except *:
    cdef Cloud *c = &layout.w.cloud
    c.root = layout.take(max(layout.w.n, layout.w.f.noise_size) ** 2, WITHIN_ROW)
    c.log_determinant = layout.take(1, WITHIN_ROW)
    c.samples = layout.take(2 * layout.w.n * SAMPLED // layout.lanes, FIXED)
    c.failed, c.least_misfit = layout.take(1, BETWEEN_ROWS), layout.take(1, BETWEEN_ROWS)


cdef seldom_run lay_out_spare_cloud(Layout layout) except *:
    """The current block of particles lies where a smoother's entry would, so that a recording can move from block to
    block.
    """
    cdef Cloud *c = &layout.w.cloud
    cdef int size = layout.w.space.size + 1 + max(layout.w.f.noise_size, 1)
    layout.entry = c.block = layout.take(size, BETWEEN_ROWS)
    c.spare, c.parents = layout.take(c.blocks * size, FIXED), <int *>layout.take(c.blocks // 2 + 2, FIXED)


# The recorder needs only the layout and particle_block.pxi. In the engine, particles.pxi fills in the rest.
cdef Belief CLOUD
CLOUD.describe, CLOUD.lay_out_record = describe_cloud, lay_out_cloud_record
CLOUD.lay_out_work, CLOUD.lay_out_entry = lay_out_cloud, lay_out_spare_cloud
