# The parts of a spec.Spec as the structs of types.pxi.


cdef const int *integers(const int[::1] array):
    """The Spec keeps these arrays alive. An empty one gives NULL."""
    return &array[0] if array.shape[0] else NULL


cdef const double *doubles(const double[::1] array):
    return &array[0] if array.shape[0] else NULL


cdef Pattern as_pattern(pattern):
    return Pattern(integers(pattern.start), integers(pattern.columns))


cdef Indices as_indices(array):
    return Indices(len(array), integers(array))


cdef Tableau as_tableau(tableau) except *:
    return Tableau(len(tableau.nodes), doubles(tableau.nodes), doubles(tableau.coefficients))


cdef Space as_space(space) except *:
    return Space(space.size, space.errors, as_indices(space.angle_indices), as_indices(space.quaternion_indices))


cdef const Step *step_of(method) except NULL:
    if method.step == KALMAN:
        return &SQUARE_ROOT_STEP if method.square_root else &JOSEPH_STEP
    if method.step == HAMASAKI:
        return &HAMASAKI_STEP
    return &EXACT_PROJECTION_STEP if method.step == EXACT_PROJECTION else &GAUSSIAN_PROJECTION_STEP


cdef seldom_run describe_method(Method *method, spec) except *:
    given, points = spec.method, spec.points
    method.step, method.posterior, method.square_root = step_of(given), given.posterior, given.square_root
    method.iterations, method.passes, method.tolerance = given.iterations, given.passes, given.tolerance
    method.fading, method.threshold = given.fading, given.threshold
    method.memory, method.variance_memory = given.memory, given.variance_memory
    method.rule = Rule(len(points.weights), as_pattern(points.nodes), doubles(points.coordinates),
                       doubles(points.weights), points.centre_weight, points.squared_radius, points.negative)


cdef seldom_run describe_map(Map *g, spec) except *:
    g.size, g.space, g.order, g.reads = spec.size, as_space(spec.space), spec.order, spec.reads
    g.can_flatten, g.terms = spec.can_flatten, spec.terms
    g.noise_size, g.noise_is_diagonal = spec.draws or spec.size, spec.noise_is_diagonal
    g.noise_varies, g.noise_reads_state = spec.noise_varies, spec.noise_reads_state
    g.noise_needs_factoring = not (spec.noise_is_diagonal or spec.noise_is_square)
    g.curved, g.curved_state, g.hessian = integers(spec.curved), integers(spec.curved_state), as_pattern(spec.hessian)
    if g.order != SIGMA_POINTS:
        g.linear.pattern = as_pattern(spec.jacobian)
    g.called = bool(spec.callbacks)
    for order, callback in enumerate(spec.callbacks):
        g.callbacks[order].foreign = <Foreign><size_t>callback.address
        g.callbacks[order].user = <void *><size_t>callback.user
        if callback.python is not None:
            g.callbacks[order].python = <PyObject *>callback.python
