"""Where a filter stands: the core's fields by name, each with a row for every track or one for all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import as_matrix, covariance, finite_array, track_count
from .._base.typing import Array, Data
from .clock import Clock, Stamps

ESTIMATE = "x", "P", "L", "t", "t_rest", "dt", "u", "status"  # with the memories, all that carries from row to row


def is_carried(name: str) -> bool:
    return name in ESTIMATE or name.startswith("memory")


@dataclass(frozen=True)
class State:
    fields: dict[str, Array]
    tracks: int | None  # None for one filter, with no axis of tracks
    clock: Clock
    last_sensor: int = -1

    @classmethod
    def initial(cls, x0: Data, P0: Data, t0: Data) -> "State":
        """Without t0, t is NaN: the prior holds wherever the first row is."""
        x, x_tracks = read_mean(x0, "x0")
        P, P_tracks = read_covariance(P0, "P0", x.shape[1])
        clock, t, t_tracks = Clock(), np.array(np.nan), None
        if t0 is not None:
            stamps = Stamps.of(t0, "t0")
            if stamps.values.ndim > 1 or not np.isfinite(stamps.values).all():
                raise ValueError(f"t0 must be a finite time, or one for each track, not {t0!r}")
            clock = Clock.starting_at(stamps)
            t, t_tracks = np.array(clock.seconds(stamps, "t0")), len(stamps.values) if stamps.values.ndim else None
        tracks = track_count({"x0": x_tracks, "P0": P_tracks, "t0": t_tracks})
        return cls({"x": x, **P, "t": t.reshape(-1, 1)}, tracks, clock)

    @property
    def n(self) -> int:
        return int(self.fields["x"].shape[1])

    @property
    def started(self) -> bool:
        return not np.isnan(self.fields["t"]).all()

    @property
    def exact_time(self) -> Any:
        return self.fields["t"].astype(np.longdouble) + self.fields.get("t_rest", 0)

    def updated(self, **fields: Array) -> "State":
        return replace(self, fields=self.fields | fields)

    def carried(self) -> "State":
        """Without what only live stepping keeps: the last update's figures, and the row in progress."""
        return State({name: a for name, a in self.fields.items() if is_carried(name)}, self.tracks, self.clock)

    def select(self, tracks: slice) -> "State":
        if (self.tracks or 1) == 1:
            return self
        fields = {name: a if len(a) == 1 else a[tracks] for name, a in self.fields.items()}
        return replace(self, fields=fields, tracks=len(range(self.tracks or 1)[tracks]))

    def reading(self, stamps: Stamps) -> "State":
        """With a clock that can count these stamps."""
        if not self.started:
            return replace(self, clock=Clock.starting_at(stamps) if self.clock.epoch is None else self.clock)
        if self.clock.epoch is None and stamps.values.dtype.kind == "i":
            clock = Clock.starting_at(stamps)
            return replace(self.updated(t=self.fields["t"] - clock.epoch), clock=clock)
        return self


def read_mean(value: Data, name: str) -> tuple[Array, int | None]:
    x = finite_array(value, name)
    if x.ndim > 2 or x.size == 0:
        raise ValueError(f"{name} has shape {x.shape}; it must be (n,), or (N, n) for N tracks")
    return np.array(x, ndmin=2), len(x) if x.ndim == 2 else None


def read_covariance(value: Data, name: str, n: int) -> tuple[dict[str, Array], int | None]:
    """The fields P and L; the core takes the root L afresh where it finds NaN."""
    why = f"the state has {n} component{'s' if n > 1 else ' (a state is (n,), not a column)'}"
    P = as_matrix(covariance(value, name, per_track=True), n, name, why)
    return {"P": P.reshape(-1, n * n), "L": np.full((1, n * n), np.nan)}, len(P) if P.ndim == 3 else None
