# The arena: one allocation, which holds every field of a Work. Named fields are those of the table in fields.py.

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #define GAP 4
    #define poison(lanes, count) ASAN_POISON_MEMORY_REGION(lanes, (count) * sizeof(lane))
    #else
    #define GAP 0
    #define poison(lanes, count)
    #endif
    """
    const int GAP  # lanes between fields, in a build with the address sanitizer
    void poison(lane *lanes, int count)


cdef class Memory:
    """Zeroed bytes, aligned for the widest vector."""
    cdef void *block
    cdef char *at

    def __cinit__(self, size_t size):
        self.block = calloc(size + 64, 1)
        if self.block == NULL:
            raise MemoryError(f"nlkf could not get {size} bytes of working memory")
        self.at = <char *>((<size_t>self.block + 63) & ~<size_t>63)

    def __dealloc__(self):
        free(self.block)


cdef class Arena:
    """Hands out fields one after another. While it has no origin it only measures them, and gives NULL."""
    cdef lane *origin
    cdef readonly Py_ssize_t used
    cdef readonly object spec, config
    cdef dict table  # Spec.fields
    cdef readonly dict fields  # the offset and size of each named field, by its key
    cdef list regions  # the offset, size and lifetime of each stretch that is not FIXED
    cdef object belief_key  # that of the field which the belief loads and saves itself, if there is one
    cdef object last_name  # of the field that was handed out last
    cdef bint contiguous  # the fields are being laid out as one run, which kernels copy whole

    cdef lane *take(self, Py_ssize_t size, int lifetime) except? NULL:
        """A field with no name. A checked build poisons a gap before it, so that an overrun into it is caught."""
        if GAP and not self.contiguous:
            if self.origin != NULL and not RECORDING:
                poison(self.origin + self.used, GAP)
            self.used += GAP
        if lifetime != FIXED:
            self.regions.append((self.used, size, lifetime))
        self.used, self.last_name = self.used + size, None
        return self.origin if self.origin == NULL else self.origin + self.used - size

    cdef lane *field(self, name, sensor=None, Py_ssize_t size=-1) except? NULL:
        """A field of the table. The size is for those rows that leave it to the layout."""
        cdef int lifetime, use
        cdef bint contiguous = self.contiguous
        key, own_size, lifetime, use, neighbours = self.table[name, sensor]
        size = own_size if size < 0 else size
        if key in self.config.stores:
            lifetime = BETWEEN_ROWS
        elif use & SHOWN and self.config.live:
            lifetime = WITHIN_ROW
        if use & BY_BELIEF:
            self.belief_key = key
        if neighbours and self.last_name not in neighbours:
            raise AssertionError(f"{key} is in a group, and must lie directly after one of {neighbours}")
        self.contiguous = contiguous or neighbours
        cdef lane *taken = self.take(size, lifetime)
        self.fields[key], self.last_name, self.contiguous = (self.used - size, size), name, contiguous
        return taken

    cdef bint is_loaded(self, name, sensor=None) except -1:
        return self.table[name, sensor][0] in self.config.loads

    cdef bint is_wanted(self, name, sensor=None) except -1:
        """Whether the run loads this field or keeps it. A smoother may keep any part of the estimate."""
        key, _, _, use, _ = self.table[name, sensor]
        return key in self.config.loads or key in self.config.stores or (self.config.smoothing and use & ESTIMATE)

    cdef seldom_run take_optional(self, OptionalFields *optional, sensor) except *:
        cdef int i
        for i, name in enumerate(OPTIONAL_NAMES):
            if (name, sensor) in self.table and self.is_wanted(name, sensor):
                (<lane **>optional)[i] = self.field(name, sensor)

    cdef lane *take_constants(self, const double[::1] values, written=(), int lifetime=FIXED) except? NULL:
        """A field that holds these values, but for the stretches that are `written`, which have this lifetime."""
        cdef Py_ssize_t i
        cdef lane *constants = self.take(values.shape[0], FIXED)
        if self.origin != NULL:
            for i in range(values.shape[0]):
                constants[i] = splat(values[i])
        for place, count in written:
            self.regions.append((self.used - values.shape[0] + place, count, lifetime))
        return constants

    cdef Factor take_factor(self, Py_ssize_t m, int lifetime) except *:
        return Factor(self.take(m * m, lifetime), self.take(m, lifetime), self.take(m, lifetime))

    cdef lane *find(self, key) except NULL:
        return self.origin + <Py_ssize_t>self.fields[key][0]
