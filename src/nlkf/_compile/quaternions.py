"""One rotation in arithmetic on symbols and numbers, with SciPy's conventions and smooth through zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .symbols import Symbol, apply, flat_at_zero, is_zero, polynomial, where

Vector = Sequence[Any]

# Series, each with the bound on its variable. Past that, the closed form's derivatives lose little by cancellation.
_HALF_COSINE = [(-0.25) ** k / math.factorial(2 * k) for k in reversed(range(5))]  # cos(a / 2), in a^2
_HALF_SINC = [0.5 * (-0.25) ** k / math.factorial(2 * k + 1) for k in reversed(range(5))]  # sin(a / 2) / a
_SMALL_ANGLE = 1e-2
_ARCTANGENT = [2 * (-1) ** k / (2 * k + 1) for k in reversed(range(6))]  # 2 arctan(r) / r, in r^2
_SMALL_TANGENT = 1e-3
_LOCKED = 1e-7  # radians from gimbal lock, within which SciPy sets the third angle to 0


def _dot(a: Vector, b: Vector, signs: Sequence[int] = (1,) * 9) -> Any:
    """Without the terms that have a constant zero."""
    total: Any = 0.0
    for p, q, sign in zip(a, b, signs):
        if not (is_zero(p) or is_zero(q)):
            total = total - p * q if sign < 0 else p * q if is_zero(total) else total + p * q
    return total


def _cross(a: Vector, b: Vector) -> list[Any]:
    return [_dot((a[i], a[j]), (b[j], b[i]), (1, -1)) for i, j in ((1, 2), (2, 0), (0, 1))]


def _scaled(a: Vector, factor: Any) -> list[Any]:
    return [item if is_zero(item) else item * factor for item in a]


def _length(a: Vector) -> Any:
    """As np.linalg.norm: it has slope 0 at 0, and a smooth square."""
    square = _dot(a, a)
    return flat_at_zero(square, apply("sqrt", square))


def _wrapped(angle: Any) -> Any:
    return angle + where(angle < -math.pi, math.tau, where(angle > math.pi, -math.tau, 0.0))


def _of_greatest(keys: Vector, options: Sequence[Vector]) -> Vector:
    """The first, if several are equal."""
    best, chosen = keys[0], options[0]
    for key, option in zip(keys[1:], options[1:]):
        wins = apply("greater", key, best)
        best, chosen = where(wins, key, best), [where(wins, *pair) for pair in zip(option, chosen)]
    return chosen


def _outer_product(m: Sequence[Vector], one: Any = 1.0) -> list[list[Any]]:
    """4 q q', if m is the matrix of q. For any m, its chief eigenvector is the q of the nearest rotation."""
    trace = m[0][0] + m[1][1] + m[2][2]
    outer = [[one + trace] * 4 for _ in range(4)]
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        outer[i][i] = one - trace + 2 * m[i][i]
        outer[i][j] = outer[j][i] = m[i][j] + m[j][i]
        outer[i][3] = outer[3][i] = m[k][j] - m[j][k]
    return outer


def _shares(m: Sequence[Vector]) -> list[Any]:
    """These rank as the squares of x, y, z and w do. SciPy makes the greatest of those components positive."""
    return [m[0][0], m[1][1], m[2][2], m[0][0] + m[1][1] + m[2][2]]


