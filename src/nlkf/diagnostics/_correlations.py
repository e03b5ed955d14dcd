"""Taking a covariance apart in a way that does not depend on its units."""

import numpy as np

from .._base.typing import Array

_NULL = 1e-10  # an eigenvalue of a correlation matrix below this is a direction known exactly


def principal_axes(covariances: Array, null: float = _NULL) -> tuple[Array, Array, Array]:
    """The sigmas, with 1 for none; and the eigenvalues, with 0 up to `null`, and eigenvectors of the correlations."""
    variances = np.einsum("...ii->...i", covariances)
    sigma = np.sqrt(np.where(variances > 0, variances, 1))
    values, axes = np.linalg.eigh(covariances / sigma[..., None] / sigma[..., None, :])
    return sigma, np.where(values > null, values, 0), axes
