"""A curve, as every reader hands it on."""

from dataclasses import dataclass

import numpy as np

from ico_common.doubts import InputWarning, warn

from ...core import units


@dataclass(frozen=True, eq=False)
class Curve:
    """A measured solution curve. Each array has one entry for each point.

    Attributes:
        q: Ascending magnitudes in cycles per nm.
        intensity: In the file's unit.
        sigma: The intensity's standard deviation, or None if the file gives no errors.
        resolution: The standard deviation of q in cycles per nm, or None.
        unit: That of Q in the file.
        source: One line that says which columns and unit were taken.
        is_absolute: Whether the file says that its intensity is in 1/cm.
    """

    q: np.ndarray
    intensity: np.ndarray
    sigma: np.ndarray | None
    resolution: np.ndarray | None
    unit: str
    source: str = ""
    is_absolute: bool = False


def _dropped(table: np.ndarray, bad: np.ndarray, cause: str) -> np.ndarray:
    if bad.any():
        warn(InputWarning(f"dropped {bad.sum()} of {len(table)} rows with {cause}"))
    return table[~bad]


def make_curve(table: np.ndarray, unit: str, source: str, is_absolute: bool) -> Curve:
    """From the four columns Q, I, σ(I) and σ(Q), with zeros for one that is absent."""
    is_usable = np.isfinite(table[:, :2]).all(axis=1) & (table[:, 0] >= 0)
    table = _dropped(table, ~is_usable, "a missing value or a negative Q")
    has_error = np.isfinite(table[:, 2]) & (table[:, 2] > 0)
    if has_error.any():
        table = _dropped(table, ~has_error, "no positive error")
    if len(table) < 2:
        raise ValueError("holds fewer than two usable rows")
    if (distinct := len(np.unique(table[:, 0]))) < max(len(table) / 2, 2):
        raise ValueError(f"has only {distinct} different values of Q in {len(table)} rows; keep one curve a file")
    big_q, intensity, sigma, spread = table[np.argsort(table[:, 0], kind="stable")].T
    spread = np.where(np.isfinite(spread), spread, 0)
    to_q = units.METRES["nm"] / units.Q_UNITS[unit] / (2 * np.pi)
    resolution = spread * to_q if spread.any() else None
    return Curve(big_q * to_q, intensity, sigma if has_error.any() else None, resolution, unit, source, is_absolute)
