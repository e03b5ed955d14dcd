"""The features that a random problem can have, and which of them go together."""

from functools import partial
from types import SimpleNamespace

from zoo import FILTERS

import nlkf

GAUSSIAN = FILTERS | {
    "kalman": nlkf.KalmanFilter,
    "gauss-hermite": partial(nlkf.StatisticalLinearizationFilter, rule=nlkf.GaussHermite(2)),
    "unscented-narrow": partial(nlkf.UnscentedKalmanFilter, alpha=0.7, kappa=3),
}
FIRST_ORDER = "kalman", "ekf", "iterated", "filter-smoother"
WITH_PASSES = "filter-smoother", "second-filter-smoother", "posterior", "posterior-points"
PROJECTIONS = "projection", "projection-printed"
CONTINUOUS = "fixed", "controlled", "stiff"
SMOOTHED = "gaussian", "gaussian", "modes"

RARELY, SOMETIMES, OFTEN = (False, False, False, True), (False, False, True), (False, True)

# A value that is listed twice is drawn twice as often. Those in the comments come only if a law asks for them.
CHOICES = {
    "family": ("gaussian", "modes", "gaussian", "particles", "gaussian", "modes", "gaussian", "real-time", "gaussian"),
    "kind": tuple(GAUSSIAN),
    "square_root": SOMETIMES,
    "fading": RARELY,
    "mode_states": ("same", "same", "differing"),
    "mode_noise": (5, 30),  # how many times noisier the last mode is than the first
    "modes": (2, 2, 3),
    "transition": ("matrix", "function"),
    "particles": (60,),
    "time": ("discrete", "discrete", "discrete", "fixed", "fixed", "controlled", "stiff"),  # "ticks" ignores dt
    "states": (2, 3),  # without the angle and the quaternion
    "coupling": ("stable",),  # "chain": each state is the rate of the one before
    "curve": (0, 0.2),
    "noise": ("constant", "constant", "singular", "transient", "state", "time", "argument"),  # "token", "none"
    "still": (None,),  # a direction that never moves, and is "hidden" from the sensors or "read" exactly
    "forcing": OFTEN,
    "inputs": OFTEN,
    "parameter": OFTEN,
    "angle": (None, None, "read"),  # "unread"
    "quaternion": (None, None, None, None, None, None, "gravity", "attitude"),
    "bounds": (None, None, None, "one-sided", "two-sided"),
    "sensors": (1, 2, 2, 3),
    "named": OFTEN,
    "gate": SOMETIMES,
    "robust": SOMETIMES,
    "exact": (False, False, False, False, False, True),
    "latency": RARELY,
    "reading_noise": ("constant", "constant", "state", "sigma", "R"),
    "rows": (12,),
    "tracks": (1, 3),
    "uneven": (True, True, False),
    "equal_stamps": SOMETIMES,
    "gaps": OFTEN,
    "missing": OFTEN,
    "outliers": (True, True, False),
    "sound": (False,),  # True: the data are just what the filter supposes them to be
}

# Hamasaki's smoother takes only a position and a velocity that are both read, and no process noise.
REAL_TIME = {
    "states": 2,
    "sensors": 1,
    "noise": "none",
    "coupling": "chain",
    "reading_noise": "sigma",
    **dict.fromkeys(["angle", "quaternion", "bounds"]),
    **dict.fromkeys(["curve", "square_root", "fading", "exact", "gate", "robust"], False),
}


def draw_features(rng, seed, needs):
    """Each of `needs` is a value, or a tuple to draw from. Successive seeds take the families and kinds in turn."""
    assert set(needs) <= set(CHOICES), set(needs) - set(CHOICES)
    allowed = CHOICES | {name: need if isinstance(need, tuple) else (need,) for name, need in needs.items()}
    drawn = {name: values[rng.integers(len(values))] for name, values in allowed.items()}
    drawn["family"] = allowed["family"][seed % len(allowed["family"])]
    drawn["kind"] = allowed["kind"][(seed + seed // 15) % len(allowed["kind"])]
    if drawn["family"] == "real-time":
        drawn |= REAL_TIME
    features = SimpleNamespace(**drawn)
    reconcile(features)
    return features


def reconcile(has):
    """Give up what the documentation says cannot be combined, and what would make a problem needlessly large."""
    if has.family in ("particles", "real-time"):
        has.kind, has.square_root, has.fading, has.exact = has.family, False, False, False
    if has.family == "particles":
        has.quaternion = has.quaternion and "attitude"
        has.time = "fixed" if has.time == "stiff" else has.time
    if has.family != "modes":
        has.modes, has.mode_states, has.mode_noise, has.transition = 1, None, None, None
    if has.family != "particles":
        has.particles = None
    if has.kind == "kalman" and (has.curve or has.quaternion):
        has.kind = "ekf"
    if has.kind in PROJECTIONS:
        has.square_root = False
    if has.quaternion:
        has.states, has.sensors = 2, min(has.sensors, 2)
    if has.time == "stiff" and has.kind not in FIRST_ORDER:  # an outlier would inflate P until the steps run out
        has.fading = False
    if has.still == "read":
        has.exact = True
    has.named |= has.sensors + bool(has.quaternion) + has.exact > 1
    if has.time == "ticks" or (has.sound and has.transition == "matrix"):
        has.uneven = False
    if has.sound:
        has.outliers = False
        has.mode_states = has.mode_states and "same"


def describe(features):
    return ", ".join(name if value is True else f"{name}={value}" for name, value in vars(features).items() if value)
