"""What the core is told: a model and method as a Spec, and a run as a Job. See _core/types.pxi."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.ragged import Lengths, Ragged
from .._base.typing import Array, Ints
from .codes import INSTRUCTION, Order, Scheme, Step
from .fields import FIELDS, Field, has_use, key, neighbours
from .space import Space


def ints(values: Any = ()) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int32)


def floats(values: Any = ()) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


@dataclass(frozen=True)
class Method:
    """A filter: how to linearize, where and how often, and the step."""

    order: Order = Order.FIRST_ORDER
    rule: Any = None
    expectation: Callable[..., Any] | None = None
    means_only: bool = False  # the dynamics move the mean, and no covariance
    draws_noise: bool = False  # the noise is drawn, and discrete dynamics that ask for w are given it
    ignores_noise: bool = False  # the dynamics are taken to have none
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
    address: int = 0  # where its machine code is, if it has been compiled
    library: Any = None  # it holds that code, and is unloaded with its last user

    @property
    def instructions(self) -> Ints:
        return self.tape.reshape(-1, INSTRUCTION)


@dataclass(frozen=True)
class Tableau:
    """A method with error estimates. `coefficients` has rows as long as `nodes`: one for each stage of an explicit
    method, then the weights of the solution and of each estimate of its error.
    """

    nodes: Array = field(default_factory=floats)
    coefficients: Array = field(default_factory=floats)


@dataclass(frozen=True)
class Flow:
    """Continuous dynamics: the entries `slots` of x | Phi | Qd, of which the first `integrated` are integrated.

    Every state has a slot. Other entries of Phi and Qd stay as they start, and Qd's upper triangle is mirrored.
    """

    scheme: Scheme = Scheme.DISCRETE
    longest_step: float = 0.0  # for Runge-Kutta-Gill
    rtol: float = 0.0
    spread_rtol: float = 0.0  # the tolerance relative to a standard deviation
    most_steps: int = 0  # the number of steps that error control may try in one interval
    tableau: Tableau = field(default_factory=Tableau)
    shortcut: Tableau = field(default_factory=Tableau)  # a cheaper method, to try first over the whole span
    nilpotency: int = 0  # the power of the Jacobian that is 0 by its pattern, if any is
    slope_varies: bool = True
    noise_follows_time: bool = False
    noise_follows_state: bool = False
    is_forced: bool = False  # f or the noise may depend on t
    has_Phi: bool = False  # whether Phi is wanted at all
    slots: Ints = field(default_factory=ints)
    integrated: int = 0


@dataclass(frozen=True)
class Callback:
    python: Callable[[Array], None] | None = None
    address: int = 0
    user: int = 0
    owner: Any = None  # the object that keeps the code at that address alive


@dataclass
class Map:
    """The dynamics or a sensor: see types.pxi. One that awaits its input u has a size of 0."""

    space: Space = Space()  # noqa: RUF009
    order: Order = Order.FIRST_ORDER
    reads: int = 0
    draws: int = 0  # how many draws of the process noise `function` takes; `noise` then gives their covariance
    function: Routine = field(default_factory=Routine)
    taylor: Routine = field(default_factory=Routine)
    noise: Routine = field(default_factory=Routine)
    can_flatten: bool = False
    noise_varies: bool = False
    noise_reads_state: bool = False
    terms: int = 0  # the number of terms of a Likelihood, which `function` then gives from z
    noise_is_diagonal: bool = False
    noise_is_square: bool = False  # the noise is M M' for some M, and so a covariance wherever it is finite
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
    weights: Array = field(default_factory=floats)  # each is the weight of both points of a pair together
    centre_weight: float = 0.0  # the centre's weight in the covariance
    squared_radius: float = 1.0  # the squared length of the longest node
    negative: bool = False  # whether the centre's weight can make a covariance indefinite


class IndexMap(NamedTuple):
    """Between a mode's own numbering of its values, or errors, and the mixture's."""

    joint: Ints  # the mixture's number for each of the mode's
    own: Ints  # the mode's number for each of the mixture's, or -1 if it lacks that one

    @classmethod
    def of(cls, joint: Any, size: int) -> "IndexMap":
        own = np.full(size, -1)
        own[joint] = range(len(joint))
        return cls(ints(joint), ints(own))


@dataclass(frozen=True)
class Mixture:
    """How modes are joined. Their parameters lie end to end, and the mixture's own places come after theirs."""

    values: tuple[IndexMap, ...] = ()
    errors: tuple[IndexMap, ...] = ()
    log_transition: Array = field(default_factory=floats)  # a constant transition matrix
    transition: Map = field(default_factory=Map)  # the function that gives a transition matrix which depends on dt
    group_modes: Ints = field(default_factory=ints)  # flags by mode, for each group of states that only some have
    group_of: Ints = field(default_factory=ints)  # the group of each error, or -1 if every mode has it
    first_tables: tuple[int, ...] = ()  # where each mode's tables start, after the mixture's own in its `tables`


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
    switches_per_row: bool = False  # modes switch by a matrix that is the same over any interval
    flow: Flow = field(default_factory=Flow)
    gemm: int = 0
    tables: Array = field(default_factory=floats)  # the constants that routines look up
    modes: tuple["Spec", ...] = ()
    mixture: Mixture = field(default_factory=Mixture)
    noise_free: Ints = field(default_factory=ints)  # for particles: the values of the state that no noise reaches

    @property
    def states(self) -> int:
        """The number of errors."""
        return self.space.errors

    def shape(self, field: Field, sensor: int | None = None) -> tuple[int, ...]:
        """The shape of one row of a field."""
        sizes = {"state": self.space.size, "error": self.states, "mode": len(self.modes)}
        sizes |= {"parameter": self.params, "input": self.inputs}
        if sensor is not None:
            sizes |= {"reading": self.sensors[sensor].space.size, "component": self.sensors[sensor].size}
        return tuple(sizes[each] if isinstance(each, str) else each for each in field.shape or ())

    def sensors_of(self, field: Field) -> Iterable[int | None]:
        return range(len(self.sensors)) if field.by_sensor else [None]

    @cached_property
    def fields(self) -> dict[tuple[str, int | None], tuple[str, int, int, int, set[str]]]:
        """For the layout, by name and sensor: the key, size, lifetime and use, and the fields that it must follow."""
        return {
            (row.name, s): (key(row.name, s), math.prod(self.shape(row, s)), row.lifetime, row.use, neighbours(row))
            for row in FIELDS
            for s in self.sensors_of(row)
        }

    @property
    def maps(self) -> list[Map]:
        return [self.dynamics, *self.sensors, self.mixture.transition]

    @cached_property
    def calls(self) -> bool:
        return any(g.callbacks for g in self.maps) or any(mode.calls for mode in self.modes)

    @property
    def reads_exactly(self) -> bool:
        """Whether some sensor's constant R leaves a component without noise."""
        return any(not g.noise.template[:: g.size + 1].all() for g in self.sensors if g.size and not g.noise_varies)

    @cached_property
    def is_discrete(self) -> bool:
        return self.flow.scheme == Scheme.DISCRETE and all(mode.is_discrete for mode in self.modes)

    @property
    def routines(self) -> list[Routine]:
        return [routine for g in self.maps for routine in (g.function, g.taylor, g.noise)]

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


