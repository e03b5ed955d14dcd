"""Every way in which a function may come by a spline, a Rotation or NumPy itself."""

import abc
import copy
import dataclasses
import enum
import functools
import pickle
import subprocess
import sys
import types
from collections import OrderedDict, defaultdict, deque, namedtuple

import numpy as np
import pytest
import scipy.linalg
import scipy.spatial.transform
import scipy.stats
from scipy.interpolate import CubicSpline
from scipy.spatial import transform
from scipy.spatial.transform import Rotation
from traced import Traced, assert_refused

KNOTS = np.linspace(-1, 1, 9)
OCV, MOUNT = CubicSpline(KNOTS, np.exp(KNOTS)), Rotation.from_rotvec([0.1, 0.2, 0.3])
from_rotvec, turn = Rotation.from_rotvec, MOUNT.apply
HELPERS = types.ModuleType("helpers")
exec(
    "import numpy as np\nfrom scipy.spatial.transform import Rotation\n"
    "def tilt(x): return np.max([Rotation.from_rotvec(x).magnitude(), 0.1])",
    vars(HELPERS),
)
HELPERS.ocv = OCV


class Mode(enum.Enum):
    ON = 1


class Base(abc.ABC):
    shared = OCV

    def __init__(self, gain=2):
        self.ocv, self.mode, self.__hidden, self.gains, self.gain = OCV, Mode.ON, OCV, [1.0] * 100, gain

    @abc.abstractmethod
    def volts(self, x):
        return self.__hidden(x) * Rotation.from_rotvec(x).as_rotvec()

    @property
    def curve(self):
        return self.ocv.derivative()

    @classmethod
    def by_class(cls, x):
        return cls.shared(x)

    @staticmethod
    def static(x):
        return OCV(x)


class Cell(Base):
    def __init__(self, gain=2):
        super().__init__(gain)
        self.itself = self

    def volts(self, x):
        assert isinstance(self, Base) and type(self) is Cell and self.mode is Mode.ON and self.itself is self
        assert issubclass(type(self), Base) and not callable(self)
        return self.gain * super().volts(x) + super(Cell, self).curve(x) + type(self).shared(x)  # noqa: UP008

    @functools.cached_property
    def built(self):
        return CubicSpline(KNOTS, KNOTS**3)

    @property
    def attitude(self):
        return Rotation.from_rotvec(self.state)

    def with_a_note(self, x):
        self.state = x
        return self.attitude.as_quat()

    def on_lists(self, x):
        a = np.linalg.inv(np.array([[x[0], 1], [2, x[1]]]))
        return np.where(np.array([x[0], x[1]]) > 0, a[0], np.max([x[0], x[2]])) * np.sum([0.5] + self.gains)  # noqa: RUF005


class Pack:
    __slots__ = ("cell", "cells")

    def __init__(self):
        self.cell, self.cells = Cell(), [Cell(1), Cell(3)]

    def __call__(self, x):
        return self.cell.ocv(x) + sum(cell.volts(x) for cell in self.cells) + self[1](x)

    def __getitem__(self, i):
        return self.cells[i].ocv


@dataclasses.dataclass(frozen=True)
class Frozen:
    ocv: CubicSpline
    gain: float = 1.0

    def h(self, x):
        match self:
            case Frozen(ocv, gain):
                return gain * ocv(x)


class Pose:
    def __init__(self, x):
        self.attitude = Rotation.from_rotvec(x)

    def __matmul__(self, vector):
        return self.attitude.apply(vector)


class Scaled(CubicSpline):
    def __call__(self, x):
        return 2 * super().__call__(x)


class Forwards:
    def __getattr__(self, name):
        return getattr(CELL, name)


def imports(x):
    import scipy.interpolate as si
    from scipy.spatial.transform import Rotation as Inner

    return Inner.from_rotvec(x).apply(si.CubicSpline(KNOTS, KNOTS**2)(x))


def closure(ocv, mount):
    return lambda x: mount.apply(ocv(x))


@functools.cache
def loaded(power):
    return CubicSpline(KNOTS, KNOTS**power)


def needs_the_object_itself(x):
    return x * len(pickle.dumps(POINT)) * memoryview(BUFFER)[0]


def changes_a_spline(x):
    spline = CubicSpline(KNOTS / 2, KNOTS**3)
    spline.extrapolate = "periodic"
    return spline(x) + spline.derivative()(x)


class Doubles:
    def __init__(self, **values):
        self.gain = 1
        self.__dict__.update(values)

    def __setattr__(self, name, value):
        super().__setattr__(name, 2 * value)


class Buffer(bytearray):
    pass


