"""nlkf beside its peers and beside itself, on one core: python compare.py [SECTION ...]

With no section it runs them all. Every figure of docs/performance.md comes from here.
"""

import copy
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers
from timing import race, use_cores, warm_up
from workloads import FILTERS, STEP, chain, coupled, make, web

import nlkf
from nlkf._demos import growth, manoeuvre

PEERS = {  # casadi_to_c on lorenz96 is some 40,000 statements, too slow to compile for a routine run
    "reentry": (peers.jax_by_hand, peers.dynamax, peers.casadi_to_c),
    "turn": (peers.jax_by_hand, peers.dynamax, peers.casadi_to_c),
    "lorenz96": (peers.jax_by_hand, peers.dynamax),
    "single": (peers.jax_by_hand, peers.dynamax, peers.casadi_to_c),
}


def runner(w, flt, **options):
    def run():
        result = flt.filter(w.z, **options)
        return result.x, result.P

    return run


def show(title, seconds, steps, reference):
    for who, time in seconds.items():
        print(f"{title:10} {who:32} {time * 1e9 / steps:9.1f} ns/step {time / seconds[reference]:7.2f}x", flush=True)


def against_peers(name, w, flt, contestants):
    """Ratios are times over nlkf's, once all agree on the answer."""
    runs = {"nlkf": runner(w, flt)} | {peer.__name__: peer(w) for peer in contestants}
    x, P = runs["nlkf"]()
    sigma = np.sqrt(np.einsum("...ii->...i", P))
    for who, run in runs.items():
        means, covariances = map(np.asarray, run())
        tolerance = 0.1 if "dynamax" in who else 1e-6  # dynamax adds 1e-9 to what it inverts
        assert np.all(abs(means - x) <= tolerance * sigma + 1e-9 * abs(x)), f"{who}: the means differ"
        assert np.all(abs(covariances - P) <= tolerance * sigma[..., None] * sigma[..., None, :]), f"{who}: P differs"
    show(name, race(runs, 9), w.steps, "nlkf")


def extended(name):
    w = make(name)
    against_peers(name, w, w.filter().compile(), PEERS[name])


def integration():
    """Re-entry at the paper's step, under error control, and as if it were stiff."""
    w = make("reentry")
    ways = {"step=0.02": {"step": STEP}, "error control": {}, "stiff=True": {"stiff": True}}
    runs = {
        name: runner(w, nlkf.ExtendedKalmanFilter(model, w.x0, w.P0, t0=0).compile())
        for name, options in ways.items()
        for model in [nlkf.Model(nlkf.Continuous(w.f, **options), nlkf.Sensor(w.h, w.R))]
    }
    (x, P), (controlled, _) = runs["step=0.02"](), runs["error control"]()
    print(f"the estimates differ by {np.max(abs(controlled - x) / np.sqrt(np.einsum('...ii->...i', P))):.1g} sigma")
    show("reentry", race(runs, 7), w.steps, "error control")


def inertial():
    """16 states with a quaternion, six inputs and a fix at every tenth row."""
    from inertial import MODEL, P0, X0, casadi_to_c, drive

    flt = nlkf.ExtendedKalmanFilter(MODEL, X0, P0, t0=0).compile()
    for tracks, seconds in (64, 10), (1, 400):
        record = drive(seconds, tracks)
        runs = {"nlkf": partial(flt.filter, **record), "casadi_to_c": casadi_to_c(record["z"], record["u"])}
        result, (x, P) = (run() for run in runs.values())
        assert np.allclose(result.x, x, 1e-7, 1e-7) and np.allclose(result.P, P, 1e-6, 1e-9), "the answers differ"
        show(f"{tracks} tracks", race(runs, 9), record["z"][..., 0].size, "nlkf")


def mixture():
    from beyond import imm_casadi_to_c

    for tracks in 2048, 1:
        z = manoeuvre.flight(tracks, 0)[1]
        flt, z = manoeuvre.filters(z)["a turning mode"].compile(), np.tile(z[:, 2:], (1, 1 if tracks > 1 else 500, 1))
        own = partial(flt.filter, z, dt=manoeuvre.DT, keep=("x", "P", "probabilities"), errors="ignore")
        runs = {"nlkf": own, "casadi_to_c": imm_casadi_to_c(flt.x, flt.P, z)}
        result, (x, _, probabilities) = (run() for run in runs.values())
        assert np.allclose(result.x[:, :98], x[:, :98], 1e-7, 1e-5), "the means differ"
        assert np.allclose(result.probabilities[:, :98], probabilities[:, :98], 0, 1e-7), "the probabilities differ"
        show(f"{tracks} tracks", race(runs), z[..., 0].size, "nlkf")


