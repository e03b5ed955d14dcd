"""The core, as one translation unit so that kernels inline. Its C is compiled once for each vector width."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBUF_WRITABLE, PyBuffer_Release
from cpython.exc cimport PyErr_Clear
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_INCREF, Py_XDECREF
from cpython.sequence cimport PySequence_Fast_GET_ITEM, PySequence_Fast_GET_SIZE
from libc.math cimport fmax, fmin, isfinite, isinf, isnan, log
from posix.stdlib cimport posix_memalign

from nlkf_api cimport (
    NLKF_ABI_VERSION, NLKF_BAD_ARGUMENT, NLKF_BUSY, NLKF_CAPSULE_NAME, NLKF_INTERRUPTED, NLKF_NO_MEMORY, NLKF_OK,
    NLKF_STALE, NLKF_TIMED_VERSION, NLKF_TOO_LATE, nlkf_filter,
)

from datetime import timedelta

from nlkf._base.ragged import Ragged, changed

include "kernels.pxi"
include "loop/sampling.pxi"
include "beliefs/cloud.pxi"
include "beliefs/cloud_moments.pxi"
include "beliefs/depletion.pxi"
include "beliefs/particles.pxi"
include "loop/dispatch.pxi"
include "loop/ports.pxi"
include "loop/record.pxi"
include "loop/runner.pxi"
include "loop/live.pxi"
include "loop/journal.pxi"
include "loop/c_interface.pxi"
include "loop/arguments.pxi"
include "loop/update_outputs.pxi"
include "loop/events.pxi"
include "loop/stepper.pxi"
include "loop/arrays.pxi"
include "loop/diagnostics.pxi"

cdef extern from "lane.h":
    enum: LANES_FUSE "FUSES"

WIDTH = LANES
FUSES = LANES_FUSE != 0
OPERATIONS = OPERATION_NAMES.decode().split()
BAD_ARGUMENT, STALE, TOO_LATE, NO_MEMORY = NLKF_BAD_ARGUMENT, NLKF_STALE, NLKF_TOO_LATE, NLKF_NO_MEMORY
BUSY_MESSAGE = ("this filter is in the middle of another call; "
                "give each thread its own filter (copy.deepcopy), or take turns with a lock")
