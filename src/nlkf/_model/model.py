"""A model as its user states it. Sizes are not known until a state is: see binding.py."""

import copy
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._base import limits
from .._base.checks import count, covariance, finite_array, number, one_of, probability
from .._base.errors import ModelError
from .._base.matrix_labels import axis_labels, in_sensor_order, in_state_order
from .._base.pickling import HoldsFunctions
from .._base.typing import Data
from .._core.space import Space
from .function import Function
from .params import Params
from .signature import STANDARD, Signature
from .spaces import Components, components, read_bounds, space_of

_RTOL = 1e-8


def _is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(item, str) for item in value)


def _function_or_matrix(value: Any, name: str) -> Any:
    if isinstance(value, Function) or callable(value):
        return value
    matrix = finite_array(value, name).copy()
    if matrix.ndim > 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a function or a matrix, not an array of shape {matrix.shape}")
    return matrix


def _noise(value: Any, name: str) -> Any:
    if isinstance(value, Function):
        raise TypeError(f"{name} cannot be an nlkf.Function; give numbers, or a NumPy function that can be traced")
    if callable(value):
        return value
    return _function_or_matrix(value, name) if name == "G" else covariance(value, name)


def _python_parts(function: Any) -> list[Any]:
    return function._python_parts if isinstance(function, Function) else [function] if callable(function) else []


def _for_states(part: Any, model: "Model") -> Any:
    """The dynamics or a sensor, or a copy with its labelled matrices in the order of these states."""
    if not getattr(part, "_labels", None):
        return part
    twin = copy.copy(part)
    errors = model._space(len(model.states)).values_of_errors if model.states and model.quaternions else None
    vars(twin).update({f"_{name}": a for name, a in in_state_order(part, part._labels, model.states, errors).items()})
    twin._labels = {}
    return twin


class _Dynamics(HoldsFunctions):
    def __init__(self, f: Any, Q: Data = 0, G: Data = None) -> None:
        self._f = _function_or_matrix(f, "f")
        self._Q = _noise(Q, "Q")
        self._G = None if G is None else _noise(G, "G")
        self._labels = axis_labels(f=f, Q=Q, G=G)
        self._step, self._rtol, self._stiff = 0.0, _RTOL, False

    f = property(lambda self: self._f)
    Q = property(lambda self: self._Q)
    G = property(lambda self: self._G)


class Discrete(_Dynamics):
    """Dynamics x <- f(x) + G w, applied once for each interval of time that is not zero.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t`` (the start of the step), ``dt`` and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Covariance of w per step. A function sees the estimate from before the step.
    G : (n, r) array_like or callable, optional
        The identity if left out.
    """


class Continuous(_Dynamics):
    """Dynamics dx/dt = f(x) + G w, integrated under error control unless a `step` is given.

    Parameters
    ----------
    f : callable, Function or (n, n) array_like
        A function asks by name for any of ``x``, ``u``, ``t``, ``dt`` (the whole interval) and the parameters.
        It may also ask for the noise ``w``, of Q's size; G is then its slope in w at 0.
    Q : scalar, (r,) or (r, r) array_like, or callable
        Spectral density of w. A function sees the estimate from the start of the interval, and the running time.
    G : (n, r) array_like or callable, optional
        The identity if left out.
    step : float, optional
        Integrate by Runge-Kutta-Gill, cutting each interval into the fewest equal steps no longer than this.
    rtol : float
        Without `step`, each track holds the local error of every state under `rtol` times its magnitude plus its
        standard deviation, and that of the covariance likewise. Linear dynamics with constant coefficients are
        solved exactly.
    stiff : bool
        Take steps that fast, stable modes do not limit. Each costs far more.
    """

    def __init__(
        self,
        f: Any,
        Q: Data = 0,
        G: Data = None,
        *,
        step: float | None = None,
        rtol: float = _RTOL,
        stiff: bool = False,
    ) -> None:
        super().__init__(f, Q, G)
        self._rtol = number(rtol, "rtol", lambda tolerance: 1e-13 <= tolerance <= 0.1, "from 1e-13 to 0.1")
        self._stiff = bool(one_of(stiff, "stiff", (False, True)))
        if step is not None:
            self._step = number(step, "step", lambda h: h > 0, "positive")
            if self._stiff or self._rtol != _RTOL:
                raise ValueError("rtol and stiff belong to error control, which a fixed step turns off; leave step out")

    step = property(lambda self: self._step or None)
    rtol = property(lambda self: self._rtol)
    stiff = property(lambda self: self._stiff)


