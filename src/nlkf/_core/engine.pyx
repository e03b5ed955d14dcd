"""The core, as one translation unit so that kernels inline. Its C is compiled once for each vector width."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBUF_WRITABLE, PyBuffer_IsContiguous, PyBuffer_Release
from cpython.exc cimport PyErr_Clear
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetPointer, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_INCREF, Py_XDECREF
from cpython.sequence cimport PySequence_Fast_GET_ITEM, PySequence_Fast_GET_SIZE
from libc.math cimport fmax, fmin, isfinite, isnan, log
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport qsort
from libc.string cimport memset
from posix.stdlib cimport posix_memalign

from nlkf_api cimport (
    NLKF_BAD_ARGUMENT, NLKF_BANK_VERSION, NLKF_BUSY, NLKF_CAPSULE_NAME, NLKF_INTERRUPTED, NLKF_NO_MEMORY, NLKF_OK,
    NLKF_STALE, NLKF_TOO_LATE, nlkf_filter,
)

from datetime import timedelta

from nlkf._base.limits import check_memory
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
include "loop/arrays.pxi"
include "loop/diagnostics.pxi"

include "live/types.pxi"
include "live/records.pxi"
include "live/notes.pxi"
include "live/events.pxi"
include "live/step.pxi"
include "live/recorded_calls.pxi"
include "live/journal.pxi"
include "live/calls.pxi"
include "live/bank.pxi"
include "live/outputs.pxi"
include "live/expectation.pxi"
include "live/arguments.pxi"
include "live/c_interface.pxi"
include "live/memory.pxi"
include "live/stored.pxi"
include "live/stepper.pxi"
include "live/bank_stepper.pxi"

cdef extern from "lane.h":
    enum: LANES_FUSE "FUSES"

WIDTH = LANES
FUSES = LANES_FUSE != 0
OPERATIONS = OPERATION_NAMES.decode().split()
BAD_ARGUMENT, STALE, TOO_LATE, NO_MEMORY = NLKF_BAD_ARGUMENT, NLKF_STALE, NLKF_TOO_LATE, NLKF_NO_MEMORY
BUSY_MESSAGE = ("this filter is in the middle of another call; "
                "give each thread its own filter (copy.deepcopy), or take turns with a lock")
