"""Noise given reading by reading: its shape when it is read, and its values when they are at hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import covariances, first_where, real_array
from .._base.typing import Array, Data
from .streams import Stream, is_track_list, numbers, padded, read_values


def with_sigma(stream: Stream, sigma: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    if np.isscalar(sigma) or getattr(sigma, "shape", None) == ():
        noise = np.broadcast_to(real_array(sigma, name), (1, rows, m))
    else:
        noise = read_values(sigma, name, m)[0].values
    return _with_noise(stream, noise, noise.shape[1], name)


def with_covariance(stream: Stream, R: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    listed = is_track_list(R, None)
    noise = padded([real_array(track, name).reshape(-1, m, m) for track in R]) if listed else numbers(R, name)
    if m == 1 and noise.ndim < 3:
        noise = noise.reshape(-1, 1, 1) if noise.size == rows else noise[..., None, None]
    if noise.shape[-2:] != (m, m) or noise.ndim > 4:
        raise ValueError(
            f"{name} has shape {noise.shape}; it must be one matrix a row, ({rows}, {m}, {m}) or "
            f"(N, {rows}, {m}, {m}). For standard deviations shaped like z, use sigma="
        )
    noise = noise[(None,) * (4 - noise.ndim)]
    return _with_noise(stream, noise, rows if noise.shape[1] == 1 else noise.shape[1], name)


def _with_noise(stream: Stream, noise: Array, noise_rows: int, name: str) -> Stream:
    tracks, rows, _ = stream.values.shape
    if noise_rows != rows or len(noise) not in (1, tracks):
        raise ValueError(
            f"{name} has {len(noise)} tracks of {noise_rows} rows, but {stream.name} has {tracks} of "
            f"{rows}; give the noise of every reading"
        )
    return replace(stream, noise=noise, noise_name=name)


def checked_noise(stream: Stream, noise: Array) -> tuple[str, Array]:
    """The core's name for a stream's noise, and its rows."""
    return ("sigma", _checked_sigma(stream, noise)) if noise.ndim == 3 else ("R", _checked_covariance(stream, noise))


def _checked_sigma(stream: Stream, sigma: Array) -> Array:
    beside = np.broadcast_to(sigma, stream.values.shape)
    index = first_where(lambda s, z: ~np.isnan(z) & ~(np.isfinite(s) & (s >= 0)), beside, stream.values)
    if index is not None:
        raise ValueError(
            f"{replace(stream, name=stream.noise_name).index(index)} is {beside[index]} where "
            "there is a reading; a standard deviation must be finite and not negative"
        )
    return sigma


def _checked_covariance(stream: Stream, R: Array) -> Array:
    (tracks, rows, m), name = stream.values.shape, stream.noise_name

    def is_needed(matrices: Array, z: Array) -> Any:
        return ~np.isfinite(matrices) & ~np.isnan(z[..., None] + z[..., None, :])

    beside = np.broadcast_to(R, (tracks, rows, m, m))
    given = R if len(R) > 1 else R[0, 0] if R.shape[1] == 1 else R[0]  # as the user would index it
    unknown = ~np.isfinite(given)
    if unknown.any() and (index := first_where(is_needed, beside, stream.values, axes=2)) is not None:
        raise ValueError(f"{name} is not finite at row {index[1]}, where there is a reading; give it a covariance")
    unused = np.einsum("...ii->...i", unknown)
    where = f"{name}[{stream.first_track}:]" if stream.first_track and given.ndim == 4 else name
    clean = covariances(np.where(unknown | unused[..., None] | unused[..., None, :], 0.0, given), where)
    return np.broadcast_to(clean.reshape(*R.shape[:2], m * m), (len(R), rows, m * m))
