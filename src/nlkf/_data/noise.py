"""Noise given reading by reading: its shape when it is read, and its values when they are at hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import covariances
from .._base.errors import warn
from .._base.ragged import Ragged, by_tracks, changed, first_by_track, laid_out, lengths_in, unpadded
from .._base.typing import Array, Data
from .._containers.arrays import numbers_or_lazy, real_array
from .._containers.convert import is_series
from .._containers.flat_tables import FlatTable
from .._containers.kinds import collected, is_labelled, is_lazy, is_track_list
from .._model.names import Names
from .axes import read_labelled_matrices
from .labels import NO_LABELS, Labels, check_same_rows
from .streams import Stream, join_labels, read_values


def _aligned_with(noise: Stream, stream: Stream) -> Any:
    """The values of a noise in the track order of its readings, whose row labels they must share."""
    noise = noise.split_like_panel(stream.labels.panel).in_track_order(stream.labels.ids)
    check_same_rows(noise.labels, stream.labels, noise.name, stream.name)
    return noise.values


def with_sigma(stream: Stream, sigma: Data, name: str, names: Names) -> Stream:
    rows, m = stream.values.shape[1], stream.noise_size
    sigma = collected(sigma)
    if np.isscalar(sigma) or getattr(sigma, "shape", None) == ():
        return _with_noise(stream, np.broadcast_to(real_array(sigma, name), (1, rows, m)), name)
    own = read_values(sigma, name, m, names)
    noise = _aligned_with(own, stream)
    is_ambiguous = names.reordered_argument and not own.labels.names.had_labels
    values = unpadded(noise)
    if is_ambiguous and (is_lazy(values) or (values > np.fmin.reduce(values, 2, keepdims=True)).any()):
        warn(
            f"The columns of {stream.name} were put in the order {list(names.inherited or ())} by their labels. "
            f"{name} has none, so it is taken to be in that order, and not laid out as {stream.name} is. "
            f"Give it the labels of {stream.name}."
        )
    return _with_noise(stream, noise, name)


def _read_matrices(R: Data, name: str, names: Names) -> tuple[Any, Labels]:
    return read_labelled_matrices(R, name, names) if is_labelled(R) else (numbers_or_lazy(R, name), NO_LABELS)


def with_covariance(stream: Stream, R: Data, name: str, names: Names) -> Stream:
    rows, m = stream.values.shape[1], stream.noise_size
    R = collected(R)
    if m == 1 and (isinstance(R, FlatTable) or is_series(R)):
        variances = _aligned_with(read_values(R, name, 1, names), stream)
        return _with_noise(stream, changed(variances, lambda values: values[..., None]), name)
    if is_track_list(R, None):
        items, each = zip(*(_read_matrices(item, f"{name}[{i}]", names) for i, item in enumerate(R)))
        noise: Any = Ragged.of([real_array(item, name).reshape(-1, m, m) for item in items])
        labels = join_labels(list(each), name)
        if not stream.batched and noise.shape[:2] == (rows, 1):  # a matrix for each row
            noise, labels = noise.rows, NO_LABELS
    else:
        noise, labels = _read_matrices(R, name, names)
    if m == 1 and noise.ndim < 3:
        is_column = noise.size == rows or (stream.labels.panel and noise.shape == (stream.labels.panel.size,))
        noise = noise.reshape(-1, 1, 1) if is_column else noise[..., None, None]
    if noise.shape[-2:] != (m, m) or noise.ndim > 4:
        raise ValueError(
            f"{name} has shape {noise.shape}; it must be one matrix a row, ({rows}, {m}, {m}) or "
            f"(N, {rows}, {m}, {m}). For standard deviations shaped like z, use sigma="
        )
    batched = noise.ndim == 4
    noise = noise if batched else noise[(None,) * (4 - noise.ndim)]
    if labels is not NO_LABELS or (stream.labels.panel and noise.shape[1] > 1 and not batched):
        flat = changed(noise, lambda matrices: matrices.reshape(*matrices.shape[:2], m * m))
        flat = _aligned_with(Stream(name, flat if batched else real_array(flat, name), batched, labels=labels), stream)
        noise = changed(flat, lambda items: items.reshape(*items.shape[:2], m, m))
    return _with_noise(stream, noise, name)


def _with_noise(stream: Stream, noise: Array, name: str) -> Stream:
    tracks, rows, _ = stream.values.shape
    noise_rows = rows if noise.ndim == 4 and noise.shape[1] == 1 else noise.shape[1]  # one R may serve every row
    if noise_rows != rows or len(noise) not in (1, tracks):
        raise ValueError(
            f"{name} has {len(noise)} tracks of {noise_rows} rows, but {stream.name} has {tracks} of "
            f"{rows}; give the noise of every reading"
        )
    return replace(stream, noise=noise, noise_name=name)


def _beside(z: Any, noise: Any) -> Any:
    """The noise of each reading, laid out as the readings are."""
    lengths, rows = lengths_in(z), z.shape[1]
    if not isinstance(noise, Ragged):
        noise = np.broadcast_to(noise, (len(z), rows, *noise.shape[2:]))
    return by_tracks(laid_out(noise, lengths), lengths)


def checked_sigma(stream: Stream, sigma: Any) -> Any:
    z = stream.by_noise_component()
    each = _beside(z, sigma)
    if (index := first_by_track(lambda z, s: ~np.isnan(z) & ~(np.isfinite(s) & (s >= 0)), z, each)) is not None:
        raise ValueError(
            f"{replace(stream, name=stream.noise_name).item_name(index)} is {each[index]} where "
            "there is a reading; a standard deviation must be finite and not negative"
        )
    return sigma


def checked_covariance(stream: Stream, R: Any) -> Any:
    z, name = stream.by_noise_component(), stream.noise_name
    _, rows, m = z.shape

    def is_needed(z: Array, matrices: Array) -> Any:
        return ~np.isfinite(matrices) & ~np.isnan(z[..., None] + z[..., None, :])

    def clean(matrices: Array, where: str) -> Array:
        unknown = ~np.isfinite(matrices)
        unused = np.einsum("...ii->...i", unknown)
        return covariances(np.where(unknown | unused[..., None] | unused[..., None, :], 0.0, matrices), where)

    is_complete = np.isfinite(unpadded(R)).all() and not isinstance(R, Ragged)
    if not is_complete and (index := first_by_track(is_needed, z, _beside(z, R), axes=2)) is not None:
        where = f"in {stream.labels.row_name(stream.name, index)}" if stream.labels.panel else f"at row {index[1]},"
        raise ValueError(f"{name} is not finite {where} where there is a reading; give it a covariance")
    if isinstance(R, Ragged):
        try:
            return changed(R, lambda matrices: clean(matrices, name).reshape(1, -1, m * m))
        except ValueError:  # each track is checked again, so that the message can say which it is
            for track in range(len(R)):
                clean(R[track], f"{name}[{track + stream.first_track}]")
            raise
    given = R if len(R) > 1 else R[0, 0] if R.shape[1] == 1 else R[0]  # as the user would index it
    where = f"{name}[{stream.first_track}:]" if stream.first_track and given.ndim == 4 else name
    return np.broadcast_to(clean(given, where).reshape(*R.shape[:2], m * m), (len(R), rows, m * m))
