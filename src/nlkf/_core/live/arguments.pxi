# Reading a live call's arguments. Whatever is not plainly sound is declined, and the Python layer then
# converts it or says what is wrong with it; so the core accepts nothing that Python would not.

cdef extern from "Python.h":
    int get_buffer "PyObject_GetBuffer"(object exporter, Py_buffer *view, int flags)

cdef extern from *:
    """
    #define CORRELATION_SLACK 0.5e-6  /* half of what _base/checks.py forgives */
    #define AS_DOUBLE(type) { type item; memcpy(&item, at, sizeof item); *out = item; return 1; }
    static int convert_item(char format, const char *at, double *out) {
      switch (format) {
        case 'd': AS_DOUBLE(double) case 'f': AS_DOUBLE(float)
        case 'q': AS_DOUBLE(long long) case 'l': AS_DOUBLE(long) case 'i': AS_DOUBLE(int)
        case 'h': AS_DOUBLE(short) case 'b': AS_DOUBLE(signed char)
        case 'Q': AS_DOUBLE(unsigned long long) case 'L': AS_DOUBLE(unsigned long) case 'I': AS_DOUBLE(unsigned)
        case 'H': AS_DOUBLE(unsigned short) case 'B': AS_DOUBLE(unsigned char)
      }
      return 0;
    }
    """
    const double CORRELATION_SLACK
    bint convert_item(char format, const char *at, double *out)

cdef enum:
    AXES = 3
    LARGEST_CHECKED = 64  # a larger covariance is checked faster by LAPACK

cdef object ndarray = np.ndarray
cdef frozenset NUMBERS = frozenset([int, *[np.dtype(code).type for code in "efdbhilqBHILQ"]])

cdef struct Numbers:  # row-major
    double *at
    Py_ssize_t room, count
    int ndim
    Py_ssize_t shape[AXES]


cdef inline bint read_number(object value, double *out) noexcept:
    if isinstance(value, float):
        out[0] = PyFloat_AS_DOUBLE(value)
    elif value is None:
        out[0] = NAN
    elif type(value) in NUMBERS and (type(value) is not int or abs(value) < 2 ** 63):
        out[0] = value
    else:
        return False
    return True


cdef bint read_items(Numbers *out, const Py_buffer *view, int axis, const char *at) noexcept:
    cdef Py_ssize_t i
    if axis == view.ndim:
        out.count += 1
        return convert_item(view.format[0], at, out.at + out.count - 1)
    for i in range(view.shape[axis]):
        if not read_items(out, view, axis + 1, at + i * view.strides[axis]):
            return False
    return True


cdef bint read_array(Numbers *out, object array) noexcept:
    cdef Py_buffer view
    cdef int axis
    if get_buffer(array, &view, PyBUF_RECORDS_RO) < 0:
        PyErr_Clear()
        return False
    cdef bint read = view.ndim <= AXES and view.format[1] == 0 and view.len <= out.room * view.itemsize
    if read and view.format[0] == c"d" and view.len > 64 and PyBuffer_IsContiguous(&view, c"C"):
        out.count = view.len // sizeof(double)
        memcpy(out.at, view.buf, view.len)
    else:
        read = read and read_items(out, &view, 0, <const char *>view.buf)
    out.ndim = view.ndim
    for axis in range(min(view.ndim, AXES)):
        out.shape[axis] = view.shape[axis]
    PyBuffer_Release(&view)
    return read


cdef inline bint is_list(object value) noexcept:
    return type(value) is list or type(value) is tuple


cdef bint read_nested(Numbers *out, object value, int axis) noexcept:
    cdef Py_ssize_t i
    if not is_list(value):
        if out.count == 0:
            out.ndim = axis
        out.count += 1
        return axis == out.ndim and out.count <= out.room and read_number(value, out.at + out.count - 1)
    if axis == AXES or PySequence_Fast_GET_SIZE(value) == 0:
        return False
    if out.count == 0:
        out.shape[axis] = PySequence_Fast_GET_SIZE(value)
    elif axis >= out.ndim or out.shape[axis] != PySequence_Fast_GET_SIZE(value):
        return False
    for i in range(out.shape[axis]):
        if not read_nested(out, <object>PySequence_Fast_GET_ITEM(value, i), axis + 1):
            return False
    return True


cdef inline bint read_numbers(Numbers *out, object value, double *at, Py_ssize_t room) noexcept:
    """Read a real number, None for NaN, lists or tuples of those, or a plain array with any strides."""
    out.at, out.room, out.count = at, room, 0
    return read_array(out, value) if type(value) is ndarray else read_nested(out, value, 0)


cdef inline void repeat_first(double *rows, Py_ssize_t size, Py_ssize_t tracks) noexcept:
    cdef Py_ssize_t track
    for track in range(1, tracks):
        memcpy(rows + track * size, rows, size * sizeof(double))


cdef int read_rows(double *out, object value, Py_ssize_t tracks, Py_ssize_t size) noexcept:
    """Read (size,) for all tracks, or (tracks, size), or a number if the size is 1. Returns its ndim, or -1.

    Here and below, `out` has room for one row even if there are no tracks.
    """
    cdef Numbers given
    if not size or not read_numbers(&given, value, out, max(tracks, 1) * size):
        return -1
    if given.ndim == 2 and given.shape[0] == tracks and given.shape[1] == size:
        return 2
    if given.ndim > 1 or given.count != size:
        return -1
    repeat_first(out, size, tracks)
    return given.ndim


