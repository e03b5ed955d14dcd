"""What the size of a Gaussian noise tells of the state on which it depends."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._base.typing import Array
from .._compile.derivatives import Graph, Variables, flat
from .._model.binding import Part
from ._correlations import principal_axes


@dataclass(frozen=True)
class Noise:
    """A covariance C that depends on the state."""

    size: int
    function: Any  # from x and the environment, to C and its slopes side by side

    @classmethod
    def of(cls, variables: Variables, part: Part | None) -> "Noise | None":
        """None if this part's noise ignores the state."""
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
        both = np.where(np.isfinite(both), both, 0)  # as at the foot of a square root, or in a failed track
        noise, slopes = both[:, 0], both[:, 1:]
        sigma, spreads, axes = principal_axes(noise)
        whiten = (axes / sigma[..., None] / np.sqrt(np.where(spreads > 0, spreads, np.inf))[:, None])[:, None]
        rows = np.swapaxes(whiten, -1, -2) @ slopes @ whiten
        # The part of a slope outside the range of a singular C has no finite information.
        null = (axes / sigma[..., None] * (spreads == 0)[:, None])[:, None]
        turns = abs(slopes @ null) > 1e-6 * (abs(slopes) @ abs(null))
        rows[turns.any(axis=(-1, -2))] = 0
        return np.swapaxes(rows.reshape(*rows.shape[:2], -1), 1, 2) / np.sqrt(2)


def with_information(P: Array, rows: Array) -> Array:
    """(P^-1 + W'W)^-1 by square roots, as P may be singular or vast."""
    sigma, spreads, axes = principal_axes(np.nan_to_num(P), null=0)
    root = sigma[..., None] * axes * np.sqrt(spreads)[:, None]
    triangle = np.linalg.qr(np.concatenate([rows @ root, np.broadcast_to(np.eye(P.shape[1]), P.shape)], axis=1), "r")
    root = root @ np.linalg.inv(triangle)
    return np.where(rows.any(axis=(1, 2), keepdims=True), root @ np.swapaxes(root, 1, 2), P)
