# cython: boundscheck=False, wraparound=False
"""A pendulum held upright by feedback on a filter's estimate. The loop runs without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport sin

from nlkf_api cimport NLKF_ABI_VERSION, NLKF_CAPSULE_NAME, NLKF_OK, nlkf_filter


def balance(capsule, double angle, double dt, const double[::1] noise, double[:, ::1] log):
    """Take a step for each noise value, and log the true angle, the torque and the reading."""
    cdef nlkf_filter *f = <nlkf_filter *>PyCapsule_GetPointer(capsule, NLKF_CAPSULE_NAME)
    cdef double rate = 0, torque, reading
    cdef double x[2]
    cdef Py_ssize_t k
    cdef int code = NLKF_OK
    if f.version < NLKF_ABI_VERSION or (f.tracks, f.states, f.inputs, f.sensor_size(f, 0)) != (1, 2, 1, 1):
        raise ValueError("this loop needs one filter with two states, one input and a scalar sensor")
    if log.shape[0] != noise.shape[0] or log.shape[1] != 3:
        raise ValueError("log must have three columns, and a row for each noise value")
    with nogil:
        for k in range(noise.shape[0]):
            code = f.state(f, x, NULL, NULL)
            torque = -30 * x[0] - 8 * x[1]
            rate += dt * (9.81 * sin(angle) + torque)
            angle += dt * rate
            reading = sin(angle) + noise[k]
            code = code or f.predict(f, dt, &torque) or f.update(f, 0, &reading, NULL, NULL)
            if code != NLKF_OK:
                break
            log[k, 0], log[k, 1], log[k, 2] = angle, torque, reading
    if code != NLKF_OK:
        raise RuntimeError(f"the filter returned {code} at step {k}")
