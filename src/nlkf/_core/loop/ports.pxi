# A port ties a field of the workspace to an array of (tracks, rows, items), which may have any strides, or be ragged.
# An array with fewer tracks than the run is repeated, so one track serves all.
#
# Kernels and recordings see only the Port, in which every lane has a row for every row of the block. Where the array
# has none, as past the end of a shorter track, or where its rows go through an index, the Port leads to a spare row.

cdef extern from "ports.h" nogil:
    ctypedef struct Port:
        lane *field
        int size
        Py_ssize_t row_stride, item_stride
        char *track[8]

    lane gathered(char **at, long offset)
    void load_row(const Port *port, Py_ssize_t row, lane *field, int size)
    void prefetch(const double *numbers, long count)
    void prefetch_row(const Port *port, Py_ssize_t row, int size)
    void store_row(const Port *port, Py_ssize_t row, const lane *field, int size)

cdef struct Block:  # the tracks that run together; spare lanes repeat the last, to keep their numbers tame
    int count
    Py_ssize_t track[8]
    Py_ssize_t first_row[8]  # the row of the record at which each begins
    Py_ssize_t length[8]  # the number of rows that each runs
    Py_ssize_t shortest, longest

cdef struct Rows:  # an array by track and row
    char *data
    Py_ssize_t tracks, rows
    Py_ssize_t strides[3]
    const long long *offsets  # if it is ragged, the row at which each track begins; or NULL

cdef struct Link:  # what a port is tied to
    Rows array
    Rows index  # the row of the array for each row of the record, or -1; its data are NULL if those are the same
    double *spare  # a row for each lane

cdef struct Ports:
    int count
    bint by_row  # they have a row for each row of the record, and not just one for each track
    bint has_index
    Port *at
    Link *links


cdef void describe_rows(Rows *rows, array) except *:
    cdef const double[:, :, :] view
    cdef const long long[::1] offsets
    if isinstance(array, Ragged):
        view, offsets = array.rows[None], array.lengths.offsets
        rows.tracks, rows.offsets = offsets.shape[0] - 1, &offsets[0]
    else:
        view = array
        rows.tracks = view.shape[0]
    rows.data, rows.rows = <char *>&view[0, 0, 0] if view.shape[1] else NULL, view.shape[1]
    rows.strides[:] = [view.strides[0], view.strides[1], view.strides[2]]


cdef inline char *start_of(const Rows *rows, Py_ssize_t track) noexcept nogil:
    if track >= rows.tracks:
        track = 0 if rows.tracks == 1 else track % rows.tracks
    return rows.data + (track * rows.strides[0] if rows.offsets == NULL else rows.offsets[track] * rows.strides[1])


cdef inline Py_ssize_t length_of(const Rows *rows, Py_ssize_t track) noexcept nogil:
    if rows.offsets == NULL:
        return rows.rows
    track %= rows.tracks
    return rows.offsets[track + 1] - rows.offsets[track]


cdef class PortList:
    cdef Ports ports
    cdef Memory memory
    cdef list arrays  # which are kept alive

    def __init__(self, Workspace workspace, dict arrays, job=None):
        """With a job, the ports go by its rows."""
        cdef Port *port
        cdef Link *link
        cdef Py_ssize_t spare = 0
        if job is not None:
            spare = LANES * sum([workspace.fields[name][1] for name in arrays])
        self.arrays = [arrays]
        self.memory = Memory(len(arrays) * (sizeof(Port) + sizeof(Link)) + spare * sizeof(double))
        port = <Port *>self.memory.at
        link = <Link *>(port + len(arrays))
        self.ports = Ports(0, job is not None, False, port, link)
        cdef double *room = <double *>(link + len(arrays))
        for name, array in arrays.items():
            place, size = workspace.fields[name]
            if array.shape[2] != size or len(array) == 0 or (job is None and array.shape[1] == 0):
                raise ValueError(f"the array for {name} does not fit its field")
            if size == 0:
                continue
            port.field, port.size = workspace.origin + <Py_ssize_t>place, size
            describe_rows(&link.array, array)
            if job is not None:
                link.spare, room = room, room + LANES * port.size
                index = job.sources.get(name) if arrays is job.row_in else None
                if not job.fits(array if index is None else index):
                    raise ValueError(f"the array for {name} has too few rows")
                if index is not None:
                    self.arrays.append(changed(index, as_items))
                    describe_rows(&link.index, self.arrays[len(self.arrays) - 1])
                    self.ports.has_index = True
            self.ports.count, port, link = self.ports.count + 1, port + 1, link + 1


