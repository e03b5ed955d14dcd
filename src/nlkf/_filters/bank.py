"""What a tracker does besides stepping: it starts and drops tracks, and asks how far readings lie from each.

As in live.py, the core's Stepper takes what is plainly sound, and this layer converts the rest.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.checks import track_count
from .._base.docstrings import shares_parameters
from .._base.errors import warn
from .._base.typing import Array, Data
from .._containers.labelled import Keys
from .._data.labels import joined_ids
from .._data.row import for_the_core, read_candidates, read_noise, read_tracks
from .._model.names import Names
from .live import LiveFilter
from .own_params import params_of_new_tracks
from .stateful import ENGINE


class Bank(LiveFilter):
    def add(self, x: Data, P: Data, *, params: Mapping[str, Data] | None = None) -> None:
        """Append one track or several to a bank, at the bank's time. Use it when a new target appears.

        Parameters
        ----------
        x : (n,) or (K, n) array_like
            The mean that each starts from. K may be 0.
        P : scalar, (n,), (n, n) or (K, n, n) array_like
            Its covariance. A scalar or a vector is the diagonal.
        params : dict, optional
            Their own values of parameters; with a leading axis of K, one for each. See `params`.

        Examples
        --------
        >>> import nlkf, numpy as np
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> bank = nlkf.KalmanFilter(model, x0=np.empty((0, 1)), P0=1)
        >>> bank.add([[10], [20]], P=4)
        >>> print(bank.x[:, 0], bank.P[:, 0, 0])
        [10. 20.] [4. 4.]
        """
        with self._lock:
            ids = self._state.ids
            if ids or params is not None or (tracks := self._stepper.add(x, P, None)) < 0:
                tracks, ids = self._add_slowly(x, P, params)
            self._state = self._state.with_tracks(tracks, ids)

    def _add_slowly(self, x: Data, P: Data, params: Data) -> tuple[int, Keys]:
        self._require_bank("add")
        x, P, count, new_ids = self._read_starts(x, P, None, None)
        rows, count, new_ids = params_of_new_tracks(self._model._params, params, count, new_ids)
        ids = joined_ids(self._state.ids, self._state.tracks or 0, new_ids, count)
        self._prepare_to_start_tracks()
        x, P = (np.broadcast_to(each, (count, each.shape[1])) for each in (x, P))
        return self._taken(self._stepper.add(x, P, rows, True)), ids

    def _read_starts(self, x: Data, P: Data, tracks: int | None, ids: Keys) -> tuple[Array, Array, int | None, Keys]:
        """The rows of x and of P, the number of tracks that they agree on, and the labels of those."""
        x, x_tracks, x_ids = self._read_x(x, tracks, ids)
        fields, P_tracks, _ = self._read_P(P, ids or x_ids)
        return x, fields["P"], track_count({"x": x_tracks, "P": P_tracks}, may_be_empty=True), x_ids

    def _taken(self, code: int) -> int:
        """The stepper declines checked arguments only if another thread has changed the filter meanwhile."""
        if code < 0:
            raise RuntimeError(ENGINE.BUSY_MESSAGE)
        return code

    def remove(self, tracks: Data) -> None:
        """Drop tracks from a bank. The others keep their order, so those that follow move to lower indices.

        Parameters
        ----------
        tracks : array_like of int or bool
            Their indices, or a mask over all tracks.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> bank = nlkf.KalmanFilter(model, x0=[[10], [20], [30]], P0=1)
        >>> bank.remove([1])
        >>> print(bank.x[:, 0])
        [10. 30.]
        """
        with self._lock:
            if (ids := self._state.ids) or (count := self._stepper.remove(tracks)) < 0:
                self._require_bank("remove")
                tracks = read_tracks(tracks, self._state)[0]
                self._prepare_to_start_tracks()
                count = self._taken(self._stepper.remove(tracks))
                ids = ids and type(ids)(ids[i] for i in np.delete(np.arange(len(ids)), tracks).tolist())
            self._state = self._state.with_tracks(count, ids or None)

    @shares_parameters(add, remove)
    def reset(self, tracks: Data, x: Data, P: Data) -> None:
        """Start tracks afresh, as if they had just been added. Use it for one that is lost, or that has failed.

        They forget all earlier readings and warnings, and keep their indices, parameters and last input.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> bank = nlkf.KalmanFilter(model, x0=[[10], [20], [30]], P0=1)
        >>> bank.reset([2], x=[0], P=9)
        >>> print(bank.x[:, 0], bank.P[:, 0, 0])
        [10. 20.  0.] [1. 1. 9.]
        """
        if self._stepper.reset(tracks, x, P):
            tracks, chosen = read_tracks(tracks, self._state)
            x, P, count, _ = self._read_starts(x, P, chosen.tracks, chosen.ids)
            if count not in (None, 1, len(tracks)):
                raise ValueError(
                    f"x or P has {count} rows, but tracks has {len(tracks)}; give one for each, or for all"
                )
            self._prepare_to_start_tracks()
            x, P = (np.broadcast_to(rows, (len(tracks), rows.shape[1])) for rows in (x, P))
            self._taken(self._stepper.reset(tracks, x, P, True))

    @shares_parameters(LiveFilter.update)
    def expect(self, sensor: str | None = None, *, u: Data = None, R: Data = None) -> tuple[Array, Array]:
        """The mean and covariance of a new reading, noise included. Use it to aim a sensor, or to draw a gate.

        It changes nothing. A track in which they do not exist has NaN, with a warning.

        Returns
        -------
        mean : (m,) or (N, m) ndarray
        covariance : (m, m) or (N, m, m) ndarray

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(2, R=1))
        >>> print(*nlkf.KalmanFilter(model, x0=3, P0=1).expect())
        [6.] [[5.]]
        """
        self._refresh_params()
        mean, covariance, status = self._stepper.expect(sensor, u, R) or self._ask_slowly(sensor, u, R)
        self._warn_of_nan("expect", status)
        return mean, covariance

    @shares_parameters(LiveFilter.update)
    def distance(self, z: Data, sensor: str | None = None, *, u: Data = None, R: Data = None) -> Array:
        """The NIS that each of these readings would have in each track. Use it to gate and assign readings.

        It changes nothing. Where an update would fail it gives NaN, with a warning.

        Parameters
        ----------
        z : (D, m) array_like
            The candidates. NaN, None or a mask marks a missing component. D may be 0.

        Returns
        -------
        (D,) or (N, D) ndarray

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> bank = nlkf.KalmanFilter(model, x0=[[0], [10]], P0=1)
        >>> print(bank.distance([[2], [10]]))
        [[ 2. 50.]
         [32.  0.]]
        """
        self._refresh_params()
        distances, status = self._stepper.distance(z, sensor, u, R) or self._ask_slowly(sensor, u, R, z)
        self._warn_of_nan("distance", status)
        return distances

    def _refresh_params(self) -> None:
        """Make sure that the values which the stepper reads are the model's present ones."""

    def _warn_of_nan(self, what: str, status: Any) -> None:
        if np.count_nonzero(status):
            warn(f"{self._describe_failures(what, status)} The result is NaN there.")

    def _ask_slowly(self, sensor: Any, u: Data, R: Data, *z: Data) -> Any:
        """`expect`, or with a z `distance`, for arguments that the stepper declined.

        To get a stepper, or one that takes a u, may fix a prior or give the filter a last input; so a copy is asked.
        """
        is_ready = self._stepper and (u is None or "u" in self._stepper.fields)
        flt = self if is_ready or (u is None and not self._state.prior and self._try_prepare()) else copy.copy(self)
        binding, sensor, part, inputs = flt._prepare_sensor(sensor, u, flt._state)
        if part.driven:
            raise ValueError("a Likelihood has no expected reading and no NIS; for those, give the model a Sensor")
        if inputs is not None:
            flt._check_inputs_given(inputs, binding.inputs_read(part))
        names = Names.of_sensor(self._model._sensors[sensor].h)
        readings, names = read_candidates(z[0], names, part.space) if z else (None, names)
        noise = None if R is None else read_noise(R, names, part.space, flt._state)
        flt._check_given_noise(noise, part)
        arguments = sensor, for_the_core(inputs, flt._state), for_the_core(noise, flt._state), True
        found = flt._stepper.distance(readings, *arguments) if z else flt._stepper.expect(*arguments)
        if found is None:
            raise RuntimeError(ENGINE.BUSY_MESSAGE)
        return found
