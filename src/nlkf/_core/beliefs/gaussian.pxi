# The usual belief: one Gaussian, whose mean and covariance are the Work's x and P.


cdef void predict_gaussian(Work *w, int case) noexcept nogil:
    cdef mask entered = w.active
    predict(w, case)
    if w.smoother.predicted != w.row.prior:
        copy(w.smoother.predicted, w.x, estimate_size(w))
    w.active = entered & w.alive
    if w.bounds.states.count and not case & RELINEARIZED and rarely(is_outside(w)):
        watch_cuts(w)
    enforce_bounds(w)


cdef void update_gaussian(Work *w, Sensor *sensor, int case) noexcept nogil:
    run_piece(w, UPDATE, sensor, case)
    enforce_bounds(w)


cdef void keep_gaussian_gain(Work *w) noexcept nogil:
    run_piece(w, SMOOTHER_GAIN, NULL, 0)


cdef void recall_gaussian(Work *w) noexcept nogil:
    recall(w, ~no_lanes())
    if w.method.square_root:
        refresh_covariance(w.scratch, w.P, w.L, w.n)


cdef void step_gaussian_back(Work *w) noexcept nogil:
    run_piece(w, STEP_BACK, NULL, BY_ADJOINT if w.smoother.adjoint_needed else 0)
    enforce_bounds(w)


cdef void do_nothing(Work *w) noexcept nogil:
    pass


cdef void add_nothing(Layout layout) except *:
    pass


cdef void lay_out_smoother(Layout layout) except *:
    layout.lay_out_smoother()


cdef Belief GAUSSIAN = Belief(
    is_x_and_P=True, has_recorded_rows=True, load=NULL, save=NULL,
    describe=add_nothing, lay_out_record=add_nothing, lay_out_work=add_nothing, lay_out_entry=lay_out_smoother,
    start=do_nothing, begin=do_nothing, predict=predict_gaussian, update=update_gaussian, expect=expect_reading,
    summarize=do_nothing, end=do_nothing,
    keep=keep_estimate, keep_gain=keep_gaussian_gain, recall=recall_gaussian, step_back=step_gaussian_back,
)
