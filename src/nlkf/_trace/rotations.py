"""A replacement for SciPy's Rotation that holds traced values. The interface is here, the maths in quaternions.py."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .arrays import is_traced, lift, plain
from .program import rounded_in_python
from .quaternions import Quaternion
from .symbols import Symbol, Untraceable, apply, where

ROTATION_REMEDY = (
    "use Rotation's quaternions, rotation vectors, matrices, Euler angles, MRPs, *, **, inv, apply or magnitude"
)


def _scipy_rotation() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation


@cache
def _sign_of_inverse() -> float:
    """To invert, older releases of SciPy negate w, and newer ones negate x, y and z."""
    return float(_scipy_rotation().identity().inv().as_quat()[3])


@cache
def _orthogonalizes() -> bool:
    """Whether from_matrix takes the nearest rotation, as newer releases do. If so, scaling changes nothing."""
    return bool(abs(_scipy_rotation().from_matrix([[0, -2, 0], [2, 0, 0], [0, 0, 2]]).magnitude() - math.pi / 2) < 1e-9)


@cache
def _rounds_exponents() -> bool:
    """Whether `**` rounds its exponent to float32, as it does in some releases. The oldest have no `**`."""
    turn = _scipy_rotation().from_rotvec([1, 0, 0])
    return hasattr(turn, "__pow__") and (turn**0.5).magnitude() == (turn ** (0.5 + 1e-9)).magnitude()


def _stack_of(values: Any, shape: tuple[int, ...], what: str, make: Callable[[Any], Any] = list) -> Any:
    """Return an object array of make(block), for each block of this shape on the last axes of `values`."""
    items = plain(values)
    if items.shape[-len(shape) :] != shape:
        several = str(("k", *shape)).replace("'", "")
        raise ValueError(f"Rotation.{what} takes shape {shape}, or {several} for several, not {items.shape}")
    numbers = np.fromiter((item if isinstance(item, Symbol) else np.float64(item) for item in items.flat), object)
    blocks = numbers.reshape(-1, *shape).tolist()
    return np.fromiter(map(make, blocks), object, len(blocks)).reshape(items.shape[: -len(shape)])


def _map_stacks(function: Callable[..., Any], *stacks: Any) -> Any:
    try:
        broadcast = np.broadcast(*stacks)
    except ValueError:
        sizes = " and ".join(str(stack.shape[0] if stack.ndim == 1 else stack.shape) for stack in stacks)
        raise ValueError(f"a Rotation pairs stacks of equal length, or one with many, not {sizes}") from None
    return np.fromiter((function(*items) for items in broadcast), object, broadcast.size).reshape(broadcast.shape)


def _map_to_array(function: Callable[..., Any], *stacks: Any) -> Any:
    results = _map_stacks(function, *stacks)
    items = plain(list(results.flat))
    return lift(items.reshape(results.shape + items.shape[1:]))


def _radians(angles: Any, degrees: bool) -> Any:
    return plain(angles) * (math.pi / 180) if degrees else angles


def _as_traced(rotation: Any) -> "TracedRotation":
    if isinstance(rotation, TracedRotation):
        return rotation
    if not isinstance(rotation, _scipy_rotation()):
        raise TypeError(f"a Rotation goes with another, not with {type(rotation).__name__}; turn vectors with apply")
    return TracedRotation(_stack_of(rotation.as_quat(), (4,), "from_quat", Quaternion))


def _refusal(name: str) -> Untraceable:
    return Untraceable("unsupported", f"Rotation.{name}", ROTATION_REMEDY)


def traced_method(name: str) -> Callable[..., Any]:
    """Return the replacement for Rotation's constructor, or for its unbound method of this name."""
    if name == "Rotation":
        return _construct
    if name not in vars(TracedRotation):
        raise _refusal(name)
    method = getattr(TracedRotation, name)
    if isinstance(vars(TracedRotation)[name], staticmethod):
        return method
    return lambda rotation, *args, **kwargs: method(_as_traced(rotation), *args, **kwargs)


def _construct(quat: Any, normalize: bool = True, copy: bool = True, scalar_first: bool = False) -> "TracedRotation":
    if not normalize:
        raise Untraceable("unsupported", "Rotation(..., normalize=False)", "use Rotation.from_quat")
    return TracedRotation.from_quat(quat, scalar_first=scalar_first)


