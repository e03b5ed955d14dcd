"""Noise given reading by reading: its shape when it is read, and its values when they are at hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import collected, covariances, first_where, is_lazy, is_table, numbers_or_lazy, real_array
from .._base.errors import warn
from .._base.labels import Names, holds_labelled, is_labelled
from .._base.typing import Array, Data
from .containers import time_axis_of, unlabel_matrices
from .labels import NO_LABELS, Labels, check_same_rows
from .streams import Stream, in_panel, in_track_order, is_track_list, listed, padded, read_values


def _beside(noise: Stream, stream: Stream) -> Any:
    """The noise's values, with the tracks and rows of the readings."""
    noise = in_track_order(in_panel(noise, stream.labels.panel), stream.labels.ids)
    check_same_rows(noise.labels, stream.labels, noise.name, stream.name)
    return noise.values


def with_sigma(stream: Stream, sigma: Data, name: str, names: Names) -> Stream:
    rows, m = stream.values.shape[1], stream.errors
    sigma = collected(sigma)
    if np.isscalar(sigma) or getattr(sigma, "shape", None) == ():
        return _with_noise(stream, np.broadcast_to(real_array(sigma, name), (1, rows, m)), rows, name)
    own = read_values(sigma, name, m, names)
    noise = _beside(own, stream)
    if (
        names.moved
        and not own.labels.names.labelled
        and (is_lazy(noise) or (noise > np.fmin.reduce(noise, 2, keepdims=True)).any())
    ):
        warn(
            f"The columns of {stream.name} were put in the order {list(names.known or ())} by their labels. "
            f"{name} has none, so it is taken to be in that order, and not laid out as {stream.name} is. "
            f"Give it the labels of {stream.name}."
        )
    return _with_noise(stream, noise, noise.shape[1], name)


def _is_series(R: Data) -> bool:
    """Whether a scalar sensor's labelled variances are laid out as its readings are."""
    if holds_labelled(R):
        return all(map(_is_series, R))
    if not is_labelled(R):
        return False
    if is_table(R):
        return R.shape[1] == 1 or not hasattr(R, "iloc")
    return hasattr(R, "data_vars") or len(R.shape) == 1 or (len(R.shape) == 2 and time_axis_of(R) is not None)


def _matrices(R: Data, name: str, names: Names) -> tuple[Any, Labels]:
    return unlabel_matrices(R, name, names) if is_labelled(R) else (numbers_or_lazy(R, name), NO_LABELS)


def with_covariance(stream: Stream, R: Data, name: str, names: Names) -> Stream:
    rows, m = stream.values.shape[1], stream.errors
    R = collected(R)
    if m == 1 and _is_series(R):
        noise = _beside(read_values(R, name, 1, names), stream)[..., None]
        return _with_noise(stream, noise, rows if noise.shape[1] == 1 else noise.shape[1], name)
    if is_track_list(R, None):
        items, each = zip(*(_matrices(item, f"{name}[{i}]", names) for i, item in enumerate(R)))
        noise, labels = padded([real_array(item, name).reshape(-1, m, m) for item in items]), listed(list(each), name)
        if not stream.batched and noise.shape[:2] == (rows, 1):  # a matrix for each row
            noise, labels = noise[:, 0], NO_LABELS
    else:
        noise, labels = _matrices(R, name, names)
    if m == 1 and noise.ndim < 3:
        is_column = noise.size == rows or (stream.labels.panel and noise.shape == stream.labels.panel.index.shape)
        noise = noise.reshape(-1, 1, 1) if is_column else noise[..., None, None]
    if noise.shape[-2:] != (m, m) or noise.ndim > 4:
        raise ValueError(
            f"{name} has shape {noise.shape}; it must be one matrix a row, ({rows}, {m}, {m}) or "
            f"(N, {rows}, {m}, {m}). For standard deviations shaped like z, use sigma="
        )
    batched, noise = noise.ndim == 4, noise[(None,) * (4 - noise.ndim)]
    if labels is not NO_LABELS or (stream.labels.panel and noise.shape[1] > 1 and not batched):
        flat = noise.reshape(*noise.shape[:2], m * m)
        flat = _beside(Stream(name, flat if batched else real_array(flat, name), batched, labels=labels), stream)
        noise = flat.reshape(*flat.shape[:2], m, m)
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
    z = stream.by_error()
    beside = np.broadcast_to(sigma, z.shape)
    index = first_where(lambda s, z: ~np.isnan(z) & ~(np.isfinite(s) & (s >= 0)), beside, z)
    if index is not None:
        raise ValueError(
            f"{replace(stream, name=stream.noise_name).index(index)} is {beside[index]} where "
            "there is a reading; a standard deviation must be finite and not negative"
        )
    return sigma


def _checked_covariance(stream: Stream, R: Array) -> Array:
    z, name = stream.by_error(), stream.noise_name
    tracks, rows, m = z.shape

    def is_needed(matrices: Array, z: Array) -> Any:
        return ~np.isfinite(matrices) & ~np.isnan(z[..., None] + z[..., None, :])

    beside = np.broadcast_to(R, (tracks, rows, m, m))
    given = R if len(R) > 1 else R[0, 0] if R.shape[1] == 1 else R[0]  # as the user would index it
    unknown = ~np.isfinite(given)
    if unknown.any() and (index := first_where(is_needed, beside, z, axes=2)) is not None:
        raise ValueError(f"{name} is not finite at row {index[1]}, where there is a reading; give it a covariance")
    unused = np.einsum("...ii->...i", unknown)
    where = f"{name}[{stream.first_track}:]" if stream.first_track and given.ndim == 4 else name
    clean = covariances(np.where(unknown | unused[..., None] | unused[..., None, :], 0.0, given), where)
    return np.broadcast_to(clean.reshape(*R.shape[:2], m * m), (len(R), rows, m * m))