def particles():
    """Times are for each particle."""
    from beyond import particles_in_numba

    z = nlkf.simulate(growth.MODEL, 0, np.arange(1, 101), t0=0, P0=growth.P0, seed=0).z[:, 0]
    for count in 1000, 10_000, 100_000:
        flt = nlkf.ParticleFilter(growth.MODEL, 0, growth.P0, t0=0, particles=count, resample=1, seed=0).compile()
        runs = {"nlkf": partial(flt.filter, z, keep=("x",), errors="ignore"), "numba": particles_in_numba(z, count)}
        result, (means, _) = (run() for run in runs.values())
        assert np.median(abs(result.x[:, 0] - means)) < 10 / count**0.5, "the means differ"
        show(f"{count}", race(runs), len(z) * count, "nlkf")


def unscented():
    w = make("turn")
    against_peers("turn, UKF", w, w.filter(nlkf.UnscentedKalmanFilter).compile(), [peers.dynamax_unscented])


def filters():
    for name in "reentry", "turn":
        w = make(name, (256, 30 if name == "reentry" else 200))
        runs = {kind.__name__: runner(w, w.filter(kind).compile()) for kind in FILTERS}
        runs["square_root=True"] = runner(w, w.filter(square_root=True).compile())
        runs["smooth"] = partial(w.filter().compile().smooth, w.z)
        show(name, race(runs), w.steps, "ExtendedKalmanFilter")


def live():
    from habits import HABITS, WORKLOAD, follower, in_filterpy

    compiled = WORKLOAD.filter().compile()
    print("microseconds a step: on the general kernels | compiled | filterpy; and filterpy's over each")
    for name, (readings, step, peers_step) in HABITS.items():
        starts = {"general": WORKLOAD.filter(), "compiled": compiled}  # the first is too new to have been compiled
        runs = {who: follower(start, step, readings) for who, start in starts.items()}
        *own, peer = race(runs | {"filterpy": follower(in_filterpy(), peers_step, readings)}, 7).values()
        times = (f"{time * 1e6 / len(readings):6.2f}" for time in (*own, peer))
        print(f"{name:26}", *times, *(f"{peer / time:5.1f}x" for time in own), flush=True)

    w = make("single")
    flt = w.filter().compile()
    capsules, follow = [copy.copy(flt).capsule() for _ in range(16)], peers.through_c_interface()
    runs = {"whole record": runner(w, flt), "C interface": lambda: follow(capsules.pop(), w.z[0])}
    show("live", race(runs), w.steps, "whole record")


def new_targets():
    """What a tracker does for each: microseconds."""
    w = make("single", (1, 1))
    template, stepped = w.filter(), w.filter()
    stepped.predict()

    def begun(flt):
        flt.x, flt.P = w.x0, w.P0
        flt.predict()
        flt.update(w.z[0, 0])

    makers = {
        "copy.copy": partial(copy.copy, stepped),
        "copy.deepcopy": partial(copy.deepcopy, stepped),
        "deepcopy, never stepped": partial(copy.deepcopy, template),
        "constructor": partial(nlkf.ExtendedKalmanFilter, template.model, w.x0, w.P0, t0=0),
    }
    for name, new in makers.items():
        alone, used = race({0: new, 1: lambda new=new: begun(new())}, 500).values()
        print(f"{name:24} {alone * 1e6:6.0f}, or {used * 1e6:6.0f} with x and P assigned and a first step", flush=True)


