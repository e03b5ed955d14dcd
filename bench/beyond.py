"""Peers of the filters that go beyond one Gaussian, on the problems of `nlkf demo manoeuvre` and `nlkf demo growth`."""

import ctypes

import casadi as ca
import numpy as np
from peers import load_c

from nlkf._demos.manoeuvre import DT, SIGMA, TRANSITION, mode

LOWER = ca.Sparsity.lower(5)


def turn(x):
    a = DT * x[4]
    slight, sine, cosine = ca.fabs(a) < 1e-4, ca.sin(a), ca.cos(a)
    along, across = ca.if_else(slight, 1 - a * a / 6, sine / a), ca.if_else(slight, a / 2 - a**3 / 24, (1 - cosine) / a)
    travel, spin = (ca.blockcat([[p, -q], [q, p]]) for p, q in [(DT * along, DT * across), (cosine, sine)])
    return ca.vertcat(x[:2] + travel @ x[2:4], spin @ x[2:4], x[4])


def straight(x):
    return ca.vertcat(x[:2] + DT * x[2:4], x[2:4], 0)


def mirrored(P):
    return ca.densify(ca.tril2symm(ca.tril(P)))


def moments(share, first, second):
    """Of two Gaussians, the first of which has this share."""
    gap = first[0] - second[0]
    return second[0] + share * gap, mirrored(second[1] + share * (first[1] - second[1] + (1 - share) * gap @ gap.T))


def imm_step():
    """From the state (x and half of P for each mode, and the first's probability) to the next, and what is kept."""
    state, z, point = ca.SX.sym("state", 41), ca.SX.sym("z", 2), ca.SX.sym("point", 5)
    before = [(state[k : k + 5], mirrored(ca.SX(LOWER, state[k + 5 : k + 20]))) for k in (0, 20)]
    after, scores = [], []
    for j, (f, model) in enumerate([(straight, mode(0.1)), (turn, mode(0.5, 0.2))]):
        stays, G = TRANSITION[0][j] * state[40], model.dynamics.G
        chance = stays + TRANSITION[1][j] * (1 - state[40])
        x, P = moments(stays / chance, *before)
        x, F = ca.substitute([f(point), ca.jacobian(f(point), point)], [point], [x])
        P = mirrored(F @ P @ F.T + ca.sparsify(ca.DM(G * model.dynamics.Q @ G.T)))
        S, nu = P[:2, :2] + SIGMA**2 * ca.DM.eye(2), z - x[:2]
        determinant = S[0, 0] * S[1, 1] - S[1, 0] ** 2
        inverse = ca.blockcat([[S[1, 1], -S[1, 0]], [-S[1, 0], S[0, 0]]]) * (1 / determinant)
        K = P[:, :2] @ inverse
        after.append((x + K @ nu, mirrored(P - K @ P[:2, :])))
        scores.append((chance / ca.sqrt(determinant), ca.bilin(inverse, nu, nu)))
    share = 1 / (1 + scores[1][0] / scores[0][0] * ca.exp((scores[0][1] - scores[1][1]) / 2))
    packed = ca.vertcat(*(part for x, P in after for part in (x, *ca.tril(P).nonzeros())), share)
    outputs = [packed, *moments(share, *after), ca.vertcat(share, 1 - share)]
    return ca.Function("imm_step", [state, z], ca.cse([ca.densify(each) for each in outputs]))


def imm_casadi_to_c(x0, P0, z):
    """The whole step as one expression, generated as C and looped over in C. It gives x, P and the probabilities."""
    step, generator = imm_step(), ca.CodeGenerator("peer")
    generator.add(step)
    library = load_c(
        generator.dump()
        + f"""
void run(long N, long T, const double *start, const double *Z, double *X, double *C, double *M) {{
  double work[{step.sz_w() + 1}], state[2][41];
  for (long k = 0; k < N * T; k++)
    imm_step((const double *[]){{k % T ? state[k & 1] : start + k / T * 41, Z + 2 * k}},
             (double *[]){{state[~k & 1], X + 5 * k, C + 25 * k, M + 2 * k}}, 0, work, 0);
}}"""
    )
    start, z = np.hstack([x0, P0[:, *np.triu_indices(5)]] * 2 + [np.full((len(z), 1), 0.5)]), np.ascontiguousarray(z)

    def run():
        out = [np.empty((*z.shape[:2], *shape)) for shape in [(5,), (5, 5), (2,)]]
        library.run(*map(ctypes.c_long, z.shape[:2]), *(ctypes.c_void_p(a.ctypes.data) for a in (start, z, *out)))
        return out

    return run


def particles_in_numba(z, count):
    """Written for this model alone, with fast maths and NumPy's ziggurat. It gives the means and the log-likelihood."""
    import numba

    @numba.njit(fastmath=True, error_model="numpy")
    def follow(z, count, rng):
        kept, moved, weights = 2 * rng.standard_normal(count), np.empty(count), np.empty(count)
        starts, means, likelihood = np.empty(count + 2, np.uint32), np.empty(len(z)), 0.0
        for row in range(len(z)):
            for i in range(count):
                moved[i] = 10**0.5 * rng.standard_normal()
            forcing, best = 8 * np.cos(1.2 * row), -1e300
            for i in range(count):
                moved[i] += kept[i] * (0.5 + 25 / (1 + kept[i] ** 2)) + forcing
                weights[i] = -0.5 * (z[row] - 0.05 * moved[i] ** 2) ** 2
                best = max(best, weights[i])
            total = first_moment = 0.0
            for i in range(count):
                weights[i] = np.exp(max(weights[i] - best, -500.0))
                total, first_moment = total + weights[i], first_moment + weights[i] * moved[i]
            means[row] = first_moment / total
            likelihood += best + np.log(total / count / np.sqrt(2 * np.pi))
            starts[:], reached, teeth = 0, rng.random(), count / total
            for i in range(1, count):
                reached += teeth * weights[i - 1]
                starts[np.uint32(reached)] = i
            ancestor = np.uint32(0)
            for i in range(count):
                ancestor = max(ancestor, starts[i])
                kept[i] = moved[ancestor]
        return means, likelihood

    rng = np.random.default_rng(0)
    return lambda: follow(z, count, rng)