cdef bint read_reading(double *out, object z, Py_ssize_t tracks, Py_ssize_t size) noexcept:
    """As read_rows; or None for no reading, or (tracks,) if the size is 1."""
    cdef Numbers given
    if z is None:
        fill_numbers(out, NAN, tracks * size)
        return True
    if size == 1 and tracks != 1 and read_numbers(&given, z, out, tracks) and given.ndim == 1:
        if given.count == tracks:
            return True
    return read_rows(out, z, tracks, size) >= 0


cdef bint make_symmetric(double *C, Py_ssize_t m, double *work) noexcept nogil:
    """Average C with its transpose, and say whether it is surely a covariance.

    It is if its correlations, with a little added to the diagonal, have a Cholesky factor.
    """
    cdef Py_ssize_t i, j, k
    cdef double largest = 0, entry
    cdef double *scale = work + m * m
    for i in range(m):
        if not 0 <= C[i * m + i] < 1e300:
            return False
        largest = max(largest, C[i * m + i])
    for i in range(m):
        scale[i] = 1 / sqrt(C[i * m + i] + 1e-20 * largest + 1e-300)
        for j in range(i + 1):
            if not fabs(C[i * m + j] - C[j * m + i]) * scale[i] * scale[j] <= CORRELATION_SLACK:
                return False
            C[i * m + j] = C[j * m + i] = 0.5 * (C[i * m + j] + C[j * m + i])
            entry = C[i * m + j] * scale[i] * scale[j] if j < i else 1 + CORRELATION_SLACK
            for k in range(j):
                entry -= work[i * m + k] * work[j * m + k]
            if j == i and not entry > 0:
                return False
            work[i * m + j] = entry / work[j * m + j] if j < i else sqrt(entry)
    return True


cdef int read_covariances(double *out, object value, Py_ssize_t tracks, Py_ssize_t m, double *work) noexcept:
    """Read a scalar, a diagonal, a matrix, or a matrix for each track. Returns its ndim, or -1."""
    cdef Numbers given
    cdef Py_ssize_t i
    if not read_numbers(&given, value, out, max(tracks, 1) * m * m) or not all_finite(out, given.count):
        return -1
    for i in range(given.ndim):
        if given.shape[i] != (tracks if given.ndim - i == 3 else m):
            return -1
    if given.ndim < 2:
        for i in range(m):
            work[i] = out[i * given.ndim]
            if work[i] < 0:
                return -1
        for i in range(m * m):
            out[i] = 0
        for i in range(m):
            out[i * m + i] = work[i]
    else:
        for i in range(given.count // (m * m)):
            if m > LARGEST_CHECKED or not make_symmetric(out + i * m * m, m, work):
                return -1
    if given.ndim < 3:
        repeat_first(out, m * m, tracks)
    return given.ndim


cdef bint suit_the_step(const Work *w, const double *covariances, Py_ssize_t tracks, int m) noexcept nogil:
    """Whether they are diagonal, if the filter needs that. It then has two states, and reads both."""
    cdef Py_ssize_t track
    for track in range(tracks if w.method.step.is_diagonal else 0):
        if covariances[track * m * m + 1] != 0:
            return False
    return True


cdef inline bint is_unit(const double *q) noexcept nogil:
    return fabs(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3] - 1) < 1e-15


cdef bint are_states(const Work *w, const double *rows, Py_ssize_t tracks) noexcept nogil:
    """Whether all are finite, within the bounds, and have quaternions of length 1 to within rounding."""
    cdef Py_ssize_t track
    cdef int k
    cdef const double *x
    for track in range(tracks):
        for k in range(w.space.quaternions.count):
            if not is_unit(rows + track * w.space.size + w.space.quaternions.at[k]):
                return False
        for k in range(w.bounds.states.count):
            x = rows + track * w.space.size + w.bounds.states.at[k]
            if not w.bounds.limits[2 * k] <= x[0] <= w.bounds.limits[2 * k + 1]:
                return False
    return all_finite(rows, tracks * w.space.size)


cdef bint read_choice(Live *live, object tracks) noexcept:
    """Choose the tracks of a mask, or of a vector of indices, which count from the end if they are negative."""
    cdef Py_buffer view
    cdef Py_ssize_t i, index, count = living(live)
    cdef bint read = True
    if is_list(tracks):
        for item in tracks:
            if type(item) is not int or not -count <= item < count or not choose_track(live, item % count):
                return False
        return True
    if type(tracks) is not ndarray or get_buffer(tracks, &view, PyBUF_RECORDS_RO) < 0:
        PyErr_Clear()
        return False
    cdef char kind = view.format[0] if view.ndim == 1 and view.format[1] == 0 else 0
    if kind == c"?" and view.shape[0] == count:
        for i in range(count):
            if (<const char *>view.buf)[i * view.strides[0]]:
                choose_track(live, i)
    elif (kind == c"l" or kind == c"q") and view.itemsize == sizeof(Py_ssize_t):
        for i in range(view.shape[0]):
            memcpy(&index, <const char *>view.buf + i * view.strides[0], sizeof(Py_ssize_t))
            read = read and choose_track(live, index + count if index < 0 else index)
    else:
        read = False
    PyBuffer_Release(&view)
    return read


cdef Py_ssize_t count_rows(object value) noexcept:
    """The length of what is plainly a matrix, or else 1."""
    if type(value) is ndarray:
        return len(value) if value.ndim == 2 else 1
    return len(value) if is_list(value) and len(value) and is_list(value[0]) else 1
