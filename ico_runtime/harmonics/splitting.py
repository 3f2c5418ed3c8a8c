"""A function on the sphere as an icosahedral part and the rest (paper 4.6, Suppl. XIII)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sph_harm_y_all, sph_legendre_p_all

from ..core import checks
from ..numerics.basis import Key, angles, coefficients, orders
from ..numerics.quadrature import gauss, on_sphere

MAX_SPLIT_ORDER = 128


@dataclass(frozen=True)
class Split:
    """The result of `split`.

    Attributes:
        icosahedral: The weight of each icosahedral harmonic J, by (l, index).
        rest: The weight of each spherical harmonic Y in what remains, by (l, m).
        is_real: Whether the function was real.
    """

    icosahedral: dict[Key, Any]
    rest: dict[Key, complex]
    is_real: bool

    def icosahedral_part(self, directions: ArrayLike) -> Any:
        """Evaluate the icosahedral part, of shape (...), at `directions` of shape (..., 3)."""
        weights: dict[Key, complex] = {}
        for (l, index), c in self.icosahedral.items():
            weights |= {(l, m): weights.get((l, m), 0) + c * b for m, b in coefficients(l, index).items()}
        return self._sum(weights, directions)

    def non_icosahedral_part(self, directions: ArrayLike) -> Any:
        """Evaluate the rest, of shape (...), at `directions` of shape (..., 3)."""
        return self._sum(self.rest, directions)

    def _sum(self, weights: dict[Key, complex], directions: ArrayLike) -> Any:
        vectors = checks.points("directions", directions)
        rows, (l, m), values = vectors.reshape(-1, 3), np.array(list(weights)).T, np.array(list(weights.values()))
        top = int(l.max())
        batches = np.array_split(rows.astype(float), len(rows) * (top + 1) ** 2 // 1_000_000 + 1)
        result = np.concatenate([values @ sph_harm_y_all(top, top, *angles(batch))[l, m] for batch in batches])
        return (result.real if self.is_real else result).reshape(vectors.shape[:-1])[()]


def split(
    function: Callable[[np.ndarray], ArrayLike], l_max: int = 30, *, five_fold: bool = False, degree: int | None = None
) -> Split:
    """Split a function of direction into its icosahedral part and the rest.

    Args:
        function: Takes unit vectors of shape (n, 3), and returns n values.
        l_max: The highest order to keep, up to 128.
        five_fold: Keeps only what has five-fold symmetry about z.
        degree: The result is exact if the function has no order above this. By default it is l_max + 100.

    Returns:
        A `Split`.
    """
    l_max = checks.whole("l_max", l_max, 0, MAX_SPLIT_ORDER)
    exactness = l_max + (l_max + 100 if degree is None else checks.whole("degree", degree, l_max, 2000))
    z, weights = gauss(exactness // 2 + 1, -1.0, 1.0)
    grid = on_sphere(z[:, None], np.linspace(0, 2 * np.pi, exactness + 1, endpoint=False))
    name = "the function's values"
    values = checks.finite(name, checks.array(name, function(grid.reshape(-1, 3)), allow_complex=True))
    if values.shape != (grid.size // 3,):
        raise ValueError(f"function must return one value for each direction, not shape {values.shape}")
    rings = 2 * np.pi * np.fft.fft(values.reshape(grid.shape[:2]), norm="forward")[:, np.r_[: l_max + 1, -l_max:0]]
    table: Any = sum(
        w * sph_legendre_p_all(l_max, l_max, np.arccos(c))[0] * ring for c, w, ring in zip(z, weights, rings)
    )
    rest = {
        (l, m): complex(table[l, m]) for l in range(l_max + 1) for m in range(-l, l + 1) if not (five_fold and m % 5)
    }
    is_real, icosahedral = not np.iscomplexobj(values), {}
    for l, index in orders(l_max):
        harmonic = coefficients(l, index)
        weight = sum(b.conjugate() * rest[l, m] for m, b in harmonic.items())
        rest |= {(l, m): rest[l, m] - weight * b for m, b in harmonic.items()}
        icosahedral[l, index] = weight.real if is_real else weight
    return Split(icosahedral, rest, is_real)
