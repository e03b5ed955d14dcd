"""Lazy results. The arguments have been read as any others are; each chunk of their tracks is one task."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import getitem
from typing import Any

import numpy as np

from .._base.typing import Data
from .._containers.kinds import is_lazy
from .._data.arguments import Arguments
from .._data.assembly import times_of
from .._results.result import Result
from .options import Options


def check_can_split(z: Data) -> None:
    """A bare Dask array asks for a lazy result, which takes an axis of tracks."""
    for value in z.values() if isinstance(z, dict) else [z]:
        if is_lazy(value) and (value.ndim != 3 or np.isnan(value.shape).any()):
            raise ValueError(
                "a Dask array z must be (N, T, m) with known sizes, as it is split by track; "
                "add the missing axis with z[..., None] or z[None], or compute it first"
            )


def _filled(outline: Arguments, arrays: list[Data]) -> Arguments:
    """Put back the arrays whose numbers stand in an outline of the arguments."""
    return outline.mapped(lambda item: arrays[item] if isinstance(item, int) else item)


def _run_chunk(shared: bytes, state: bytes, own: list[Data], tracks: slice) -> dict[str, Any]:
    run, outline, options = pickle.loads(shared)
    arguments = _filled(outline, own).of_tracks(tracks, replace(pickle.loads(state), prior=outline.state.prior))
    return {name: np.asarray(array) for name, array in run(arguments, options)._arrays.items()}


def run_lazily(run: Callable[[Arguments, Options], Result], arguments: Arguments, options: Options) -> Result:
    """`run` filters arguments that are in memory. It is pickled, and called for each chunk."""
    import cloudpickle
    import dask
    import dask.array as da

    if options.progress:
        raise ValueError("progress=True has nothing to show for a lazy result; use Dask's own progress bar")
    if isinstance(options.keep, Iterator):  # every chunk reads it again
        options = replace(options, keep=tuple(options.keep))
    state, tracks, streams = arguments.state.carried(), arguments.tracks or 1, arguments.sensors.values()
    chunks = next((s.values.chunks[0] for s in streams if is_lazy(s.values) and len(s.values) == tracks), (tracks,))
    split: list[Data] = []

    def set_aside(array: Data) -> Data:
        """Replace an array that is split among the tasks by its number in `split`. The rest are sent once to all."""
        if not is_lazy(array) and len(array) < tracks:
            return array
        split.append(array)
        return len(split) - 1

    first, prior = state.select(slice(1)), arguments.state.prior if arguments.state.awaits_readings else None
    outline = replace(arguments.mapped(set_aside), state=replace(first, prior=prior))

    # One track without readings checks the shared arguments now, and gives the shapes of the outputs.
    unread = {id(s.values) for s in streams} | {id(s.noise) for s in streams if is_lazy(s.noise)}
    blank = [np.full((1, *a.shape[1:]), np.nan) if id(a) in unread else a[:1] for a in split]
    quiet = replace(options, errors="ignore")
    sample = run(_filled(outline, dask.compute(blank)[0]).of_tracks(slice(0, 1), first), quiet)

    common = dask.delayed(cloudpickle.dumps((run, outline, options)))
    cutters = [_cutter(array, chunks) for array in split]
    tasks, start = [], 0
    for i, size in enumerate(chunks):
        part = slice(start, start + size)
        if size:
            own = [cut(i, part) for cut in cutters]
            tasks.append((size, dask.delayed(_run_chunk)(common, pickle.dumps(state.select(part)), own, part)))
        start += size
    arrays = {}
    for name, like in sample._arrays.items():
        parts = [(dask.delayed(getitem)(task, name), (size, *like.shape[1:])) for size, task in tasks]
        arrays[name] = da.concatenate([da.from_delayed(part, shape, like.dtype) for part, shape in parts])
    return Result(arrays, times_of(arguments, state), True, sample._origin)


def _cutter(array: Data, chunks: tuple[int, ...]) -> Callable[[int, slice], Data]:
    """A function that gives the part of an array for a chunk, from the chunk's number and its tracks."""
    if not is_lazy(array):
        return lambda i, tracks: array[tracks]
    shared = len(array) < sum(chunks)
    blocks = array.rechunk((-1 if shared else chunks, *[-1] * (array.ndim - 1))).to_delayed().ravel()
    return lambda i, tracks: blocks[0 if shared else i]
