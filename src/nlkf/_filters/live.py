"""Stepping a filter one reading at a time.

The core's Stepper takes numbers, lists and arrays directly; this layer converts what it declines, and turns its
codes into exceptions and warnings.
"""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._base.checks import first_where, one_of, place
from .._base.docstrings import shares_parameters
from .._base.errors import FilterError, Status, warn
from .._base.typing import Array, Data, Ints
from .._core.codes import NOTED, Alarm
from .._data.assembly import check_interval
from .._data.clock import duration
from .._data.inputs import last_input
from .._data.labels import track_names
from .._data.row import for_the_core, read_input, read_reading, read_time, read_tracks
from .._data.sensors import needs_u
from .._data.state import State
from .._model.binding import Binding, Part
from .._model.input_use import inputs_by_component
from .._model.model import label
from .._run.alarms import describe
from .._run.outcomes import ERRORS, explain
from .estimate import ReadableFilter
from .stateful import ENGINE

_DECLINED = ENGINE.BAD_ARGUMENT, ENGINE.STALE, ENGINE.TOO_LATE  # Python converts the arguments, or says what is wrong


class LiveFilter(ReadableFilter):
    def _prepare_for_input(self, u: Data, state: State) -> tuple[Binding, Array | None]:
        """`state` has the number and the labels of the tracks that u is for."""
        if u is None:
            return self._prepare_to_step(None), None
        rows = read_input(u, state)
        example = rows[0] if len(rows) else np.full(rows.shape[1], np.nan)
        if np.isnan(example).any():
            example = np.where(np.isnan(example), last_input(self._snapshot(), len(example))[0], example)
        return self._prepare_to_step(example, for_some=state.tracks != self._state.tracks), rows

    def _check_inputs_given(self, inputs: Array, used: Any) -> None:
        """A missing component of u keeps its last value, and is refused if it is `used` by this call."""
        if (index := first_where(np.asarray, np.isnan(inputs) & used)) is not None:
            where = place("u", index if self._state.tracks else index[1:])
            raise ValueError(f"{where} is nan; an input cannot be missing where it is used, so fill it in first")

    def _report(self, code: int, what: str) -> None:
        """Raise or warn as the code of a call says."""
        if code == ENGINE.NO_MEMORY:
            raise MemoryError("there is no memory for the calls within the latency; the filter is as it was")
        if code < 0:
            raise RuntimeError(ENGINE.BUSY_MESSAGE)
        if not code:
            return
        status = self._stepper.status
        if code != NOTED:
            advice = ' To let the other tracks go on, pass errors="warn".' if len(status) > 1 else ""
            message = f"{self._describe_failures(what, status)} The filter is as it was before the call.{advice}"
            raise FilterError._of_tracks(message, np.flatnonzero(status))
        tracks: dict[tuple[int, int], list[int]] = {}
        for alarm, source, track in self._stepper.take_alarms():
            tracks.setdefault((alarm, source), []).append(track)
        for (alarm, source), which in sorted(tracks.items()):
            warn(describe(Alarm(alarm), self._live_plan(self._prepare(None)), source, self._where(which)))
        if status.any():
            warn(f"{self._describe_failures(what, status)} A track that fails keeps the estimate that it had.")

    def _describe_failures(self, what: str, status: Ints) -> str:
        inputs, sentences = self._snapshot().fields.get("u"), []
        for code in dict.fromkeys(status[status != 0].tolist()):
            tracks = np.flatnonzero(status == code)
            sentences.append(f"{what} failed{self._where(tracks)}: {explain(Status(code), self._model, self._method)}")
        if inputs is not None and len(tracks := np.flatnonzero((status != 0) & np.isnan(inputs).any(axis=1))):
            sentences.append(f"No input has been given yet{self._where(tracks)}, which may be the cause; pass u.")
        return " ".join(sentences)

    def _where(self, tracks: Any) -> str:
        return "" if self._state.tracks is None else f" in {track_names(self._state.ids, tracks)}"

    def _require_bank(self, what: str) -> None:
        if self._state.tracks is None:
            raise ValueError(
                f"{what} needs a bank, and this is one filter; give x0 a leading axis of tracks, which may be empty"
            )

    def predict(self, dt: Data = 1.0, u: Data = None, errors: str = "raise") -> None:
        """Move the estimate ahead. Use it with `update` when readings arrive one at a time.

        A filter with no `t0` starts at 0.

        Parameters
        ----------
        dt : float or timedelta
            The interval. Discrete dynamics take one step over it, unless it is 0.
        u : (k,) or (N, k) array_like, optional
            The input. It is held over the interval, and the sensors see it too, until another is given.
        errors : {"raise", "warn", "ignore"}
            What to do if a track fails. "raise" raises `FilterError`, and leaves the filter as it was. Otherwise that
            track keeps the estimate and the time that it had, the others go on, and `status` tells which is which.
            "ignore" also silences the warnings that a track has gone wrong.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.predict(0.5)
        >>> print(flt.t, flt.P)
        0.5 [[2.]]
        """
        code = self._stepper.predict(dt, u, errors)
        if code and code == ENGINE.STALE and u is None:
            self._prepare_to_step(None)
            code = self._stepper.predict(dt, u, errors)
        if code:
            self._report(self._predict_slowly(dt, u, errors) if code in _DECLINED else code, "predict")

    def _predict_slowly(self, dt: Data, u: Data, errors: str = "raise") -> int:
        """Check and convert the arguments that the stepper declined, and call it again."""
        dt, errors = duration(dt, "dt"), str(one_of(errors, "errors", ERRORS))
        binding, rows = self._prepare_for_input(u, self._state)
        if rows is None and binding.dynamics_need_u:
            raise needs_u("the dynamics' f, Q or G")
        check_interval(binding, dt, "dt")
        if rows is not None and np.isnan(rows).any():  # the sensors keep seeing this input, so their uses count too
            users = binding.dynamics, *binding.sensors
            self._check_inputs_given(rows, np.any([binding.inputs_read(part) for part in users], axis=0))
            rows = np.where(np.isnan(rows), last_input(self._snapshot(), rows.shape[1]), rows)
        return int(self._stepper.predict(dt, for_the_core(rows, self._state), errors))

    @shares_parameters(predict)
    def update(
        self,
        z: Data,
        sensor: str | None = None,
        *,
        u: Data = None,
        R: Data = None,
        t: Data = None,
        tracks: Data = None,
        errors: str = "raise",
    ) -> None:
        """Take in a reading. Use it with `predict` when readings arrive one at a time.

        Parameters
        ----------
        z : (m,) or (N, m) array_like
            The reading. NaN, None or a mask marks a missing component.
        sensor : str, optional
            The name of the sensor, if the model has several.
        u : (k,) or (N, k) array_like, optional
            The input that the sensor sees; by default, the last that was given.
        R : scalar, (m,), (m, m) or (N, m, m) array_like, optional
            Replaces the sensor's noise for this reading.
        t : float or datetime, optional
            When it was taken; by default, at the filter's time. The filter predicts up to a later time, with `u` or
            else the last input. An earlier one, within the sensor's `latency`, gives the estimate that readings in
            order would have given, still at the filter's time.
        tracks : array_like of int or bool, optional
            Indices or a mask of the tracks of a bank that the reading is for. `z`, `u`, `R` and `t` then have their
            rows for those, and the others get no reading.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> flt.update(1)
        >>> print(flt.x.round(2), flt.P.round(2), flt.nis.round(2))
        [0.5] [[0.5]] 0.5
        """
        code = self._stepper.update(z, sensor, u, R, t, tracks, errors)
        if code and code == ENGINE.STALE and u is None:
            self._prepare_to_step(None)
            code = self._stepper.update(z, sensor, u, R, t, tracks, errors)
        if code:
            code = self._update_slowly(z, sensor, u, R, t, tracks, errors) if code in _DECLINED else code
            self._report(code, "update")

    def _prepare_sensor(self, sensor: str | None, u: Data, state: State) -> tuple[Binding, Any, Part, Array | None]:
        """The binding, the sensor's name and its part of that, and the rows of u."""
        names = list(self._model._sensors)
        sensor = names[0] if sensor is None and len(names) == 1 else sensor
        if sensor not in names:
            known = "is not named, so leave it out" if names == [None] else f"names are {', '.join(map(repr, names))}"
            raise ValueError(f"sensor is {sensor!r}, but the model's sensor {known}")
        binding, inputs = self._prepare_for_input(u, state)
        if (part := binding.sensor(sensor)) is None:
            raise needs_u(label("h or R", sensor))
        return binding, sensor and str(sensor), part, inputs

    def _check_given_noise(self, noise: Array | None, part: Part) -> None:
        if noise is not None and part.driven:
            raise ValueError("z is read by a Likelihood, which has no R to replace; leave it out")
        if noise is not None:
            self._check_covariance(noise, "R")

    def _update_slowly(
        self, z: Data, sensor: Any, u: Data, R: Data, t: Data = None, tracks: Data = None, errors: str = "raise"
    ) -> int:
        """Check and convert the arguments that the stepper declined, and call it again."""
        errors, chosen = str(one_of(errors, "errors", ERRORS)), self._state
        if tracks is not None:
            self._require_bank("tracks=")
            tracks, chosen = read_tracks(tracks, self._state)
        binding, sensor, part, inputs = self._prepare_sensor(sensor, u, chosen)
        reading, noise = read_reading(z, R, self._model._sensors[sensor].h, part.space, chosen)
        self._check_given_noise(noise, part)
        has_gaps = inputs is not None and np.isnan(inputs).any()
        index = list(self._model._sensors).index(sensor)
        used = ~np.isnan(reading) @ inputs_by_component(binding, index) if has_gaps else False
        seconds, clock = None, self._state.clock
        if t is not None:
            state = self._snapshot()
            seconds, clock = read_time(t, replace(state, tracks=chosen.tracks, ids=chosen.ids))
            times = state.fields["t"] if tracks is None or not len(tracks) else state.fields["t"][tracks]
            intervals = np.nan_to_num(seconds - times)
            longest = np.nan_to_num(seconds - state.fields["t"]).max() if len(seconds) == 1 else intervals.max()
            check_interval(binding, longest, "the interval up to t")
            used = used | binding.inputs_read(binding.dynamics) & (intervals > 0)
        if inputs is not None and has_gaps:
            self._check_inputs_given(inputs, used)
        z, u, R = (for_the_core(rows, chosen) for rows in (reading, inputs, noise))
        is_for_each = seconds is not None and np.ndim(t) > 0 and len(seconds) == (chosen.tracks or -1)
        until = seconds if seconds is None or is_for_each else seconds[0]
        code = int(self._stepper.update(z, sensor, u, R, until, tracks, errors, True, clock.tolerance))
        if code == ENGINE.BAD_ARGUMENT and binding.dynamics is None:
            raise needs_u("to predict up to t, the dynamics' f, Q or G")
        if code == ENGINE.TOO_LATE and seconds is not None:
            self._refuse_late(t, sensor, -intervals.min(), np.ptp(seconds) + np.ptp(state.fields["t"]) > 0)
        if code in (0, NOTED) and clock is not self._state.clock:
            self._state, self._stepper.plain_times = replace(self._state, clock=clock), clock.epoch is None
        return code

    def _refuse_late(self, t: Data, sensor: str | None, delay: float, tracks_differ: Any) -> NoReturn:
        latency = self._model._sensors[sensor].latency
        if delay > latency:
            why = f"{label('the latency', sensor)} is {latency:g}; give the Sensor a longer one, or drop the reading"
        elif tracks_differ:
            why = (
                "a bank takes late readings only while its tracks share their times; reset or remove any that have "
                "failed to predict, or give each track its own filter"
            )
        else:
            why = (
                "the filter cannot go back past t0, an assignment to x or P, or the end of a record that it resumed; "
                "nor can a track go back past being added or reset, or past failing to be run again"
            )
        raise ValueError(f"t is {t}, which is {delay:g} before the filter's time, and {why}. The filter is as it was.")
