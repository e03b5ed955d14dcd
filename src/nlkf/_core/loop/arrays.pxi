# The operations of a space on whole arrays, for what Python does with states. They need a build of one lane.


def differences(space, const double[:, ::1] a, const double[:, ::1] b, double[:, ::1] out):
    cdef Space own = as_space(space)
    cdef Py_ssize_t i
    assert LANES == 1
    for i in range(out.shape[0]):
        difference(&own, <lane *>&out[i, 0], <const lane *>&a[i, 0], <const lane *>&b[i, 0])


def moves(space, const double[:, ::1] x, const double[:, ::1] errors, double[:, ::1] out):
    cdef Space own = as_space(space)
    cdef Py_ssize_t i
    assert LANES == 1
    for i in range(out.shape[0]):
        move(&own, <lane *>&out[i, 0], <const lane *>&x[i, 0], <const lane *>&errors[i, 0])
        wrap(&own, <lane *>&out[i, 0])
