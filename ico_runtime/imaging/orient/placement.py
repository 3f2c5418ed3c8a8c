"""How a particle's pattern lies on one frame, apart from its orientation: its size, the beam's shift, and a stretch."""

import math

import numpy as np

# A placement is a row of the logarithm of the size, the shift along x and y, and the two numbers of the stretch.
SIZE, SHIFT, STRETCH = 0, slice(1, 3), slice(3, 5)
PLACEMENT_LENGTH = 5


def stretch_matrix(stretch: np.ndarray) -> np.ndarray:
    """It stretches the particle across the beam and keeps its volume. The same matrix takes q to the model."""
    (a, b), mean = stretch, np.sqrt(1 + stretch @ stretch)
    return np.array([[mean + a, b, 0], [b, mean - a, 0], [0, 0, 1]])


def elongation_of(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The long axis over the short one, less 1, and the long one's angle from x towards y in degrees."""
    a, b = np.moveaxis(stretch, -1, 0)
    return np.expm1(2 * np.arcsinh(np.hypot(a, b))), np.degrees(np.arctan2(b, a)) / 2 % 180


def stretch_of(elongation: float, degrees: float) -> np.ndarray:
    doubled = np.radians(2 * degrees)
    return np.sinh(np.log1p(elongation) / 2) * np.array([np.cos(doubled), np.sin(doubled)])


def shift_derivatives(gradient: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Of a pattern by the beam's shift. `gradient` has its slopes along x and y first, where the model is read."""
    return -np.tensordot(stretch_matrix(stretch)[:2, :2].astype(gradient.dtype), gradient[:2], 1)


def turn_derivatives(q: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
    """Of a pattern by a small turn about x, y and z. `q` has those axes first, and is where the model is read."""
    return [gradient[a] * q[b] - gradient[b] * q[a] for a, b in ((1, 2), (2, 0), (0, 1))]


def stretch_derivatives(q: np.ndarray, gradient: np.ndarray, stretch: np.ndarray) -> list[np.ndarray]:
    """Of a pattern by the two numbers of the stretch. `q` has x and y first, from the beam and before the stretch."""
    (x, y), (along_x, along_y), (a, b) = q[:2], gradient[:2], stretch.tolist()
    swelling = (along_x * x + along_y * y) / math.sqrt(1 + a * a + b * b)
    return [along_x * x - along_y * y + a * swelling, along_x * y + along_y * x + b * swelling]
