# nlkf.h for Cython. Put nlkf.get_include() on both Cython's and the C compiler's include path.

from libc.stddef cimport ptrdiff_t


cdef extern from "nlkf.h" nogil:
    const char *NLKF_CAPSULE_NAME

    enum:
        NLKF_ABI_VERSION
        NLKF_TIMED_VERSION
        NLKF_BANK_VERSION
        NLKF_OK
        NLKF_BAD_ARGUMENT
        NLKF_BUSY
        NLKF_STALE
        NLKF_INTERRUPTED
        NLKF_TOO_LATE
        NLKF_NO_MEMORY

    ctypedef struct nlkf_filter:
        int version
        int states
        int inputs
        int sensors
        Py_ssize_t tracks
        int (*predict)(nlkf_filter *self, double dt, const double *u) noexcept nogil
        int (*update)(nlkf_filter *self, int sensor, const double *z, const double *u,
                      const double *R) noexcept nogil
        int (*state)(nlkf_filter *self, double *x, double *P, double *t) noexcept nogil
        int (*sensor_size)(nlkf_filter *self, int sensor) noexcept nogil
        void *context
        int (*update_at)(nlkf_filter *self, int sensor, double t, const double *z, const double *u,
                         const double *R) noexcept nogil
        int errors
        int keep_going
        int (*status)(nlkf_filter *self, int *status) noexcept nogil
        int (*reset)(nlkf_filter *self, const ptrdiff_t *tracks, ptrdiff_t count, const double *x,
                     const double *P) noexcept nogil
        int (*last_sensor)(nlkf_filter *self) noexcept nogil
        int (*innovation_size)(nlkf_filter *self, int sensor) noexcept nogil
        int (*last_update)(nlkf_filter *self, int sensor, double *innovation, double *S, double *nis,
                           int *rejected) noexcept nogil
