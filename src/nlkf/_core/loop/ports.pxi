# A port ties a field of the workspace to an array of (tracks, rows, items), with any strides.
# An array with fewer tracks than the run is repeated, so one track serves all.

cdef extern from "ports.h" nogil:
    ctypedef struct Port:
        lane *field
        int size
        char *data
        Py_ssize_t tracks
        Py_ssize_t strides[3]
        char *track[8]

    lane gathered(char **at, long offset)
    void load_row(const Port *port, Py_ssize_t row, lane *field, int size)
    void prefetch_row(const Port *port, Py_ssize_t row, int size)
    void store_row(const Port *port, Py_ssize_t row, const lane *field, int size)

cdef struct Ports:
    int count
    Port *at


cdef class PortList:
    cdef Ports ports
    cdef Memory memory
    cdef dict arrays

    def __init__(self, Workspace workspace, dict arrays, Py_ssize_t rows):
        cdef const double[:, :, :] array
        cdef Port *port
        self.arrays = arrays
        self.memory = Memory(len(arrays) * sizeof(Port))
        self.ports = Ports(0, <Port *>self.memory.at)
        for name, array in arrays.items():
            size = workspace.fields[name][1]
            if array.shape[2] != size or array.shape[1] < rows or array.shape[0] == 0:
                raise ValueError(f"the array for {name} does not fit its field")
            if size and rows:
                port = &self.ports.at[self.ports.count]
                port.field = workspace.find(name)
                port.size = size
                port.data = <char *>&array[0, 0, 0]
                port.tracks = array.shape[0]
                for axis in range(3):
                    port.strides[axis] = array.strides[axis]
                self.ports.count += 1


cdef void aim(Ports ports, Py_ssize_t first, int count) noexcept nogil:
    """Point the lanes at `count` tracks. Spare lanes repeat the last, to keep their numbers tame."""
    cdef int p, track
    cdef Port *port
    for p in range(ports.count):
        port = &ports.at[p]
        for track in range(LANES):
            port.track[track] = port.data + (first + min(track, count - 1)) % port.tracks * port.strides[0]


cdef inline void load(Ports ports, Py_ssize_t row) noexcept nogil:
    cdef int p
    for p in range(ports.count):
        load_row(&ports.at[p], row, ports.at[p].field, ports.at[p].size)


cdef void blank(Ports ports, Py_ssize_t row, int count, mask sound) noexcept nogil:
    cdef int p, i, track
    cdef Port *port
    for track in range(count):
        for p in range(0 if has(sound, track) else ports.count):
            port = &ports.at[p]
            for i in range(port.size):
                (<double *>(port.track[track] + row * port.strides[1]))[i] = NAN


cdef void store_some(Ports ports, Py_ssize_t row, int count) noexcept nogil:
    cdef int p, i, track
    cdef Port *port
    cdef double *out
    for p in range(ports.count):
        port = &ports.at[p]
        for track in range(count):
            out = <double *>(port.track[track] + row * port.strides[1])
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
        blank(ports, row, count, sound)


cdef mask lanes_in_use(Work *w, int count) noexcept nogil:
    """Spare lanes repeat the last track. They go along with it, so that the block is a usual one,
    unless that would call the user's functions for them."""
    cdef int track
    cdef lane real = splat(0)
    if count == tracks_in_block(w) or not w.calls:
        return ~no_lanes()
    for track in range(count):
        put(&real, track, 1)
    return nonzero(real)
