"""The arithmetic of one rotation, on symbols and numbers. It has SciPy's conventions, and is smooth at zero angle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from operator import and_
from typing import Any

from .symbols import apply, as_smooth, flat_at_zero, is_zero, polynomial, where

Vector = Sequence[Any]

# Each series serves up to the bound that follows it. Past that, the closed form's derivatives are accurate enough.
_HALF_COSINE = [(-0.25) ** k / math.factorial(2 * k) for k in reversed(range(5))]  # cos(a / 2), in a^2
_HALF_SINC = [0.5 * (-0.25) ** k / math.factorial(2 * k + 1) for k in reversed(range(5))]  # sin(a / 2) / a
_SMALL_ANGLE = 1e-2
_ARCTANGENT = [2 * (-1) ** k / (2 * k + 1) for k in reversed(range(6))]  # 2 arctan(r) / r, in r^2
_SMALL_TANGENT = 1e-3
_GIMBAL_LOCK = 1e-7  # within this many radians of gimbal lock, SciPy sets the third angle to 0


def _dot(a: Vector, b: Vector, signs: Sequence[int] = (1,) * 9) -> Any:
    """Sum the signed products, leaving out the terms that have a constant zero."""
    total: Any = 0.0
    for p, q, sign in zip(a, b, signs):
        if not (is_zero(p) or is_zero(q)):
            total = total - p * q if sign < 0 else p * q if is_zero(total) else total + p * q
    return total


def _cross(a: Vector, b: Vector) -> list[Any]:
    return [_dot((a[i], a[j]), (b[j], b[i]), (1, -1)) for i, j in ((1, 2), (2, 0), (0, 1))]


def _scaled(a: Vector, factor: Any) -> list[Any]:
    return [item if is_zero(item) else item * factor for item in a]


def _norm(a: Vector) -> Any:
    """Like np.linalg.norm when traced, this has slope 0 at 0, and a smooth square."""
    square = _dot(a, a)
    return flat_at_zero(square, apply("sqrt", square))


def _wrapped(angle: Any) -> Any:
    return angle + where(angle < -math.pi, math.tau, where(angle > math.pi, -math.tau, 0.0))


def _select_by_largest(keys: Vector, options: Sequence[Vector]) -> Vector:
    """Return the option with the largest key, or the first of several that tie."""
    best, chosen = keys[0], options[0]
    for key, option in zip(keys[1:], options[1:]):
        wins = apply("greater", key, best)
        best, chosen = where(wins, key, best), [where(wins, *pair) for pair in zip(option, chosen)]
    return chosen


def _outer_product(m: Sequence[Vector], one: Any = 1.0) -> list[list[Any]]:
    """Return 4 q q', if m is the matrix of q. For any m, its dominant eigenvector is the nearest rotation's q."""
    trace = m[0][0] + m[1][1] + m[2][2]
    outer = [[one + trace] * 4 for _ in range(4)]
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        outer[i][i] = one - trace + 2 * m[i][i]
        outer[i][j] = outer[j][i] = m[i][j] + m[j][i]
        outer[i][3] = outer[3][i] = m[k][j] - m[j][k]
    return outer


def _pivot_keys(m: Sequence[Vector]) -> list[Any]:
    """Return keys that rank as the squares of x, y, z and w do. SciPy makes the largest component positive."""
    return [m[0][0], m[1][1], m[2][2], m[0][0] + m[1][1] + m[2][2]]


def _is_nearly_orthogonal(m: Sequence[Vector]) -> Any:
    """SciPy's test: np.isclose of m m' and the identity, with atol=1e-12 and the usual rtol."""
    pairs = combinations_with_replacement(range(3), 2)
    tests = (apply("less_equal", abs(_dot(m[i], m[j]) - float(i == j)), 1e-12 + 1e-5 * (i == j)) for i, j in pairs)
    return reduce(and_, tests)


@dataclass(frozen=True, eq=False)
class Quaternion:
    """The parts x, y, z and w, of any norm. Most uses need only `norm_squared`, which is None if it is exactly 1."""

    parts: Vector
    norm_squared: Any = None

    @classmethod
    def of(cls, parts: Vector) -> "Quaternion":
        return cls(parts, _dot(parts, parts))

    @classmethod
    def from_rotvec(cls, vector: Vector) -> "Quaternion":
        square = _dot(vector, vector)
        angle, is_small = apply("sqrt", as_smooth(square)), square < _SMALL_ANGLE
        sinc = where(is_small, polynomial(_HALF_SINC, square), apply("sin", 0.5 * angle) / angle)
        cosine = where(is_small, polynomial(_HALF_COSINE, square), apply("cos", 0.5 * angle))
        return cls([*_scaled(vector, sinc), cosine])

    @classmethod
    def from_mrp(cls, vector: Vector) -> "Quaternion":
        scale = 2 / (1 + _dot(vector, vector))
        return cls([*_scaled(vector, scale), (1 - _dot(vector, vector)) * (0.5 * scale)])

    @classmethod
    def from_euler(cls, sequence: str, angles: Vector) -> "Quaternion":
        turns = [
            cls([*(apply("sin", 0.5 * angle) if name == axis else 0.0 for name in "xyz"), apply("cos", 0.5 * angle)])
            for axis, angle in zip(sequence.lower(), angles)
        ]
        total = turns[0]
        for turn in turns[1:]:
            total = total * turn if sequence.isupper() else turn * total
        return total

    @classmethod
    def from_matrix(cls, m: Sequence[Vector]) -> "Quaternion":
        return cls.of(_select_by_largest(_pivot_keys(m), _outer_product(m)))

    @classmethod
    def nearest_to(cls, m: Sequence[Vector]) -> "Quaternion":
        """Find the rotation nearest to a matrix, by power iteration with the 64th power of _outer_product.

        The result is NaN if that has not converged, or if m is not right-handed. As in SciPy, a matrix that is nearly
        orthogonal is taken as it stands.
        """
        entries = [item for row in m for item in row]
        size, determinant = apply("sqrt", as_smooth(_dot(entries, entries) / 3)), _dot(m[0], _cross(m[1], m[2]))
        scale = apply("divide", 0.25, size)
        power = _outer_product([_scaled(row, scale) for row in m], 0.25)
        for _ in range(4):
            upper = {(i, j): _dot(power[i], power[j]) for i in range(4) for j in range(i, 4)}
            power = [[upper[min(i, j), max(i, j)] for j in range(4)] for i in range(4)]
        diagonal = [power[i][i] for i in range(4)]
        is_rotation = abs(size - 1) + abs(determinant - 1) < 1e-12  # if so, m's own entries break ties, as in SciPy
        parts = _select_by_largest([where(is_rotation, *pair) for pair in zip(_pivot_keys(m), diagonal)], power)
        for _ in range(3):
            before, parts = parts, [_dot(row, parts) for row in power]
        ratio = apply("divide", _dot(parts, parts), _dot(parts, before))
        change = [after - ratio * item for after, item in zip(parts, before)]
        is_valid = apply("logical_and", determinant > 0, _dot(change, change) < 1e-20 * _dot(parts, parts))
        off_length = sum(abs(_dot(row, row) - 1) for row in m)  # without that, both ways give the same value
        is_kept = _is_nearly_orthogonal(m) & apply("greater", off_length, 1e-12)
        parts = [where(is_kept, *pair) for pair in zip(cls.from_matrix(m).parts, parts)]
        return cls.of(_scaled(parts, where(is_valid, 1.0, math.nan)))

    def __mul__(self, other: "Quaternion") -> "Quaternion":
        if self.norm_squared is not None and other.norm_squared is not None:
            other = Quaternion(other.unit())  # otherwise the norm of a long product could overflow
        a, b = self.parts, other.parts
        vector = [
            _dot((a[3], a[i], a[j], a[k]), (b[i], b[3], b[k], b[j]), (1, 1, 1, -1))
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        ]
        scalar = _dot((a[3], *a[:3]), (b[3], *b[:3]), (1, -1, -1, -1))
        return Quaternion([*vector, scalar], other.norm_squared if self.norm_squared is None else self.norm_squared)

    def times_sign(self, sign: Any) -> "Quaternion":
        return Quaternion(_scaled(self.parts, sign), self.norm_squared)

    def conjugate(self) -> "Quaternion":
        return Quaternion([*_scaled(self.parts[:3], -1.0), self.parts[3]], self.norm_squared)

    def sign(self) -> Any:
        """Return the sign of the first of w, x, y and z that is not zero."""
        x, y, z, w = self.parts
        return where(where(w != 0, w, where(x != 0, x, where(y != 0, y, z))) < 0, -1.0, 1.0)

    def unit(self) -> Vector:
        if self.norm_squared is None:
            return self.parts
        return _scaled(self.parts, 1 / apply("sqrt", as_smooth(self.norm_squared)))

    def _rotation_scale(self) -> Any:
        return 2.0 if self.norm_squared is None else apply("divide", 2.0, self.norm_squared)

    def rotate(self, vector: Vector) -> list[Any]:
        *axis, w = self.parts
        turn = _scaled(_cross(axis, vector), self._rotation_scale())
        return [item + _dot([w], [a]) + b for item, a, b in zip(vector, turn, _cross(axis, turn))]

    def as_matrix(self) -> list[list[Any]]:
        q, twice = self.parts, _scaled(self.parts[:3], self._rotation_scale())
        m = [[0.0] * 3 for _ in range(3)]
        for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
            m[i][i] = 1 - _dot((twice[j], twice[k]), (q[j], q[k]))
            m[i][j], m[j][i] = (_dot((twice[i], twice[k]), (q[j], q[3]), (1, sign)) for sign in (-1, 1))
        return m

    def as_rotvec(self) -> list[Any]:
        *axis, w = self.parts
        sign, square = self.sign(), _dot(axis, axis)
        inverse_w, sine = apply("divide", 1.0, w), apply("sqrt", as_smooth(square))
        tangent_squared = square * inverse_w * inverse_w
        closed_form = 2 * sign * apply("arctan2", sine, sign * w) / sine
        series = polynomial(_ARCTANGENT, tangent_squared) * inverse_w
        return _scaled(axis, where(tangent_squared < _SMALL_TANGENT, series, closed_form))

    def magnitude(self) -> Any:
        return _norm(self.as_rotvec())

    def as_mrp(self) -> list[Any]:
        *axis, w = self.unit()
        return _scaled(axis, 1 / (w + where(w < 0, -1.0, 1.0)))

    def as_euler(self, sequence: str) -> list[Any]:
        """About fixed axes i, j, i by a, b, c, the quaternion is two pairs: (w, q_i) of length cos(b / 2) at the angle
        (c + a) / 2, and (q_j, q_k) of length sin(b / 2) at (c - a) / 2. A quarter turn about j brings i, j, k to that.
        """
        is_intrinsic, q = sequence.isupper(), self.unit()
        i, j, last = ("xyz".index(axis) for axis in (sequence[::-1] if is_intrinsic else sequence).lower())
        handedness = 1.0 if (j - i) % 3 == 1 else -1.0
        w, along_i, along_j, along_k = q[3], q[i], q[j], handedness * q[3 - i - j]
        if last == i:
            even, odd = (w, along_i), (along_j, along_k)
        else:
            even, odd = (w - along_j, along_i + along_k), (along_j + w, along_k - along_i)
        half_sum, half_difference = (apply("arctan2", pair[1], pair[0]) for pair in (even, odd))
        b = 2 * apply("arctan2", _norm(odd), _norm(even))
        aligned, opposed = b <= _GIMBAL_LOCK, b >= math.pi - _GIMBAL_LOCK
        locked = aligned | opposed
        whole = 2 * where(aligned, half_sum, half_difference if is_intrinsic else -half_difference)
        a = where(locked, 0.0 if is_intrinsic else whole, half_sum - half_difference)
        c = where(locked, whole if is_intrinsic else 0.0, half_sum + half_difference)
        if last != i:
            b, c = b - math.pi / 2, handedness * c
        angles = [_wrapped(a), b, _wrapped(c)]
        return angles[::-1] if is_intrinsic else angles