class Sensor(HoldsFunctions):
    """A measurement z = h(x) + v.

    Parameters
    ----------
    h : callable, Function, (m, n) array_like, or state names
        A function asks by name for any of ``x``, ``u``, ``t``, ``dt`` (the latest interval) and the parameters.
        A name, or a list of names, reads those states directly.
    R : scalar, (m,) or (m, m) array_like, or callable
        Covariance of v. A function sees the estimate from before the update.
    angles : sequence of int or str
        Components of z that wrap at pi, by index, or by name where `h` is given by names. A named state that
        is one of the model's angles wraps without being listed here.
    gate : float, optional
        A probability. A reading outside that chi-square region is skipped and recorded.
    robust : float, optional
        A probability, such as 0.95. A reading outside that chi-square region is given less weight. A gate acts first.
    quaternions : sequence of int or str
        The first component of each attitude in z, as for `Model`. R, S and the innovation have three entries for
        each. A quaternion of the state that is read whole, by name, is one without being listed here.
    latency : float or timedelta
        The longest by which a live reading may be late: see `Filter.update`.
    """

    def __init__(
        self,
        h: Any,
        R: Data,
        *,
        angles: Components = (),
        gate: float | None = None,
        robust: float | None = None,
        quaternions: Components = (),
        latency: Data = 0,
    ) -> None:
        h = [h] if isinstance(h, str) else h
        self._h = tuple(h) if _is_names(h) else _function_or_matrix(h, "h")
        self._labels = axis_labels(h=h)
        self._R = _noise(in_sensor_order(R, self._h, self._labels), "R")
        self._angles, self._quaternions = components(angles, "angles"), components(quaternions, "quaternions")
        self._gate = None if gate is None else probability(gate, "gate")
        self._robust = None if robust is None else probability(robust, "robust")
        if isinstance(latency, datetime.timedelta | np.timedelta64):
            latency = latency / np.timedelta64(1, "s")
        self._latency = number(latency, "latency", lambda time: time >= 0, "finite and not negative")

    h = property(lambda self: self._h)
    R = property(lambda self: self._R)
    angles = property(lambda self: self._angles)
    gate = property(lambda self: self._gate)
    robust = property(lambda self: self._robust)
    quaternions = property(lambda self: self._quaternions)
    latency = property(lambda self: self._latency)


class Likelihood(Sensor):
    """A sensor of any distribution, for `ParticleFilter` alone.

    Parameters
    ----------
    log_density : callable
        A traced function that asks by name for the reading ``z``, and for any of ``x``, ``u``, ``t``, ``dt`` and the
        parameters. It gives the log of the density; or a term for each component, and then those that are missing are
        left out. Otherwise it sees NaN for them. Where it is NaN, the particle is taken to be impossible.
    size : int
        The number of components of z.
    """

    def __init__(self, log_density: Any, *, size: int = 1) -> None:
        if not callable(log_density) or isinstance(log_density, Function):
            raise TypeError(
                f"log_density must be a NumPy function that can be traced, not {type(log_density).__name__}"
            )
        super().__init__(log_density, np.ones(count(size, "size", 1, limits.MEASUREMENTS)))

    log_density = property(lambda self: self._h)
    size = property(lambda self: len(self._R))


