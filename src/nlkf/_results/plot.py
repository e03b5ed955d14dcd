"""Drawing one track of a Result."""

import numbers
import re
from statistics import NormalDist
from typing import Any

import numpy as np

from .._base.checks import count, probability
from .._base.extras import require
from .._base.spelling import respelled
from .._base.typing import Array, Data
from .._data.labels import track_name
from .._model.names import quoted
from .arrays import ResultArrays
from .truth import true_states


def _broken_at_wraps(t: Any, *series: Array) -> tuple[Any, ...]:
    """The series with a gap wherever the first series, an angle, jumps across pi."""
    jumps = np.flatnonzero(abs(np.diff(series[0])) > np.pi) + 1
    return np.insert(t, jumps, t[jumps]), *(np.insert(values, jumps, np.nan) for values in series)


def _state_indices(result: ResultArrays, states: Any) -> list[int]:
    names = result._origin.states
    chosen = range(len(names)) if states is None else [states] if isinstance(states, str | int) else states
    for state in chosen:
        if state not in names and state not in range(len(names)):
            raise ValueError(f"states has {state!r}; the states are {', '.join(names)}, or 0 to {len(names) - 1}")
    return [names.index(state) if isinstance(state, str) else state for state in chosen]


def _position(result: ResultArrays, track: Any) -> int:
    ids = result.ids
    if ids is None or (isinstance(track, numbers.Integral) and not isinstance(track, bool)):
        name = "track" if ids is None else "track, which as an integer is a position in result.ids and not an id,"
        return count(track, name, 0, len(result._arrays["status"]) - 1)
    ids = ids.tolist()
    (track,) = respelled([track], ids, "track")
    if track not in ids:
        raise ValueError(f"track is {track!r}; give one of the ids {quoted(ids)}, or a position")
    return int(ids.index(track))


def draw(result: ResultArrays, truth: Data, states: Any, track: Any, level: float, axes: Any) -> Any:
    track = _position(result, track)
    sigmas = NormalDist().inv_cdf(0.5 + probability(level, "level") / 2)

    def kept(name: str, sensor: int = 0) -> Any:
        return result._of_track(result._history(name, sensor, padded=False), track) if result._has(name) else None

    x = result._of_track(result._history("x", padded=False), track)
    stamps = result._times.unpadded
    t = np.asarray(stamps if stamps.ndim == 1 else stamps[track % len(stamps)])[: len(x)]
    std = result._std_of_x(kept) if result._has("std") else None
    chosen, space = _state_indices(result, states), result._origin.space
    if truth is not None:
        truth = true_states(truth, result).of_track(track)
        for first in space.quaternions:  # q and -q are one attitude, so draw the one nearer the estimate
            q = truth[:, first : first + 4]
            q *= np.where(np.sum(q * x[:, first : first + 4], axis=1, keepdims=True) < 0, -1, 1)
    sensors = list(enumerate(result._origin.sensors))
    sizes = {s: kept("innovation", s).shape[1] if result._has("innovation") else 0 for s, _ in sensors}
    innovations = [(s, name, a) for s, name in sensors for a in range(sizes[s])]
    extras = [name for name in ("probabilities", "ess") if result._has(name)]
    panels = _panels(axes, len(chosen), len(extras) + len(innovations))

    for ax, i in zip(panels, chosen):
        split = _broken_at_wraps if i in space.angles else lambda *series: series
        times, mean, half = split(t, x[:, i], np.zeros(len(t)) if std is None else sigmas * std[:, i])
        ax.plot(times, mean, color="C0", lw=1.2, label="smoothed" if result._origin.smoothed else "estimate")
        if truth is not None:
            ax.plot(*split(t, truth[:, i]), color="black", lw=0.9, ls="--", label="truth")
        if std is not None:
            _band(ax, times, mean, half, level, *next((pair for k, *pair in space.bounds if k == i), ()))
        for s, _ in sensors:
            _mark_rejected(ax, t, x[:, i], kept("rejected", s))
        _draw_as_given(ax.set_ylabel(result._origin.states[i]))
    for ax, extra in zip(panels[len(chosen) :], extras):
        lines = ax.plot(t, kept(extra), lw=1.2)
        ax.set_ylabel("probability" if result._origin.modes else "effective\nsample size")
        if result._origin.modes:
            _name_lines(ax, lines, result._origin.modes)
    for ax, (s, name, a) in zip(panels[len(chosen) + len(extras) :], innovations):
        nu = kept("innovation", s)[:, a]
        read = ~np.isnan(nu)
        ax.plot(t[read], nu[read], ".", color="C0", ms=3)
        if result._has("S"):
            _band(ax, t[read], np.zeros(read.sum()), sigmas * np.sqrt(kept("S", s)[read, a, a]), level)
        _mark_rejected(ax, t, nu, kept("rejected", s))
        if result._has("weight") and (downweighted := (kept("weight", s) > 0) & (kept("weight", s) < 1)).any():
            ax.plot(t[downweighted], nu[downweighted], "o", color="C1", mfc="none", ms=6)
        _draw_as_given(ax.set_ylabel(f"{name or 'z'}[{a}]\ninnovation"), name)
    if len(panels):
        entries = dict(zip(*reversed(panels[0].get_legend_handles_labels())))
        panels[0].legend(entries.values(), entries.keys(), fontsize="small", ncols=4)
    if axes is None:
        _label_time(panels[-1], t, result._times.zone)
        if result.ids is not None:
            _draw_as_given(panels[0].set_title(track_name(result._times.labels.ids, track)))
    return panels


