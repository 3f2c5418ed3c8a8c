"""Icosahedral harmonics, and the spectra of models in them (paper section 4)."""

from ..numerics.basis import coefficients, count, harmonic, orders
from .products import product, product_coefficient
from .spectra import bessel_transform, radial_spectrum, saxs, spectrum, zernike_coefficients
from .splitting import split

__all__ = [
    "bessel_transform",
    "coefficients",
    "count",
    "harmonic",
    "orders",
    "product",
    "product_coefficient",
    "radial_spectrum",
    "saxs",
    "spectrum",
    "split",
    "zernike_coefficients",
]
