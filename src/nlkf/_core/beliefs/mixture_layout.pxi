# A mixture's part of a Layout. Each mode has a Layout of its own, whose memory lies within the mixture's.


cdef IndexMap as_index_map(places) except *:
    return IndexMap(integers(places.joint), integers(places.own))


cdef seldom_run describe_mixture(Layout layout) except *:
    cdef Work *w = layout.w
    cdef Mixture *m = &w.mixture
    cdef Layout own
    cdef int j, first_param = 0
    spec = layout.spec.mixture
    layout.modes = [Layout(each, layout.config.of_modes, layout.lanes) for each in layout.spec.modes]
    m.count, m.modes = len(layout.modes), <Mode *>(w.sensors + w.sensor_count)
    m.groups = len(spec.group_modes) // m.count
    m.group_modes, m.group_of = integers(spec.group_modes), integers(spec.group_of)
    describe_map(&m.transition, spec.transition)
    for j, own in enumerate([*layout.modes, layout]):
        m.modes[j].w, m.modes[j].first_param, m.modes[j].record_size = own.w, first_param, own.live_size
        m.modes[j].values, m.modes[j].errors = as_index_map(spec.values[j]), as_index_map(spec.errors[j])
        first_param += own.w.param_count
        if own is not layout:
            own.w.parent, own.w.tables = w, w.tables + <Py_ssize_t>spec.first_tables[j]
    # Only the modes have transitions and corrections.
    w.smoother.keeps_transition = w.smoother.adjoint_holds = w.smoother.follows_corrections = False
    w.smoother.entry_size = mixture_entry_size(w)


cdef seldom_run lay_out_mixture_record(Layout layout) except *:
    """Each mode's record is packed into the mixture's, where its fields have keys of their own."""
    cdef Mixture *m = &layout.w.mixture
    cdef Layout own
    cdef int j
    m.log_mu, m.probabilities = layout.field("log_probabilities"), layout.field("probabilities")
    m.lost = layout.take(1, SCRATCH)
    for j, own in enumerate(layout.modes):
        for key, (offset, size) in own.fields_of_record().items():
            layout.fields[fields.key(key, mode=j)] = layout.used + offset - own.w.param_count, size
        m.modes[j].record = layout.take(own.live_size, SCRATCH)


cdef seldom_run lay_out_mixture(Layout layout) except *:
    cdef Mixture *m = &layout.w.mixture
    cdef Layout own
    cdef int j, r = m.count, n = layout.w.n, estimate = estimate_size(layout.w)
    cdef int longest = max([sensor.space.size for sensor in layout.spec.sensors])
    spec = layout.spec.mixture
    for j, own in enumerate(layout.modes):
        own.origin = layout.take(0, FIXED)
        own.lay_out()
        layout.regions += [(layout.used + first, size, lifetime) for first, size, lifetime in own.regions]
        layout.used += own.used
        m.modes[j].backup = layout.take(own.w.cycle_size, SCRATCH)
    layout.lay_out_routine(&m.transition.function, spec.transition.function, SCRATCH)
    m.log_transition = layout.take(r * r, SCRATCH) if m.transition.size else layout.take_constants(spec.log_transition)
    m.mixing, m.cause = layout.take(r * r, WITHIN_ROW), layout.take(1, SCRATCH)
    m.failures = layout.field("mode_failures")
    m.next_log_mu, m.terms, m.scores = layout.take(r, SCRATCH), layout.take(r, SCRATCH), layout.take(r, SCRATCH)
    m.shares, m.offsets = layout.take(r, SCRATCH), layout.take((r + 1) * max(n, longest), SCRATCH)
    m.parts = layout.take((r + 1) * max(estimate, longest + longest * longest), SCRATCH)
    m.mixed = layout.take(max(r, 2) * estimate, SCRATCH)
    if layout.config.smoothing:
        m.pairs = layout.take((r * r + 1) * pair_size(layout.w), SCRATCH)
        m.pair_log_mu, m.backward.spread = layout.take(r * r, SCRATCH), layout.take(n * n, SCRATCH)
        m.backward.start, m.backward.H = layout.take(estimate, SCRATCH), layout.take(n * n, SCRATCH)
        m.backward.z, m.backward.noise = layout.take(n, SCRATCH), layout.take(n, SCRATCH)
        m.backward.nu = layout.take(n, SCRATCH)
        layout.lay_out_scratch_gain(&m.backward.gain, n)


cdef Belief MIXTURE = Belief(
    is_x_and_P=False, has_recorded_rows=True, load=NULL, save=NULL,
    describe=describe_mixture, lay_out_record=lay_out_mixture_record, lay_out_work=lay_out_mixture,
    lay_out_entry=lay_out_smoother,
    start=start_modes, begin=unpack_modes, predict=predict_mixture, update=update_mixture, expect=expect_of_mixture,
    summarize=summarize_mixture, end=pack_modes,
    keep=keep_mixture, keep_gain=keep_mixture_gains, recall=recall_mixture, step_back=step_mixture_back,
)
