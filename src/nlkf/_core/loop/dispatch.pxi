# Running a piece: by its recording if it has one, or else by the general kernels, counting the use.

cdef extern from *:
    """
    #define current(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)  /* another thread may set it */
    """
    size_t current(const size_t *address) nogil


cdef void compile_at_once(Work *w, int key) noexcept with gil:
    (<Workspace>w.owner).compile_piece(w.pieces.first + key)


cdef inline size_t code_of(Work *w, int key) noexcept nogil:
    """The address of a piece's recording, or else UNTRIED or UNRECORDED."""
    if w.pieces.eager and current(w.pieces.code + key) == UNTRIED and not w.polling.stopped:
        compile_at_once(w, key)
    return current(w.pieces.code + key)


cdef inlined look_up(Work *w, int kind, const Sensor *sensor, int case, int *key, size_t *code) noexcept nogil:
    """The key of the piece in its present case, and its code."""
    key[0], code[0] = 0, UNRECORDED
    if not w.pieces.possible:
        return
    key[0] = key_of(kind, sensor, case)
    if has_usual_case(kind):
        if kind == ROW or kind == SMOOTHER_GAIN or takes_a_reading(kind):
            key[0] |= 0 if some(unusual(w, kind, sensor)) else USUAL
        else:
            key[0] |= 0 if some(~w.active) else USUAL
    code[0] = code_of(w, key[0])


cdef inlined count_and_run(Work *w, int kind, Sensor *sensor, int case, int key, size_t code) noexcept nogil:
    """Run a piece by the general kernels. Its parts are not counted too, as they are recorded only if it cannot be."""
    cdef bint counts = code == UNTRIED and not w.pieces.counted
    if counts:
        w.pieces.uses[key] += 1
        w.pieces.counted = True
    run_kernel(w, kind, sensor, case)
    if counts:
        w.pieces.counted = False


cdef inlined run_piece(Work *w, int kind, Sensor *sensor, int case) noexcept nogil:
    """Run a piece by its recording; or by the general kernels if it has none, or a guard fails and so changes nothing.
    """
    cdef int key
    cdef size_t code
    look_up(w, kind, sensor, case, &key, &code)
    if code <= UNRECORDED or (<Recorded>code)(w.env, &w.alive, w.smoother.entry, w.tables):
        count_and_run(w, kind, sensor, case, key, code)


cdef void run_piece_on_blocks(Work *w, int kind, Sensor *sensor, int case, lane *blocks, int stride,
                              int count) noexcept nogil:
    """The recording runs from block to block until a guard fails. It saves little on each, so one use in four is
    counted.
    """
    cdef int key, done = 0
    cdef size_t code
    look_up(w, kind, sensor, case, &key, &code)
    while done < count and not w.polling.stopped:
        if code > UNRECORDED:
            done = (<RecordedBlocks>code)(w.env, &w.alive, blocks, w.tables, stride, done, count)
        if done < count:
            w.cloud.block = blocks + done * stride
            count_and_run(w, kind, sensor, case, key, UNRECORDED if done % 4 else code)
            done += 1


def in_case(int key, bint usual):
    """The key of a piece's usual case, if that is asked for and it has one."""
    return key | USUAL if usual and has_usual_case(key // CASES % PIECE_KINDS) else key
