"""Newton steps that keep within bounds.

The score is the gradient of the log-likelihood, and the information is its expected negative Hessian. For least squares
with residuals r and Jacobian J, they are -Jᵀr and JᵀJ.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

_RIDGE = 1e-9  # of the information; lets parameters that the data cannot tell apart stay put


def bounded_step(
    information: np.ndarray, score: np.ndarray, low: np.ndarray, high: np.ndarray, damping: float = 0
) -> np.ndarray:
    """Return the step within finite bounds that maximises score·step - step·information·step / 2.

    Non-negative least squares keeps the lower bounds. An unknown that passes its upper bound is held there, and the
    others are solved for again.
    """
    diagonal = information.diagonal()
    units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    matrix = information * units * units[:, None]
    matrix.flat[:: len(score) + 1] += damping + _RIDGE
    step = np.zeros(len(score))
    free = np.flatnonzero(units)
    while len(free):
        scales = units[free]
        root = _cholesky(matrix[free[:, None], free])
        step[free] = 0
        remaining_score = (score - information @ step)[free] * scales
        lowest = low[free] / scales
        target = lapack.dtrtrs(root, remaining_score, lower=True)[0] - lowest @ root
        above_lowest = nnls(root.T, target, maxiter=100 * len(scales))[0]
        # Exactly on the bound, since the errors depend on which unknowns end there.
        step[free] = low[free] + above_lowest * scales
        is_within = step[free] <= high[free]
        if is_within.all():
            break
        step[free] = np.minimum(step[free], high[free])
        free = free[is_within]
    return np.minimum(np.maximum(step, low), high)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """Factorise by calling LAPACK directly, since NumPy's checks cost more than a small matrix does."""
    root, failure = lapack.dpotrf(matrix, lower=True, clean=True)
    if failure:
        raise np.linalg.LinAlgError("the information is not positive definite")
    return root
