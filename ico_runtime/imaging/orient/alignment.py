"""A frame's alignment: the particle's size, the beam's shift, and a stretch. It excludes the orientation."""

import math

import numpy as np

# An alignment is a row of the logarithm of the size, the shift along x and y, and the two numbers of the stretch.
SIZE, SHIFT, STRETCH = 0, slice(1, 3), slice(3, 5)
ALIGNMENT_LENGTH = 5
ALIGNMENT = "placement"  # the name of its field in a frame's fit, as checkpoints store it


def stretch_matrix(stretch: np.ndarray) -> np.ndarray:
    """Return the matrix that stretches the particle across the beam at a constant volume, and maps q likewise."""
    (a, b), mean = stretch, np.sqrt(1 + stretch @ stretch)
    return np.array([[mean + a, b, 0], [b, mean - a, 0], [0, 0, 1]])


def elongation_of(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the long axis over the short one, less 1, and the long one's angle from x towards y in degrees."""
    a, b = np.moveaxis(stretch, -1, 0)
    return np.expm1(2 * np.arcsinh(np.hypot(a, b))), np.degrees(np.arctan2(b, a)) / 2 % 180


def stretch_of(elongation: float, degrees: float) -> np.ndarray:
    doubled = np.radians(2 * degrees)
    return np.sinh(np.log1p(elongation) / 2) * np.array([np.cos(doubled), np.sin(doubled)])


def shift_derivatives(gradient: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Differentiate a pattern by the beam's shift, from its `gradient` with the x and y components first."""
    return -np.tensordot(stretch_matrix(stretch)[:2, :2].astype(gradient.dtype), gradient[:2], 1)


def rotation_derivatives(q: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
    """Differentiate a pattern by small rotations about x, y and z. `q` has those components first."""
    return [gradient[a] * q[b] - gradient[b] * q[a] for a, b in ((1, 2), (2, 0), (0, 1))]


def stretch_derivatives(q: np.ndarray, gradient: np.ndarray, stretch: np.ndarray) -> list[np.ndarray]:
    """Differentiate a pattern by the two numbers of the stretch. `q` is measured from the beam, before the stretch."""
    (x, y), (along_x, along_y), (a, b) = q[:2], gradient[:2], stretch.tolist()
    swelling = (along_x * x + along_y * y) / math.sqrt(1 + a * a + b * b)
    return [along_x * x - along_y * y + a * swelling, along_x * y + along_y * x + b * swelling]
