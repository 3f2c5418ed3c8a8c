"""Newton steps that keep within bounds."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

_RIDGE = 1e-9  # of the information; lets parameters that the data cannot tell apart stay put


def bounded_step(
    information: np.ndarray, score: np.ndarray, low: np.ndarray, high: np.ndarray, damping: float = 0
) -> np.ndarray:
    """The step within finite bounds that maximises score·step - step·information·step / 2.

    Non-negative least squares keeps the lower bounds. An unknown that passes its upper bound is held there, and the
    others are solved for again.
    """
    diagonal = np.diag(information)
    units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    step = np.zeros(len(score))
    is_free = units > 0
    while is_free.any():
        scales = units[is_free]
        matrix = information[np.ix_(is_free, is_free)] * np.outer(scales, scales)
        root = np.linalg.cholesky(matrix + (damping + _RIDGE) * np.eye(len(scales)))
        held_step = np.where(is_free, 0, step)
        remaining_score = (score - information @ held_step)[is_free] * scales
        lowest = low[is_free] / scales
        target = solve_triangular(root, remaining_score, lower=True, check_finite=False) - lowest @ root
        above_lowest = nnls(root.T, target, maxiter=100 * len(scales))[0]
        step[is_free] = (above_lowest + lowest) * scales
        is_over = is_free & (step > high)
        if not is_over.any():
            break
        step[is_over] = high[is_over]
        is_free &= ~is_over
    return np.clip(step, low, high)
