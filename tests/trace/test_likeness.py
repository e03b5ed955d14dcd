"""A traced function takes the branches that it takes in Python, or is refused; so is one that draws random numbers."""

import functools
import importlib.util
import random
import secrets
import sys
from collections import deque, namedtuple

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from traced import Traced

import nlkf


def helper(x):
    """Helps."""


class Tank:
    limit = 10.0

    def __divmod__(self, other):
        return 1, 2


SETTINGS = {"kind": "closed", "stages": [np.tanh, helper], "queue": deque([1, 2]), "pair": namedtuple("P", "a b")(1, 2)}
CHOSEN, KNOWN, TANK, SOLVER = np.tanh, {helper, np.tanh}, Tank(), scipy.linalg.expm


def matches():
    match SETTINGS:
        case {"stages": [np.tanh, _], "queue": [1, *_], "pair": (1, 2), **rest}:
            return rest == {"kind": "closed"}
    return False


@pytest.mark.parametrize(
    "holds",
    [
        matches,
        lambda: CHOSEN is np.tanh and SETTINGS["stages"][0] is np.tanh,
        lambda: CHOSEN == np.tanh != np.sin,
        lambda: {np.tanh: True}.get(CHOSEN),
        lambda: helper in KNOWN and np.tanh in KNOWN and np.sin not in KNOWN,
        lambda: isinstance(CHOSEN, np.ufunc) and type(CHOSEN) is np.ufunc and "tanh" in str(CHOSEN),
        lambda: getattr(SOLVER, "__name__", "") == "expm",
        lambda: "Tank" in repr(Tank) and "limit" in dir(TANK) and divmod(TANK, 3) == (1, 2),
    ],
)
def test_a_proxy_answers_as_its_object_does(holds):
    assert holds()
    assert Traced(lambda x: x if holds() else -x, 1).value([1]) == 1


def build(f):
    return nlkf.ExtendedKalmanFilter(nlkf.Model(nlkf.Discrete(f, 1), nlkf.Sensor(1, 1)), 0.5, 1)


def test_a_difference_that_shows_only_far_from_the_start_is_refused():
    with pytest.raises(nlkf.ModelError, match="types or identities"):
        build(lambda x: np.minimum(x, TANK.limit) if TANK.__class__ is Tank else x)


@pytest.mark.parametrize("name", ["wave", "secrets", "code.sensors"])
@pytest.mark.parametrize("is_registered", [False, True])
def test_a_users_module_may_have_a_standard_name(name, is_registered, tmp_path, monkeypatch):
    (path := tmp_path / "own.py").write_text("import numpy as np\ndef h(x): return np.max([x[0], 0.1])\n")
    spec = importlib.util.spec_from_file_location(name, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    with monkeypatch.context() as patch:
        if is_registered:
            patch.setitem(sys.modules, name, module)
        for h in module.h, lambda x: module.h(x):
            Traced(h, 1).assert_values([[0], [1]])


GENERATOR, LEGACY, STANDARD = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
BOUND, FROZEN = functools.partial(GENERATOR.poisson, 1e-9), scipy.stats.bernoulli(1e-9)
HELD = {"generators": [np.random.default_rng(1)]}


@pytest.mark.parametrize(
    "draw",
    [
        lambda: GENERATOR.poisson(1e-9),
        lambda: LEGACY.binomial(1, 1e-9),
        lambda: STANDARD.random() < 1e-9,
        lambda: np.random.rand() < 1e-9,
        lambda: random.random() < 1e-9,
        lambda: np.random.default_rng().poisson(1e-9),
        lambda: np.random.Generator(np.random.Philox()).poisson(1e-9),
        lambda: random.Random().random() < 1e-9,
        lambda: random.SystemRandom().random() < 1e-9,
        lambda: secrets.randbelow(10**9) == 0,
        lambda: scipy.stats.poisson.rvs(1e-9),
        lambda: FROZEN.rvs(),
        lambda: HELD["generators"][0].poisson(1e-9),
        lambda: GENERATOR.spawn(1)[0].poisson(1e-9),
        BOUND,
    ],
)
def test_a_draw_is_refused_however_rarely_it_shows(draw):
    with pytest.raises(nlkf.ModelError, match=r"f draws random numbers.*nlkf\.Function"):
        build(lambda x: x + 1.0 * draw())


@pytest.mark.parametrize(
    "constant",
    [
        lambda: np.random.default_rng(3).normal(),
        lambda: random.Random(3).random(),
        lambda: 1.0 if isinstance(GENERATOR, np.random.Generator) else GENERATOR.normal(),
        lambda: FROZEN.mean() + scipy.stats.norm.ppf(0.9),
    ],
)
def test_a_generator_that_is_seeded_or_unused_is_no_draw(constant):
    Traced(lambda x: x + constant(), 1).assert_values([[0]])
