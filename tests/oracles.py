"""Answers by other algebra than the product's."""

import itertools

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal


def van_loan(F, Q, dt):
    n = len(F)
    E = expm(np.block([[-F, Q], [np.zeros((n, n)), F.T]]) * dt)
    return E[n:, n:].T, E[n:, n:].T @ E[:n, n:]


class JointGaussian:
    """All the states and readings of a linear model as one Gaussian, conditioned in one go.

    Each step is (F, offset, Q), and R is one matrix or one a row.
    """

    def __init__(self, x0, P0, steps, H, R, z):
        n, rows = len(x0), len(steps)
        means, maps, mean, lead = [], [], np.asarray(x0, float), np.eye(n, n * (rows + 1))
        for k, (F, offset, _) in enumerate(steps):
            mean, lead = F @ mean + offset, F @ lead + np.eye(n, n * (rows + 1), n * (k + 1))
            means.append(mean)
            maps.append(lead)
        self.mean = np.concatenate(means)
        self.cov = np.vstack(maps) @ block_diag(P0, *(Q for *_, Q in steps)) @ np.vstack(maps).T
        self.H = np.kron(np.eye(rows), H)
        self.S = self.H @ self.cov @ self.H.T + block_diag(*np.broadcast_to(R, (rows, len(H), len(H))))
        self.nu, self.row_of = np.ravel(z) - self.H @ self.mean, np.repeat(np.arange(rows), len(H))
        self.n, self.rows = n, rows

    def estimates(self, lag):
        """Each row's mean and covariance, given the readings up to `lag` rows later."""
        x, P = [], []
        for k in range(self.rows):
            used, own = ~np.isnan(self.nu) & (self.row_of <= k + lag), slice(k * self.n, (k + 1) * self.n)
            C = self.cov[own] @ self.H[used].T
            gain = np.linalg.solve(self.S[np.ix_(used, used)], C.T).T
            x.append(self.mean[own] + gain @ self.nu[used])
            P.append(self.cov[own, own] - gain @ C.T)
        return np.array(x), np.array(P)

    def log_likelihood(self):
        used = ~np.isnan(self.nu)
        return multivariate_normal(cov=self.S[np.ix_(used, used)]).logpdf(self.nu[used]) if used.any() else 0.0


def quadrature(mean, cov, order):
    """Gauss-Hermite points and weights, through the symmetric root."""
    line, weights = np.polynomial.hermite_e.hermegauss(order)
    index = np.array(list(itertools.product(range(order), repeat=len(mean))))
    values, axes = np.linalg.eigh(cov)
    return mean + line[index] @ (axes * np.sqrt(values)) @ axes.T, (weights / weights.sum())[index].prod(axis=1)


def complex_step(function, x):
    return np.array([np.imag(function(x + 1e-30j * e)) / 1e-30 for e in np.eye(len(x))]).T
