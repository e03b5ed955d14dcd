"""What the core is told: a model and method as a Spec, and a run as a Job. See _core/types.pxi."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array, Ints
from .space import Space

INSTRUCTION = 5  # integers in one of a tape: see _compile/tape.py


def ints(values: Any = ()) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int32)


def floats(values: Any = ()) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


class Order(IntEnum):
    """How a function is linearized."""

    VALUE_ONLY = 0
    FIRST = 1
    SECOND = 2
    SIGMA_POINTS = 3
    CLOSED_FORM = 4


class Step(IntEnum):
    """What follows the gain."""

    KALMAN = 0
    EXACT_PROJECTION = 1
    GAUSSIAN_PROJECTION = 2
    HAMASAKI = 3


@dataclass(frozen=True)
class Method:
    """A filter: how to linearize, where and how often, and the step."""

    order: Order = Order.FIRST
    rule: Any = None
    expectation: Callable[..., Any] | None = None
    means_only: bool = False  # the dynamics move the mean, and no covariance
    draws_noise: bool = False  # and discrete ones that ask for w are given draws of it
    iterations: int = 1
    passes: int = 1
    posterior: bool = False
    tolerance: float = 0.0
    step: Step = Step.KALMAN
    square_root: bool = False
    fading: bool = False
    threshold: float = 0.0
    memory: float = 0.0
    variance_memory: float = 0.0
    particles: int = 0
    resample: float = 0.0


@dataclass(frozen=True)
class Pattern:
    """Compressed rows. With no `start` it stands for a dense matrix."""

    start: Ints = field(default_factory=ints)
    columns: Ints = field(default_factory=ints)

    @classmethod
    def of(cls, nonzero: Any) -> "Pattern":
        return cls(ints(np.concatenate([[0], np.cumsum(nonzero.sum(axis=1))])), ints(np.nonzero(nonzero)[1]))


@dataclass
class Routine:
    """A straight-line program. `template` holds its constant outputs, which it does not write."""

    template: Array = field(default_factory=floats)
    written: list[tuple[int, int]] = field(default_factory=list)  # the other outputs, as (first, count)
    tape: Ints = field(default_factory=ints)
    constants: Array = field(default_factory=floats)
    registers: int = 0
    linear: Array = field(default_factory=floats)  # (n, m) flattened: x times this is added to the first m outputs
    address: int = 0  # of its machine code, if it has been compiled
    library: Any = None  # which holds that code, and is unloaded with its last user

    @property
    def instructions(self) -> Ints:
        return self.tape.reshape(-1, INSTRUCTION)


class Scheme(IntEnum):
    """How time passes."""

    DISCRETE = 0
    GILL = 1
    EXPLICIT = 2
    STIFF = 3
    EXACT = 4


@dataclass(frozen=True)
class Tableau:
    """A method with error estimates. `coefficients` has rows as long as `nodes`: one for each stage of an explicit
    method, then the weights of the solution and of each estimate of its error.
    """

    nodes: Array = field(default_factory=floats)
    coefficients: Array = field(default_factory=floats)


@dataclass(frozen=True)
class Flow:
    """Continuous dynamics: the entries `slots` of x | Phi | Qd, of which the first `moving` are integrated.

    Every state has a slot. Other entries of Phi and Qd stay as they start, and Qd's upper triangle is mirrored.
    """

    scheme: Scheme = Scheme.DISCRETE
    longest_step: float = 0.0  # for Runge-Kutta-Gill
    rtol: float = 0.0
    most_steps: int = 0  # that error control may try in one interval
    tableau: Tableau = field(default_factory=Tableau)
    nilpotency: int = 0  # the power of the Jacobian that is 0 by its pattern, if any is
    slope_varies: bool = True
    noise_follows_time: bool = False
    slots: Ints = field(default_factory=ints)
    moving: int = 0


@dataclass(frozen=True)
class Callback:
    python: Callable[[Array], None] | None = None
    address: int = 0
    user: int = 0
    owner: Any = None  # of the code at that address


@dataclass
class Map:
    """The dynamics or a sensor. A size of 0 stands in for one that awaits its input u."""

    space: Space = Space()  # noqa: RUF009
    order: Order = Order.FIRST
    reads: int = 0
    draws: int = 0  # of the process noise, if `plain` takes them; `noise` then gives their covariance
    plain: Routine = field(default_factory=Routine)
    jet: Routine = field(default_factory=Routine)
    noise: Routine = field(default_factory=Routine)
    can_flatten: bool = False
    noise_varies: bool = False
    noise_reads_state: bool = False
    terms: int = 0  # of a Likelihood, which `plain` then gives from z
    noise_is_diagonal: bool = False
    noise_is_square: bool = False  # of a matrix, and so a covariance wherever it is finite
    callbacks: tuple[Callback, ...] = ()
    jacobian: Pattern = field(default_factory=Pattern)
    curved: Ints = field(default_factory=ints)
    curved_state: Ints = field(default_factory=ints)
    hessian: Pattern = field(default_factory=Pattern)
    gate: Array = field(default_factory=floats)
    robust: Array = field(default_factory=floats)
    latency: float = 0.0

    @property
    def size(self) -> int:
        return self.space.errors


@dataclass(frozen=True)
class Points:
    """A sigma-point rule for N(0, I), as the centre and pairs of opposite points, one of each as a sparse row."""

    nodes: Pattern = field(default_factory=Pattern)
    coordinates: Array = field(default_factory=floats)
    weights: Array = field(default_factory=floats)  # of both points of a pair together
    centre_weight: float = 0.0  # in the covariance
    reach: float = 1.0  # the squared length of the longest node
    negative: bool = False  # whether that can make a covariance indefinite


class Places(NamedTuple):
    """Of a mode's values, or its errors, among those of all modes."""

    joint: Ints  # by its own number
    own: Ints  # by the joint number, and -1 for what it lacks

    @classmethod
    def of(cls, joint: Any, size: int) -> "Places":
        own = np.full(size, -1)
        own[joint] = range(len(joint))
        return cls(ints(joint), ints(own))


