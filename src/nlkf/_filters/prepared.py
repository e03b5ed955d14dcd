"""From a filter's model and state to a plan, and to the core's Stepper that takes its live calls."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from .._base.errors import ModelError
from .._base.typing import Array
from .._core.fields import BESIDE, CARRIED, has_use, parse
from .._data.state import State
from .._model.binding import Binding, bind
from .._run.plan import Plan, is_planned, plan
from .run_params import LostParams
from .stateful import NO_STEPPER, StatefulFilter


class PreparedFilter(StatefulFilter):
    _eager = False  # whether rows are compiled at first use
    _takes_likelihoods = False
    _lacks: ClassVar[dict[str, str]] = {}  # what this class cannot do, and the remedy for each
    _lost_params: LostParams | None = None  # set by `resume`, until a step has warned of them

    def _require(self, ability: str) -> None:
        if ability in self._lacks:
            raise ValueError(f"{type(self).__name__} has no {ability}; {self._lacks[ability]}")

    def compile(self) -> Self:
        """Have this filter compile its rows at first use, instead of waiting until that pays.

        Use it before timing a filter, or where a pause in mid-run would matter. It changes no result. Copies, and
        filters from `resume`, do the same.

        Returns
        -------
        Filter
            This one.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1).compile()
        >>> print(flt.filter([1, 2]).x_final.round(2))
        [1.4]
        """
        with self._lock:
            self._eager = True
            if self._stepper:
                self._stepper.eager = True
        return self

    def _check_model(self, binding: Binding) -> None:
        """Refuse a model that this filter's method cannot serve."""

    def _check_covariance(self, flat: Array, name: str) -> None:
        """Refuse a flattened P or R that this filter's method cannot serve."""

    def _bind(self, state: State, u: Array | None) -> Binding:
        inputs = 0 if u is None else len(u)
        if inputs not in self._bindings:
            x, t = state.fields["x"][0], state.fields["t"][0, 0]
            if self._model._likelihoods and not self._takes_likelihoods:
                raise ModelError(
                    "a Likelihood serves ParticleFilter alone; to filter otherwise or simulate, give a Sensor"
                )
            binding = bind(self._model, x, t, u, self._method.expectation, self._traces.get(inputs))
            if type(self) not in binding.checked_by:
                self._check_model(binding)
                binding.checked_by.add(type(self))
            self._bindings[inputs], self._traces[inputs] = binding, binding.traces
        return self._bindings[inputs]

    def _plan(self, binding: Binding, tracks: int) -> Plan:
        return plan(binding, self._method, tracks)

    @property
    def _tracks_to_plan_for(self) -> int:
        """A bank is stepped across the lanes however few tracks it has, as it may grow."""
        return 1 if self._state.tracks is None else 2

    def _live_plan(self, binding: Binding) -> Plan:
        return self._plan(binding, self._tracks_to_plan_for)

    def _initial_state(self, state: State) -> State:
        """A Gaussian state with whatever further fields this filter starts from."""
        return state

    def _fresh_fields(self) -> dict[str, Array]:
        """Those with which a track starts when it is added or reset. Its x and P only hold a place."""
        return self._initial_state(State.placeholder(self._state.space)).fields

    def _write_to(self, stepper: Any, state: State) -> None:
        stepper.write(state.fields, state.last_sensor, state.journal)
        stepper.plain_times = state.clock.epoch is None
        if state.tracks == 0:
            stepper.write_fresh(self._fresh_fields())

    def _fields_to_assign(self, state: State, fields: dict[str, Array]) -> dict[str, Array]:
        """All the fields that change when these are assigned."""
        return fields

    def _set_state(self, state: State) -> None:
        """Replace the state. The stepper is kept if it has room for the new one, so that a capsule stays valid."""
        with self._lock:
            stepper = self._stepper
            if stepper and state.tracks == self._state.tracks and _has_room_for(state, stepper, whole=True):
                self._write_to(stepper, state)
            elif stepper:
                stepper.retire()
                self._stepper = NO_STEPPER
            self._state = state

    def _prepare(self, u: Array | None, for_some: bool = False) -> Binding:
        """Make sure that there is a stepper for inputs of this size, or for those given before.

        If the first input is only `for_some` tracks, the others have none, which is NaN.
        """
        with self._lock:
            if self._stepper and (u is None or len(u) == self._stepper.fields.get("u")):
                return self._bindings[self._stepper.fields.get("u", 0)]
            self._state.check_has_estimate()
            state = self._snapshot(True)
            binding = self._bind(state, np.nan_to_num(state.fields["u"][0]) if u is None and "u" in state.fields else u)
            core_plan = self._live_plan(binding)
            stepper = core_plan.engine.Stepper(core_plan.live_workspace, state.tracks, self._model.params.flat)
            stepper.eager = self._eager
            if self._stepper:
                self._stepper.retire()
                state = self._snapshot(True)
            if not _has_room_for(state, stepper):  # drop what belongs to a row in progress
                calls = (event.items() for event in state.journal if "call" in event)
                journal = tuple({k: a for k, a in call if has_use(k, CARRIED) or "call" in k} for call in calls)
                state = replace(state.carried(), journal=journal)
            if for_some and u is not None and state.fields.get("u", np.empty((1, 0))).shape[1] != len(u):
                unknown = {"u": np.full((1, len(u)), np.nan)}
                state = replace(state.updated(**unknown), journal=tuple(event | unknown for event in state.journal))
            self._write_to(stepper, state)
            self._stepper = stepper
            return binding

    def _prepare_to_step(self, u: Array | None, for_some: bool = False) -> Binding:
        """As `_prepare`. The first step after `resume` comes through here, as there is no stepper before it."""
        if self._lost_params:
            self._lost_params.warn_unless_replaced(self._model, self._own_params())
            self._lost_params = None
        return self._prepare(u, for_some)

    def _prepare_to_start_tracks(self) -> None:
        self._prepare_to_step(None)
        if not self._stepper.has_fresh:
            self._stepper.write_fresh(self._fresh_fields())

    def _try_prepare(self) -> bool:
        """Make a stepper if that needs no compiling, and return whether there is one."""
        binding = self._bindings.get(0)
        failed = "status" in self._state.fields and self._state.fields["status"].any()  # a stepper would forget that
        is_ready = not (failed or self._lost_params or self._state.awaits_readings)
        if binding and is_ready and is_planned(binding, self._method, self._tracks_to_plan_for):
            self._prepare(None)
        return bool(self._stepper)


def _has_room_for(state: State, stepper: Any, whole: bool = False) -> bool:
    """Whether the stepper has room for what live stepping keeps, or for the `whole` state.

    Its records never hold a status, and hold L only in the square-root form.
    """
    in_records = (item for item in state.fields.items() if not has_use(item[0], BESIDE))
    misfits = (name for name, array in in_records if stepper.fields.get(name) != array.shape[1])
    return all(parse(name).field.name in ("L", "status") or (not whole and has_use(name, CARRIED)) for name in misfits)
