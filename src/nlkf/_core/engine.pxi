# The whole core, as one translation unit so that kernels inline. It is compiled once per width.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release
from cpython.exc cimport PyErr_CheckSignals, PyErr_Clear
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from cpython.sequence cimport PySequence_Fast_GET_ITEM, PySequence_Fast_GET_SIZE
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, NAN, fabs, isfinite, isinf, remainder, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from nlkf_api cimport (
    NLKF_ABI_VERSION, NLKF_BAD_ARGUMENT, NLKF_BUSY, NLKF_CAPSULE_NAME, NLKF_INTERRUPTED, NLKF_OK,
    NLKF_STALE, nlkf_filter,
)

import numpy as np

cdef extern from "Python.h":
    int get_buffer "PyObject_GetBuffer"(object exporter, Py_buffer *view, int flags)

cdef object ndarray = np.ndarray

# Small linear algebra
include "lanes.pxi"
include "types.pxi"
include "control.pxi"
include "products.pxi"
include "factors.pxi"

# The model
include "routines.pxi"
include "callbacks.pxi"
include "evaluation.pxi"

# Linearizations
include "linearization.pxi"
include "sigma_points.pxi"
include "runge_kutta.pxi"

# Steps
include "square_root.pxi"
include "kalman.pxi"
include "readings.pxi"
include "adaptation.pxi"
include "projection.pxi"
include "adjoint.pxi"
include "prediction.pxi"
include "update.pxi"
include "cycle.pxi"
include "smoothing.pxi"
include "scoring.pxi"
include "simulation.pxi"

# Memory, the time loop and live stepping
include "workspace.pxi"
include "ports.pxi"
include "record.pxi"
include "live.pxi"
include "c_interface.pxi"
include "stepper.pxi"

WIDTH = LANES
OPERATIONS = OPERATION_NAMES.decode().split()
BUSY_MESSAGE = ("this filter is in the middle of another call; "
                "give each thread its own filter (copy.deepcopy), or take turns with a lock")