@dataclass(frozen=True)
class Mixture:
    """How modes are joined. Their parameters lie end to end, and the mixture's own places come after theirs."""

    values: tuple[Places, ...] = ()
    errors: tuple[Places, ...] = ()
    log_transition: Array = field(default_factory=floats)  # if it is constant
    transition: Map = field(default_factory=Map)  # if it is not
    owners: Ints = field(default_factory=ints)  # flags by mode, for each group of states that only some have
    group_of: Ints = field(default_factory=ints)  # by error, or -1


@dataclass
class Spec:
    space: Space
    params: int
    inputs: int
    method: Method
    dynamics: Map
    sensors: list[Map]
    points: Points
    dynamics_need_u: bool
    longest_interval: float
    noisy: bool = False
    ignores_dt: bool = False  # discrete dynamics that do something, and the same over any interval
    flow: Flow = field(default_factory=Flow)
    gemm: int = 0
    tables: Array = field(default_factory=floats)  # the constants that routines look up
    modes: tuple["Spec", ...] = ()
    mixture: Mixture = field(default_factory=Mixture)
    barren: Ints = field(default_factory=ints)  # for particles: the values of the state that no noise reaches

    @property
    def states(self) -> int:
        """The number of errors."""
        return self.space.errors

    @property
    def maps(self) -> list[Map]:
        return [self.dynamics, *self.sensors, self.mixture.transition]

    @cached_property
    def calls(self) -> bool:
        return any(g.callbacks for g in self.maps) or any(mode.calls for mode in self.modes)

    @cached_property
    def is_discrete(self) -> bool:
        return self.flow.scheme == Scheme.DISCRETE and all(mode.is_discrete for mode in self.modes)

    @property
    def routines(self) -> list[Routine]:
        return [routine for g in self.maps for routine in (g.plain, g.jet, g.noise)]

    @cached_property
    def registers(self) -> int:
        return max(routine.registers for routine in self.routines)

    @cached_property
    def unit_cost(self) -> float:
        """Operations in a step, roughly. It only sets how often the core looks at the clock."""
        m = max(sensor.size for sensor in self.sensors)
        quartic = m**4 * self.states**2 if self.method.step == Step.EXACT_PROJECTION else 0
        own = 100.0 + (self.states + m) ** 3 + quartic + sum(len(routine.tape) for routine in self.routines)
        return own * max(len(self.modes), 1) + sum(mode.unit_cost for mode in self.modes)


class Mode(NamedTuple):
    """What a row depends on besides the Spec. Each mode has its own recordings."""

    live: bool = False
    smoothing: bool = False
    loads: tuple[str, ...] = ()  # the fields that each row is given,
    stores: tuple[str, ...] = ()  # and those that are kept of it

    @property
    def of_modes(self) -> "Mode":
        """A mixture steps them as live filters."""
        return Mode(True, self.smoothing)


@dataclass
class Job:
    """Arrays of (tracks, rows, items) by workspace field, grouped by when they are read or written."""

    rows: int
    start: dict[str, Array] = field(default_factory=dict)
    row_in: dict[str, Array] = field(default_factory=dict)
    row_out: dict[str, Array] = field(default_factory=dict)
    final: dict[str, Array] = field(default_factory=dict)
    verdict: dict[str, Array] = field(default_factory=dict)  # how each track ended, written for failed ones too
    smoothed: dict[str, Array] = field(default_factory=dict)
    smoothed_start: dict[str, Array] = field(default_factory=dict)
    burn: int = 0
    lag: int | None = None
    draws: Array | None = None  # standard normals, (tracks, enough): simulate instead of filtering

    @property
    def mode(self) -> Mode:
        loads, stores = (tuple(name for name, a in each.items() if a.shape[2]) for each in (self.row_in, self.row_out))
        return Mode(False, bool(self.smoothed), loads, stores)
