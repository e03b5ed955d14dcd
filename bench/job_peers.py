"""The jobs of jobs.py in the tools that their users have. Each checks nlkf's answer against its own."""

import ctypes

import jobs
import numpy as np
import pandas as pd
import tracking

import nlkf
from nlkf._codegen.libraries import build
from nlkf._model.foreign import capsule_contents


def monte_carlo_in_jax(mean_nees):
    """One jitted function. Small products are broadcasts, and small solves are unrolled, as those are quickest."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    h = jobs.DT
    Q = np.kron([[h**3 / 3, h**2 / 2], [h**2 / 2, h]], np.diag(jobs.GUSTS[2:]))

    def step(x):
        rates = [jobs.flight(x, jnp)]
        for share in 0.5, 0.5, 1:
            rates.append(jobs.flight(x + share * h * rates[-1], jnp))
        return x + h / 6 * (rates[0] + 2 * (rates[1] + rates[2]) + rates[3])

    def read(x):
        return jobs.range_and_elevation(x, jnp)

    def times(A, B):
        return jnp.sum(A[:, :, None] * B, axis=1)

    def nees(error, P):
        if not len(error):
            return 0
        column = P[1:, 0] / P[0, 0]
        return error[0] ** 2 / P[0, 0] + nees(error[1:] - column * error[0], P[1:, 1:] - column[:, None] * P[0, 1:])

    def row(state, normals):
        truth, x, P = state
        truth = step(truth) + jnp.sum(np.linalg.cholesky(Q) * normals[:4], axis=1)
        F, x = jax.jacfwd(step)(x), step(x)
        P, H = times(times(F, P), F.T) + Q, jax.jacfwd(read)(x)
        HP = times(H, P)
        (a, b), (_, d) = times(HP, H.T) + np.diag(jobs.RADAR_NOISE)
        K = times(HP.T, jnp.array([[d, -b], [-b, a]]) / (a * d - b * b))
        x = x + jnp.sum(K * (read(truth) + np.sqrt(jobs.RADAR_NOISE) * normals[4:] - read(x)), axis=1)
        P = P - times(K, HP)
        return (truth, x, (P + P.T) / 2), nees(x - truth, P)

    def shot(normals):
        truth = jobs.MUZZLE + np.sqrt(jobs.MUZZLE_VARIANCES) * normals[0, :4]
        return jax.lax.scan(row, (truth, jnp.array(jobs.MUZZLE), jnp.diag(jobs.MUZZLE_VARIANCES)), normals[1:])[1]

    study = jax.jit(lambda key: jax.vmap(shot)(jax.random.normal(key, (jobs.SHOTS, jobs.ROWS + 1, 6))).mean(axis=0))
    assert abs(study(jax.random.key(0)).mean() - mean_nees.mean()) < 0.2
    return lambda: study(jax.random.key(0)).block_until_ready()


def filter_of_simulation(runs):
    """nlkf's own EKF on those runs."""
    flt = jobs.shell_filter()
    assert abs(nlkf.diagnostics.nees(flt.filter(runs.z, runs.t), runs).ratio - 1) < 0.1
    return lambda: flt.filter(runs.z, runs.t)


def fleet_in_numba(estimates):
    """A loop over the table for this model alone, which knows that its two axes are independent."""
    import numba

    @numba.njit
    def loop(vehicles, t, z):
        axes = np.zeros((vehicles.max() + 1, 2, 5))  # position, velocity, and their covariance's three entries
        last, out = np.full(len(axes), np.nan), np.empty((len(t), 8))
        for k, i in enumerate(vehicles):
            dt, last[i] = t[k] - last[i], t[k]
            for a in range(2):
                p, v, pp, pv, vv = axes[i, a]
                if np.isnan(dt):
                    pp = vv = 1e4
                else:
                    p, pp = p + dt * v, pp + dt * (2 * pv + dt * vv) + dt**3 / 3
                    pv, vv = pv + dt * vv + dt**2 / 2, vv + dt
                share, miss = 1 / (pp + 1), z[k, a] - p
                p, v, pp, pv, vv = (
                    p + pp * share * miss,
                    v + pv * share * miss,
                    pp * share,
                    pv * share,
                    vv - pv * pv * share,
                )
                axes[i, a] = p, v, pp, pv, vv
                out[k, a], out[k, 2 + a], out[k, 4 + a], out[k, 6 + a] = p, v, np.sqrt(pp), np.sqrt(vv)
        return out

    table = jobs.fixes()

    def run():
        out = loop(pd.factorize(table["vehicle"])[0], table["time"].to_numpy(), table[["east", "north"]].to_numpy())
        return pd.DataFrame(out, table.index, copy=False)

    assert np.allclose(run(), estimates, atol=1e-6)
    return run


def short_record_in_statsmodels(log_likelihood):
    from statsmodels.tsa.api import UnobservedComponents

    model, variances = UnobservedComponents(jobs.LEVELS, "llevel", loglikelihood_burn=0), list(jobs.VARIANCES.values())
    assert np.isclose(model.loglike(variances), log_likelihood)
    return lambda: model.loglike(variances)


def agents_as_one_record(x):
    """nlkf's own run over the same readings and inputs."""
    new_bank, z, u = jobs.vehicles()
    flt, record = new_bank(), {"z": z.swapaxes(0, 1).copy(), "u": u.swapaxes(0, 1).copy(), "dt": 0.02, "keep": ("x",)}
    assert np.array_equal(flt.filter(**record).x_final, x)
    return lambda: flt.filter(**record)


def tracker_in_numpy(x):
    scans = tracking.scans()
    assert np.allclose(tracking.follow(tracking.BankByHand(), scans), x, atol=1e-5)
    return lambda: tracking.follow(tracking.BankByHand(), scans)


def live_in_fast_kalman(x):
    """The C++ filter of the fast-kalman package, whose update predicts too."""
    from kalman import LinearKalmanFilter

    flt, readings = LinearKalmanFilter(4, 2), jobs.POSITIONS.tolist()
    matrices = tracking.F, np.eye(2, 4), 0.1 * np.eye(4), np.eye(2), np.eye(4)
    flt.F, flt.H, flt.Q, flt.R, flt.P = (matrix.ravel().tolist() for matrix in matrices)

    def run():
        for z in readings:
            flt.update(z)
            found = flt.x
        return found

    assert np.allclose(run(), x)
    return run


def from_c(x):
    """The same steps through nlkf.h."""
    source = """#include <nlkf.h>
    int loop(nlkf_filter *f, const double *z, long steps, double *x) {
      for (long k = 0; k < steps; k++)
        if (f->predict(f, 1.0, NULL) || f->update(f, 0, z + 2 * k, NULL, NULL) || f->state(f, x, NULL, NULL)) return 1;
      return 0;
    }"""
    library, capsule, found = (
        build(source, ["-O2", "-I", nlkf.get_include()], []),
        jobs.linear_filter().capsule(),
        0 * x,
    )
    loop = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * 4)(library.address("loop"))

    def run(library=library):
        return loop(capsule_contents(capsule)[0], jobs.POSITIONS.ctypes.data, len(jobs.POSITIONS), found.ctypes.data)

    assert run() == 0 and np.array_equal(found, x)
    return run


PEERS = {
    "monte_carlo": monte_carlo_in_jax,
    "simulation": filter_of_simulation,
    "fleet": fleet_in_numba,
    "short_record": short_record_in_statsmodels,
    "agents": agents_as_one_record,
    "tracker": tracker_in_numpy,
    "live": live_in_fast_kalman,
    "from_numba": from_c,
}