class RunConfig(NamedTuple):
    """What a row depends on besides the Spec. Each configuration has its own recordings."""

    live: bool = False
    smoothing: bool = False
    loads: tuple[str, ...] = ()  # the fields that each row is given
    stores: tuple[str, ...] = ()  # the fields that are kept of each row
    expects_readings: bool = False  # rows have no readings, and S is that of one which is yet to be taken
    invariant: bool = False  # slopes follow an attitude as covariances do: see algebra/tangents.pxi

    def keeps(self, use: int) -> bool:
        return any(has_use(each, use) for each in self.stores)

    @property
    def of_modes(self) -> "RunConfig":
        """The configuration of a mixture's modes, which it steps as live filters."""
        return RunConfig(True, self.smoothing)


@dataclass
class Job:
    """Arrays of (tracks, rows, items) by workspace field, grouped by when they are read or written.

    Those that go by row may be ragged.
    """

    rows: int
    start: dict[str, Array] = field(default_factory=dict)
    row_in: dict[str, Any] = field(default_factory=dict)
    row_out: dict[str, Any] = field(default_factory=dict)
    final: dict[str, Array] = field(default_factory=dict)
    outcomes: dict[str, Array] = field(default_factory=dict)  # how each track ended, written for failed ones too
    smoothed: dict[str, Any] = field(default_factory=dict)
    smoothed_start: dict[str, Array] = field(default_factory=dict)
    sources: dict[str, Any] = field(default_factory=dict)  # for some of `row_in`, their row at each row, or -1
    lengths: Lengths | None = None  # of each track, if they may differ
    first_rows: Any = None  # the row at which each track begins, if its prior came from the readings there
    order: Any = None  # with `lengths`, the order in which to run the tracks
    first_track: int = 0  # its number in the whole run, which keys the random numbers of particles
    expects_readings: bool = False
    invariant: bool = False
    burn: int = 0
    lag: int | None = None
    supply: Any = None  # of random numbers: simulate instead of filtering

    @property
    def config(self) -> RunConfig:
        loads = tuple([name for name, array in self.row_in.items() if array.shape[2]])
        stores = tuple([name for name, array in self.row_out.items() if array.shape[2]])
        return RunConfig(False, bool(self.smoothed), loads, stores, self.expects_readings, self.invariant)

    def fits(self, array: Any) -> bool:
        """Whether an array has every row of every track."""
        if not isinstance(array, Ragged):
            return bool(array.shape[1] >= self.rows)
        own = array.lengths
        if self.lengths is None:
            return bool(own.each.min() >= self.rows)
        return own is self.lengths or bool((own.for_tracks(len(self.lengths)).each >= self.lengths.each).all())
