"""Several models as one: the modes of a mixture, with their states matched by name.

These stand where a Model, its Params and its Binding do, for all that reads a record or takes a step.
"""

from collections.abc import Iterator, Mapping
from itertools import accumulate, chain
from typing import Any

import numpy as np

from .._base.checks import check_type, track_count
from .._base.errors import ModelError
from .._base.typing import Array, Data, Indices
from .._core.space import Space
from .binding import Binding, Part
from .model import Model
from .names import default_states
from .transition import Transition


class JointParams:
    """The modes' parameters, end to end. A value given by name goes to every mode that has that name."""

    def __init__(self, models: list[Model]) -> None:
        self._models = models
        self.flat: Array = np.concatenate([model.params.flat for model in models])

    def refresh(self) -> None:
        """Take up any values that were assigned to the modes' parameters."""
        np.concatenate([model._params.flat for model in self._models], out=self.flat)

    def shape_of(self, name: str) -> tuple[int, ...]:
        for model in self._models:
            if name in model.params:
                return model.params.shape_of(name)
        raise ValueError(f"the params of the modes have no {name!r}; they are: {', '.join(self) or 'none'}")

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for model in self._models for name in model.params))

    def columns(self, name: str) -> Indices:
        starts = accumulate((len(model.params.flat) for model in self._models), initial=0)
        return np.concatenate([i + m.params.columns(name) for m, i in zip(self._models, starts) if name in m.params])

    def checked(self, name: str, value: Data) -> tuple[Array, int | None]:
        self.shape_of(name)
        each = [model.params.checked(name, value) for model in self._models if name in model.params]
        return np.hstack([rows for rows, _ in each]), each[0][1]

    def rows(self, overrides: Mapping[str, Data] | None) -> tuple[Array, int | None]:
        check_type(overrides, Mapping | None, "params must be a dict of values by name")
        given = {name: value for name, value in (overrides or {}).items() if self.shape_of(name) is not None}
        each = [model.params.rows({k: v for k, v in given.items() if k in model.params}) for model in self._models]
        tracks = track_count({f"params of mode {j}": size for j, (_, size) in enumerate(each)})
        return np.hstack([np.broadcast_to(rows, (tracks or 1, rows.shape[1])) for rows, _ in each]), tracks


class JointModel:
    def __init__(self, models: list[Model], spaces: list[Space], names: list[str], transition: Any) -> None:
        """`names` are what messages call the modes. `transition` is a matrix, or a function that gives one."""
        self.models, self.names = models, names
        self.transition = Transition(transition, models) if callable(transition) else transition
        self.transition_takes_u = callable(transition) and self.transition.takes_u
        for model, name in zip(models, names):
            if list(model._sensors) != list(models[0]._sensors):
                raise ModelError(
                    f"{name} has the sensors {list(model._sensors)}, but {names[0]} has {list(models[0]._sensors)}; "
                    "every mode needs the same ones, in the same order"
                )
        own = self._own_states(spaces)
        joint = tuple(dict.fromkeys(state for states in own for state in states))
        self.states = self._states = joint if any(model.states for model in models) else None
        self.places = [[joint.index(state) for state in states] for states in own]  # each mode's joint indices
        self.space = self._joint_space(joint, spaces)
        self.params = self._params = JointParams(models)
        self.dynamics = max((model.dynamics for model in models), key=lambda dynamics: dynamics._step)
        sensors = {name: [model._sensors[name] for model in models] for name in models[0]._sensors}
        self._sensors = {name: max(each, key=lambda sensor: sensor.latency) for name, each in sensors.items()}
        self._takes_u = self.transition_takes_u or any(model._takes_u for model in models)

    def _own_states(self, spaces: list[Space]) -> list[tuple[str, ...]]:
        named = {model.states for model in self.models} - {None}
        if len(named) <= 1 == len({space.size for space in spaces}):
            return [next(iter(named), None) or default_states(spaces[0].size)] * len(spaces)
        for model, name in zip(self.models, self.names):
            if model.states is None:
                raise ModelError(f"the modes' states differ, so they are matched by name; give {name} states=[...]")
        return [model.states for model in self.models]

    def _joint_space(self, joint: tuple[str, ...], spaces: list[Space]) -> Space:
        """The Space of the joint state. A state is bounded only if it is so in every mode that has the state."""
        angles, quaternions, bounds = [], [], []
        for i, state in enumerate(joint):
            owners = [(space, places, places.index(i)) for space, places in zip(spaces, self.places) if i in places]
            kinds = {
                (own in space.angles, tuple(chain(*(places[q : q + 4] for q in space.quaternions if 0 <= own - q < 4))))
                for space, places, own in owners
            }
            if len(kinds) > 1:
                raise ModelError(
                    f"the state {state!r} is an angle, or part of a quaternion, in only some modes; "
                    "make it the same in all, or give it another name in those"
                )
            is_angle, quaternion = kinds.pop()
            if is_angle:
                angles.append(i)
            if quaternion[:1] == (i,):
                quaternions.append(i)
            limits = [pair for space, _, own in owners for index, *pair in space.bounds if index == own]
            if len(limits) == len(owners):
                bounds.append((i, min(low for low, _ in limits), max(high for _, high in limits)))
        return Space(len(joint), tuple(angles), tuple(quaternions), tuple(bounds))

    def _called(self) -> list[Any]:
        return [function for model in self.models for function in model._called()]


class JointBinding:
    """The first mode's dynamics and sensors stand for all. One is None while it needs an input in any mode."""

    def __init__(self, model: JointModel, bindings: list[Binding], inputs: int) -> None:
        self.model, self.bindings, self.inputs = model, bindings, inputs
        self.dynamics_need_u = model.transition_takes_u or any(binding.dynamics_need_u for binding in bindings)
        self.plans: dict[Any, Any] = {}

    @property
    def dynamics(self) -> Part | None:
        parts = [binding.dynamics for binding in self.bindings]
        return parts[0] if all(parts) and (self.inputs or not self.dynamics_need_u) else None

    @property
    def sensors(self) -> list[Part | None]:
        return [self.sensor(name) for name in self.model._sensors]

    def sensor(self, name: str | None) -> Part | None:
        first, *others = parts = [binding.sensor(name) for binding in self.bindings]
        if first is None or not all(parts):
            return None
        for part, mode in zip(others, self.model.names[1:]):
            if part and (part.size, part.space.quaternions) != (first.size, first.space.quaternions):
                raise ModelError(
                    f"{part.what} gives {part.size} values in {mode} and {first.size} in {self.model.names[0]}, or "
                    "other quaternions; the modes must read the same things"
                )
        return first

    def inputs_read(self, part: Part | None) -> Any:
        read = np.full(self.inputs, self.model.transition_takes_u and part is not None and part.what == "f")
        for binding in self.bindings:
            for own in binding.dynamics, *binding.sensors:
                if binding.inputs and own and part and own.what == part.what:
                    read |= binding.inputs_read(own)
        return read
