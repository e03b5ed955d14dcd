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
include "algebra/lanes.pxi"
include "types.pxi"
include "control.pxi"
include "algebra/products.pxi"
include "algebra/factors.pxi"

# The model
include "model/routines.pxi"
include "model/callbacks.pxi"
include "model/evaluation.pxi"

# Linearizations
include "linearization/linearization.pxi"
include "linearization/sigma_points.pxi"
include "linearization/runge_kutta.pxi"

# Steps
include "steps/square_root.pxi"
include "steps/kalman.pxi"
include "steps/readings.pxi"
include "steps/adaptation.pxi"
include "steps/projection.pxi"
include "steps/adjoint.pxi"
include "steps/prediction.pxi"
include "steps/update.pxi"
include "steps/cycle.pxi"
include "steps/smoothing.pxi"
include "steps/scoring.pxi"
include "steps/simulation.pxi"

# Memory, the time loop and live stepping
include "loop/workspace.pxi"
include "loop/ports.pxi"
include "loop/record.pxi"
include "loop/live.pxi"
include "loop/c_interface.pxi"
include "loop/stepper.pxi"

WIDTH = LANES
OPERATIONS = OPERATION_NAMES.decode().split()
BUSY_MESSAGE = ("this filter is in the middle of another call; "
                "give each thread its own filter (copy.deepcopy), or take turns with a lock")
