"""Compiled rows and exported C give what the general kernels give."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from actions import OF_GAUSSIAN_FILTERS
from comparisons import assert_close, assert_same_bits
from trials import environment, law
from zoo import ROOT, needs_recorder

sys.path.append(str(ROOT / "tests" / "export"))
import exported

pytestmark = needs_recorder

# The time that a compiler takes grows with the cube of the states, so these problems are the smaller ones.
SMALL = {"states": 2, "sensors": (1, 1, 1, 2), "modes": 2, "quaternion": (*[None] * 18, "gravity", "attitude")}
USERS_FLAGS = "", " -funsafe-math-optimizations", "", " -ffp-contract=fast -march=native", "", " -ffast-math", ""
PLAIN_FLAGS = ("-std=c99", "-O0"), ("-std=c99", "-O0"), ("-std=gnu11", "-O1")
UNSAFE_FLAGS = ("-O1", "-funsafe-math-optimizations"), ("-O1", "-ffast-math", "-fno-finite-math-only")


def has_denormals():
    """A library that was linked with unsafe flags may have the processor flush them to zero."""
    return sys.float_info.min / 2 > 0


def assert_compiling_changes_no_bit(trial, problem, methods, live):
    compiler = trial.pick(*filter(shutil.which, ["cc", "clang"])) + USERS_FLAGS[trial.seed % len(USERS_FLAGS)]
    had_denormals = has_denormals()
    with environment(NLKF_BACKEND="c", CC=compiler):
        general, compiled = problem.filter(), problem.filter().compile()
        for method, way in methods:
            expected = problem.run(general, method, **way)
            assert_same_bits(problem.run(compiled, method, **way), expected, f"{method} {way} by {compiler}")
        if live:
            for found, expected in zip(problem.run_live(compiled), problem.run_live(general)):
                assert np.array_equal(found, expected), f"live by {compiler}"
    assert has_denormals() == had_denormals, f"code from {compiler} has changed the arithmetic of the whole process"
    trial.count("problems that were compiled")


@law(quick=2, slow=12, survey=18, must_act=("a gate rejected", "a mode was preferred"))
def test_compiling_changes_no_bit(trial):
    """Whole, smoothed or live, and whatever compiler and flags the user has, `compile()` changes no bit."""
    exported.need("cc")
    families = "modes", "gaussian", "modes", "real-time", "gaussian", "particles"
    # The modes are far apart and the record long, so that some outlier passes the gate of one mode alone.
    problem = trial.draw(**SMALL, family=families, gate=True, outliers=True, mode_noise=1e5, rows=40, tracks=9)
    live = trial.pick(False, True)
    assert_compiling_changes_no_bit(trial, problem, [] if live else [trial.pick(*problem.methods())], live)


def calls_of(problem):
    """The first track as calls of the exported filter, and the place of each row's last call."""
    record, calls = problem.record, []
    for row, dt in enumerate(np.diff(record.t, prepend=0)):
        u = None if record.u is None else record.u[row]
        calls.append(exported.predict(dt, u))
        for index, (name, z) in enumerate(record.z.items()):
            calls.append(exported.update(index, z[0, row], u, record.R[name][row] if name in record.R else None))
    return calls, slice(len(record.z), None, len(record.z) + 1)


def enough_acted(counts):
    """A few problems cannot hold every option, but a survey must."""
    wanted = OF_GAUSSIAN_FILTERS if counts["problems"] >= 100 else ()
    return [f"never did this happen: {action}" for action in wanted if not counts[action]]


@law(quick=2, slow=25, survey=210, must_act=("problems that were compiled and exported",), overall=enough_acted)
def test_exported_c_agrees_with_python(trial):
    """The exported filter gives the live filter's rows to rounding, or refuses to compile under unsafe flags."""
    exported.need("gcc")
    families = (*["gaussian"] * 12, "real-time")
    problem = trial.draw(**SMALL, family=families, time=("discrete", "discrete", "fixed"), latency=False, tracks=1)
    assert_compiling_changes_no_bit(trial, problem, [("filter", {})], live=False)
    x, P = problem.run_live(problem.filter())
    flags = trial.pick(*UNSAFE_FLAGS) if trial.seed % 8 == 2 else trial.pick(*PLAIN_FLAGS)
    calls, ends_of_rows = calls_of(problem)
    with tempfile.TemporaryDirectory() as folder:
        try:
            rows = exported.run_in_c(
                problem.filter(), calls, Path(folder), 1 if problem.has.inputs else None, flags=flags
            )
        except AssertionError as error:
            if flags in UNSAFE_FLAGS and "#error" in str(error):
                return trial.count("exports that refused unsafe flags")
            raise
    trial.count("problems that were compiled and exported")
    failures = np.flatnonzero(rows[:, 0])
    sound_rows = (failures[0] if len(failures) else len(calls)) // ends_of_rows.step
    assert sound_rows == len(x), f"{sound_rows} rows succeed in C with {flags}, and {len(x)} in Python"
    if sound_rows:
        in_c = np.split(rows[ends_of_rows][:sound_rows, 5:], [x.shape[1]], axis=1)
        assert_close(problem, (in_c[0], in_c[1].reshape(P.shape)), (x, P), 1e-6, f"C with {flags}")
