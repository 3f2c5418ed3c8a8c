"""Counting statistics, and steps towards the most likely parameters."""

from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.special import gammaln, kl_div, xlogy

TINY = 1e-12  # photons; keeps a logarithm finite
_RIDGE = 1e-9  # of the information; lets parameters that the data cannot tell apart stay put
_TABLE_RANGE = (1e-6, 300)  # expected photons; beyond it a deviance is as good as χ² with one degree of freedom


def deviances(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """A count may be negative, after read noise."""
    return 2 * (expected - counts + counts * np.log(np.maximum(counts, TINY) / expected))


@cache
def _moment_table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    means = np.geomspace(*_TABLE_RANGE, 300)[:, None]
    counts = np.arange(2 * _TABLE_RANGE[1])
    chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    values = 2 * kl_div(counts, means)
    first = (chances * values).sum(axis=1)
    return np.log(means[:, 0]), first, (chances * values**2).sum(axis=1) - first**2


def deviance_moments(expected: np.ndarray) -> tuple[float, float]:
    """The mean and the variance of the total deviance, if these expected counts are right."""
    logarithms, means, variances = _moment_table()
    places = np.log(expected)
    return float(np.interp(places, logarithms, means).sum()), float(np.interp(places, logarithms, variances).sum())


def bounded_step(
    information: np.ndarray, score: np.ndarray, low: np.ndarray, high: np.ndarray, damping: float = 0
) -> np.ndarray:
    """The step within finite bounds that maximises score·step - step·information·step / 2."""
    units = 1 / np.sqrt(np.where(np.diag(information) > 0, np.diag(information), np.inf))
    step, is_free = np.zeros(len(score)), units > 0
    while is_free.any():
        scales = units[is_free]
        matrix = information[np.ix_(is_free, is_free)] * np.outer(scales, scales)
        root = np.linalg.cholesky(matrix + (damping + _RIDGE) * np.eye(len(scales)))
        pull = (score - information @ np.where(is_free, 0, step))[is_free] * scales
        lowest = low[is_free] / scales
        target = solve_triangular(root, pull, lower=True, check_finite=False) - lowest @ root
        step[is_free] = (nnls(root.T, target, maxiter=100 * len(scales))[0] + lowest) * scales
        is_over = is_free & (step > high)
        if not is_over.any():
            break
        step[is_over] = high[is_over]
        is_free &= ~is_over
    return np.clip(step, low, high)


def shares(counts: np.ndarray, shapes: np.ndarray, offset: np.ndarray | float = 0, rounds: int = 12) -> np.ndarray:
    """Roughly the likeliest weights, none negative, of shapes (..., kinds, cells), by expectation maximisation."""
    totals = shapes.sum(axis=-1) + TINY**3
    counts = np.maximum(counts, 0)
    weights = max(counts.sum(), TINY) / shapes.shape[-2] / totals
    for _ in range(rounds):
        expected = (weights[..., None, :] @ shapes)[..., 0, :] + offset + TINY
        weights = weights * (shapes @ (counts / expected)[..., None])[..., 0] / totals
    return weights


def least_deviance(counts: np.ndarray, shapes: np.ndarray, offset: np.ndarray) -> float:
    """Over all sums of these shapes, (kinds, cells), that have no negative weight."""
    weights, least = shares(counts, shapes, offset), np.inf
    for _ in range(10):
        expected = weights @ shapes + offset + TINY
        deviance = float(deviances(counts, expected).sum())
        if deviance > least - 0.5:
            return min(least, deviance)
        least = deviance
        information, score = (shapes / expected) @ shapes.T, shapes @ (counts / expected - 1)
        weights = weights + bounded_step(information, score, -0.9 * weights, np.full(len(weights), np.inf))
    return least
