"""Drawing one track of a Result."""

from statistics import NormalDist
from typing import Any

import numpy as np

from .._base.checks import count, probability
from .._base.extras import require
from .._base.typing import Array, Data
from .result import Result
from .truth import true_states


def _unbroken(t: Any, *series: Array) -> tuple[Any, ...]:
    """With a gap wherever the first series, an angle, jumps across pi."""
    jumps = np.flatnonzero(abs(np.diff(series[0])) > np.pi) + 1
    return np.insert(t, jumps, t[jumps]), *(np.insert(values, jumps, np.nan) for values in series)


def _state_indices(result: Result, states: Any) -> list[int]:
    names = result._origin.states
    chosen = range(len(names)) if states is None else [states] if isinstance(states, str | int) else states
    for state in chosen:
        if state not in names and state not in range(len(names)):
            raise ValueError(f"states has {state!r}; the states are {', '.join(names)}, or 0 to {len(names) - 1}")
    return [names.index(state) if isinstance(state, str) else state for state in chosen]


def plot(result: Result, truth: Data, states: Any, track: int, level: float, axes: Any) -> Any:
    track = count(track, "track", 0, len(result._arrays["status"]) - 1)
    sigmas = NormalDist().inv_cdf(0.5 + probability(level, "level") / 2)

    def kept(name: str, sensor: int = 0) -> Any:
        return np.asarray(result._history(name, sensor)[track]) if result._has(name) else None

    x = np.asarray(result._history("x")[track])
    t = np.asarray(result.t[track] if result.t.ndim == 2 else result.t)
    std = np.asarray(result._spread(track)) if result._has("std") else None
    chosen, space = _state_indices(result, states), result._origin.space
    if truth is not None:
        truth = true_states(truth, result._history("x").shape, result)[track].copy()
        for first in space.quaternions:  # of q and -q, the one beside the estimate
            q = truth[:, first : first + 4]
            q *= np.where(np.sum(q * x[:, first : first + 4], axis=1, keepdims=True) < 0, -1, 1)
    sensors = list(enumerate(result._origin.sensors))
    innovations = [
        (s, name, a) for s, name in sensors if result._has("innovation") for a in range(kept("innovation", s).shape[1])
    ]
    extras = [name for name in ("probabilities", "ess") if result._has(name)]
    panels = _panels(axes, len(chosen), len(extras) + len(innovations))

    for ax, i in zip(panels, chosen):
        split = _unbroken if i in space.angles else lambda *series: series
        times, mean, half = split(t, x[:, i], np.zeros(len(t)) if std is None else sigmas * std[:, i])
        ax.plot(times, mean, color="C0", lw=1.2, label="smoothed" if result._origin.smoothed else "estimate")
        if truth is not None:
            ax.plot(*split(t, truth[:, i]), color="black", lw=0.9, ls="--", label="truth")
        if std is not None:
            _band(ax, times, mean, half, level, *next((pair for k, *pair in space.bounds if k == i), ()))
        for s, _ in sensors if result._has("rejected") else ():
            _mark_rejected(ax, t, x[:, i], kept("rejected", s))
        ax.set_ylabel(result._origin.states[i])
    for ax, extra in zip(panels[len(chosen) :], extras):
        ax.plot(t, kept(extra), lw=1.2, label=list(result._origin.modes) or None)
        ax.set_ylabel("probability" if result._origin.modes else "effective\nsample size")
        if result._origin.modes:
            ax.legend(fontsize="small", ncols=4)
    for ax, (s, name, a) in zip(panels[len(chosen) + len(extras) :], innovations):
        nu = kept("innovation", s)[:, a]
        read = ~np.isnan(nu)
        ax.plot(t[read], nu[read], ".", color="C0", ms=3)
        if result._has("S"):
            _band(ax, t[read], np.zeros(read.sum()), sigmas * np.sqrt(kept("S", s)[read, a, a]), level)
        if result._has("rejected"):
            _mark_rejected(ax, t, nu, kept("rejected", s))
        if result._has("weight") and (light := (kept("weight", s) > 0) & (kept("weight", s) < 1)).any():
            ax.plot(t[light], nu[light], "o", color="C1", mfc="none", ms=6)
        ax.set_ylabel(f"{name or 'z'}[{a}]\ninnovation")
    if len(panels):
        entries = dict(zip(*reversed(panels[0].get_legend_handles_labels())))
        panels[0].legend(entries.values(), entries.keys(), fontsize="small", ncols=4)
    if axes is None:
        _label_time(panels[-1], t, result._times.zone)
    return panels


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
    """The few widest rows, as under a vague prior, may run off the panel rather than flatten it."""
    if np.isfinite(half).any():
        usual = np.minimum(half, 2 * np.nanpercentile(half, 90))
        ax.plot(t, np.column_stack([centre - usual, centre + usual]).clip(low, high), lw=0)
    limits = ax.dataLim.frozen()
    edges = np.clip([centre - half, centre + half], low, high)
    ax.fill_between(t, *edges, color="C0", alpha=0.22, lw=0, label=f"{100 * level:g} % band")
    ax.dataLim.set(limits)
    ax.autoscale_view()


def _mark_rejected(ax: Any, t: Any, values: Array, rejected: Any) -> None:
    if rejected.any():
        ax.plot(t[rejected], values[rejected], "x", color="C3", ms=6, label="rejected reading")


def _label_time(ax: Any, t: Any, zone: Any) -> None:
    ax.set_xlabel("time" if zone is None else "time (UTC)")
    if t.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
