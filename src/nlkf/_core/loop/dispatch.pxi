# Running a piece: by its recording if it has one, or else by the general kernels, counting the use.

cdef extern from *:
    """
    #define current(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)  /* another thread may set it */
    """
    size_t current(const size_t *address) nogil

cdef enum:  # in place of an address
    UNTRIED = 0
    UNRECORDED = 1


cdef inline int key_for(Work *w, int kind, const Sensor *sensor, int case) noexcept nogil:
    cdef bint usual = has_usual_case(kind) and not some(unusual(w, kind, sensor))
    return key_of(kind, sensor, case | USUAL if usual else case)


cdef size_t look_up(Work *w, int key) noexcept nogil:
    """The address of a piece's recording, or else UNTRIED or UNRECORDED."""
    if w.pieces.eager and current(w.pieces.code + key) == UNTRIED and not w.watch.stopped:
        with gil:
            (<Workspace>w.owner).demand(w.pieces.first + key)
    return current(w.pieces.code + key)


cdef inlined count_and_run(Work *w, int kind, Sensor *sensor, int case, int key, size_t code) noexcept nogil:
    """Its parts are not counted meanwhile, as they would be recorded only if it could not be."""
    cdef bint counts = code == UNTRIED and not w.pieces.counted
    if counts:
        w.pieces.uses[key] += 1
        w.pieces.counted = True
    run_kernel(w, kind, sensor, case)
    if counts:
        w.pieces.counted = False


cdef inlined perform(Work *w, int kind, Sensor *sensor, int case) noexcept nogil:
    """A recording whose guard fails has changed nothing."""
    cdef int key = 0
    cdef size_t code = UNRECORDED
    if w.pieces.possible:
        key = key_for(w, kind, sensor, case)
        code = look_up(w, key)
    if code <= UNRECORDED or (<Recorded>code)(w.env, &w.alive, w.smoother.entry, w.tables):
        count_and_run(w, kind, sensor, case, key, code)


cdef void perform_on_blocks(Work *w, int kind, Sensor *sensor, int case, lane *blocks, int stride,
                            int count) noexcept nogil:
    """The recording goes on from block to block, until a guard fails. It saves little on each, so few are counted."""
    cdef int key = key_of(kind, sensor, case), done = 0
    cdef size_t code = look_up(w, key) if w.pieces.possible else UNRECORDED
    while done < count and not w.watch.stopped:
        if code > UNRECORDED:
            done = (<RecordedBlocks>code)(w.env, &w.alive, blocks, w.tables, stride, done, count)
        if done < count:
            w.cloud.block = blocks + done * stride
            count_and_run(w, kind, sensor, case, key, UNRECORDED if done % 4 else code)
            done += 1


def count_pieces(int sensors):
    return sensors * PIECE_KINDS * CASES


def in_case(int key, bint usual):
    """The key of a piece's usual case, if that is asked for and it has one."""
    return key | USUAL if usual and has_usual_case(key // CASES % PIECE_KINDS) else key
