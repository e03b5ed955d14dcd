# The mathematics, and the memory that it works in: all that engine.pyx and recorder.pyx share.

from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, M_LN2, M_PI, NAN, fabs, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

import numpy as np

from nlkf._core import fields

include "algebra/lanes.pxi"
include "declarations.pxi"  # which the build writes: see write_declarations.py
include "types.pxi"
include "control.pxi"
include "algebra/products.pxi"
include "algebra/factors.pxi"
include "algebra/eigen.pxi"
include "algebra/rotations.pxi"
include "algebra/space.pxi"
include "algebra/tangents.pxi"

include "model/routines.pxi"
include "model/callbacks.pxi"
include "model/evaluation.pxi"

include "linearization/linearization.pxi"
include "linearization/sigma_points.pxi"
include "linearization/flow.pxi"
include "linearization/runge_kutta.pxi"
include "linearization/step_check.pxi"
include "linearization/step_control.pxi"
include "linearization/exponential.pxi"
include "linearization/stiff.pxi"

include "steps/square_root.pxi"
include "steps/kalman.pxi"
include "steps/readings.pxi"
include "steps/exact_readings.pxi"
include "steps/likelihood.pxi"
include "steps/alarms.pxi"
include "steps/rounding.pxi"
include "steps/adaptation.pxi"
include "steps/projection.pxi"
include "steps/adjoint.pxi"
include "steps/bounds.pxi"
include "steps/prediction.pxi"
include "steps/update.pxi"
include "steps/cycle.pxi"
include "steps/stepwise.pxi"
include "steps/smoothing.pxi"
include "steps/scoring.pxi"
include "steps/simulation.pxi"

include "beliefs/gaussian.pxi"
include "beliefs/moments.pxi"
include "beliefs/mixture.pxi"
include "beliefs/mixture_smoothing.pxi"
include "beliefs/mixture_layout.pxi"
include "beliefs/particle_block.pxi"
include "beliefs/cloud_layout.pxi"

include "loop/row.pxi"
include "loop/pieces.pxi"
include "loop/description.pxi"
include "loop/arena.pxi"
include "loop/layout.pxi"
include "loop/workspace.pxi"
