"""The points of a measured curve that a fit can use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from ico_common.warning import InputWarning, warn

from ..core import checks

_ROUNDING = 1e-6  # of q, in a file


class Points(NamedTuple):
    q: np.ndarray
    intensity: np.ndarray
    noise: np.ndarray
    resolution: np.ndarray | None


def usable(
    q: ArrayLike,
    intensity: ArrayLike,
    sigma: ArrayLike | None,
    resolution: ArrayLike | None,
    q_range: tuple[float, float],
) -> Points:
    magnitudes = checks.array("q", q).astype(float)

    def like_q(name: str, values: ArrayLike) -> np.ndarray:
        if (column := checks.array(name, values)).shape not in ((), magnitudes.shape) or magnitudes.ndim != 1:
            raise ValueError(f"q and {name} must be one-dimensional and as long as each other")
        return np.broadcast_to(column, magnitudes.shape).astype(float)

    measured, spread = like_q("intensity", intensity), like_q("resolution", 0 if resolution is None else resolution)
    if sigma is None:  # a floor keeps points that cross zero from taking all the weight
        noise = np.hypot(measured, np.nanquantile(np.abs(measured), 0.1) if measured.size else 0)
    else:
        noise = like_q("sigma", sigma)
    if (spread < 0).any():
        raise ValueError(
            "the curve is smeared by a slit, or by another resolution that is not Gaussian; "
            "fit it in SasView, with a model from `ico export`"
        )
    is_in_range = (magnitudes >= q_range[0]) & (magnitudes <= q_range[1])
    kept = np.isfinite(magnitudes + measured + noise + spread) & (noise > 0) & is_in_range
    return Points(magnitudes[kept], measured[kept], noise[kept], spread[kept] if spread.any() else None)


def interpolator(name: str, curve: tuple[ArrayLike, ArrayLike]) -> PchipInterpolator:
    rows = checks.finite(name, checks.array(name, curve))
    if rows.ndim != 2 or len(rows) != 2 or len(np.unique(rows[0])) < 2:
        raise ValueError(f"others: {name} must be a function that gives a model, or the pair (q, intensity)")
    q, indices, counts = np.unique(rows[0], return_inverse=True, return_counts=True)
    return PchipInterpolator(q, np.bincount(indices, rows[1]) / counts)


def covered(data: Points, curves: Mapping[str, PchipInterpolator]) -> Points:
    """Drop the points beyond the ends of an added curve, which is never extrapolated."""
    for name, curve in curves.items():
        kept = (data.q >= curve.x[0] * (1 - _ROUNDING)) & (data.q <= curve.x[-1] * (1 + _ROUNDING))
        if len(kept) and not kept.any():
            raise ValueError(f"the curve {name} covers none of the Q range; check its unit")
        if not kept.all():
            warn(InputWarning(f"{(~kept).sum()} of {len(kept)} points lie beyond the curve {name}, and are left out"))
        data = Points(*(None if column is None else column[kept] for column in data))  # type: ignore[arg-type]
    return data
