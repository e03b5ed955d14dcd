"""Memory, limits and Ctrl-C."""

import gc
import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from zoo import TURN, TURN_PRIOR, stopped_by_ctrl_c, turn_readings

import nlkf
from nlkf import Continuous, Discrete, KalmanFilter, Model, Sensor

measures_the_process = pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", "") or sys.platform != "linux",
    reason="it reads Linux's count of resident memory, which the sanitizer inflates",
)
PRELUDE = """
import numpy as np, nlkf
def peak():
    return 1024 * int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
problem = nlkf.problems.reentry()
model = nlkf.Model(nlkf.Continuous(problem.model.dynamics.f, step=1), problem.model.sensors, params={"gamma": 5e-5})
flt = nlkf.ExtendedKalmanFilter(model, problem.true_x0, [0, 0, 1e-9], t0=0)
z = problem.simulate(2, 0).z
flt.filter(z), flt.filter(z[0]), flt.predict(0)
"""


def growth(setup, work):
    script = f"{PRELUDE}\n{setup}\nbefore = peak()\n{work}\nprint(peak() - before)"
    return int(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout)


@pytest.mark.slow
@measures_the_process
def test_a_million_tracks():
    outputs = 1e6 * (8 * (3 + 9 + 2) + 1)
    assert growth("z = np.repeat(z, 500_000, axis=0)", "flt.filter(z, keep=(), workers=2)") < outputs + 100e6


@pytest.mark.slow
@measures_the_process
@pytest.mark.parametrize("times", ["dt=1e-6", "t=t"])
def test_memory_does_not_grow_with_the_record(times):
    setup = "z = np.full(3_000_000, 3.16e5); t = np.arange(3e6); t *= 1e-6"
    assert growth(setup, f"flt.filter(z, {times}, keep=())") < 2e6


@pytest.mark.slow
@measures_the_process
def test_a_million_live_steps_leak_nothing():
    """The rows are compiled first, as that takes memory once."""
    steps = "for k in range({}):\n flt.predict(1e-6); flt.update(z[0, 0]); flt.x"
    assert growth("flt.compile()\n" + steps.format(1000), steps.format(1_000_000)) < 1e6


def test_calls_that_convert_or_fail_leak_nothing():
    flt, z = nlkf.ExtendedKalmanFilter(TURN, *TURN_PRIOR), turn_readings().z
    references = sys.getrefcount(z)

    def work():
        for _ in range(200):
            flt.update([100, 0], R=1)
            flt.capsule()
            flt.filter(z)
            with pytest.raises(ValueError, match="shape"):
                flt.update(z)

    work()
    tracemalloc.start()
    work()
    gc.collect()
    snapshot = tracemalloc.take_snapshot()
    tracemalloc.stop()
    # In a parallel run, another thread is taking messages from the controller all the while.
    not_messages = [tracemalloc.Filter(False, f"*/{package}/*") for package in ("execnet", "xdist")]
    held = sum(trace.size for trace in snapshot.filter_traces(not_messages).traces)
    assert held < 20_000
    assert sys.getrefcount(z) == references


SLOW = Model(Continuous(lambda x: -np.sin(x), 1, step=1e-7), Sensor(1, 1))
QUICK = Model(Discrete(np.sin, 1), Sensor(1, 1))
CALLED = Model(Discrete(nlkf.Function(np.sin), 1), Sensor(1, 1))
LONG = {
    "substeps": (SLOW, lambda flt: flt.filter(np.zeros((8, 1000, 1)), workers=2)),
    "rows": (QUICK, lambda flt: flt.filter(np.broadcast_to(0.0, (10**11,)), keep=())),
    "threads": (QUICK, lambda flt: flt.filter(np.broadcast_to(0.0, (4000, 10**5, 1)), keep=(), workers=3)),
    "lag": (QUICK, lambda flt: flt.smooth(np.zeros(200_000), lag=100_000)),
    "callbacks": (CALLED, lambda flt: flt.filter(np.zeros((8, 10**6, 1)), keep=(), workers=2)),
    "live": (SLOW, lambda flt: [flt.predict(1.0) for _ in range(100)]),
    "simulate": (
        Model(Continuous(np.sin, step=1e-7), Sensor(1, 1)),
        lambda flt: nlkf.simulate(flt.model, 1, range(999)),
    ),
}


@pytest.mark.quick_sample(3)
@pytest.mark.parametrize("case", LONG)
def test_ctrl_c_stops_a_long_run_and_leaves_the_filter_usable(case):
    model, run = LONG[case]
    flt, threads = nlkf.UnscentedKalmanFilter(model, np.ones(1), 1, t0=0), threading.active_count()
    flt.filter(np.zeros((2, 1, 1)), dt=0)
    flt.predict(0)
    with stopped_by_ctrl_c(after=0.4):
        run(flt)
    assert threading.active_count() <= threads
    flt.update(0.0)
    assert (flt.t, flt.x) == (0, 0.5)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: KalmanFilter(QUICK, np.zeros(501), 1), "501 components, and the limit is 500"),
        (lambda: KalmanFilter(Model(Discrete(1), Sensor(np.ones((501, 1)), 1)), 0, 1), "several sensors"),
        (lambda: nlkf.ExtendedKalmanFilter(SLOW, 0, 1).filter([0, 0, 0], t=[0, 0.1, 2]), r"t\[2\].*larger step"),
        (lambda: nlkf.ExtendedKalmanFilter(SLOW, 0, 1, t0=0).filter([0], t=[1.7e9]), "from t0.*larger step"),
        (lambda: nlkf.ExtendedKalmanFilter(SLOW, 0, 1).predict(2.0), "larger step"),
        (lambda: nlkf.ExtendedKalmanFilter(QUICK, 0, 1).filter(np.broadcast_to(0.0, (10**7, 10**6, 1))), "keep=.*Dask"),
    ],
)
def test_limits_are_refused_before_the_work(run, message):
    with pytest.raises(ValueError, match=message):
        run()


@pytest.mark.slow
@measures_the_process
def test_a_million_steps_with_tracks_coming_and_going_leak_nothing():
    setup = """
model = nlkf.Model(nlkf.Discrete(lambda x, a, dt: x + a * dt, 1), nlkf.Sensor(1, 1, latency=3), params={"a": 0.0})
bank, rng = nlkf.KalmanFilter(model, np.empty((0, 1)), 1).compile(), np.random.default_rng(0)
bank.add(np.zeros((12, 1)), 1, params={"a": np.zeros(12)})
def run(steps):
    for k in range(steps):
        bank.predict(); bank.distance([[0.0]]); bank.update([0.0], tracks=[k % 7, 8]); bank.reset([3], [0.0], 1)
        bank.add([[0.0]] * 3, 1) if k % 4 == 0 else bank.remove([k % 9])
run(5000)"""
    assert growth(setup, "run(1_000_000)") < 1e6