def draw_consistency(
    mean: Array,
    lower: Array,
    upper: Array,
    axes: Any,
    name: str = "statistic",
    level: Any = None,
    t: Any = None,
    zone: Any = None,
) -> Any:
    """Rows are counted, unless all tracks share the times `t`. Those that have no statistic are left out."""
    if axes is None:
        axes = require("matplotlib.pyplot", "plot").subplots(figsize=(9, 3), layout="constrained")[1]
    ax, rows = np.ravel(axes)[0], np.flatnonzero(~np.isnan(mean))
    places = rows if t is None else t[rows]
    bounds = "bounds" if level is None else f"{100 * level:g} % bounds"
    ax.plot(places, mean[rows], lw=1.2, label="mean")
    ax.fill_between(places, lower[rows], upper[rows], color="0.5", alpha=0.3, lw=0, label=bounds)
    ax.set(xlabel="row", ylabel=f"mean {name}")
    ax.legend(fontsize="small", ncols=2)
    if t is not None:
        _label_time(ax, t, zone)
    return ax


def _draw_as_given(text: Any, name: str | None = None) -> None:
    """Have the dollar signs in a name drawn as they are, unless the whole name is one formula, such as $\\theta$."""
    from matplotlib.mathtext import MathTextParser

    name = name or text.get_text()
    is_formula = bool(re.fullmatch(r"\$[^$]*\w[^$]*\$", name))
    if is_formula:
        try:
            MathTextParser("path").parse(name)
        except ValueError:
            is_formula = False
    text.set_parse_math(is_formula)


def _name_lines(ax: Any, lines: list[Any], names: tuple[str, ...]) -> None:
    """The names are set after the legend is made, as it would leave out any that begins with an underscore."""
    legend = ax.legend(lines, ["mode"] * len(names), fontsize="small", ncols=4)
    for line, text, name in zip(lines, legend.get_texts(), names):
        line.set_label(name)
        text.set_text(name)
        _draw_as_given(text)


def _panels(axes: Any, states: int, others: int) -> Any:
    if axes is None:
        total = states + others
        figure, grid = require("matplotlib.pyplot", "plot").subplots(
            total, sharex=True, squeeze=False, figsize=(9, 1 + 1.6 * total), layout="constrained"
        )
        figure.align_ylabels()
        return grid[:, 0]
    panels = np.ravel(axes)
    if len(panels) < states:
        raise ValueError(f"axes has {len(panels)} items for {states} states; give one for each, or choose states=")
    return panels


def _band(
    ax: Any, t: Any, centre: Array, half: Array, level: float, low: float = -np.inf, high: float = np.inf
) -> None:
    """Draw a band. The few widest rows, as under a vague prior, may run off the panel rather than flatten it."""
    if np.isfinite(half).any():
        usual = np.minimum(half, 2 * np.nanpercentile(half, 90))
        ax.plot(t, np.column_stack([centre - usual, centre + usual]).clip(low, high), lw=0)
    limits = ax.dataLim.frozen()
    edges = np.clip([centre - half, centre + half], low, high)
    ax.fill_between(t, *edges, color="C0", alpha=0.22, lw=0, label=f"{100 * level:g} % band")
    ax.dataLim.set(limits)
    ax.autoscale_view()


def _mark_rejected(ax: Any, t: Any, values: Array, rejected: Any) -> None:
    if rejected is not None and rejected.any():
        ax.plot(t[rejected], values[rejected], "x", color="C3", ms=6, label="rejected reading")


def _label_time(ax: Any, t: Any, zone: Any) -> None:
    ax.set_xlabel("time" if zone is None else "time (UTC)")
    if t.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
