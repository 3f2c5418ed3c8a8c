"""The transform of the unit icosahedron with sphericity σ (paper 3.2), as a sum of icosahedral harmonics.

The surface at level ρ of the icosahedron's own radius moves to r = σ + (1 - σ)ρ, and covers the same
solid angle. So one table of a_l(ρ), integrated once, serves every σ:

    A_l(q) = 4π(-i)^l ∫ a_l(ρ)·j_l(2πq r)·r² dr

Every term is bounded, unlike those of the power series.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_legendre

from ico_generated import profiles

from .. import geometry
from . import panels
from .basis import Basis, basis
from .quadrature import band_limit, gauss, triangle_rule

MAX_Q = 30  # cycles per radius
_TIERS = (5.5, 11, 21, 30.5)  # the reach of each size of table
_PANEL = 0.5
_DEPTH = 1 - geometry.INRADIUS


@lru_cache(maxsize=len(_TIERS))
def _levels(reach: float) -> tuple[Basis, np.ndarray, np.ndarray]:
    """Levels ρ and weights W such that ∫ a_l(ρ)·g(ρ) dρ = Σ W[l, ρ]·g(ρ) for any smooth g."""
    harmonics = basis(band_limit(2 * np.pi * reach), even=True)
    size = band_limit(np.pi * reach * _DEPTH) + 2
    nodes, weights = gauss(size, -1.0, 1.0)
    to_legendre = (np.arange(size) + 0.5)[:, None] * legendre.legvander(nodes, size - 1).T * weights
    # One of the 120 flat triangles between a face's centre, an edge's middle and a vertex.
    centre, middle, vertex = geometry.FACE_CENTRES[0], geometry.EDGE_CENTRES[0], geometry.VERTICES[0]
    points, solid_angles = triangle_rule(centre, middle, vertex, int(harmonics.l[-1]) // 4 + size // 2 + 4)
    radii = geometry.lengths(points)
    filled = legendre.legval(2 * (radii - geometry.INRADIUS) / _DEPTH - 1, legendre.legint(to_legendre, lbnd=-1))
    table = harmonics.values(points / radii[:, None]) @ (120 * solid_angles * filled * _DEPTH / 2).T
    return harmonics, geometry.INRADIUS + _DEPTH * (nodes + 1) / 2, table


@lru_cache(maxsize=256)
def _bessel_rule(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """(-i)^l·j_l(x) = Σ cos(x·μ)·weights[μ, l/2] for even l ≤ l_max: far quicker than one j_l at a time."""
    mu, weights = (half[l_max // 2 + 1 :] for half in gauss(2 * (l_max // 2 + 1), -1.0, 1.0))
    return mu, weights[:, None] * eval_legendre(np.arange(0, l_max + 1, 2), mu[:, None])


@lru_cache(maxsize=256)
def _panel(sphericity: float, panel: int) -> tuple[Basis, tuple[np.ndarray, ...]]:
    """F on a panel of |q|, as [m, Chebyshev order, frequency in θ], for even m and for odd m."""
    top = (panel + 1) * _PANEL
    harmonics, levels, table = _levels(next(reach for reach in _TIERS if reach >= top))
    l_max = band_limit(2 * np.pi * top)
    kept = int(np.searchsorted(harmonics.l, l_max, side="right"))
    r, core = sphericity + (1 - sphericity) * levels, sphericity + (1 - sphericity) * geometry.INRADIUS
    mu, weights = _bessel_rule(l_max)

    def spectrum(q: np.ndarray) -> np.ndarray:
        bessel = (np.cos(2 * np.pi * q[:, None, None] * r[:, None] * mu) @ weights)[..., harmonics.l[:kept] // 2]
        result = 4 * np.pi * (1 - sphericity) * np.einsum("qrh,hr->qh", bessel, table[:kept] * r**2)
        result[:, 0] += np.sqrt(4 * np.pi) * core**3 * profiles.sphere(core * q)
        return result

    cut = harmonics.table[:kept, : l_max // 5 + 1, : l_max // 2 + 1]
    series = np.tensordot(panels.coefficients(spectrum, panel, _PANEL), cut, 1).swapaxes(0, 1)
    return harmonics, (series[::2].copy(), series[1::2].copy())


def amplitude(q: np.ndarray, sphericity: float) -> np.ndarray:
    size = geometry.lengths(q)
    if size.max(initial=0) > MAX_Q * (1 + 1e-9):
        raise ValueError(
            f"a sphericity between 0 and 1 is limited to |q|·radius ≤ {MAX_Q}, and this q reaches {size.max():.4g}"
        )
    result, directions = np.empty(len(q)), geometry.normalised(q)
    for panel, members, chebyshev in panels.by_panel(size, _PANEL, 1536):
        harmonics, (even, odd) = _panel(sphericity, panel)
        around, down = harmonics.waves(directions[members], (len(even) + len(odd), even.shape[2]))
        radial = sum(
            np.einsum("mcp,mp->cp", np.tensordot(series, polar.copy(), 1), around[parity::2].real.copy())
            for parity, (series, polar) in enumerate([(even, down.real), (odd, down.imag)])
        )
        result[members] = np.einsum("cp,cp->p", radial, chebyshev.T)
    return result
