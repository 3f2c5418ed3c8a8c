"""The icosahedral density in a reduced basis: the singular vectors of its weights that the data can determine."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ico_generated import constants

from ...numerics import basis as harmonics
from ..merge.density import Basis
from ..merge.rings import Setup
from ..merge.zone import WEDGE, bin_directions
from .inclusion_model import InclusionModel

_RADIAL_STEP = 0.005  # in qR; a first-order step from the nearest entry is then right to 1e-4
_ANGULAR_STEP = np.pi / 500  # likewise to 0.4%, for the order 30
_QR_MARGIN = 1.3  # of the largest qR, for a frame whose particle is larger or stretched
_FITTED_EVERY = 8  # entries of the radial table, when a spectrum is fitted
_UNSEEN = 2e-5  # of F(0)/(1 + qR²); no run has the photons to see a weaker mode
_SPECTRUM_ERROR = 1e-4  # likewise; a given spectrum is fitted to this accuracy


@lru_cache(maxsize=2)
def _harmonic_table(keys: tuple[harmonics.Key, ...]) -> np.ndarray:
    """Tabulate the harmonics and their two derivatives, by polar angle, azimuth and harmonic, over 72° of azimuth."""
    polar, azimuth = (_ANGULAR_STEP * np.arange(-1, round(end / _ANGULAR_STEP) + 2) for end in (np.pi, WEDGE))
    directions = np.stack(
        np.broadcast_arrays(
            np.outer(np.sin(polar), np.cos(azimuth)), np.outer(np.sin(polar), np.sin(azimuth)), np.cos(polar)[:, None]
        ),
        axis=-1,
    )
    every = harmonics.basis(max(order for order, _ in keys))
    values = every.values(directions.reshape(-1, 3))[[every.keys.index(key) for key in keys]]
    values = values.T.reshape(len(polar), len(azimuth), -1).astype(np.float32)
    table = np.stack([values, *np.gradient(values, _ANGULAR_STEP, axis=(0, 1))])
    return np.ascontiguousarray(table[:, 1:-1, 1:-1])


class _Angular(NamedTuple):
    """The harmonics and their angular derivatives, by point and harmonic."""

    values: np.ndarray
    by_polar: np.ndarray
    by_azimuth: np.ndarray


def _angular(keys: tuple[harmonics.Key, ...], polar: np.ndarray, azimuth: np.ndarray) -> _Angular:
    steps = np.array([polar, azimuth % np.float32(WEDGE)]) / np.float32(_ANGULAR_STEP)
    nearest = np.rint(steps)
    beyond_polar, beyond_azimuth = ((steps - nearest) * np.float32(_ANGULAR_STEP))[..., None]
    row, column = nearest.astype(np.intp)
    tables = _harmonic_table(keys)
    entries = row * tables.shape[2] + column
    values, by_polar, by_azimuth = (table.reshape(-1, len(keys)).take(entries, axis=0) for table in tables)
    return _Angular(values + beyond_polar * by_polar + beyond_azimuth * by_azimuth, by_polar, by_azimuth)


@dataclass(frozen=True, eq=False)
class Modes:
    """A reduced basis. Each mode belongs to one harmonic, and its coefficient has a standard normal prior."""

    basis: Basis
    max_qr: float
    harmonic_numbers: np.ndarray  # by mode
    weights: np.ndarray  # by mode and shell
    transforms: np.ndarray  # by entry of the radial table and mode, as a mean over a cell of the grid

    @classmethod
    def of(cls, setup: Setup, basis: Basis, scales: np.ndarray, max_qr: float) -> "Modes":
        """Build the modes. `scales` are the prior standard deviations of the harmonics."""
        magnitudes, cell_sigma = np.arange(0, _QR_MARGIN * max_qr + 2 * _RADIAL_STEP, _RADIAL_STEP), setup.cell_sigma
        inner, outer = (basis.transforms(abs(magnitudes + offset)) for offset in (-cell_sigma, cell_sigma))
        transforms = (inner + outer) / 2
        is_seen = magnitudes <= max_qr
        evened = transforms[is_seen] * (1 + magnitudes[is_seen, None, None] ** 2) / np.sqrt(is_seen.sum())
        numbers, weights = [], []
        for number, colouring in enumerate(basis.colouring(scales, max_qr)):
            _, strengths, combinations = np.linalg.svd(evened[:, number] @ colouring, full_matrices=False)
            seen = colouring @ combinations[strengths > _UNSEEN].T
            # What the beamstop hides gets separate modes. Single precision then suffices for their information.
            measured = evened[magnitudes[is_seen] > setup.innermost, number] @ seen
            weights += list((seen @ np.linalg.eigh(measured.T @ measured)[1]).T)
            numbers += [number] * seen.shape[1]
        by_mode = np.einsum("qmk,mk->qm", transforms[:, numbers], np.array(weights))
        return cls(basis, max_qr, np.array(numbers), np.array(weights), by_mode.astype(np.float32))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def fitted_magnitudes(self) -> np.ndarray:
        """The qR at which `coefficients_for` needs a spectrum."""
        return np.arange(0, self.max_qr, _RADIAL_STEP * _FITTED_EVERY)

    @cached_property
    def by_mode(self) -> np.ndarray:
        """The transforms, by mode and entry."""
        return np.ascontiguousarray(self.transforms.T)

    @cached_property
    def by_harmonic(self) -> list[slice]:
        """The slice of the modes that belongs to each harmonic."""
        ends = np.searchsorted(self.harmonic_numbers, np.arange(len(self.basis.keys) + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @cached_property
    def _membership(self) -> np.ndarray:
        """Whether each mode belongs to each harmonic."""
        return np.equal.outer(self.harmonic_numbers, np.arange(len(self.basis.keys)))

    def shell_weights(self, coefficients: np.ndarray) -> np.ndarray:
        """Convert the modes' coefficients to weights, by harmonic and shell."""
        return (self._membership.T * coefficients) @ self.weights

    def spectrum(self, coefficients: np.ndarray) -> np.ndarray:
        """Convert the modes' coefficients to a spectrum, by entry of the radial table and harmonic."""
        return self.transforms @ (self._membership * coefficients[:, None])

    def coefficients_for(self, spectrum: np.ndarray) -> np.ndarray:
        """Fit the coefficients to a spectrum that is given by `fitted_magnitudes` and harmonic."""
        precisions = (1 + self.fitted_magnitudes[:, None] ** 2) / _SPECTRUM_ERROR
        design = precisions * self.transforms[::_FITTED_EVERY][: len(precisions)]
        information = design.T @ design * (self._membership @ self._membership.T) + np.eye(len(self))
        score = (design * precisions * spectrum[:, self.harmonic_numbers]).sum(axis=0)
        return np.linalg.solve(information, score)

    def mean_spectrum(self, inclusion: InclusionModel) -> np.ndarray:
        """Return the spectrum of an inclusion's mean over its 60 placements, by `fitted_magnitudes` and harmonic."""
        directions, basis = bin_directions().T.astype(np.float32), self.basis
        spectrum = np.zeros((len(self.fitted_magnitudes), len(basis.keys)))
        means = np.array(
            [
                inclusion.rotated_amplitudes(q * directions, constants.R60).mean(axis=0)
                for q in self.fitted_magnitudes.tolist()
            ]
        )
        for parity, part in enumerate([means.real, means.imag][: 1 + basis.has_odd_orders]):
            has_parity = basis.orders % 2 == parity
            spectrum[:, has_parity] = np.linalg.lstsq(basis.harmonics[has_parity].T, part.T)[0].T
        return spectrum


