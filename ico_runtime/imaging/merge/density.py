"""The unknowns of a reconstruction, which are the weights of harmonics on blurred shells, and their Gaussian prior.

A density's *spectrum* is the coefficient of each icosahedral harmonic in its transform F, as a function of qR.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...models.primitives.harmonic_shells import HarmonicShells, low_pass_matrices, shell_densities, shell_transforms
from ...numerics import basis
from .rings import ring_radii
from .zone import bin_directions

_SHELLS_PER_PERIOD = 3.3  # of the finest wave that the detector sees
_WIDTH = 0.55  # of the shells' spacing; their sum is then smooth to 0.5%
# Of R. Spikes may stand out beyond the initial model, so the expected density fades out there.
_FULL_RADIUS = 1.02
_FADING = 0.14
_LAST_RADIUS = 1.4
_SMOOTHNESS = 0.15  # of R; the density at radii closer than that is expected to be alike
_SPARE_ORDERS = 3.0  # beyond 2πqr, where a harmonic's transform has died away
_FILTER_EDGE = 0.4  # in qR; the filter falls over at least this much, since a sharper edge would make the density ring
_EDGE_STEP = 0.06  # in qR; the ripple at the centre changes its sign in about 20 such steps
_MOST_RIPPLE = 0.07  # at the centre, as a fraction of the highest density in the outer half
# The sizes of the profiles of a solid icosahedron with F(0) = 1.
_ROUND_SCALE = 1.5
_FACET_SCALE = 0.3

Band = tuple[float, float]  # the qR at which a filter starts to fall, and that at which it reaches 0


def sharpest_band(max_qr: float) -> Band:
    return max_qr - _FILTER_EDGE, max_qr


class Density(NamedTuple):
    weights: np.ndarray  # by harmonic and shell; each is a density
    scales: np.ndarray  # by harmonic: the standard deviation that is expected of its weights
    blur: float  # the standard deviation of qR within a ring

    def filtered(self, low_pass: np.ndarray) -> np.ndarray:
        """Return the weights, filtered by the matrices from `Basis.low_pass`."""
        return np.einsum("hkj,hj->hk", low_pass, self.weights)


@dataclass(frozen=True)
class Basis:
    limit: float  # the largest qR that it must describe
    has_odd_orders: bool = False

    @property
    def spacing(self) -> float:
        return 1 / (_SHELLS_PER_PERIOD * self.limit)

    @cached_property
    def radii(self) -> np.ndarray:
        return np.arange(self.spacing / 2, _LAST_RADIUS, self.spacing)

    @cached_property
    def keys(self) -> list[basis.Key]:
        """The (l, index) of each harmonic, with the even orders first."""
        every = basis.orders(int(2 * np.pi * self.limit * _FULL_RADIUS + _SPARE_ORDERS))
        return sorted((key for key in every if self.has_odd_orders or key[0] % 2 == 0), key=lambda key: key[0] % 2)

    @cached_property
    def orders(self) -> np.ndarray:
        return np.array([l for l, _ in self.keys])

    @cached_property
    def harmonics(self) -> np.ndarray:
        """The harmonics' values, by harmonic and bin."""
        return np.array([basis.harmonic(l, bin_directions(), index) for l, index in self.keys])

    def first_scales(self) -> np.ndarray:
        return np.where(self.orders == 0, _ROUND_SCALE, _FACET_SCALE)

    def transforms(self, magnitudes: np.ndarray) -> np.ndarray:
        """Transform the shells, by qR, harmonic and shell. Odd orders give Im F, and even ones give Re F."""
        signs = np.array([1, -1, -1, 1])[self.orders % 4, None]
        return signs * self.spacing * shell_transforms(self.orders, self.radii, _WIDTH * self.spacing, magnitudes)

    def profiles(self, r: np.ndarray) -> np.ndarray:
        """Return the shells' radial profiles, by radius, harmonic and shell."""
        return self.spacing * shell_densities(self.orders, self.radii, _WIDTH * self.spacing, r)

    def spectrum(self, density: Density, magnitudes: np.ndarray) -> np.ndarray:
        """Return a density's spectrum, by qR and harmonic."""
        return np.einsum("qhk,hk->qh", self.transforms(magnitudes), density.weights)

    def total(self, weights: np.ndarray) -> float:
        """Compute F(0) for these weights, with R = 1."""
        return float(self.transforms(np.zeros(1))[0, 0] @ weights[0] * self.harmonics[0, 0])

    def colouring(self, scales: np.ndarray, max_qr: float) -> np.ndarray:
        """Return each harmonic's prior as a Cholesky factor, which maps standard normal variables to weights."""
        envelope = np.exp(-((np.maximum(self.radii - _FULL_RADIUS, 0) / _FADING) ** 2) / 2)
        is_seen = expit(2 * np.pi * max_qr * self.radii + _SPARE_ORDERS - self.orders[:, None])
        correlation_root = np.linalg.cholesky(np.exp(-abs(self.radii[:, None] - self.radii) / _SMOOTHNESS))
        return (scales[:, None] * envelope * is_seen)[..., None] * correlation_root

    def low_pass(self, band: Band, harmonics: slice = slice(None)) -> np.ndarray:
        """Return the matrices that filter the weights of these harmonics, one for each."""
        return low_pass_matrices(self.orders[harmonics], self.radii, _WIDTH * self.spacing, band)

    def quiet_band(self, density: Density, max_qr: float) -> Band:
        """Find the narrowest band, ending at this qR, whose filter leaves no false blob or hole at the centre.

        The ripples from all round a shell meet there. A filter that falls from q = 0 on leaves almost none, so it is
        the reference.
        """
        shells = self.profiles(np.append(0, self.radii[self.radii > 0.5]))[:, 0]
        bands = [(max_qr - edge, max_qr) for edge in [*np.arange(_FILTER_EDGE, max_qr, _EDGE_STEP).tolist(), max_qr]]
        profiles = np.array([shells @ self.low_pass(band, slice(1))[0] @ density.weights[0] for band in bands])
        ripples = (profiles[:, 0] - profiles[-1, 0]) / abs(profiles[:, 1:]).max(axis=1)
        return bands[np.argmax(ripples * np.sign(ripples[0]) <= _MOST_RIPPLE)]

    def at_nodes(self, rings: int, blur: float) -> np.ndarray:
        """Return the transforms at two quadrature nodes in each ring, by ring, node, harmonic and shell."""
        return _at_nodes(self, rings, blur)

    def parts(self, spectra: np.ndarray) -> list[np.ndarray]:
        """Sum spectra, with the harmonics last, to Re F in each bin, and with odd orders to Im F as well."""
        parities = range(1 + self.has_odd_orders)
        return [spectra[..., self.orders % 2 == odd] @ self.harmonics[self.orders % 2 == odd] for odd in parities]

    def intensity(self, density: Density, rings: int) -> np.ndarray:
        """Return a density's intensity, by ring and bin."""
        spectra = np.einsum("rnhk,hk->rnh", self.at_nodes(rings, density.blur), density.weights)
        return np.sum(np.square(self.parts(spectra)), axis=0).mean(axis=1)

    def model(self, weights: np.ndarray, radius: float, band: Band) -> HarmonicShells:
        """Make a model with R in the particle's unit, whose maps are filtered over this band."""
        rows = dict(zip(self.keys, weights * self.spacing * radius))
        return HarmonicShells(
            tuple(self.radii * radius), _WIDTH * self.spacing * radius, rows, [qr / radius for qr in band]
        )


def node_radii(rings: int, blur: float) -> np.ndarray:
    """Return two quadrature nodes for each ring, which have its mean and its variance."""
    return abs(ring_radii(rings)[:, None] + [-blur, blur])


@lru_cache(maxsize=8)
def _at_nodes(shells: Basis, rings: int, blur: float) -> np.ndarray:
    return shells.transforms(node_radii(rings, blur).ravel()).reshape(rings, 2, len(shells.keys), -1)
