"""The numbers by which Python and the core speak to each other. write_declarations.py gives Cython every name here."""

from enum import IntEnum, IntFlag, auto


class Order(IntEnum):
    """How a function is linearized."""

    VALUE_ONLY = 0
    FIRST_ORDER = auto()
    SECOND_ORDER = auto()
    SIGMA_POINTS = auto()
    CLOSED_FORM = auto()


class Step(IntEnum):
    """How the state and its covariance are updated, once the gain is known."""

    KALMAN = 0
    EXACT_PROJECTION = auto()
    GAUSSIAN_PROJECTION = auto()
    HAMASAKI = auto()


class Scheme(IntEnum):
    """How the dynamics are taken over an interval."""

    DISCRETE = 0
    GILL = auto()  # Runge-Kutta-Gill, with a fixed step
    EXPLICIT = auto()  # Dormand-Prince, under error control
    STIFF = auto()  # extrapolated exponential steps, under error control
    EXACT = auto()  # the matrix exponential of linear dynamics


class Alarm(IntFlag):
    """The signs that a filter has gone wrong, though it can go on. Causes come before their consequences."""

    UNEVEN_INTERVALS = auto()
    LONG_STEP = auto()
    LOST_DIGITS = auto()
    UNCONVERGED = auto()
    UNSETTLED_PATH = auto()
    MODE_FAILED = auto()
    PARTICLES_FAILED = auto()
    REPEATED_CUT = auto()
    NO_SLOPE = auto()
    LOCKED_OUT = auto()
    DISCOUNTED = auto()
    RUNAWAY = auto()
    COLLAPSE = auto()
    DEPLETED = auto()


class UpdateOutput(IntEnum):
    """What a live filter shows of its last update. Those from NIS on are single numbers."""

    GAIN = 0
    INNOVATION_COVARIANCE = auto()
    INNOVATION = auto()
    NIS = auto()
    REJECTED = auto()
    LOG_LIKELIHOOD = auto()


# Beside nlkf.Status, and the codes of nlkf.h:
NOTED = 99  # a live call went through, but some track failed, or raised an alarm that it had not raised before

# In place of the address of a piece's compiled recording:
UNTRIED = 0
UNRECORDED = 1

# The instructions of a tape that are not arithmetic. _codegen/tape.py describes them.
LOAD, CONSTANT, STORE, SEARCH, FETCH = -1, -2, -3, -4, -5
INSTRUCTION = 5  # the number of integers in one instruction

UNEVEN = 1.6  # this ratio of two intervals is beyond jitter and the lengths of months, and short of a missing row
ROW_SUM_SLACK = 1e-6  # by how much probabilities may miss a sum of 1
ZERO_EIGENVALUE = 1e-10  # an eigenvalue of a correlation matrix up to this is a direction known exactly