class TracedRotation:
    __array_ufunc__ = None  # otherwise NumPy would take it for a sequence
    imitated_class = staticmethod(_scipy_rotation)  # isinstance accepts it as one of that class: see ClassProxy

    def __init__(self, quaternions: Any) -> None:
        self._quaternions = quaternions  # an object array, with no axes for a single rotation

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(_scipy_rotation(), name):
            raise _refusal(name)
        raise AttributeError(f"'Rotation' object has no attribute {name!r}")

    @staticmethod
    def from_quat(quat: Any, *, scalar_first: bool = False) -> "TracedRotation":
        order = [1, 2, 3, 0] if scalar_first else range(4)
        return TracedRotation(_stack_of(quat, (4,), "from_quat", lambda q: Quaternion.of([q[i] for i in order])))

    @staticmethod
    def from_rotvec(rotvec: Any, degrees: bool = False) -> "TracedRotation":
        return TracedRotation(_stack_of(_radians(rotvec, degrees), (3,), "from_rotvec", Quaternion.from_rotvec))

    @staticmethod
    def from_mrp(mrp: Any) -> "TracedRotation":
        return TracedRotation(_stack_of(mrp, (3,), "from_mrp", Quaternion.from_mrp))

    @staticmethod
    def from_matrix(matrix: Any, *, assume_valid: bool = False) -> "TracedRotation":
        make = Quaternion.nearest_to if _orthogonalizes() and not assume_valid else Quaternion.from_matrix
        return TracedRotation(_stack_of(matrix, (3, 3), "from_matrix", make))

    @staticmethod
    def from_euler(seq: str, angles: Any, degrees: bool = False) -> "TracedRotation":
        angles = plain(_radians(angles, degrees))
        _scipy_rotation().from_euler(seq, np.zeros(len(seq)))  # SciPy raises if the axes are wrong
        try:  # releases differ on which shapes are stacks
            shape = _scipy_rotation().from_euler(seq, np.zeros(angles.shape)).as_quat().shape[:-1]
        except ValueError:
            sizes = f"shape ({len(seq)},), or (k, {len(seq)}) for several, not {angles.shape}"
            raise ValueError(f"Rotation.from_euler({seq!r}) takes {sizes}") from None
        angles = angles.reshape(*shape, len(seq))
        return TracedRotation(_stack_of(angles, (len(seq),), "from_euler", partial(Quaternion.from_euler, seq)))

    @staticmethod
    def concatenate(rotations: Any) -> "TracedRotation":
        if isinstance(rotations, TracedRotation):
            return rotations
        return TracedRotation(np.concatenate([np.atleast_1d(_as_traced(each)._quaternions) for each in rotations]))

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Any:
        parts = _map_to_array(lambda q: (q.times_sign(q.sign()) if canonical else q).unit(), self._quaternions)
        return parts[..., [3, 0, 1, 2]] if scalar_first else parts

    def as_rotvec(self, degrees: bool = False) -> Any:
        vectors = _map_to_array(Quaternion.as_rotvec, self._quaternions)
        return np.rad2deg(vectors) if degrees else vectors

    def as_mrp(self) -> Any:
        return _map_to_array(Quaternion.as_mrp, self._quaternions)

    def as_matrix(self) -> Any:
        return _map_to_array(Quaternion.as_matrix, self._quaternions)

    def as_euler(self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False) -> Any:
        _scipy_rotation().from_quat([1, 2, 3, 4]).as_euler(seq)  # SciPy raises if the axes are wrong
        angles = _map_to_array(lambda q: q.as_euler(seq), self._quaternions)
        return np.rad2deg(angles) if degrees else angles

    def magnitude(self) -> Any:
        return _map_to_array(Quaternion.magnitude, self._quaternions)

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        quaternions = _map_stacks(Quaternion.conjugate, self._quaternions) if inverse else self._quaternions
        return _map_to_array(Quaternion.rotate, quaternions, _stack_of(vectors, (3,), "apply"))

    def inv(self) -> "TracedRotation":
        return TracedRotation(_map_stacks(lambda q: q.conjugate().times_sign(_sign_of_inverse()), self._quaternions))

    def __mul__(self, other: Any) -> "TracedRotation":
        return TracedRotation(_map_stacks(Quaternion.__mul__, self._quaternions, _as_traced(other)._quaternions))

    def __rmul__(self, other: Any) -> "TracedRotation":
        return _as_traced(other) * self

    def __pow__(self, n: Any, modulus: None = None) -> "TracedRotation":
        if plain(n).size != 1:
            raise ValueError(f"a Rotation takes one exponent, not {plain(n).size}")
        n = plain(n).item()
        if _rounds_exponents():
            n = Symbol((rounded_in_python, n.node), n.piecewise) if is_traced(n) else float(np.float32(n))
        if not is_traced(n) and abs(n) == 1:
            return self if n == 1 else self.inv()

        def power(q: Quaternion) -> Quaternion:
            sign = where(apply("equal", abs(n), 1), q.sign(), 1.0)  # as in the shortcut above, 1 and -1 keep q's sign
            return Quaternion.from_rotvec([n * item for item in q.as_rotvec()]).times_sign(sign)

        return TracedRotation(_map_stacks(power, self._quaternions))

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
