"""SciPy's Rotation with traced values in it: its interface and shapes, over quaternions.py."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .arrays import is_traced, lift, plain
from .quaternions import Quaternion
from .symbols import Symbol, Untraceable, apply, where

WHAT_TRACES = (
    "use Rotation's quaternions, rotation vectors, matrices, Euler angles, MRPs, *, **, inv, apply or magnitude"
)


def _scipys() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation


@cache
def _sign_of_inverse() -> float:
    """Older releases negate w, and newer ones x, y and z."""
    return float(_scipys().identity().inv().as_quat()[3])


@cache
def _orthogonalizes() -> bool:
    """Newer releases take the nearest rotation to a matrix, which a stretch does not change."""
    return bool(abs(_scipys().from_matrix([[0, -2, 0], [2, 0, 0], [0, 0, 2]]).magnitude() - math.pi / 2) < 1e-9)


def _stack(values: Any, shape: tuple[int, ...], what: str, make: Callable[[Any], Any] = lambda item: item) -> Any:
    """An array with one object for each block of this shape at the end of `values`."""
    items = plain(values)
    if items.shape[-len(shape) :] != shape:
        several = str(("k", *shape)).replace("'", "")
        raise ValueError(f"Rotation.{what} takes shape {shape}, or {several} for several, not {items.shape}")
    numbers = np.fromiter((item if isinstance(item, Symbol) else np.float64(item) for item in items.flat), object)
    blocks = numbers.reshape(-1, *shape).tolist()
    return np.fromiter(map(make, blocks), object, len(blocks)).reshape(items.shape[: -len(shape)])


def _each(function: Callable[..., Any], *stacks: Any) -> Any:
    try:
        together = np.broadcast(*stacks)
    except ValueError:
        sizes = " and ".join(str(stack.shape[0] if stack.ndim == 1 else stack.shape) for stack in stacks)
        raise ValueError(f"a Rotation pairs stacks of equal length, or one with many, not {sizes}") from None
    return np.fromiter((function(*items) for items in together), object, together.size).reshape(together.shape)


def _values(function: Callable[..., Any], *stacks: Any) -> Any:
    results = _each(function, *stacks)
    items = plain(list(results.flat))
    return lift(items.reshape(results.shape + items.shape[1:]))


def _radians(angles: Any, degrees: bool) -> Any:
    return plain(angles) * (math.pi / 180) if degrees else angles


def _traced(rotation: Any) -> "TracedRotation":
    if isinstance(rotation, TracedRotation):
        return rotation
    if not isinstance(rotation, _scipys()):
        raise TypeError(f"a Rotation goes with another, not with {type(rotation).__name__}; turn vectors with apply")
    return TracedRotation(_stack(rotation.as_quat(), (4,), "from_quat", Quaternion))


def _refusal(name: str) -> Untraceable:
    return Untraceable("unsupported", f"Rotation.{name}", WHAT_TRACES)


def traced_method(name: str) -> Callable[..., Any]:
    """Rotation's method of this name, unbound, or its constructor."""
    if name == "Rotation":
        return _construct
    if name not in vars(TracedRotation):
        raise _refusal(name)
    method = getattr(TracedRotation, name)
    if isinstance(vars(TracedRotation)[name], staticmethod):
        return method
    return lambda rotation, *args, **kwargs: method(_traced(rotation), *args, **kwargs)


def _construct(quat: Any, normalize: bool = True, copy: bool = True, scalar_first: bool = False) -> "TracedRotation":
    if not normalize:
        raise Untraceable("unsupported", "Rotation(..., normalize=False)", "use Rotation.from_quat")
    return TracedRotation.from_quat(quat, scalar_first=scalar_first)


