"""The figures of a live filter's last update, read off its state."""

from typing import Any

import numpy as np

from .._data.state import State
from .._run.batch import mark_missing


def last_update(state: State, name: str) -> Any:
    """None before any update."""
    s = state.last_sensor
    if s < 0:
        return None
    z, tally = state.fields[f"z{s}"], state.fields["tally"]
    tracks, m = z.shape
    shapes = {"innovation": (m,), "S": (m, m), "Kt": (m, state.n), "nis": (), "rejected": ()}
    figures = {f"{key}{s}": state.fields[f"{key}{s}"].reshape(tracks, *shape).copy() for key, shape in shapes.items()}
    mark_missing(figures, s, z)
    used = ~np.isnan(z) & ~figures[f"rejected{s}"].astype(bool)[:, None]
    figures[f"K{s}"] = np.where(used[:, None], figures[f"Kt{s}"].swapaxes(1, 2), 0.0)
    figures[f"log_likelihood{s}"] = 0.0 - 0.5 * (tally[:, 0] + np.log(tally[:, 1]))
    return figures[f"{name}{s}"] if state.tracks else figures[f"{name}{s}"][0]
