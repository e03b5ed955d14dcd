# Tracks that come and go. Each operation costs in proportion to the tracks that it names, on average: a removed
# track only leaves a gap, and the gaps are closed by the next call that goes over the whole bank anyway.

cdef enum:
    MOST_GAPS = 8  # they are also closed once one place in so many is a gap


cdef inline Py_ssize_t living(const Live *live) noexcept nogil:
    return live.tracks - live.gap_count


cdef inline Py_ssize_t place_of(const Live *live, Py_ssize_t index) noexcept nogil:
    """Gap j has gaps[j] - j tracks before it."""
    cdef Py_ssize_t low = 0, high = live.gap_count, middle
    while low < high:
        middle = (low + high) // 2
        if live.gaps[middle] - middle <= index:
            low = middle + 1
        else:
            high = middle
    return index + low


cdef bint choose_track(Live *live, Py_ssize_t index) noexcept nogil:
    """Add a track to the choice. Returns False if there is no such track, or it has been chosen already."""
    cdef Choice *choice = &live.choice
    if not 0 <= index < living(live):
        return False
    cdef Py_ssize_t place = place_of(live, index), block = block_of(live, place), other
    cdef bint is_first_of_block = True
    if choice.row_of[place] != ABSENT:
        return False
    for other in range(block * live.width, (block + 1) * live.width):
        is_first_of_block &= choice.row_of[other] == ABSENT
    if is_first_of_block:
        choice.blocks[choice.block_count] = block
        choice.block_count += 1
    choice.places[choice.count], choice.row_of[place] = place, choice.count
    choice.count += 1
    return True


cdef inline void clear_choice(Choice *choice) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(choice.count):
        choice.row_of[choice.places[i]] = ABSENT
    choice.count = choice.block_count = 0


cdef void close_gaps_in_rows(const Live *live, void *rows, size_t size) noexcept nogil:
    """In an array that has a row of so many bytes for each place, or is NULL."""
    cdef Py_ssize_t j, first, end
    for j in range(live.gap_count if rows != NULL else 0):
        first, end = live.gaps[j] + 1, live.gaps[j + 1] if j + 1 < live.gap_count else live.tracks
        memmove(<char *>rows + (first - j - 1) * size, <char *>rows + first * size, (end - first) * size)


