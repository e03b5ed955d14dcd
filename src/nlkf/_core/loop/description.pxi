# The parts of a spec.Spec as the structs of types.pxi.

cdef extern from *:  # in place of void, for code that is all calls of Python and not worth the compiler's time
    """
    #ifdef __clang__
    #define UNOPTIMIZED __attribute__((optnone, noinline))
    #else
    #define UNOPTIMIZED __attribute__((optimize("O0"), noinline))
    #endif
    """
    ctypedef void seldom_run "UNOPTIMIZED void"


cdef const int *integers(const int[::1] array):
    """The Spec keeps these arrays alive. An empty one gives NULL."""
    return &array[0] if array.shape[0] else NULL


cdef const double *doubles(const double[::1] array):
    return &array[0] if array.shape[0] else NULL


cdef Pattern as_pattern(pattern):
    return Pattern(integers(pattern.start), integers(pattern.columns))


cdef Indices as_indices(array):
    return Indices(len(array), integers(array))


cdef Space as_space(space) except *:
    return Space(space.size, as_indices(space.angle_indices), as_indices(space.quaternion_indices))


cdef seldom_run describe_method(Method *method, spec) except *:
    method.step = spec.method.step
    method.iterations = spec.method.iterations
    method.passes = spec.method.passes
    method.tolerance = spec.method.tolerance
    method.posterior = spec.method.posterior
    method.square_root = spec.method.square_root
    method.fading = spec.method.fading
    method.threshold = spec.method.threshold
    method.memory = spec.method.memory
    method.variance_memory = spec.method.variance_memory
    method.rule.pairs = len(spec.points.weights)
    method.rule.nodes = as_pattern(spec.points.nodes)
    method.rule.coordinates = doubles(spec.points.coordinates)
    method.rule.weights = doubles(spec.points.weights)
    method.rule.centre_weight = spec.points.centre_weight
    method.rule.reach = spec.points.reach
    method.rule.negative = spec.points.negative


cdef seldom_run describe_map(Map *g, spec) except *:
    g.size = spec.size
    g.noise_size = spec.draws or spec.size
    g.order = spec.order
    g.reads = spec.reads
    g.space = as_space(spec.space)
    g.can_flatten = spec.can_flatten
    g.noise_varies = spec.noise_varies
    g.noise_reads_state, g.terms = spec.noise_reads_state, spec.terms
    g.noise_is_diagonal = spec.noise_is_diagonal
    g.noise_needs_factoring = not (spec.noise_is_diagonal or spec.noise_is_square)
    g.curved = integers(spec.curved)
    g.curved_state = integers(spec.curved_state)
    g.hessian = as_pattern(spec.hessian)
    if g.order != SIGMA_POINTS:
        g.linear.pattern = as_pattern(spec.jacobian)
    g.called = bool(spec.callbacks)
    for order, callback in enumerate(spec.callbacks):
        g.callbacks[order].foreign = <Foreign><size_t>callback.address
        g.callbacks[order].user = <void *><size_t>callback.user
        if callback.python is not None:
            g.callbacks[order].python = <PyObject *>callback.python