Pair = namedtuple("Pair", "ocv mount")
CELL, FROZEN, PAIR, POINT, BUFFER = Cell(), Frozen(OCV), Pair(OCV, MOUNT), Pair(1, 2), Buffer(b"a")
HELD = {"list": [OCV], "tuple": (1, OCV), "deque": deque([OCV]), "long": (OCV,) * 100, "dict": OrderedDict(a=OCV)}
SPACE, SCALED, FORWARDS = types.SimpleNamespace(ocv=OCV), Scaled(KNOTS, KNOTS**3), Forwards()
ARRAY = np.fromiter([OCV, MOUNT], object)
WAYS = {
    "global": lambda x: MOUNT.apply(OCV(x)),
    "package": lambda x: scipy.spatial.transform.Rotation.from_rotvec(x).as_quat(),
    "module": lambda x: transform.Rotation.from_rotvec(x).as_quat(),
    "aliases": lambda x: turn(from_rotvec(x).as_rotvec()),
    "unbound": lambda x: Rotation.apply(MOUNT, x) + Rotation.as_rotvec(from_rotvec(x)),
    "closure": closure(OCV, MOUNT),
    "defaults": lambda x, a=OCV, *, b=MOUNT: b.apply(a(x)),
    "partial": functools.partial(lambda a, x, b: b.apply(a(x)), OCV, b=MOUNT),
    "partial of a spline": functools.partial(OCV, nu=1),
    "the spline itself": OCV,
    "a method itself": MOUNT.apply,
    "containers": lambda x: [HELD["list"][0](x), HELD.get("tuple")[1](x), HELD["deque"][0](x), HELD["long"][70](x)],
    "loops": lambda x: [f(x) for f in [*HELD["dict"].values(), *dict(HELD["dict"].items()).values(), *HELD["list"]]],
    "keywords": lambda x: (lambda a: a(x))(**HELD["dict"]),
    "namedtuple": lambda x: PAIR.mount.apply(PAIR[0](x)) + PAIR._replace(mount=None).ocv(x),
    "returns a namedtuple": lambda x: Pair(x[0], OCV(x[1])),
    "namespace": lambda x: SPACE.ocv(x) + vars(SPACE)["ocv"](x),
    "frozen": FROZEN.h,
    "replaced": lambda x: dataclasses.replace(FROZEN, gain=x[0]).h(x) + copy.deepcopy(FROZEN).h(x),
    "built inside": lambda x: Frozen(OCV, x[0]).h(x) + Cell(x[1]).volts(x) + Pose(x) @ x,
    "method": CELL.volts,
    "properties": lambda x: CELL.curve(x) + CELL.built(x),
    "class": lambda x: Cell.shared(x) + Cell.by_class(x) + Cell.static(x) + CELL.by_class(x) + Cell.volts(CELL, x),
    "assigned": CELL.with_a_note,
    "lists through self": lambda x: CELL.on_lists(x),
    "slots and calls": Pack(),
    "own module": lambda x: HELPERS.tilt(x) * HELPERS.ocv(x),
    "import": imports,
    "subclass": lambda x: SCALED(x) + Scaled(KNOTS, KNOTS)(x),
    "__getattr__": lambda x: FORWARDS.volts(x),
    "memoized": lambda x: loaded(3)(x),
    "product of a list": lambda x: functools.reduce(lambda a, b: a * b, [MOUNT, from_rotvec(x), MOUNT]).as_quat(),
    "plain NumPy in SciPy": lambda x: scipy.linalg.block_diag([[x[0]]], np.eye(2)) @ x * scipy.stats.norm.pdf(1),
    "a spline that is changed": changes_a_spline,
    "__setattr__": lambda x: Doubles().gain * Doubles(ocv=OCV).ocv(x),
    "sequence arithmetic": lambda x: OCV(POINT * x[:2]) + (POINT + x[1:]) + (POINT * 2)[2] + ((5,) + POINT)[1],  # noqa: RUF005
    "the object itself": needs_the_object_itself,
}


@pytest.mark.parametrize("name", WAYS)
def test_ways(name):
    Traced(WAYS[name], 3).assert_values([[0.3, -0.2, 0.7]])


def test_nothing_of_the_users_is_changed():
    cell, made, names = Cell(), defaultdict(list), dict(globals())
    before = dict(vars(cell))

    def h(x):
        made["splines"].append(CubicSpline(KNOTS, KNOTS))
        return cell.with_a_note(x)[:3] + cell.built(x) + made["splines"][0](x)

    Traced(h, 3)
    assert vars(cell) == before
    assert all(globals()[name] is value for name, value in names.items())
    assert Base.__subclasses__() == [Cell]
    assert type(made["splines"][0]) is CubicSpline


def test_only_what_is_read_is_visited():
    class Watched(list):
        def __iter__(self):
            raise AssertionError

    cell = Cell()
    cell.history = Watched([OCV])
    Traced(lambda x: cell.ocv(x) + cell.history[0](x), 1).assert_values([[0.3]])


@pytest.mark.parametrize(
    ("h", "line", "mend"),
    [
        (lambda x: scipy.linalg.expm(np.diag(x))[0], "expm", "elementary"),
        (lambda x: scipy.stats.norm.cdf(x), "cdf", "nlkf.Function"),
        (lambda x: scipy.stats.norm(1, 2).logpdf(x), "logpdf", "nlkf.Function"),
        (lambda x: ARRAY[0](x), "ARRAY", "keep the object in"),
        (lambda x: ARRAY[1].from_quat(x).as_quat(), "ARRAY", "keep the object in"),
    ],
)
def test_a_refusal_names_the_users_line(h, line, mend):
    assert_refused(h, line, mend)


def test_scipy_is_not_imported():
    script = "import sys, nlkf; assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
