"""What can be read off a live filter, and assigned to it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import track_count
from .._base.errors import Status, warn
from .._base.typing import Array, Data
from .._containers.labelled import Keys
from .._core.codes import UpdateOutput
from .._core.fields import parse
from .._data.labels import in_order_of
from .._data.state import read_covariance, read_mean
from .._model.names import Names, in_model_order
from .own_params import FilterParams
from .prepared import PreparedFilter
from .stateful import NO_STEPPER


def _update_output(output: UpdateOutput, doc: str) -> Any:
    """A property that reads one output of the last update."""
    index = int(output)

    def read(flt: PreparedFilter) -> Any:
        if flt._stepper is NO_STEPPER:
            if flt._state.last_sensor < 0:
                return None
            flt._prepare(None)
        return flt._stepper.output(index)

    return property(read, doc=doc)


class ReadableFilter(PreparedFilter):
    def _read_field(self, name: str, *shape: int) -> Array:
        """A copy of a field in this shape, after any axis of tracks. It serves a filter that has no stepper."""
        if name != "t":
            self._state.check_has_estimate()
        if name == "t" and self._state.tracks == 0:  # an empty bank has a time all the same
            return self._state.fields["t"][0]
        return (self._snapshot() if self._state.prior else self._state).shaped(name, *shape).copy()

    def _in_state_order(self, value: Data, name: str, wanted: Keys) -> tuple[Data, Keys]:
        """An x or P in the order of the states and of the `wanted` tracks, and its own labels for the tracks."""
        names = Names.of_states(self._model.states, self._state.space.size)
        names = names.of_errors(self._state.space.values_of_errors) if name == "P" else names
        value, _, ids = in_model_order(value, name, names, square=name == "P")
        return in_order_of(wanted, value, ids, name), ids

    def _read_x(self, value: Data, tracks: int | None, wanted: Keys) -> tuple[Array, int | None, Keys]:
        """The rows of an x that is meant for so many tracks; their number, if it has that axis; and their labels."""
        value, ids = self._in_state_order(value, "x", wanted)
        space = self._state.space
        x, tracks = read_mean(value, "x", space.size, tracks)
        if x.shape[1] != space.size:
            raise ValueError(f"x has {x.shape[1]} components, but the state has {space.size}")
        return space.checked(x, "x", tracks is not None), tracks, ids

    def _read_P(self, value: Data, wanted: Keys) -> tuple[dict[str, Array], int | None, Keys]:
        """As `_read_x`, with the fields P and L."""
        value, ids = self._in_state_order(value, "P", wanted)
        fields, tracks = read_covariance(value, "P", self._state.space)
        self._check_covariance(fields["P"], "P")
        return fields, tracks, ids

    def _assign(self, fields: dict[str, Array], tracks: int | None, name: str, ids: Keys = None) -> None:
        """Assign fields of the state. This closes the row in progress, as passes over it would undo the assignment."""
        with self._lock:
            state = self._snapshot()
            tracks = track_count({"the filter": state.tracks, name: tracks}, may_be_empty=True)
            if tracks == 0:
                self._set_state(replace(state, tracks=0, journal=()))
                return
            ids = state.ids or (ids if ids and len(ids) > 1 else None)
            closed = {field: np.zeros((1, 1)) for field in state.fields if parse(field).field.name == "awaited"}
            fields = self._fields_to_assign(state, fields)
            cleared = {"status": np.zeros((1, 1))} if name in ("x", "particles") else {}
            state = state.updated(**fields, **closed, **cleared)
            assigned = state.fields if name == "particles" else fields
            prior = state.prior and state.prior.only(lambda function: bool(function.sensors), without=assigned)
            self._set_state(replace(state, tracks=tracks, ids=ids, prior=prior, journal=()))

    @property
    def x(self) -> Array:
        """The estimate, (n,) or (N, n). Reading gives a copy, so assign the whole array, or `reset` some tracks."""
        return self._read_field("x", self._state.space.size) if self._stepper is NO_STEPPER else self._stepper.x

    @x.setter
    def x(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._try_prepare()) and self._stepper.assign_x(value):
            return
        x, tracks, ids = self._read_x(value, self._state.tracks, self._state.ids)
        self._assign({"x": x}, tracks, "x", ids)

    @property
    def P(self) -> Array:
        """The covariance of the estimate, (n, n) or (N, n, n). It is read and assigned as `x` is."""
        n = self._state.space.errors
        return self._read_field("P", n, n) if self._stepper is NO_STEPPER else self._stepper.P

    @P.setter
    def P(self, value: Data) -> None:
        if (self._stepper is not NO_STEPPER or self._try_prepare()) and self._stepper.assign_P(value):
            return
        fields, tracks, ids = self._read_P(value, self._state.ids)
        self._assign(fields, tracks, "P", ids)

    @property
    def t(self) -> Any:
        """The time at which the estimate holds: None before any is known, (N,) if tracks differ."""
        t = self._read_field("t")[()] if self._stepper is NO_STEPPER else self._stepper.t
        if self._state.tracks is None:
            return None if t != t else t if self._state.clock.epoch is None else self._state.clock.user_time(t)
        known = t[~np.isnan(t)]
        if not len(known):
            return None
        return self._state.clock.user_time(known[0]) if (known == known[0]).all() else self._state.clock.stamps(t)

    @property
    def params(self) -> Any:
        """The parameters of this filter: the model's, until a name is assigned, as in ``flt.params["drag"] = 0.2``.

        Such a value is for this filter alone, and has a leading axis of N if its tracks differ. It serves live and in
        whole records, and goes with its track through `add`, `remove`, `resume`, copies and checkpoints.
        """
        return vars(self)["params"] if "params" in vars(self) else FilterParams(self)

    @params.setter
    def params(self, values: Any) -> None:
        """Anything but values of parameters is an attribute of the user's own, as a subclass may have."""
        if (
            isinstance(values, Mapping)
            and values
            and hasattr(self, "_state")
            and set(values) <= set(FilterParams(self))
        ):
            FilterParams(self).update(values)
            return
        warn("Assigning params has no effect on the filter, unless it is a dict of the model's parameters by name.")
        vars(self)["params"] = values

    @property
    def status(self) -> Any:
        """How the last `predict` or `update` ended, as a `Status`; for a bank, as an integer for each track."""
        if "status" in vars(self):
            return vars(self)["status"]
        if self._stepper is not NO_STEPPER:
            status = self._stepper.status
        else:
            state = self._snapshot()
            rows = state.fields.get("last_status", state.fields.get("status", np.zeros((1, 1))))
            status = np.broadcast_to(rows[:, 0], 1 if state.tracks is None else state.tracks).astype(np.int8)
        return Status(int(status[0])) if self._state.tracks is None else status

    @status.setter
    def status(self, value: Any) -> None:
        """A program may keep a status of its own on a filter, such as "confirmed". It then reads that back."""
        vars(self)["status"] = value

    K = _update_output(UpdateOutput.GAIN, "The last update's gain, (n, m); 0 for what it did not use.")
    S = _update_output(UpdateOutput.INNOVATION_COVARIANCE, "The last innovation's covariance, (m, m).")
    innovation = _update_output(UpdateOutput.INNOVATION, "The last update's innovation, (m,).")
    nis = _update_output(UpdateOutput.NIS, "The last update's normalized innovation squared.")
    rejected = _update_output(UpdateOutput.REJECTED, "Whether the gate rejected the last reading.")
    log_likelihood = _update_output(UpdateOutput.LOG_LIKELIHOOD, "The log-likelihood of the last reading alone.")
