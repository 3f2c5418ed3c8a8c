"""Refines each frame's size, beam centre and stretch against the pattern that it is expected to show."""

import numpy as np

from .. import poisson
from ..orient.alignment import ALIGNMENT_LENGTH, shift_derivatives, stretch_derivatives
from .rings import RING_STEP, ring_radii

_LONGEST_STEPS = np.array([0.025, 0.04, 0.04, 0.015, 0.015])  # the pattern changes in proportion over these
_VAGUE = 1e-3  # the prior information on an unknown that has no prior


def _derivatives(patterns: np.ndarray) -> np.ndarray:
    """Differentiate by the alignment, the roll and the fluence. The shape is (frames, unknowns, rings, spokes)."""
    radii = np.maximum(ring_radii(patterns.shape[1]), RING_STEP).astype(np.float32)[:, None]
    step = 2 * np.pi / patterns.shape[2]
    azimuths = step * np.arange(patterns.shape[2], dtype=np.float32)
    outwards = np.gradient(patterns, RING_STEP, axis=1)
    around = (np.roll(patterns, -1, axis=2) - np.roll(patterns, 1, axis=2)) / (2 * step)
    cosine, sine, sideways = np.cos(azimuths), np.sin(azimuths), around / radii
    q = np.array([radii * cosine, radii * sine])
    gradient = np.array([cosine * outwards - sine * sideways, sine * outwards + cosine * sideways])
    unstretched = np.zeros(2)  # the frames are in polar form with their alignments so far
    rows = [
        radii * outwards,
        *shift_derivatives(gradient, unstretched),
        *stretch_derivatives(q, gradient, unstretched),
        around,
        patterns,
    ]
    return np.stack(rows, axis=1)


def refined(
    alignments: np.ndarray,
    spreads: np.ndarray,
    counts: np.ndarray,
    patterns: np.ndarray,
    scales: np.ndarray,
    expected: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take one step of Fisher scoring. Return the new alignments and their variances.

    `spreads` are the prior's standard deviations. The other arrays are by frame, ring and spoke, with expected =
    scales·patterns + background.
    """
    weights = np.sqrt(poisson.discount(expected.sum(axis=2, keepdims=True)) / expected)
    jacobian = _derivatives(patterns) * (scales * weights)[:, None]
    jacobian = jacobian.reshape(*jacobian.shape[:2], -1)
    residuals = ((counts - expected) * weights).reshape(len(counts), -1, 1)
    prior = np.append(1 / spreads**2, [_VAGUE] * (jacobian.shape[1] - ALIGNMENT_LENGTH))
    covariances = np.linalg.inv((jacobian @ jacobian.swapaxes(1, 2)).astype(float) + np.diag(prior))
    scores = (jacobian @ residuals).astype(float)
    scores[:, :ALIGNMENT_LENGTH, 0] -= alignments / spreads**2
    steps = (covariances @ scores)[:, :ALIGNMENT_LENGTH, 0]
    steps /= np.maximum((abs(steps) / _LONGEST_STEPS).max(axis=1, keepdims=True), 1)
    return alignments + steps, np.diagonal(covariances, axis1=1, axis2=2)[:, :ALIGNMENT_LENGTH]