class TracedRotation:
    __array_ufunc__ = None  # or NumPy would take it for a sequence
    stands_for = staticmethod(_scipys)

    def __init__(self, quaternions: Any) -> None:
        self._quaternions = quaternions  # an array of them, with no axes if it is single

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(_scipys(), name):
            raise _refusal(name)
        raise AttributeError(f"'Rotation' object has no attribute {name!r}")

    @staticmethod
    def from_quat(quat: Any, *, scalar_first: bool = False) -> "TracedRotation":
        return TracedRotation(
            _stack(quat, (4,), "from_quat", lambda q: Quaternion.of([*q[1:], q[0]] if scalar_first else q))
        )

    @staticmethod
    def from_rotvec(rotvec: Any, degrees: bool = False) -> "TracedRotation":
        return TracedRotation(_stack(_radians(rotvec, degrees), (3,), "from_rotvec", Quaternion.from_rotvec))

    @staticmethod
    def from_mrp(mrp: Any) -> "TracedRotation":
        return TracedRotation(_stack(mrp, (3,), "from_mrp", Quaternion.from_mrp))

    @staticmethod
    def from_matrix(matrix: Any, *, assume_valid: bool = False) -> "TracedRotation":
        make = Quaternion.nearest_to if _orthogonalizes() and not assume_valid else Quaternion.from_matrix
        return TracedRotation(_stack(matrix, (3, 3), "from_matrix", make))

    @staticmethod
    def from_euler(seq: str, angles: Any, degrees: bool = False) -> "TracedRotation":
        angles = plain(_radians(angles, degrees))
        _scipys().from_euler(seq, np.zeros(len(seq)))  # it says what is wrong with the axes
        try:  # releases differ on which shapes are stacks
            shape = _scipys().from_euler(seq, np.zeros(angles.shape)).as_quat().shape[:-1]
        except ValueError:
            sizes = f"shape ({len(seq)},), or (k, {len(seq)}) for several, not {angles.shape}"
            raise ValueError(f"Rotation.from_euler({seq!r}) takes {sizes}") from None
        angles = angles.reshape(*shape, len(seq))
        return TracedRotation(_stack(angles, (len(seq),), "from_euler", lambda each: Quaternion.from_euler(seq, each)))

    @staticmethod
    def concatenate(rotations: Any) -> "TracedRotation":
        if isinstance(rotations, TracedRotation):
            return rotations
        return TracedRotation(np.concatenate([np.atleast_1d(_traced(each)._quaternions) for each in rotations]))

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Any:
        parts = _values(lambda q: (q.times(q.sign()) if canonical else q).unit(), self._quaternions)
        return parts[..., [3, 0, 1, 2]] if scalar_first else parts

    def as_rotvec(self, degrees: bool = False) -> Any:
        vectors = _values(Quaternion.as_rotvec, self._quaternions)
        return np.rad2deg(vectors) if degrees else vectors

    def as_mrp(self) -> Any:
        return _values(Quaternion.as_mrp, self._quaternions)

    def as_matrix(self) -> Any:
        return _values(Quaternion.as_matrix, self._quaternions)

    def as_euler(self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False) -> Any:
        _scipys().from_quat([1, 2, 3, 4]).as_euler(seq)  # it says what is wrong with the axes
        angles = _values(lambda q: q.as_euler(seq), self._quaternions)
        return np.rad2deg(angles) if degrees else angles

    def magnitude(self) -> Any:
        return _values(Quaternion.magnitude, self._quaternions)

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        quaternions = _each(Quaternion.conjugate, self._quaternions) if inverse else self._quaternions
        return _values(Quaternion.rotate, quaternions, _stack(vectors, (3,), "apply"))

    def inv(self) -> "TracedRotation":
        return TracedRotation(_each(lambda q: q.conjugate().times(_sign_of_inverse()), self._quaternions))

    def __mul__(self, other: Any) -> "TracedRotation":
        return TracedRotation(_each(Quaternion.__mul__, self._quaternions, _traced(other)._quaternions))

    def __rmul__(self, other: Any) -> "TracedRotation":
        return _traced(other) * self

    def __pow__(self, n: Any, modulus: None = None) -> "TracedRotation":
        if plain(n).size != 1:
            raise ValueError(f"a Rotation takes one exponent, not {plain(n).size}")
        n = plain(n).item()
        if not is_traced(n) and abs(n) == 1:
            return self if n == 1 else self.inv()

        def power(q: Quaternion) -> Quaternion:
            keeps_sign = apply("equal", abs(n), 1)  # as above
            return Quaternion.from_rotvec([n * item for item in q.as_rotvec()]).times(where(keeps_sign, q.sign(), 1.0))

        return TracedRotation(_each(power, self._quaternions))

    @property
    def single(self) -> bool:
        return not self._quaternions.ndim

    @property
    def shape(self) -> tuple[int, ...]:
        return self._quaternions.shape

    def __float__(self) -> float:
        raise Untraceable("unsupported", "a Rotation in place of numbers", "take its as_quat() or as_rotvec()")

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if self.single:
            raise TypeError("a single Rotation has no length")
        return len(self._quaternions)

    def __getitem__(self, index: Any) -> "TracedRotation":
        if self.single:
            raise TypeError("a single Rotation cannot be indexed")
        return TracedRotation(np.asarray(self._quaternions[index], object))
