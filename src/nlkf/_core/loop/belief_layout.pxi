# The part of a Layout that a mixture or a cloud of particles adds.

cdef enum:
    PADDED_TO = 16  # particles: two of the widest vectors


cdef Places as_places(places) except *:
    return Places(integers(places.joint), integers(places.own))


cdef seldom_run describe_belief(Layout layout) except *:
    cdef Work *w = layout.w
    cdef Mixture *m = &w.mixture
    cdef Layout own
    cdef int j, first_param = 0
    spec, mode = layout.spec, layout.mode
    w.row.wants_estimate = mode.smoothing or not {"x", "P", "std", "probabilities"}.isdisjoint(mode.stores)
    w.row.wants_figures = mode.live or any([name.startswith(("innovation", "S", "nis")) for name in mode.stores])
    w.cloud.count, w.cloud.threshold = spec.method.particles, spec.method.resample * spec.method.particles
    w.cloud.blocks = (w.cloud.count + PADDED_TO - 1) // PADDED_TO * PADDED_TO // LANES
    w.cloud.barren = as_indices(spec.barren)
    layout.modes = [Layout(each, mode.of_modes) for each in spec.modes]
    if not layout.modes:
        return
    w.belief = &MIXTURE
    m.count, m.modes = len(layout.modes), <Mode *>(w.sensors + w.sensor_count)
    m.groups = len(spec.mixture.owners) // m.count
    m.owners, m.group_of = integers(spec.mixture.owners), integers(spec.mixture.group_of)
    describe_map(&m.transition, spec.mixture.transition)
    for j, own in enumerate([*layout.modes, layout]):
        m.modes[j].w, m.modes[j].first_param, m.modes[j].record_size = own.w, first_param, own.live_size
        m.modes[j].values, m.modes[j].errors = as_places(spec.mixture.values[j]), as_places(spec.mixture.errors[j])
        first_param += own.w.param_count
        if own is not layout:
            own.w.parent = w


cdef seldom_run lay_out_belief_state(Layout layout) except *:
    """What is kept between calls. A mode's fields are named mode0_x and so on."""
    cdef Mixture *m = &layout.w.mixture
    cdef Cloud *c = &layout.w.cloud
    cdef Layout own
    cdef int j, size = layout.w.space.size
    if m.count:
        m.logs = layout.take("log_probabilities", m.count, BETWEEN_ROWS)
        m.probabilities = layout.take("probabilities", m.count, WITHIN_ROW)
    for j, own in enumerate(layout.modes):
        for name, (offset, count) in own.fields.items():
            if 0 <= offset - own.w.param_count < own.live_size:
                layout.fields[f"mode{j}_{name}"] = layout.used + offset - own.w.param_count, count
        m.modes[j].record = layout.take(None, own.live_size, SCRATCH)
    if c.count:
        c.drawn, c.stream = layout.take("drawn", 1, SCRATCH), layout.take("stream", 3, SCRATCH)
        c.total, c.log_total = layout.take(None, 1, SCRATCH), layout.take(None, 1, WITHIN_ROW)
        c.ess = layout.take("ess", 1, SCRATCH)
        layout.fields["cloud"] = layout.used, c.count * (size + 1)  # as arrays hold it: see fill_cloud
        c.particles = layout.take(None, c.blocks * (size + 2), SCRATCH)


cdef seldom_run lay_out_belief(Layout layout) except *:
    cdef Work *w = layout.w
    cdef Cloud *c = &w.cloud
    if w.mixture.count:
        lay_out_mixture(layout, &w.mixture)
    if c.count:
        c.track = layout.take("track", 1, SCRATCH)
        c.root = layout.take(None, max(w.n, w.f.noise_size) ** 2, WITHIN_ROW)
        c.spread = layout.take(None, 1, WITHIN_ROW)
        c.lost, c.least = layout.take(None, 1, BETWEEN_ROWS), layout.take(None, 1, BETWEEN_ROWS)


cdef seldom_run lay_out_spare_cloud(Layout layout) except *:
    """The block in hand stands where a smoother's entry would."""
    cdef Cloud *c = &layout.w.cloud
    cdef int size = layout.w.space.size + 1 + max(layout.w.f.noise_size, 1)
    if c.count:
        c.block, c.spare = layout.take(None, size, BETWEEN_ROWS), layout.take(None, c.blocks * size, SCRATCH)
        c.parents = <int *>layout.take(None, c.blocks // 2 + 2, SCRATCH)


cdef seldom_run lay_out_mixture(Layout layout, Mixture *m) except *:
    cdef Layout own
    cdef Ratio *ratio = &m.ratio
    cdef int j, r = m.count, n = layout.w.n, estimate = estimate_size(layout.w)
    cdef int longest = max([sensor.size for sensor in layout.spec.sensors])
    spec = layout.spec.mixture
    for j, own in enumerate(layout.modes):
        own.origin = layout.origin if layout.origin == NULL else layout.origin + layout.used
        own.lay_out()
        layout.regions += [(layout.used + first, count, depth) for first, count, depth in own.regions]
        layout.used += own.used
        m.modes[j].backup = layout.take(None, own.w.cycle_size, SCRATCH)
    layout.lay_out_routine(&m.transition.plain, spec.transition.plain, SCRATCH)
    if m.transition.size:
        m.log_transition = layout.take(None, r * r, SCRATCH)
    else:
        m.log_transition = layout.take_filled(spec.log_transition, (), FIXED)
    m.origins, m.cause = layout.take(None, r * r, WITHIN_ROW), layout.take(None, 1, SCRATCH)
    m.next_logs, m.terms = layout.take(None, r, SCRATCH), layout.take(None, r, SCRATCH)
    m.scores = layout.take(None, r, SCRATCH)
    m.shares, m.offsets = layout.take(None, r, SCRATCH), layout.take(None, (r + 1) * max(n, longest), SCRATCH)
    m.parts = layout.take(None, r * max(estimate, longest + longest * longest), SCRATCH)
    m.mixed = layout.take(None, max(r, 2) * estimate, SCRATCH)
    if layout.mode.smoothing:
        m.pairs, m.pair_logs = layout.take(None, r * r * estimate, SCRATCH), layout.take(None, r * r, SCRATCH)
        ratio.start, ratio.H = layout.take(None, estimate, SCRATCH), layout.take(None, n * n, SCRATCH)
        ratio.z, ratio.noise = layout.take(None, n, SCRATCH), layout.take(None, n, SCRATCH)
        ratio.nu = layout.take(None, n, SCRATCH)
        layout.lay_out_gain(&ratio.gain, n, SCRATCH)
        ratio.gain.A, ratio.gain.R = layout.take(None, n * n, SCRATCH), layout.take(None, n * n, SCRATCH)
        ratio.gain.S, ratio.gain.Kt = layout.take(None, n * n, SCRATCH), layout.take(None, n * n, SCRATCH)