class Model(HoldsFunctions):
    """Dynamics and sensors, with the parameters and names that they share.

    Parameters
    ----------
    dynamics : Discrete or Continuous
    sensors : Sensor, or dict of Sensor by name
        Named sensors update in the order in which they are listed.
    params : dict of float or array_like, optional
        Functions ask for these by name. ``model.params[name] = value`` changes one without recompiling.
    states : sequence of n str, optional
        Names for the components of the state.
    angles : sequence of int or str
        Components of the state that wrap at pi, by index or name.
    quaternions : sequence of int or str
        The first component of each unit quaternion: Hamilton, scalar last, as SciPy's ``Rotation``. The truth is
        ``q * exp(delta)``. x has four entries for each; P, Q, G's rows, K, `std` and errors have three, in radians.
    bounds : dict of (low, high) by index or name, optional
        None leaves a side open. An estimate whose mean falls outside is truncated there.
    """

    def __init__(
        self,
        dynamics: Discrete | Continuous,
        sensors: Sensor | Mapping[str, Sensor],
        *,
        params: Mapping[str, Data] | None = None,
        states: Sequence[str] | None = None,
        angles: Components = (),
        quaternions: Components = (),
        bounds: Mapping[Any, Any] | None = None,
    ) -> None:
        if not isinstance(dynamics, _Dynamics):
            raise TypeError(
                f"dynamics must be nlkf.Discrete(f, Q) or nlkf.Continuous(f, Q), not {type(dynamics).__name__}"
            )
        named: dict[Any, Any] = dict(sensors) if isinstance(sensors, Mapping) else {None: sensors}
        if not named or not all(isinstance(sensor, Sensor) for sensor in named.values()):
            raise TypeError("sensors must be one nlkf.Sensor(h, R), or a dict of them by name")
        if isinstance(sensors, Mapping) and not all(isinstance(name, str) for name in named):
            raise TypeError(f"the names of sensors must be strings, not {list(named)}")
        names = None if states is None else [states] if isinstance(states, str) else list(states)
        if names is not None and (not _is_names(names) or len(set(names)) < len(names)):
            raise ValueError(f"states must be distinct strings, one for each component, not {states!r}")
        self._states = None if names is None else tuple(names)
        self._angles = tuple(self._index(angle, "angles") for angle in components(angles, "angles"))
        self._quaternions = tuple(self._index(first, "quaternions") for first in components(quaternions, "quaternions"))
        self._bounds = {self._index(key, "bounds"): pair for key, pair in read_bounds(bounds).items()}
        if len(self._bounds) < len(bounds or ()):
            raise ValueError("bounds are given twice for one state, by its name and by its index; give each once")
        self._spaces: dict[int, Space] = {}
        self._dynamics = _for_states(dynamics, self)
        self._sensors: dict[str | None, Sensor] = {key: _for_states(each, self) for key, each in named.items()}
        self._params = Params(params)
        self._bindings: dict[tuple[int, int, bool], Any] = {}
        self._signatures: dict[tuple[int, str], Signature] = {}
        self._likelihoods = {label("h", key): each.size for key, each in named.items() if isinstance(each, Likelihood)}
        self._ask_for_u: frozenset[str] = frozenset()
        self._takes_u = False  # whether any function asks for u, or, being C, may read it
        self._inspect(dynamics.f, "f")
        self._takes_w = "w" not in self._params and self._asks_for("w", dynamics.f, "f")
        if self._takes_w and dynamics.G is not None:
            raise ModelError("f asks for the noise w, so G is its slope in w; leave G out, or give f no argument w")
        if self._takes_w and isinstance(dynamics.f, Function):
            raise ModelError("an nlkf.Function cannot ask for the noise w; let f be traced, or give G in place of w")
        for name, function in ("Q", dynamics.Q), ("G", dynamics.G):
            self._inspect(function, name)
        for name, sensor in named.items():
            if isinstance(sensor, Likelihood) and (
                "z" in self._params or not self._asks_for("z", sensor.h, label("h", name))
            ):
                raise ModelError(
                    f"{label('log_density', name)} must ask for the reading, by an argument z that names no parameter"
                )
            self._inspect(sensor.h, label("h", name))
            self._inspect(sensor.R, label("R", name))
            for state in sensor.h if isinstance(sensor.h, tuple) else ():
                self._index(state, label("h", name))

    dynamics = property(lambda self: self._dynamics)
    sensors = property(lambda self: self._sensors.get(None) or dict(self._sensors))
    params = property(lambda self: self._params, lambda self, values: self._params.update(values))
    states = property(lambda self: self._states)
    angles = property(lambda self: self._angles)
    quaternions = property(lambda self: self._quaternions)
    bounds = property(lambda self: dict(self._bounds))

    def _space(self, size: int) -> Space:
        """That of a state of this size."""
        if size not in self._spaces:
            self._spaces[size] = space_of(size, self._angles, self._quaternions, self._bounds, "the model's {}")
        return self._spaces[size]

    def _index(self, state: int | str, what: str) -> int:
        if not isinstance(state, str):
            return state
        if state not in (self._states or ()):
            known = f"the states are {', '.join(self._states)}" if self._states else "give Model(..., states=[...])"
            raise ValueError(f"{what} names the state {state!r}, which is not known; {known}")
        return (self._states or ()).index(state)

    def _asks_for(self, name: str, function: Any, what: str) -> bool:
        return any([name in self._signature(part, what).names for part in _python_parts(function)])

    def _inspect(self, function: Any, what: str) -> None:
        if self._asks_for("u", function, what):
            self._ask_for_u |= {what}
        self._takes_u |= what in self._ask_for_u or (isinstance(function, Function) and function._has_c)

    @property
    def _dynamics_need_u(self) -> bool:
        return not self._ask_for_u.isdisjoint(("f", "Q", "G"))

    @property
    def _dynamics_see_time(self) -> bool:
        """Whether f, Q or G asks for dt, or, being C, may read it."""
        dynamics = self._dynamics
        return (isinstance(dynamics.f, Function) and dynamics.f._has_c) or any(
            self._asks_for("dt", getattr(dynamics, what), what) for what in "fQG"
        )

    def _sensor_needs_u(self, name: str | None) -> bool:
        return not self._ask_for_u.isdisjoint((label("h", name), label("R", name)))

    def _signature(self, function: Any, what: str, *more: str) -> Signature:
        if more:  # not one of the model's own functions, so its id may come again
            return Signature(function, [*STANDARD, *more, *self._params], what)
        also = "w" if what == "f" else "z" if what in self._likelihoods else ""
        if (key := (id(function), also)) not in self._signatures:
            self._signatures[key] = Signature(function, [*STANDARD, *self._params], what, also)
        return self._signatures[key]

    def _called(self) -> list[Function]:
        functions = [self._dynamics._f, *[sensor._h for sensor in self._sensors.values()]]
        return [function for function in functions if isinstance(function, Function)]

    def _contents(self) -> dict[str, Any]:
        return self.__dict__ | {"_bindings": {}, "_signatures": {}, "_spaces": {}}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """It shares what is compiled, unless that calls objects of which it has its own."""
        twin = super().__deepcopy__(memo)
        twin._spaces = self._spaces
        if not (called := self._called()) or called == twin._called():
            twin._bindings = dict(self._bindings)
        return twin

    def __repr__(self) -> str:
        sensors = "one sensor" if None in self._sensors else f"sensors {list(self._sensors)}"
        return f"<Model: {type(self._dynamics).__name__} dynamics, {sensors}, params {self._params}>"


def label(part: str, sensor: str | None) -> str:
    return part if sensor is None else f"{part} of sensor {sensor!r}"
