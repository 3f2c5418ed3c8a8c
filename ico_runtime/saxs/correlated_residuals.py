"""Estimates how correlated residuals widen a fit's errors, and what most likely causes them.

The pattern is the part of the residuals that varies smoothly with q, as opposed to white noise. A plain error is a
value's standard error before it is widened for a high χ² or for such a pattern.
"""

import numpy as np
from scipy.fft import next_fast_len

_GROSS_MISFIT = 0.3  # a median relative residual beyond which the model does not fit the curve at all
_LEAST_EXPLAINED = 1 / 3  # of the pattern; a cause that explains less is not named first
_LOW_Q_FRACTIONS = (0.02, 0.05, 0.1)  # of the range of q, over which a fault at its low end fades
_ABSORBED_CYCLES = 1  # along the whole curve
_MOST_ABSORBED = 0.4  # beyond this fraction the first-order correction would overshoot
_OTHER_SIZES = 12  # trial radii of other particles, from the model's down to what the range resolves

_UNIT = "the unit of Q and the start values"
_AGGREGATES = "aggregates at low Q"
_CROWDING = "repulsion between the particles at low Q"
_BLUR = "a spread of sizes, or the resolution"
_OTHERS = "other particles in the sample"
_DETAIL = "detail that the model lacks"
CAUSES = (_DETAIL, _BLUR, _AGGREGATES, _OTHERS, _UNIT)


def white_variance(residuals: np.ndarray) -> float:
    """Estimate the variance of the uncorrelated noise. Second differences remove any smooth pattern."""
    return float(np.mean(np.diff(residuals, 2) ** 2) / 6) if len(residuals) > 2 else float(np.mean(residuals**2))


def neighbour_score(residuals: np.ndarray) -> float:
    """Return the lag-one autocorrelation of the residuals, in standard deviations of its value for pure noise."""
    products = residuals[1:] * residuals[:-1]
    return float(products.sum() / (np.linalg.norm(products) or 1))


def _covariance(power: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return the values' covariance, in units of their plain errors, under residuals with this power spectrum."""
    influences = np.linalg.pinv(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), rcond=1e-6)
    influences /= np.linalg.norm(influences, axis=1, keepdims=True) + 1e-300
    length = 2 * (len(power) - 1)
    shifts = np.fft.irfft(np.fft.rfft(influences, length) * np.sqrt(power), length)
    return shifts @ shifts.T / len(jacobian)


def _power_spectrum(residuals: np.ndarray) -> np.ndarray:
    return abs(np.fft.rfft(residuals, 2 * next_fast_len(len(residuals)))) ** 2


def possible_shifts(residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Estimate how far correlated residuals could move each value, in units of its plain error.

    The fit has absorbed the part of a systematic error that resembles a change of the values. The residuals show the
    size and smoothness of the rest. So they are shifted along the curve, and this is the RMS change of each value.

    Args:
        residuals: In standard deviations, in the order of q.
        jacobian: Their derivatives, with a column for each value.
    """
    variances = np.diag(_covariance(_power_spectrum(residuals), jacobian))
    return np.sqrt(np.maximum(variances - white_variance(residuals), 0))


def shift_covariance(residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Estimate the values' whole covariance as `possible_shifts` does, for a quantity that combines them.

    The curve's overall level depends on the longest waves, which the fit has absorbed. Their power is restored from
    the autocovariance, which is summed while it stays positive.
    """
    power, count = _power_spectrum(residuals), len(residuals)
    autocovariance = np.fft.irfft(power)[:count]
    is_early = np.logical_and.accumulate(autocovariance > 0)
    # Each fitted parameter has taken about one window's worth of the points out of that sum.
    absorbed = min(jacobian.shape[1] * (2 * is_early.sum() - 1) / count, _MOST_ABSORBED)
    restored = (2 * autocovariance[is_early].sum() - autocovariance[0]) / (1 - absorbed)
    is_long = np.fft.rfftfreq(2 * (len(power) - 1)) * count < _ABSORBED_CYCLES
    return _covariance(np.where(is_long, np.maximum(power, restored), power), jacobian)


def _blurring(q: np.ndarray, fitted: np.ndarray) -> list[np.ndarray]:
    """Return what a small spread of q adds to the curve, for a constant spread and for one that grows with q."""
    distinct, first, indices = np.unique(q, return_index=True, return_inverse=True)
    if len(distinct) < 3:
        return []
    curvature = np.gradient(np.gradient(fitted[first], distinct), distinct)[indices]
    return [curvature, q**2 * curvature]


def likeliest_cause(
    q: np.ndarray, fitted: np.ndarray, sigma: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, radius: float
) -> str:
    """Name the cause whose typical signature explains most of the residuals' pattern. Arrays are in the order of q.

    Args:
        q: In cycles per length.
        fitted: The fitted curve.
        sigma: The standard deviations.
        residuals: The measured less the fitted curve, in standard deviations.
        jacobian: Their derivatives, with a column for each value.
        radius: The particle's extent.
    """
    weights = abs(fitted) / sigma
    is_clear = weights >= np.median(weights)
    if np.median(abs(residuals[is_clear]) / (weights[is_clear] + 1e-300)) > _GROSS_MISFIT:
        return _UNIT

    low_ends = [fitted * np.exp(-(q - q[0]) / (fraction * np.ptp(q) or 1)) for fraction in _LOW_Q_FRACTIONS]
    radii = np.geomspace(radius or 1, 1 / (2 * np.pi * q[-1]), _OTHER_SIZES)
    signatures = {
        _AGGREGATES: low_ends,
        _CROWDING: [-signature for signature in low_ends],
        _BLUR: _blurring(q, fitted),
        _OTHERS: [np.exp(-((2 * np.pi * q * other) ** 2) / 5) for other in radii],  # Guinier's law for a ball
    }
    absorbed = np.linalg.qr(jacobian)[0]

    def improvement(signature: np.ndarray) -> float:
        """Return the fall in χ² from adding this signature and refitting. Its weight may not be negative."""
        change = signature / sigma
        change = change - absorbed @ (absorbed.T @ change)
        return max(change @ residuals, 0) ** 2 / (change @ change + 1e-300)

    improvements = {cause: max(map(improvement, columns), default=0) for cause, columns in signatures.items()}
    best = max(improvements, key=improvements.__getitem__)
    pattern = residuals @ residuals - len(q) * white_variance(residuals)
    return best if improvements[best] > _LEAST_EXPLAINED * pattern else _DETAIL
