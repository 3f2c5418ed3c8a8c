"""The radial parts of the 3D Zernike polynomials (paper 4.3), orthonormal on the unit ball."""

import numpy as np
from scipy.special import eval_jacobi, spherical_jn


def radial(n: int, l: int, r: np.ndarray) -> np.ndarray:
    return np.sqrt(2 * n + 3) * r**l * eval_jacobi((n - l) // 2, 0, l + 0.5, 2 * r * r - 1)


def transform(n: int, q: np.ndarray) -> np.ndarray:
    """Return the spectrum A_l(q) of radial(n, l)·J_l, which is the same for every l. The bracket is the paper's b_n."""
    x = 2 * np.pi * q
    return 4 * np.pi * (-1j) ** n * np.sqrt(2 * n + 3) * ((spherical_jn(n, x) + spherical_jn(n + 2, x)) / (2 * n + 3))