cdef inline void copy_lane(const Live *live, lane *records, Py_ssize_t to, Py_ssize_t source) noexcept nogil:
    cdef double *out = <double *>(records + to // LANES * live.size) + to % LANES
    cdef const double *numbers = <double *>(records + source // LANES * live.size) + source % LANES
    cdef Py_ssize_t i
    for i in range(live.size):
        out[i * LANES] = numbers[i * LANES]


cdef void close_gaps_in_records(const Live *live, lane *records) noexcept nogil:
    cdef const lane *shift = live.w.number_shift
    cdef Py_ssize_t place, passed = 0, count = living(live)
    if live.width == 1:
        close_gaps_in_rows(live, records, live.size * sizeof(lane))
    for place in range(live.gaps[0], count):
        while passed < live.gap_count and live.gaps[passed] <= place + passed:
            passed += 1
        if live.width > 1:
            copy_lane(live, records, place, place + passed)
        if shift != NULL:
            set_entry(live, records, shift, place, entry_of(live, records, shift, place) + passed)
    for place in range(count, (count + live.width - 1) // live.width * live.width):
        copy_lane(live, records, place, count - 1)


cdef void close_gaps(Live *live) noexcept nogil:
    cdef Event *event = live.journal.oldest
    cdef Py_ssize_t place
    cdef int part
    if not live.gap_count:
        return
    close_gaps_in_records(live, live.records)
    if live.journal.has_late_outputs:
        close_gaps_in_records(live, live.journal.late_outputs)
    close_gaps_in_rows(live, live.notes, sizeof(Notes))
    close_gaps_in_rows(live, live.params.by_track, live.w.param_count * sizeof(double))
    while event != NULL:
        close_gaps_in_records(live, event.before)
        for part in range(PARTS):
            close_gaps_in_rows(live, <void *>part_of(&event.call, part)[0],
                               size_of_part(live, event.call.sensor, part) * sizeof(double))
        close_gaps_in_rows(live, event.call.row_of, sizeof(Py_ssize_t))
        for place in range(living(live)):
            event.call.row_of[place] = min(event.call.row_of[place], place)
        event = event.later
    set_places(live, living(live))
    live.gap_count = 0


cdef int compare_places(const void *a, const void *b) noexcept nogil:
    cdef Py_ssize_t excess = (<const Py_ssize_t *>a)[0] - (<const Py_ssize_t *>b)[0]
    return (excess > 0) - (excess < 0)


cdef void remove_chosen(Live *live) noexcept nogil:
    """A journal holds whole copies of the bank, so with one there is nothing to gain by leaving gaps."""
    cdef Choice *choice = &live.choice
    cdef Py_ssize_t i, kept = live.gap_count
    if choice.count == living(live) and not live.clock.is_shared:  # an empty bank has only its own time
        live.clock = Clock(present_times(live, NULL).last, 0, True)
    qsort(choice.places, choice.count, sizeof(Py_ssize_t), compare_places)
    for i in range(choice.count - 1, -1, -1):  # merge the two sorted lists, from their ends
        while kept and live.gaps[kept - 1] > choice.places[i]:
            kept -= 1
            live.gaps[kept + i + 1] = live.gaps[kept]
        live.gaps[kept + i] = choice.places[i]
    live.gap_count, live.generation = live.gap_count + choice.count, live.generation + 1
    if live.journal.latency or live.gap_count * MOST_GAPS > live.tracks:
        close_gaps(live)


cdef void start_chosen(Live *live, const double *x, const double *P, bint are_new) noexcept nogil:
    """Start the chosen tracks afresh from these rows, at the bank's time.

    One that is not new keeps its input and its number; and its time, if tracks have times of their own.
    """
    cdef Work *w = live.w
    cdef Choice *choice = &live.choice
    cdef Py_ssize_t i, place, first
    cdef Py_ssize_t rows[8]
    cdef int k
    cdef lane *record
    cdef mask chosen
    for i in range(choice.block_count):
        first = choice.blocks[i] * live.size
        record, chosen = live.records + first, find_rows(live, choice.row_of, choice.blocks[i], rows)
        copy(w.t, live.fresh, live.size)
        gather(w.x, x, w.space.size, rows)
        gather(w.P, P, w.n * w.n, rows)
        w.t[0], w.t_rest[0] = splat(live.clock.t), splat(live.clock.rest)
        if not (are_new or live.clock.is_shared):
            w.t[0], w.t_rest[0] = record[0], record[w.t_rest - w.t]
        for k in range(w.input_count):
            w.u[k] = splat(live.shared_u[k]) if are_new else record[w.u - w.t + k]
        if w.number_shift != NULL:
            w.number_shift[0] = splat(live.next_number - live.tracks) if are_new else record[w.number_shift - w.t]
        w.active = w.alive = chosen
        w.belief.start(w)
        blend(record, w.t, chosen, live.size)
        leave_out_of_journal(live, choice.blocks[i], chosen)
    for i in range(choice.count):
        place = choice.places[i]
        live.notes[place] = Notes(0, 0, 0, OK, 0, 0, 0)
        set_updated(live, place, False)
    live.resident = False


cdef void follow_latest_track(Live *live) noexcept nogil:
    cdef Py_ssize_t track
    cdef double t
    close_gaps(live)
    live.clock.t = NAN
    for track in range(max(live.tracks, 1)):
        t = entry_of(live, live.records, live.w.t, track)
        if t > live.clock.t or isnan(live.clock.t):
            live.clock.t, live.clock.rest = t, entry_of(live, live.records, live.w.t_rest, track)


cdef void add_tracks(Live *live, Py_ssize_t count, const double *x, const double *P) noexcept nogil:
    """There is memory for them. They have no parameters of their own yet."""
    cdef Py_ssize_t index, first = living(live)
    cdef int size = live.w.param_count
    if not live.clock.is_shared:
        follow_latest_track(live)
    if live.params.by_track != NULL:
        fill_numbers(live.params.by_track + live.tracks * size, NAN, count * size)
    set_places(live, live.tracks + count)
    live.next_number, live.generation = live.next_number + count, live.generation + 1
    for index in range(first, first + count):
        choose_track(live, index)
    start_chosen(live, x, P, True)


cdef void restart_clock(Live *live) noexcept nogil:
    """Take the bank's time, input and next number from its records, of which an empty bank is given one."""
    cdef Work *w = live.w
    cdef Py_ssize_t track, count = max(live.tracks, 1)
    cdef int k
    follow_latest_track(live)
    live.clock.is_shared, live.next_number = live.is_bank, 0
    for track in range(count):
        if entry_of(live, live.records, w.t, track) < live.clock.t:
            live.clock.is_shared = False
        for k in range(w.input_count):
            live.room.u[track * w.input_count + k] = entry_of(live, live.records, w.u + k, track)
    fill_numbers(live.shared_u, NAN, w.input_count)
    find_shared_input(live, live.room.u, count)
    for track in range(live.tracks if w.number_shift != NULL else 0):
        live.next_number = fmax(live.next_number, track + 1 + entry_of(live, live.records, w.number_shift, track))