def as_items(index):
    """An index as an array with one item in each row. Its integers pass for doubles, and are read as integers again."""
    return index.astype(np.int64, copy=False).view(np.float64)[..., None]


cdef void point_ports_at(Ports ports, const Block *block) noexcept nogil:
    cdef int p, which
    cdef Port *port
    cdef const Rows *array
    for p in range(ports.count):
        port, array = &ports.at[p], &ports.links[p].array
        port.row_stride, port.item_stride = array.strides[1], array.strides[2]
        for which in range(LANES):
            port.track[which] = start_of(array, block.track[which])
            if ports.by_row:
                port.track[which] += block.first_row[which] * port.row_stride


cdef const char *row_to_load(const Link *link, Py_ssize_t track, Py_ssize_t row) noexcept nogil:
    """Where a row of the record lies in the array, or NULL if the index gives it none."""
    if link.index.data != NULL:
        row = (<long long *>(start_of(&link.index, track) + row * link.index.strides[1]))[0]
        if not 0 <= row < length_of(&link.array, track):
            return NULL
    return start_of(&link.array, track) + row * link.array.strides[1]


cdef void stage_row(Ports ports, const Block *block, Py_ssize_t k) noexcept nogil:
    """Lead the ports that need it to their spare rows, and copy row k there. A track that has ended keeps its last."""
    cdef int p, which, i
    cdef Port *port
    cdef const Link *link
    cdef const char *row
    cdef double *spare
    for p in range(ports.count):
        port, link = &ports.at[p], &ports.links[p]
        if link.index.data == NULL and k < block.shortest:
            continue
        port.row_stride, port.item_stride = 0, sizeof(double)
        for which in range(LANES):
            spare = link.spare + which * port.size
            port.track[which] = <char *>spare
            if k >= block.length[which]:
                for i in range(port.size):
                    spare[i] = get(port.field[i], which)
                continue
            row = row_to_load(link, block.track[which], block.first_row[which] + k)
            for i in range(port.size):
                spare[i] = NAN if row == NULL else (<const double *>(row + i * link.array.strides[2]))[0]


cdef void divert_ended_tracks(Ports ports, const Block *block, Py_ssize_t k) noexcept nogil:
    """Have row k stored in a spare row, for the tracks that have ended before it."""
    cdef int p, which
    cdef Port *port
    point_ports_at(ports, block)
    for p in range(ports.count):
        port = &ports.at[p]
        for which in range(LANES):
            if k >= block.length[which]:
                port.track[which] = <char *>(ports.links[p].spare + which * port.size) - k * port.row_stride


cdef inline void load(Ports ports, Py_ssize_t row) noexcept nogil:
    cdef int p
    for p in range(ports.count):
        load_row(&ports.at[p], row, ports.at[p].field, ports.at[p].size)


cdef void store_nan(Ports ports, Py_ssize_t row, int count, mask sound) noexcept nogil:
    cdef int p, i, track
    cdef Port *port
    for track in range(count):
        if has(sound, track):
            continue
        for p in range(ports.count):
            port = &ports.at[p]
            for i in range(port.size):
                (<double *>(port.track[track] + row * port.row_stride))[i] = NAN


cdef void store_some(Ports ports, Py_ssize_t row, int count) noexcept nogil:
    cdef int p, i, track
    cdef Port *port
    cdef double *out
    for p in range(ports.count):
        port = &ports.at[p]
        for track in range(count):
            out = <double *>(port.track[track] + row * port.row_stride)
            for i in range(port.size):
                out[i] = get(unsigned_zero(port.field[i]), track)


cdef void store(Ports ports, Py_ssize_t row, int count, mask sound) noexcept nogil:
    """Write `count` tracks, as NaN where they are not sound. Output items are contiguous."""
    cdef int p
    if LANES == 1 or count == LANES:
        for p in range(ports.count):
            prefetch_row(&ports.at[p], row, ports.at[p].size)
            store_row(&ports.at[p], row, ports.at[p].field, ports.at[p].size)
    else:
        store_some(ports, row, count)
    if some(~sound):
        store_nan(ports, row, count, sound)


cdef mask lanes_in_use(Work *w, int count) noexcept nogil:
    """Spare lanes repeat the last track, and are in use too so that the block needs no masks; unless that would call
    the user's functions for them.
    """
    cdef int track
    cdef lane real = splat(0)
    if count == w.tracks_in_block or not w.calls:
        return ~no_lanes()
    for track in range(count):
        put(&real, track, 1)
    return nonzero(real)
