"""The Cramer-Rao bound, with what the size of a Gaussian noise tells of the state on which it depends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._base.docstrings import shares_parameters
from .._base.errors import warn
from .._base.ragged import Lengths, laid_out, take_rows
from .._base.typing import Array, Data
from .._codegen.derivatives import Graph, Variables, flat
from .._core.codes import ZERO_EIGENVALUE
from .._core.fields import key
from .._data.state import State
from .._filters.filters import ExtendedKalmanFilter
from .._model.binding import Part
from .._model.equations import Discrete
from .._model.model import Model
from .._run import outcomes
from .._run.batch import Batch, final_fields
from .._simulate import NoiseFreeSimulator, simulate, simulate_with


def _principal_axes(covariances: Array, null: float = ZERO_EIGENVALUE) -> tuple[Array, Array, Array]:
    """The standard deviations, and the eigenvalues and eigenvectors of the correlation matrices.

    A standard deviation of 0 is given as 1, and an eigenvalue of at most `null` as 0.
    """
    variances = np.einsum("...ii->...i", covariances)
    sigma = np.sqrt(np.where(variances > 0, variances, 1))
    values, axes = np.linalg.eigh(covariances / sigma[..., None] / sigma[..., None, :])
    return sigma, np.where(values > null, values, 0), axes


@dataclass(frozen=True)
class VaryingNoise:
    """A covariance C that depends on the state."""

    size: int
    function: Any  # takes x and the environment, and gives C and its derivatives side by side

    @classmethod
    def of(cls, variables: Variables, part: Part | None) -> "VaryingNoise | None":
        """The noise of the dynamics or a sensor, or None if it ignores the state."""
        if part is None or isinstance(part.noise, np.ndarray):
            return None
        graph = Graph(variables, ca.densify(flat(part.noise)))
        if not graph.jacobian.nnz():
            return None
        both = ca.densify(ca.vertcat(graph.value, ca.vec(graph.jacobian)))
        return cls(part.space.errors, variables.function(both))

    def information(self, x: Array, env: Array) -> Array:
        """For each track, rows W such that W'W is Fisher's information, tr(C^-1 dC/dx_i C^-1 dC/dx_j) / 2."""
        both = self.function(x.T, env.T).T.reshape(len(x), -1, self.size, self.size)
        both = np.where(np.isfinite(both), both, 0)  # not finite at the square root of 0, or in a failed track
        noise, slopes = both[:, 0], both[:, 1:]
        sigma, eigenvalues, axes = _principal_axes(noise)
        whiten = (axes / sigma[..., None] / np.sqrt(np.where(eigenvalues > 0, eigenvalues, np.inf))[:, None])[:, None]
        rows = np.swapaxes(whiten, -1, -2) @ slopes @ whiten
        # The part of a slope outside the range of a singular C has no finite information.
        null = (axes / sigma[..., None] * (eigenvalues == 0)[:, None])[:, None]
        leaves_range = abs(slopes @ null) > 1e-6 * (abs(slopes) @ abs(null))
        rows[leaves_range.any(axis=(-1, -2))] = 0
        return np.swapaxes(rows.reshape(*rows.shape[:2], -1), 1, 2) / np.sqrt(2)


def with_information(P: Array, rows: Array) -> Array:
    """(P^-1 + W'W)^-1 by square roots, as P may be singular or vast."""
    sigma, eigenvalues, axes = _principal_axes(np.nan_to_num(P), null=0)
    root = sigma[..., None] * axes * np.sqrt(eigenvalues)[:, None]
    triangle = np.linalg.qr(np.concatenate([rows @ root, np.broadcast_to(np.eye(P.shape[1]), P.shape)], axis=1), "r")
    root = root @ np.linalg.inv(triangle)
    return np.where(rows.any(axis=(1, 2), keepdims=True), root @ np.swapaxes(root, 1, 2), P)


@shares_parameters(simulate)
def cramer_rao(
    model: Model,
    x0: Data,
    P0: Data,
    t: Data,
    *,
    t0: Data = None,
    u: Data = None,
    params: Mapping[str, Data] | None = None,
) -> Array:
    """The Cramer-Rao bound along the noise-free path from the true state `x0`, with prior information `P0`.

    Use it to see how much a better filter could gain, or what a sensor is worth, before there are any readings.

    It is the covariance of the Kalman filter linearized on that path, less what the size of the noise tells of the
    state where R, or the G Q G' of discrete dynamics, depends on it. That is the bound itself where there is no
    process noise, or the model is linear with noise that ignores the state; otherwise it approximates the posterior
    bound. Every reading counts, whatever a gate would reject.

    What a singular noise tells by turning with a state is left out. So is all that the noise of continuous dynamics
    tells, with a `FilterWarning`.

    Parameters
    ----------
    x0 : (n,) or (N, n) array_like
        The true state at the start.
    P0 : scalar, (n,), (n, n) or (N, n, n) array_like
        The covariance of what is known of it beforehand.

    Returns
    -------
    (T, n, n) ndarray, or (N, T, n, n) if an argument has tracks

    Examples
    --------
    >>> import nlkf
    >>> model = nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(1, R=1))
    >>> print(nlkf.diagnostics.cramer_rao(model, x0=0, P0=1, t=[1, 2, 3])[:, 0, 0].round(2))
    [0.5  0.33 0.25]
    """
    path = simulate_with(None, NoiseFreeSimulator(model, x0, 0, t0=t0), {"t": t, "u": u, "params": params})
    if isinstance(t, Mapping):  # the readings are on the merged rows
        t = {"z": path.t} | {name: times for name, times in t.items() if name == "u" and name not in model._sensors}
    flt = ExtendedKalmanFilter(model, x0, P0, t0=t0)
    batch = flt._batch({"z": path.z, "t": t, "u": u, "params": params})
    binding = flt._bindings[batch.plan.spec.inputs]
    process, *sensors = (VaryingNoise.of(binding.variables, part) for part in (binding.dynamics, *binding.sensors))
    if process and not isinstance(model.dynamics, Discrete):
        process = None
        warn(
            "Q or G depends on the state, and cramer_rao leaves out what that tells of it in continuous dynamics, so "
            "an estimator may beat this bound. To count it, write the dynamics as nlkf.Discrete."
        )
    if not (process or any(sensors)):
        return flt.filter(path.z, t, u=u, params=params, keep=("P",)).P
    bound = _row_by_row(batch, process, sensors)
    return bound if batch.record.tracks else bound[0]


def _batch_of_row(batch: Batch, row: int, row_in: dict[str, Array], state: State) -> Batch:
    record = batch.record
    lengths = record.lengths and Lengths.of(np.clip(record.lengths.each - row, 0, 1), 1)
    times = replace(record.times, rows=1, lengths=lengths)
    return replace(batch, record=replace(record, state=state, times=times, row_in=row_in, sources={}))


def _row_by_row(batch: Batch, process: VaryingNoise | None, sensors: list[VaryingNoise | None]) -> Array:
    """Filter a row at a time, adding to P what the size of each noise tells of the state.

    The process noise tells of the state before its step, and a sensor's noise of the state that it reads.
    """
    state, tracks = batch.record.state, batch.tracks
    bound = np.empty((tracks, batch.record.times.rows, state.space.errors, state.space.errors))
    failed_at = np.zeros(tracks, int)

    def per_track(array: Array) -> Array:
        return np.broadcast_to(array, (tracks, array.shape[1]))

    def with_noise_information(state: State, noise: VaryingNoise, dt: Array, u: Array, where: Any) -> State:
        x, P, t = (per_track(state.fields[name]) for name in ("x", "P", "t"))
        rows = noise.information(x, np.hstack([per_track(batch.params), t, per_track(dt), u]))
        P = with_information(P.reshape(tracks, state.space.errors, -1), np.where(where[..., None], rows, 0))
        return state.updated(P=P.reshape(tracks, -1))

    record = batch.record
    padded = {name: laid_out(take_rows(array, record.sources.get(name)), None) for name, array in record.row_in.items()}
    for row in range(bound.shape[1]):
        given = {name: per_track(array[:, row]) for name, array in padded.items()}
        u = given.get("u", np.empty((tracks, 0)))
        if process:
            dt = given["stamp"] - state.fields["t"]
            state = with_noise_information(state, process, dt, u, dt > 0)
        arrays = _batch_of_row(batch, row, {name: a[:, None] for name, a in given.items()}, state).outputs(("P",))
        failed_at += arrays["status"] == 0
        state = state.updated(**final_fields(arrays))
        for s, sensor in enumerate(sensors):
            if sensor:
                has_reading = ~np.isnan(given[key("z", s)][:, :1])
                state = with_noise_information(state, sensor, state.fields["dt"], u, has_reading)
        bound[:, row] = np.where(
            np.isnan(np.asarray(arrays["P"])[:, 0]), np.nan, state.fields["P"].reshape(bound[:, row].shape)
        )
    if bound.size:
        outcomes.report_failures(batch, arrays["status"], failed_at, "warn")
    return bound
