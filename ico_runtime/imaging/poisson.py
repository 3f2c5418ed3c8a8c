"""Counting statistics: the deviance, and the likeliest weights of given shapes."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import gammaln, kl_div, xlogy

from ..fitting.line_search import minimise_by_backtracking
from ..fitting.steps import bounded_step

TINY = 1e-12  # photons; keeps a logarithm finite
MODEL_ERROR = 0.022  # relative; about what a reconstructed model misses in a ring of one frame
OUTLIER = 5.5  # standard deviations; a bin that is further off holds a bad pixel
CLOSE_ENOUGH = 0.5  # in deviance; a step that gains less moves nothing by a standard deviation
SIGNAL_ROUNDS = 40  # of `mixture_weights` for a signal and backgrounds, which are much alike near the beam
_MOST_STEPS = 20  # Newton's method needs about five
_TABLE_RANGE = (1e-6, 300)  # expected photons; beyond it a deviance is as good as χ² with one degree of freedom


def deviances(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the Poisson deviance of each count. A count may be negative, after read noise."""
    return 2 * (expected - counts + counts * np.log(np.maximum(counts, TINY) / expected))


def log_likelihoods(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the Poisson log likelihood up to a constant, summed over the last axis."""
    return (counts * np.log(expected + TINY) - expected).sum(axis=-1)


def discount(photons: np.ndarray, model_error: float = MODEL_ERROR) -> np.ndarray:
    """Return a weight for each ring, which limits its information to what a model of this relative error can use."""
    return 1 / (1 + np.maximum(photons, 0) * model_error**2)


@cache
def _moment_table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    means = np.geomspace(*_TABLE_RANGE, 300)[:, None]
    counts = np.arange(2 * _TABLE_RANGE[1])
    probabilities = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    values = 2 * kl_div(counts, means)
    first = (probabilities * values).sum(axis=1)
    return np.log(means[:, 0]), first, (probabilities * values**2).sum(axis=1) - first**2


def deviance_moments(expected: np.ndarray) -> tuple[float, float]:
    """Return the mean and the variance of the total deviance, if these expected counts are right."""
    logarithms, means, variances = _moment_table()
    log_expected = np.log(expected)
    return float(np.interp(log_expected, logarithms, means).sum()), float(
        np.interp(log_expected, logarithms, variances).sum()
    )


def mixture_weights(
    counts: np.ndarray, shapes: np.ndarray, offset: np.ndarray | float = 0, rounds: int = 12
) -> np.ndarray:
    """Estimate the non-negative weights of shapes (..., kinds, bins), by expectation maximisation."""
    totals = shapes.sum(axis=-1) + TINY**3
    counts = np.maximum(counts, 0)
    weights = np.maximum(counts.sum(axis=-1, keepdims=True), TINY) / shapes.shape[-2] / totals
    for _ in range(rounds):
        expected = (weights[..., None, :] @ shapes)[..., 0, :] + offset + TINY
        weights = weights * (shapes @ (counts / expected)[..., None])[..., 0] / totals
    return weights


def mixture_weights_by_signal(
    counts: np.ndarray, signals: np.ndarray, backgrounds: np.ndarray, offset: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each of several signals over the same backgrounds, by expectation maximisation.

    Return the signal's photons and all the expected photons, each by signal and bin.
    """
    signals = signals / (signals.sum(axis=1, keepdims=True) + TINY**3)
    backgrounds = backgrounds / (backgrounds.sum(axis=1, keepdims=True) + TINY**3)
    counts, offset = np.maximum(counts, 0), offset + TINY
    signal_weights = np.full((len(signals), 1), max(counts.sum(), TINY) / (1 + len(backgrounds)))
    weights = np.repeat(signal_weights, len(backgrounds), axis=1)
    for _ in range(rounds):
        ratios = weights @ backgrounds  # in place from here on, to spare large temporary arrays
        ratios += offset
        ratios += signal_weights * signals
        np.divide(counts, ratios, out=ratios)
        signal_weights *= np.einsum("sb,sb->s", ratios, signals)[:, None]
        weights *= ratios @ backgrounds.T
    return signal_weights * signals, signal_weights * signals + weights @ backgrounds + offset


def likeliest_sum(counts: np.ndarray, shapes: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the expected counts of the likeliest non-negative sum of these shapes, (kinds, bins)."""
    if len(shapes) == 1 and not offset.any():
        return shapes[0] * (max(counts.sum(), 0) / (shapes.sum() + TINY)) + TINY

    def expected_from(weights: np.ndarray) -> np.ndarray:
        return weights @ shapes + offset + TINY

    def trials(weights: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        expected = expected_from(weights)
        information, score = (shapes / expected) @ shapes.T, shapes @ (counts / expected - 1)
        moved = weights + bounded_step(information, score, -0.9 * weights, np.full(len(weights), np.inf))
        yield deviances(counts, expected_from(moved)).sum(), moved

    start = mixture_weights(counts, shapes, offset)
    cost = deviances(counts, expected_from(start)).sum()
    return expected_from(minimise_by_backtracking(cost, start, trials, _MOST_STEPS, tolerance=CLOSE_ENOUGH).point)


def least_deviance(counts: np.ndarray, shapes: np.ndarray, offset: np.ndarray) -> float:
    return float(deviances(counts, likeliest_sum(counts, shapes, offset)).sum())
