"""Random dynamics. The state is some plain states, then any angle, any quaternion and any state of one mode alone."""

import numpy as np
from oracles import van_loan
from scipy.linalg import block_diag, expm
from scipy.spatial.transform import Rotation

import nlkf

STEP = 1 / 16  # every stamp is a multiple of this, so that sums of intervals are exact
TICK = 1 / 4


def asking_for(names, function):
    """A function of just these arguments, since nlkf reads from the signature what a model depends on."""
    given = ", ".join(f"{name}={name}" for name in names)
    return eval(f"lambda {', '.join(names)}: function({given})", {"function": function})


def covariance(rng, size):
    root = np.eye(size) + 0.3 * np.tril(rng.normal(size=(size, size)), -1)
    return root @ root.T


def quaternion_rate(q, omega):
    return 0.5 * np.array([*(q[3] * omega + np.cross(q[:3], omega)), -(q[:3] @ omega)])


class RandomDynamics:
    """The plain states follow A x + curve sin(C x) + B u + push sin(pace t + phase), the last from `on` to `off`."""

    def __init__(self, rng, has):
        self.has, n = has, has.states
        self.n, self.first_of_quaternion = n, n + bool(has.angle)
        swirl = 0.5 * rng.normal(size=(n, n))
        self.A = swirl - swirl.T - np.diag(rng.uniform(0.1, 0.6, n)) if has.coupling == "stable" else np.eye(n, k=1)
        self.C, self.B, self.push = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=n)
        self.bend = np.full(n, float(has.curve))
        self.G = 0.3 * np.linalg.cholesky(covariance(rng, n))
        self.x0, self.P0 = rng.normal(size=n), 0.3 * covariance(rng, n)
        self.spin, self.drift = rng.choice([-1, 1]) * rng.uniform(2.5, 3.5), 0.3 * rng.normal(size=n)
        self.omega = rng.normal(size=3)
        self.params = {"gain": rng.uniform(0.5, 1.5)} if has.parameter else {}
        if has.forcing:
            self.params |= {"pace": rng.uniform(0.5, 2), "phase": rng.uniform(0, 6), "on": -1.0, "off": 1e9}
        self.rtol, self.step = rng.choice([1e-8, 1e-7]), STEP
        self._shape_noise()
        self._hold_still(rng)
        self._extend_prior(rng)

    def _shape_noise(self):
        noise = self.has.noise
        if noise == "singular":
            self.G = self.G[:, :1] if self.has.coupling == "stable" else np.eye(self.n)[:, -1:]
        elif noise == "transient":  # the last state dies away, and no noise, input or other state reaches it
            self.A[-1] = -1.8 * np.eye(self.n)[-1]
            self.G[-1] = self.bend[-1] = self.B[-1] = self.push[-1] = 0
        elif noise == "token":
            self.A, self.G = 0 * self.A, 1e-4 * self.G
        elif noise == "none":
            self.G = 0 * self.G

    def _hold_still(self, rng):
        """Make one oblique direction independent of all else. `moving` projects on to the rest."""
        self.still = rng.normal(size=self.n)
        self.still /= np.linalg.norm(self.still)
        along = np.outer(self.still, self.still) * bool(self.has.still)
        self.moving = np.eye(self.n) - along
        self.still_variance = 10 ** rng.uniform(-1, 3 if self.has.still == "hidden" else 0)
        self.G = self.moving @ self.G
        self.P0 = self.moving @ self.P0 @ self.moving + self.still_variance * along

    def _extend_prior(self, rng):
        self.names = [f"plain{i}" for i in range(self.n)]
        if self.has.angle:
            self.names += ["angle"]
            self.x0, self.P0 = np.r_[self.x0, rng.uniform(-3, 3)], block_diag(self.P0, 0.05)
            self.G = block_diag(self.G, 0.05)
        if self.has.quaternion:
            self.names += ["qx", "qy", "qz", "qw"]
            attitude = Rotation.from_quat(rng.normal(size=4)).as_quat()
            self.x0, self.P0 = np.r_[self.x0, attitude], block_diag(self.P0, 0.02 * np.eye(3))
            self.G = block_diag(self.G, 0.02 * np.eye(3))

    def rates(self, x, u, t, edge, gain=1, pace=0, phase=0, on=0, off=0):
        """Those of the plain states and the angle. They do not exist where the first state is below `edge`."""
        has, plain = self.has, self.moving @ x[: self.n]
        rate = gain * (self.A @ plain)
        if has.curve:
            rate = rate + self.bend * np.sin(self.C @ plain)
        if has.curve and has.angle:
            rate = rate + self.bend * np.cos(x[self.n])
        if has.inputs:
            rate = rate + self.B * u[0]
        if has.forcing:
            rate = rate + self.push * np.where((t > on) & (t < off), np.sin(pace * t + phase), 0)
        if edge is not None:
            rate = rate + 1e-9 * np.log(x[0] - edge)
        return [*(self.moving @ rate), *([self.spin + self.drift @ plain] if has.angle else [])]

    def build(self, loudness=1, extra_state=False, edge=None):
        """A `Discrete` or a `Continuous`. The extra state decays, and pushes the plain ones."""
        has, first = self.has, self.first_of_quaternion
        discrete = has.time in ("discrete", "ticks")
        G = np.sqrt(loudness) * (block_diag(self.G, 0.3) if extra_state else self.G)
        through_f = has.noise == "argument" and not has.quaternion

        def f(x, u=None, t=None, dt=TICK, w=None, **params):
            rate = np.array(self.rates(x, u, t, edge, **params))
            if extra_state:
                rate = np.array([*(rate[: self.n] + self.moving[-1] * x[-1]), *rate[self.n :]])
            value = list(x[:first] + dt * rate if discrete else rate)
            if has.quaternion:
                q, omega = x[first : first + 4], self.omega
                if has.quaternion == "attitude":
                    omega = omega + 0.1 * (self.moving @ x[: self.n])[0]
                if discrete:
                    value += list((Rotation.from_quat(q) * Rotation.from_rotvec(omega * dt)).as_quat())
                else:
                    value += list(quaternion_rate(q, omega))
            if extra_state:
                value += [x[-1] * (1 - 0.2 * dt) if discrete else -0.2 * x[-1]]
            return np.array(value) + G @ w if through_f else value

        def Q(x=None, t=None, dt=TICK):
            level = dt if discrete else 1
            if has.noise == "state":
                level = level * (1 + 0.5 * np.sin((self.moving @ x[: self.n])[0]))
            if has.noise == "time":
                level = level * (1 + 0.5 * np.sin(2 * t))
            return level * np.eye(G.shape[1])

        interval = ["dt"] * (has.time == "discrete")
        f = asking_for(["x", *["u"] * has.inputs, *["t"] * has.forcing, *["w"] * through_f, *interval, *self.params], f)
        of_noise = {"state": ["x"], "time": ["t"]}.get(has.noise, []) + interval
        noise = {"Q": asking_for(of_noise, Q) if of_noise else Q(), "G": None if through_f else G}
        if has.noise == "none":
            noise = {}
        if discrete:
            return nlkf.Discrete(f, **noise)
        if has.time == "fixed":
            return nlkf.Continuous(f, **noise, step=self.step)
        return nlkf.Continuous(f, **noise, rtol=self.rtol, stiff=has.time == "stiff")

    def linear_step(self, dt, loudness=1):
        """The transition and its noise, for linear dynamics of plain states with nothing that drives them."""
        A, Q = self.params.get("gain", 1) * self.A, loudness * self.G @ self.G.T
        if self.has.time == "discrete":
            return np.eye(self.n) + dt * A, dt * Q
        return expm(A * dt), van_loan(A, Q, dt)[1]
