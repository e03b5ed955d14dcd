# Between a live filter's records and rows of plain numbers.


cdef inline size_t records_size(const Live *live) noexcept nogil:
    return live.blocks * live.size * sizeof(lane)


cdef inline void set_places(Live *live, Py_ssize_t tracks) noexcept nogil:
    live.tracks, live.blocks, live.resident = tracks, (tracks + live.width - 1) // live.width, False


cdef inline Py_ssize_t block_of(const Live *live, Py_ssize_t track) noexcept nogil:
    """A block of one track has it in every lane."""
    return track if live.width == 1 else track // LANES


cdef inline int tracks_in(const Live *live, Py_ssize_t block) noexcept nogil:
    return min(live.width, live.tracks - block * live.width)


cdef inline lane *stored_field(const Live *live, const lane *records, const lane *field,
                               Py_ssize_t track) noexcept nogil:
    return <lane *>records + block_of(live, track) * live.size + (field - live.w.t)


cdef inline double entry_of(const Live *live, const lane *records, const lane *field, Py_ssize_t track) noexcept nogil:
    return get(stored_field(live, records, field, track)[0], track % LANES) + 0.0


cdef inline void set_entry(const Live *live, lane *records, const lane *field, Py_ssize_t track,
                           double value) noexcept nogil:
    cdef lane *entry = stored_field(live, records, field, track)
    if live.width == 1:
        entry[0] = splat(value)
    else:
        put(entry, track % LANES, value)


cdef inline Py_ssize_t row_for(const Call *call, Py_ssize_t track) noexcept nogil:
    return track if call.row_of == NULL else call.row_of[track]


cdef inline mask find_rows(const Live *live, const Py_ssize_t *row_of, Py_ssize_t block,
                           Py_ssize_t *rows) noexcept nogil:
    """Set the row for each lane of a block, and return the lanes that have one. The others borrow a neighbour's."""
    cdef int k
    cdef Py_ssize_t any = ABSENT
    cdef lane present = splat(0)
    for k in range(LANES):
        rows[k] = block if live.width == 1 else min(block * LANES + k, live.tracks - 1)
    if row_of == NULL:
        return ~no_lanes()
    for k in range(LANES):
        rows[k] = row_of[rows[k]]
        any = max(any, rows[k])
        put(&present, k, rows[k] != ABSENT)
    for k in range(LANES):
        rows[k] = any if rows[k] == ABSENT else rows[k]
    return nonzero(present)


cdef inlined gather(lane *field, const double *numbers, int size, const Py_ssize_t *rows) noexcept nogil:
    cdef int i, k
    cdef char *starts[8]
    for k in range(LANES):
        starts[k] = <char *>(numbers + rows[k] * size)
    for i in range(size):
        field[i] = gathered(starts, i * sizeof(double))


cdef inline void scatter(double *out, const lane *field, int size, int count) noexcept nogil:
    """Write the first so many lanes as rows."""
    cdef Port port
    cdef int i, k
    if LANES > 1 and count == LANES:
        port.row_stride = 0
        for k in range(LANES):
            port.track[k] = <char *>(out + k * size)
        store_row(&port, 0, field, size)
        return
    for k in range(count):
        for i in range(size):
            out[k * size + i] = get(field[i], k) + 0.0


cdef void read_field(const Live *live, const lane *records, const lane *field, int size, double *out) noexcept nogil:
    cdef Py_ssize_t block
    cdef const lane *stored = records + (field - live.w.t)
    for block in range(live.blocks):
        if block + BLOCKS_AHEAD < live.blocks:
            prefetch(<const double *>(stored + (block + BLOCKS_AHEAD) * live.size), size * LANES)
        scatter(out + block * live.width * size, stored + block * live.size, size, tracks_in(live, block))


cdef void write_field(Live *live, const lane *field, int size, const double *numbers) noexcept nogil:
    cdef Py_ssize_t block
    cdef Py_ssize_t rows[8]
    for block in range(live.blocks):
        find_rows(live, NULL, block, rows)
        gather(stored_field(live, live.records, field, block * live.width), numbers, size, rows)
    live.resident = False


cdef void fill_field(Live *live, const lane *field, int size, double value) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(live.blocks):
        fill(stored_field(live, live.records, field, block * live.width), value, size)
    live.resident = False


cdef inline void fill_numbers(double *out, double value, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = value


cdef lane largest_size(const double *numbers, Py_ssize_t count, mask *missing) noexcept nogil:
    """Over the numbers that fall in each lane: their largest magnitude but for NaN, and whether any is NaN."""
    cdef Py_ssize_t i, whole = count - count % LANES
    cdef lane some_numbers, largest = splat(0)
    cdef mask any = no_lanes()
    for i in range(count // LANES):
        memcpy(&some_numbers, numbers + i * LANES, sizeof(lane))
        largest, any = larger(largest, magnitude(some_numbers)), any | ~is_number(some_numbers)
    for i in range(whole, count):
        largest, any = larger(largest, magnitude(splat(numbers[i]))), any | ~is_number(splat(numbers[i]))
    missing[0] = any
    return largest


cdef inline bint none_infinite(const double *numbers, Py_ssize_t count) noexcept nogil:
    cdef mask missing
    return not some(~is_finite(largest_size(numbers, count, &missing)))


cdef inline bint all_finite(const double *numbers, Py_ssize_t count) noexcept nogil:
    cdef mask missing
    cdef mask infinite = ~is_finite(largest_size(numbers, count, &missing))
    return not some(infinite | missing)
