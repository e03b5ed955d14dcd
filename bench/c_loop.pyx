# cython: boundscheck=False, wraparound=False
"""A record stepped through the C interface."""

from cpython.pycapsule cimport PyCapsule_GetPointer

from nlkf_api cimport NLKF_CAPSULE_NAME, nlkf_filter


def follow(capsule, const double[:, ::1] z):
    cdef nlkf_filter *f = <nlkf_filter *>PyCapsule_GetPointer(capsule, NLKF_CAPSULE_NAME)
    cdef Py_ssize_t k
    for k in range(z.shape[0]):
        if f.predict(f, 1, NULL) or f.update(f, 0, &z[k, 0], NULL, NULL):
            raise RuntimeError(f"step {k} failed")
