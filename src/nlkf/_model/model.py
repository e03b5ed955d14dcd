"""A model as its user states it. Sizes are not known until a state is: see binding.py."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

from .._base.checks import check_type
from .._base.errors import ModelError
from .._base.pickling import HoldsFunctions
from .._base.typing import Data
from .._core.space import Space
from .equations import Continuous, Discrete, Dynamics, Likelihood, Sensor, is_names
from .function import Function
from .matrix_labels import in_state_order
from .params import Params
from .signature import STANDARD, Signature
from .spaces import Components, components, read_bounds, space_of


def _python_parts(function: Any) -> list[Any]:
    return function._python_parts if isinstance(function, Function) else [function] if callable(function) else []


def _in_state_order(part: Any, model: "Model") -> Any:
    """The dynamics or a sensor, or a copy with its labelled matrices in the order of these states."""
    if not getattr(part, "_labels", None):
        return part
    duplicate = copy.copy(part)
    errors = model._space(len(model.states)).values_of_errors if model.states and model.quaternions else None
    ordered = in_state_order(part, part._labels, model.states, errors)
    vars(duplicate).update({f"_{name}": matrix for name, matrix in ordered.items()}, _labels={})
    return duplicate


class Model(HoldsFunctions):
    """Dynamics and sensors, with the parameters and names that they share.

    Every filter is built from one, and so is a simulation. Its functions are plain NumPy; nlkf differentiates and
    compiles them.

    Parameters
    ----------
    dynamics : Discrete or Continuous
        How the state moves.
    sensors : Sensor, or dict of Sensor by name
        What is measured. Named sensors update in the order in which they are listed.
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

    Examples
    --------
    >>> import nlkf
    >>> dynamics = nlkf.Discrete(lambda x, decay: decay * x, Q=0.1)
    >>> model = nlkf.Model(dynamics, nlkf.Sensor("level", R=1), params={"decay": 0.9}, states=["level"])
    >>> model.params["decay"] = 0.5
    >>> print(nlkf.KalmanFilter(model, x0=8, P0=1).forecast([1, 2]).x[:, 0])
    [4. 2.]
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
        check_type(dynamics, Dynamics, "dynamics must be nlkf.Discrete(f, Q) or nlkf.Continuous(f, Q)")
        named: dict[Any, Any] = dict(sensors) if isinstance(sensors, Mapping) else {None: sensors}
        if not named or not all(isinstance(sensor, Sensor) for sensor in named.values()):
            raise TypeError("sensors must be one nlkf.Sensor(h, R), or a dict of them by name")
        if isinstance(sensors, Mapping) and not all(isinstance(name, str) for name in named):
            raise TypeError(f"the names of sensors must be strings, not {list(named)}")
        names = None if states is None else [states] if isinstance(states, str) else list(states)
        if names is not None and (not is_names(names) or len(set(names)) < len(names)):
            raise ValueError(f"states must be distinct strings, one for each component, not {states!r}")
        self._states = None if names is None else tuple(names)
        self._angles = tuple(self._index(angle, "angles") for angle in components(angles, "angles"))
        self._quaternions = tuple(self._index(first, "quaternions") for first in components(quaternions, "quaternions"))
        self._bounds = {self._index(key, "bounds"): pair for key, pair in read_bounds(bounds).items()}
        if len(self._bounds) < len(bounds or ()):
            raise ValueError("bounds are given twice for one state, by its name and by its index; give each once")
        self._spaces: dict[int, Space] = {}
        self._dynamics = _in_state_order(dynamics, self)
        self._sensors: dict[str | None, Sensor] = {key: _in_state_order(each, self) for key, each in named.items()}
        self._params = Params(params)
        self._bindings: dict[tuple[int, int, bool], Any] = {}
        self._signatures: dict[tuple[int, str], Signature] = {}
        self._likelihoods = {label("h", key): each.size for key, each in named.items() if isinstance(each, Likelihood)}
        self._ask_for_u: frozenset[str] = frozenset()  # the labels of the functions that have an argument u
        self._takes_u = False  # whether any function asks for u, or, being C, may read it
        self._note_use_of_u(dynamics.f, "f")
        self._takes_w = "w" not in self._params and self._asks_for("w", dynamics.f, "f")
        if self._takes_w and dynamics.G is not None:
            raise ModelError("f asks for the noise w, so G is its slope in w; leave G out, or give f no argument w")
        if self._takes_w and isinstance(dynamics.f, Function):
            raise ModelError("an nlkf.Function cannot ask for the noise w; let f be traced, or give G in place of w")
        self._note_use_of_u(dynamics.Q, "Q")
        self._note_use_of_u(dynamics.G, "G")
        for name, sensor in named.items():
            h = label("h", name)
            if isinstance(sensor, Likelihood) and ("z" in self._params or not self._asks_for("z", sensor.h, h)):
                raise ModelError(
                    f"{label('log_density', name)} must ask for the reading, by an argument z that names no parameter"
                )
            self._note_use_of_u(sensor.h, h)
            self._note_use_of_u(sensor.R, label("R", name))
            if isinstance(sensor.h, tuple):
                for state in sensor.h:
                    self._index(state, h)

    dynamics = property(lambda self: self._dynamics, doc="How the state moves.")
    sensors = property(lambda self: self._sensors.get(None) or dict(self._sensors), doc="One sensor, or a dict.")
    states = property(lambda self: self._states, doc="The names of the states, or None if they were given none.")
    angles = property(lambda self: self._angles, doc="The indices of the states that wrap at pi.")
    quaternions = property(lambda self: self._quaternions, doc="The index of the first component of each quaternion.")
    bounds = property(lambda self: dict(self._bounds), doc="The (low, high) of each bounded state, by its index.")

    @property
    def params(self) -> Any:
        """The parameters by name. A value can be assigned, and takes effect at the next step."""
        return self._params

    @params.setter
    def params(self, values: Mapping[str, Data]) -> None:
        self._params.update(values)

    def _space(self, size: int) -> Space:
        """The Space of a state of this size."""
        if size not in self._spaces:
            describe = "the model's {}".format
            self._spaces[size] = space_of(size, self._angles, self._quaternions, self._bounds, describe)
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

    def _reads(self, parameter: str) -> bool:
        """Whether the dynamics or a sensor asks for this parameter, or, being C, may read it."""
        asked = any(parameter in signature.names for signature in self._all_signatures())
        return asked or any(function._has_c for function in self._called())

    def _all_signatures(self) -> list[Signature]:
        functions = {what: getattr(self.dynamics, what) for what in ("f", "Q", "G")}
        functions |= {label(what, name): getattr(each, what) for name, each in self._sensors.items() for what in "hR"}
        return [self._signature(part, what) for what, function in functions.items() for part in _python_parts(function)]

    def _note_use_of_u(self, function: Any, what: str) -> None:
        if self._asks_for("u", function, what):
            self._ask_for_u |= {what}
        self._takes_u |= what in self._ask_for_u or (isinstance(function, Function) and function._has_c)

    @property
    def _dynamics_need_u(self) -> bool:
        return not self._ask_for_u.isdisjoint(("f", "Q", "G"))

    @property
    def _dynamics_see_time(self) -> bool:
        """Whether f, Q or G asks for dt, or, being C, may read it."""
        is_c = isinstance(self.dynamics.f, Function) and self.dynamics.f._has_c
        return is_c or any(self._asks_for("dt", getattr(self.dynamics, what), what) for what in ("f", "Q", "G"))

    def _sensor_needs_u(self, name: str | None) -> bool:
        return not self._ask_for_u.isdisjoint((label("h", name), label("R", name)))

    def _signature(self, function: Any, what: str, *more: str) -> Signature:
        if more:  # this is not one of the model's own functions, so its id may be reused and cannot be a key
            return Signature(function, [*STANDARD, *more, *self._params], what)
        also = "w" if what == "f" else "z" if what in self._likelihoods else ""
        if (key := (id(function), also)) not in self._signatures:
            self._signatures[key] = Signature(function, [*STANDARD, *self._params], what, also.split())
        return self._signatures[key]

    def _called(self) -> list[Function]:
        """The model's f and h that are called and not traced."""
        functions = [self._dynamics._f, *[sensor._h for sensor in self._sensors.values()]]
        return [function for function in functions if isinstance(function, Function)]

    def _contents(self) -> dict[str, Any]:
        return self.__dict__ | {"_bindings": {}, "_signatures": {}, "_spaces": {}}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares what is compiled, unless that calls objects of which it has its own copies."""
        duplicate = super().__deepcopy__(memo)
        duplicate._spaces = self._spaces
        if not (called := self._called()) or called == duplicate._called():
            duplicate._bindings = dict(self._bindings)
        return duplicate

    def __repr__(self) -> str:
        sensors = "one sensor" if None in self._sensors else f"sensors {list(self._sensors)}"
        return f"<Model: {type(self._dynamics).__name__} dynamics, {sensors}, params {self._params}>"


def label(part: str, sensor: str | None) -> str:
    """What messages call a part of a sensor, such as "R of sensor 'gps'"."""
    return part if sensor is None else f"{part} of sensor {sensor!r}"