def sweep():
    """Ratios are times over nlkf's on the full record."""
    print("ns a step: nlkf | CasADi as C | nlkf with a tenth of the readings missing; seconds to compile")
    for tracks in 512, 1:
        for model in chain, web:
            for n, m in (2, 1), (3, 2), (4, 2), (5, 2), (6, 3), (7, 3), (8, 4), (9, 3), (10, 5), (12, 4):
                w = model(n, m, tracks, 400_000 // n // max(tracks, 4))
                gappy = replace(w, z=np.where(np.random.default_rng(0).random(w.z.shape) < 0.1, np.nan, w.z))
                flt, start = w.filter().compile(), perf_counter()
                x, P = runner(w, flt)()
                first, peer = perf_counter() - start, peers.casadi_to_c(w)
                assert all(np.allclose(a, b, rtol=1e-6, atol=1e-9) for a, b in zip(peer(), (x, P)))
                own, *others = race({0: runner(w, flt), 1: peer, 2: runner(gappy, flt)}, 11).values()
                print(
                    f"{model.__name__:5} n={n:<2} m={m} {tracks:3} tracks {own * 1e9 / w.steps:6.0f}",
                    *(f"{time * 1e9 / w.steps:6.0f} ({time / own:.2f}x)" for time in others),
                    f"{first:5.1f}",
                    flush=True,
                )


def back_ends():
    def with_settings(name, compiled=True, **settings):
        script = (
            f"from compare import *; use_cores(True); w = make({name!r}); "
            + ("flt = w.filter().compile()" if compiled else "nlkf._core.has_recorder = bool; flt = w.filter()")
            + "; print(race({0: runner(w, flt)}, 7)[0])"
        )
        return float(
            subprocess.check_output(
                [sys.executable, "-c", script], env=os.environ | settings, cwd=Path(__file__).parent
            )
        )

    for name in PEERS:
        w = make(name)
        seconds = {
            width: with_settings(name, NLKF_SIMD=width)
            for width, target in reversed(nlkf._core.TARGETS.items())
            if target.available
        }
        seconds["general kernels"] = with_settings(name, compiled=False)
        seconds["tape"] = with_settings(name, NLKF_BACKEND="tape")
        few = replace(w, z=w.z[:4, :30])
        seconds["Python callbacks"] = race({0: runner(few, few.filter(wrap=nlkf.Function))}, 3)[0] * w.steps / few.steps
        show(name, seconds, w.steps, next(iter(seconds)))


def sizes():
    print("microseconds a step: one track | 64 tracks | NumPy on one track; and seconds to the first result")
    for dense in False, True:
        for n, m in [
            (1, 1),
            (2, 1),
            (4, 2),
            (6, 3),
            (6, 4),
            (7, 3),
            (9, 3),
            (12, 6),
            (16, 8),
            (17, 8),
            (24, 12),
            (31, 16),
            (32, 16),
            (50, 25),
            (100, 34),
            (4, 12),
            (4, 34),
            (100, 1),
        ]:
            steps = max(40, 400_000 // (n + m) ** 2)
            (one, jacobians), (many, _) = (coupled(n, m, *size, dense) for size in ((1, steps), (64, steps // 16)))
            start = perf_counter()
            flt = one.filter()
            flt.filter(one.z)
            first = perf_counter() - start
            flt.compile()
            short = replace(one, z=one.z[:, :40])
            seconds = race(
                {
                    one.steps: runner(one, flt),
                    -many.steps: runner(many, flt),
                    40.5: peers.numpy_on_blas(short, jacobians),
                },
                7,
            )
            print(
                f"{'dense' if dense else 'banded':6} n={n:<3} m={m:<2}",
                *(f"{time * 1e6 / abs(int(count)):8.2f}" for count, time in seconds.items()),
                f"{first:6.2f}",
                flush=True,
            )


def tracks():
    flt = make("turn", (1, 1)).filter().compile()
    for count in 1, 2, 3, 4, 5, 8, 100, 1000, 10_000, 100_000:
        w = make("turn", (count, max(20, 40_000 // count)))
        print(f"turn, {count:6} tracks {race({0: runner(w, flt)}, 7)[0] * 1e9 / w.steps:6.0f} ns/step", flush=True)
    works = {"10,000 x 20": (10_000, 20), "100,000 x 20": (100_000, 20), "10,000 x 200": (10_000, 200)}
    show(
        "scaling",
        race({who: partial(flt.filter, make("turn", size).z, keep=()) for who, size in works.items()}, 7),
        200_000,
        "10,000 x 20",
    )


def threads():
    use_cores(False)
    for name in "reentry", "turn", "lorenz96":
        w = make(name, (8192, 30) if name == "reentry" else None)
        flt = w.filter().compile()
        show(name, race({f"workers={k}": runner(w, flt, workers=k) for k in (1, 2)}), w.steps, "workers=2")
    use_cores(True)


def first_result():
    from jobs import first_result as seconds_to

    for name in PEERS:
        seconds = np.median([seconds_to(name) for _ in range(3)])
        print(f"{name:10} import, trace, compile and first result: {seconds:.2f} s", flush=True)


def jobs():
    """Whole jobs as a user writes them: the first run, and the best once they have been run often enough to compile."""
    from job_peers import PEERS as JOB_PEERS
    from jobs import JOBS

    for name, job in JOBS.items():
        ours = job()
        start = perf_counter()
        answer = ours()
        first, theirs = perf_counter() - start, JOB_PEERS[name](answer)
        for run in ours, theirs:
            warm_up(run)
        seconds = race({"nlkf": ours, "peer": theirs}, 25, np.min)
        ratio = seconds["peer"] / seconds["nlkf"]
        times = "  ".join(f"{who} {time * 1e3:9.3f} ms" for who, time in ({"first": first} | seconds).items())
        print(f"{name:13} {times}  {ratio:5.2f}x", flush=True)


SECTIONS = (
    {"jobs": jobs}
    | {name: partial(extended, name) for name in PEERS}
    | {
        section.__name__: section
        for section in (
            unscented,
            inertial,
            mixture,
            particles,
            integration,
            sweep,
            filters,
            live,
            new_targets,
            back_ends,
            sizes,
            tracks,
            threads,
            first_result,
        )
    }
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"there is no section {unknown.pop()!r}; they are {', '.join(SECTIONS)}")
    use_cores(True)  # before JAX sizes its thread pool
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
