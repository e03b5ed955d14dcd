"""A swarm in a closed loop that runs wholly inside Numba, with sensors at two rates: python swarm.py

Each agent steers by its own estimate towards a place on a turning ring. It has its own drag, reads its velocity at
every step, and gets a fix of its position once a second.
"""

import numba
import numpy as np
from command_line import figure_path

import nlkf

DT, STEPS_PER_FIX = 0.05, 20
GUST, VELOCITY_SIGMA, FIX_SIGMA = 0.5, 0.2, 1.0
VELOCITY, FIX = range(2)  # compiled code counts the sensors


def motion(x, u, dt, drag):
    return [*(x[:2] + dt * x[2:]), *(x[2:] + dt * (u - drag * x[2:]))]


MODEL = nlkf.Model(
    nlkf.Discrete(motion, Q=lambda dt: [0, 0, GUST**2 * dt, GUST**2 * dt]),
    {
        "velocity": nlkf.Sensor(["v_east", "v_north"], VELOCITY_SIGMA**2),
        "fix": nlkf.Sensor(["east", "north"], FIX_SIGMA**2),
    },
    states=["east", "north", "v_east", "v_north"],
    params={"drag": 0.3},
)


@numba.njit
def fly(bank, truth, drag, steps, rng):
    """Returns the true and the estimated positions at each step."""
    agents = len(truth)
    x, thrust, z = np.empty((agents, 4)), np.empty((agents, 2)), np.empty((agents, 2))
    paths, estimates = np.empty((steps, agents, 2)), np.empty((steps, agents, 2))
    code = bank.state(x)
    for k in range(steps):
        for i in range(agents):
            angle = 2 * np.pi * i / agents + 0.1 * DT * k
            for axis, goal in enumerate((30 * np.cos(angle), 30 * np.sin(angle))):
                thrust[i, axis] = 0.5 * (goal - x[i, axis]) - x[i, 2 + axis]
                truth[i, axis] += DT * truth[i, 2 + axis]
                truth[i, 2 + axis] += DT * (thrust[i, axis] - drag[i] * truth[i, 2 + axis])
                truth[i, 2 + axis] += GUST * np.sqrt(DT) * rng.standard_normal()
                z[i, axis] = truth[i, 2 + axis] + VELOCITY_SIGMA * rng.standard_normal()
        code = code or bank.predict(DT, thrust) or bank.update(z, VELOCITY)
        if k % STEPS_PER_FIX == STEPS_PER_FIX - 1:
            for i in range(agents):
                for axis in range(2):
                    z[i, axis] = truth[i, axis] + FIX_SIGMA * rng.standard_normal()
            code = code or bank.update(z, FIX)
        if code or bank.state(x):
            raise RuntimeError("the bank refused a call, or a track failed: see its status")
        for i in range(agents):
            for axis in range(2):
                paths[k, i, axis], estimates[k, i, axis] = truth[i, axis], x[i, axis]
    return paths, estimates


def run(agents=200, steps=400):
    rng, P0 = np.random.default_rng(0), np.array([9, 9, 0.01, 0.01])
    bank = nlkf.KalmanFilter(MODEL, np.zeros((agents, 4)), P0, t0=0)
    bank.params["drag"] = drag = rng.uniform(0.1, 0.6, agents)
    truth = np.sqrt(P0) * rng.normal(size=(agents, 4))
    return bank, *fly(bank.to_numba(inputs=2), truth, drag, steps, rng)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, (bank, paths, estimates) = figure_path(__doc__), run()
    errors, sigma = np.sqrt(np.mean((estimates - paths) ** 2, axis=(1, 2))), np.sqrt(bank.P[:, 0, 0].mean())
    print(f"After {bank.t:.0f} s the positions are off by {errors[-1]:.2f} m RMS, and the bank says {sigma:.2f} m.")
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.plot(paths[:, ::4, 0], paths[:, ::4, 1], color="C0", lw=0.5)
    left.plot(*paths[-1].T, ".", color="C1", ms=3)
    left.set(xlabel="east, m", ylabel="north, m", aspect="equal", title="paths, and where the agents end")
    right.semilogy(DT * np.arange(1, len(errors) + 1), errors)
    right.set(xlabel="time, s", ylabel="RMS error of position, m", title="each fix brings the error down")
    plt.savefig(figure, dpi=90)
