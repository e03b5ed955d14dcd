# States and readings as points of a Space. An error is a plain vector: it has an entry for each value, but three for
# the four of a quaternion. move() adds an error to a point, and difference() gives the error between two points.


cdef inline int error_index(const Space *space, int value) noexcept nogil:
    """The index of a value's error. A quaternion's scalar goes with its third error."""
    cdef int q, error = value
    for q in range(space.quaternions.count):
        error -= space.quaternions.at[q] + 3 <= value
    return error


cdef inline int first_error(const Space *space, int q) noexcept nogil:
    """The index of the first error of quaternion q."""
    return space.quaternions.at[q] - q


cdef inline int value_index(const Space *space, int error) noexcept nogil:
    cdef int q, value = error
    for q in range(space.quaternions.count):
        value += first_error(space, q) + 3 <= error
    return value


cdef inline lane value_at(const Space *space, const lane *x, int error) noexcept nogil:
    """The value that has this error. For a quaternion it is the squared length: about 1, or NaN if any part is."""
    cdef int q
    for q in range(space.quaternions.count):
        if 0 <= error - first_error(space, q) < 3:
            return dot(x + space.quaternions.at[q], x + space.quaternions.at[q], 4)
    return x[value_index(space, error)]


cdef inline int start_of_run(const Space *space, int q) noexcept nogil:
    """Where the plain values between quaternion q - 1 and quaternion q start."""
    return space.quaternions.at[q - 1] + 4 if q else 0


cdef inline int end_of_run(const Space *space, int q) noexcept nogil:
    return space.quaternions.at[q] if q < space.quaternions.count else space.size


cdef inline bint can_wrap(const Space *space) noexcept nogil:
    return space.angles.count or space.quaternions.count


cdef inline void wrap(const Space *space, lane *x) noexcept nogil:
    cdef int i
    for i in range(space.angles.count):
        x[space.angles.at[i]] = x[space.angles.at[i]] - whole_turns(x[space.angles.at[i]])


cdef inline void make_units(const Space *space, lane *x) noexcept nogil:
    cdef int q
    for q in range(space.quaternions.count):
        make_unit(x + space.quaternions.at[q])


cdef inline void move(const Space *space, lane *out, const lane *x, const lane *error) noexcept nogil:
    """x [+] error, with angles not yet wrapped. out may be x."""
    cdef int q, i
    for q in range(space.quaternions.count + 1):
        for i in range(start_of_run(space, q), end_of_run(space, q)):
            out[i] = x[i] + error[i - q]
        if q < space.quaternions.count:
            i = space.quaternions.at[q]
            rotate(out + i, x + i, error + i - q)


cdef inline void subtract(const Space *space, lane *out, const lane *a, const lane *b) noexcept nogil:
    """a [-] b, with angles not yet wrapped. out may be a."""
    cdef int q, i
    for q in range(space.quaternions.count + 1):
        for i in range(start_of_run(space, q), end_of_run(space, q)):
            out[i - q] = a[i] - b[i]
        if q < space.quaternions.count:
            i = space.quaternions.at[q]
            rotation_between(out + i - q, a + i, b + i)


cdef inline void difference(const Space *space, lane *out, const lane *a, const lane *b) noexcept nogil:
    """a [-] b, the short way round."""
    cdef int i, error
    subtract(space, out, a, b)
    for i in range(space.angles.count):
        error = error_index(space, space.angles.at[i])
        out[error] = out[error] - whole_turns(out[error])


cdef void as_rate(const Space *space, lane *out, const lane *x, const lane *error) noexcept nogil:
    """The rate of the values when the errors have this rate: the slope of x [+] s error in s. out is not error."""
    cdef int q, i
    for q in range(space.quaternions.count + 1):
        i = start_of_run(space, q)
        copy(out + i, error + i - q, end_of_run(space, q) - i)
        if q < space.quaternions.count:
            i = space.quaternions.at[q]
            multiply_quaternion(out + i, x + i, error + i - q, splat(0.5), splat(0))


cdef void as_error(const Space *space, lane *out, const lane *x, const lane *rate) noexcept nogil:
    """The rate of the errors when the values have this rate, less any change of a quaternion's length. out may be rate.
    """
    cdef int q, i
    for q in range(space.quaternions.count + 1):
        i = start_of_run(space, q)
        copy(out + i - q, rate + i, end_of_run(space, q) - i)
        if q < space.quaternions.count:
            i = space.quaternions.at[q]
            relative_axis(out + i - q, rate + i, x + i)
            scale(out + i - q, splat(2) / dot(x + i, x + i, 4), 3)
