"""Noise given reading by reading."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import covariances, first_where, real_array
from .._base.typing import Array, Data
from .streams import Stream, is_track_list, padded, read_values


def with_sigma(stream: Stream, sigma: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    if np.isscalar(sigma) or getattr(sigma, "shape", None) == ():
        noise = np.broadcast_to(real_array(sigma, name), (1, rows, m))
    else:
        noise = read_values(sigma, name, m)[0].values
    index = first_where(lambda s, z: ~np.isnan(z) & ~(np.isfinite(s) & (s >= 0)), *_beside(noise, stream, name))
    if index is not None:
        raise ValueError(
            f"{replace(stream, name=name).index(index)} is {_beside(noise, stream, name)[0][index]} where "
            "there is a reading; a standard deviation must be finite and not negative"
        )
    return replace(stream, noise=noise, noise_field="sigma")


def with_covariance(stream: Stream, R: Data, name: str) -> Stream:
    _, rows, m = stream.values.shape
    listed = is_track_list(R, None)
    noise = padded([real_array(track, name).reshape(-1, m, m) for track in R]) if listed else real_array(R, name)
    if m == 1 and noise.ndim < 3:
        noise = noise.reshape(-1, 1, 1) if noise.size == rows else noise[..., None, None]
    if noise.shape[-2:] != (m, m) or noise.ndim > 4:
        raise ValueError(
            f"{name} has shape {noise.shape}; it must be one matrix a row, ({rows}, {m}, {m}) or "
            f"(N, {rows}, {m}, {m}). For standard deviations shaped like z, use sigma="
        )
    unknown = ~np.isfinite(noise)
    full = noise.reshape((1,) * (4 - noise.ndim) + noise.shape)
    full = np.broadcast_to(full, (len(full), rows, m, m)) if full.shape[1] == 1 else full

    def is_needed(matrices: Array, z: Array) -> Any:
        return ~np.isfinite(matrices) & ~np.isnan(z[..., None] + z[..., None, :])

    beside = _beside(full, stream, name)
    if unknown.any() and (index := first_where(is_needed, *beside, axes=2)) is not None:
        raise ValueError(f"{name} is not finite at row {index[1]}, where there is a reading; give it a covariance")
    unused = np.einsum("...ii->...i", unknown)
    clean = covariances(np.where(unknown | unused[..., None] | unused[..., None, :], 0.0, noise), name)
    flat = np.broadcast_to(clean.reshape(*clean.shape[:-2], m * m), (*full.shape[:2], m * m))
    return replace(stream, noise=flat, noise_field="R")


def _beside(noise: Array, stream: Stream, name: str) -> tuple[Array, Array]:
    """The noise and the readings, with the same tracks."""
    tracks, rows, _ = stream.values.shape
    if noise.shape[1] != rows or len(noise) not in (1, tracks):
        raise ValueError(
            f"{name} has {len(noise)} tracks of {noise.shape[1]} rows, but {stream.name} has {tracks} of "
            f"{rows}; give the noise of every reading"
        )
    return np.broadcast_to(noise, (tracks, *noise.shape[1:])), stream.values