class SymmetricValues(NamedTuple):
    amplitude: np.ndarray
    gradient: np.ndarray  # by q; shape (3, points)
    entries: np.ndarray  # by point: the nearest entry of the radial table
    harmonics: np.ndarray  # by point and harmonic


@dataclass(frozen=True, eq=False)
class SymmetricPart:
    modes: Modes
    coefficients: np.ndarray

    @property
    def mass(self) -> float:
        """The transform at q = 0."""
        return float(self.modes.spectrum(self.coefficients)[0, 0] * self.modes.basis.harmonics[0, 0])

    @cached_property
    def _phases(self) -> np.ndarray:
        """The phase factor of each harmonic. The odd orders make the imaginary part."""
        basis = self.modes.basis
        return (1j ** (basis.orders % 2)).astype(np.complex64) if basis.has_odd_orders else np.ones(1, np.float32)

    @cached_property
    def _radial_tables(self) -> list[np.ndarray]:
        """The spectrum and its derivative, by entry and harmonic."""
        spectrum = self.modes.spectrum(self.coefficients).astype(np.float32) * self._phases
        return [spectrum, np.gradient(spectrum, _RADIAL_STEP, axis=0)]

    def at(self, q: np.ndarray) -> SymmetricValues:
        """Evaluate the amplitude and its gradient at q of shape (3, points), in single precision."""
        x, y, z = q
        from_axis = np.sqrt(x * x + y * y) + np.float32(1e-9)
        magnitudes = np.sqrt(from_axis**2 + z * z)
        angular = _angular(tuple(self.modes.basis.keys), np.arctan2(from_axis, z), np.arctan2(y, x))
        nearest = np.rint(magnitudes / np.float32(_RADIAL_STEP))
        entries = np.minimum(nearest.astype(np.intp), len(self.modes.transforms) - 1)
        spectrum, derivatives = (table.take(entries, axis=0) for table in self._radial_tables)
        spectrum += derivatives * (magnitudes - np.float32(_RADIAL_STEP) * nearest)[:, None]

        def summed(radial: np.ndarray, by_direction: np.ndarray) -> np.ndarray:
            return np.einsum("ph,ph->p", radial, by_direction)

        outwards = q / magnitudes
        eastwards = np.array([-y, x, 0 * z]) / from_axis
        southwards = np.array([z * x / from_axis, z * y / from_axis, -from_axis]) / magnitudes
        gradient = outwards * summed(derivatives, angular.values)
        gradient += southwards * (summed(spectrum, angular.by_polar) / magnitudes)
        gradient += eastwards * (summed(spectrum, angular.by_azimuth) / from_axis)
        return SymmetricValues(summed(spectrum, angular.values), gradient, entries, angular.values)

    def overlaps(self, values: SymmetricValues, factors: np.ndarray) -> np.ndarray:
        """Return the real part of each mode's amplitude times a complex factor for each point, by mode and point."""
        by_harmonic = np.multiply(values.harmonics.T, (self._phases[:, None] * factors).real, order="C")
        overlaps = self.modes.by_mode.take(values.entries, axis=1)
        for number, of_a_harmonic in enumerate(self.modes.by_harmonic):
            overlaps[of_a_harmonic] *= by_harmonic[number]
        return overlaps