@dataclass(frozen=True, eq=False)
class Quaternion:
    """x, y, z and w, of any length. Most uses need no root of `square`, which is that length squared, or None for 1."""

    parts: Vector
    square: Any = None

    @classmethod
    def of(cls, parts: Vector) -> "Quaternion":
        return cls(parts, _dot(parts, parts))

    @classmethod
    def from_rotvec(cls, vector: Vector) -> "Quaternion":
        square = _dot(vector, vector)
        angle, is_small = apply("sqrt", _bare(square)), square < _SMALL_ANGLE
        sinc = where(is_small, polynomial(_HALF_SINC, square), apply("sin", 0.5 * angle) / angle)
        return cls(
            [*_scaled(vector, sinc), where(is_small, polynomial(_HALF_COSINE, square), apply("cos", 0.5 * angle))]
        )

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
        return cls.of(_of_greatest(_shares(m), _outer_product(m)))

    @classmethod
    def nearest_to(cls, m: Sequence[Vector]) -> "Quaternion":
        """By the 64th power of _outer_product. It is NaN if that has not converged, or m is not right-handed."""
        entries = [item for row in m for item in row]
        size, determinant = apply("sqrt", _bare(_dot(entries, entries) / 3)), _dot(m[0], _cross(m[1], m[2]))
        scale = apply("divide", 0.25, size)
        power = _outer_product([_scaled(row, scale) for row in m], 0.25)
        for _ in range(4):
            upper = {(i, j): _dot(power[i], power[j]) for i in range(4) for j in range(i, 4)}
            power = [[upper[min(i, j), max(i, j)] for j in range(4)] for i in range(4)]
        diagonal = [power[i][i] for i in range(4)]
        is_rotation = abs(size - 1) + abs(determinant - 1) < 1e-12  # then ties are broken by m's own roundings
        before = parts = _of_greatest([where(is_rotation, *pair) for pair in zip(_shares(m), diagonal)], power)
        for _ in range(3):
            before, parts = parts, [_dot(row, parts) for row in power]
        ratio = apply("divide", _dot(parts, parts), _dot(parts, before))
        change = [after - ratio * item for after, item in zip(parts, before)]
        is_sound = apply("logical_and", determinant > 0, _dot(change, change) < 1e-20 * _dot(parts, parts))
        return cls.of(_scaled(parts, where(is_sound, 1.0, math.nan)))

    def __mul__(self, other: "Quaternion") -> "Quaternion":
        if self.square is not None and other.square is not None:  # or a long product could overflow
            other = Quaternion(other.unit())
        a, b = self.parts, other.parts
        vector = [
            _dot((a[3], a[i], a[j], a[k]), (b[i], b[3], b[k], b[j]), (1, 1, 1, -1))
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        ]
        scalar = _dot((a[3], *a[:3]), (b[3], *b[:3]), (1, -1, -1, -1))
        return Quaternion([*vector, scalar], other.square if self.square is None else self.square)

    def times(self, sign: Any) -> "Quaternion":
        return Quaternion(_scaled(self.parts, sign), self.square)

    def conjugate(self) -> "Quaternion":
        return Quaternion([*_scaled(self.parts[:3], -1.0), self.parts[3]], self.square)

    def sign(self) -> Any:
        """Of the first of w, x, y and z that is not zero."""
        x, y, z, w = self.parts
        return where(where(w != 0, w, where(x != 0, x, where(y != 0, y, z))) < 0, -1.0, 1.0)

    def unit(self) -> Vector:
        if self.square is None:
            return self.parts
        return _scaled(self.parts, 1 / apply("sqrt", _bare(self.square)))

    def _twice_over_square(self) -> Any:
        return 2.0 if self.square is None else apply("divide", 2.0, self.square)

    def rotate(self, vector: Vector) -> list[Any]:
        *axis, w = self.parts
        turn = _scaled(_cross(axis, vector), self._twice_over_square())
        return [item + _dot([w], [a]) + b for item, a, b in zip(vector, turn, _cross(axis, turn))]

    def as_matrix(self) -> list[list[Any]]:
        q, twice = self.parts, _scaled(self.parts[:3], self._twice_over_square())
        m = [[0.0] * 3 for _ in range(3)]
        for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
            m[i][i] = 1 - _dot((twice[j], twice[k]), (q[j], q[k]))
            m[i][j], m[j][i] = (_dot((twice[i], twice[k]), (q[j], q[3]), (1, sign)) for sign in (-1, 1))
        return m

    def as_rotvec(self) -> list[Any]:
        *axis, w = self.parts
        sign, square = self.sign(), _dot(axis, axis)
        over_w, sine = apply("divide", 1.0, w), apply("sqrt", _bare(square))
        tangent_squared = square * over_w * over_w
        closed = 2 * sign * apply("arctan2", sine, sign * w) / sine
        series = polynomial(_ARCTANGENT, tangent_squared) * over_w
        return _scaled(axis, where(tangent_squared < _SMALL_TANGENT, series, closed))

    def magnitude(self) -> Any:
        return _length(self.as_rotvec())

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
        mean, half_gap = (apply("arctan2", pair[1], pair[0]) for pair in (even, odd))
        b = 2 * apply("arctan2", _length(odd), _length(even))
        aligned, opposed = b <= _LOCKED, b >= math.pi - _LOCKED
        locked = aligned | opposed
        whole = 2 * where(aligned, mean, half_gap if is_intrinsic else -half_gap)
        a = where(locked, 0.0 if is_intrinsic else whole, mean - half_gap)
        c = where(locked, whole if is_intrinsic else 0.0, mean + half_gap)
        angles = (
            [_wrapped(a), b, _wrapped(c)] if last == i else [_wrapped(a), b - math.pi / 2, _wrapped(handedness * c)]
        )
        return angles[::-1] if is_intrinsic else angles


def _bare(a: Any) -> Any:
    """For a root that is not used at 0, and needs no guard there."""
    return Symbol(a.node) if isinstance(a, Symbol) else a
