"""Values on a lattice, and the sum of their waves at any q.

The sum is a non-uniform Fourier transform by gridding: it is tabulated on a fine grid of q, and interpolated with
SciPy's B-splines. The values are first divided by the spline's own transform, so that only its aliases are left as an
error. A library's non-uniform FFT would repeat the whole FFT at each of a fit's many calls, whereas a table is kept.
"""

import hashlib
import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import geometry
from ..core.values import Value

FURTHEST_FREQUENCY = 0.25  # cycles per voxel, which is half the Nyquist frequency
_SLAB = 8  # sections that are transformed at once, to bound the memory
_COLUMNS = 4096  # likewise, for the last axis to be transformed


class _Gridding(NamedTuple):
    """A spline order and an oversampling. The aliasing error, 3 / (2·oversampling - 1)^(order + 1), is below 1e-3."""

    order: int
    oversampling: float


_QUICK = _Gridding(order=3, oversampling=6)
_COMPACT = _Gridding(order=5, oversampling=2.5)
# Each table reaches this many cycles over the map's width, so that a small q needs only a small table.
_TIERS = ((16, _QUICK), (24, _QUICK), (48, _COMPACT), (80, _COMPACT), (np.inf, _COMPACT))


class _Table(NamedTuple):
    values: np.ndarray  # the last axis holds only frequencies from just below 0, since the density is real
    spacings: np.ndarray  # in cycles per voxel, by axis
    zero: np.ndarray  # the index of q = 0
    order: int


@dataclass(frozen=True)
class Voxels(Value):
    """A map on a lattice. The voxel values[i, j, k] lies at first + (i, j, k) @ steps."""

    values: np.ndarray = field(compare=False, repr=False)
    steps: np.ndarray = field(compare=False, repr=False)
    first: np.ndarray = field(compare=False, repr=False)
    binning: int = 1  # each voxel is the mean of this many finer ones along each axis
    digest: str = field(init=False, default="")

    def __post_init__(self) -> None:
        self._set(values=np.ascontiguousarray(self.values, np.float32))
        digest = hashlib.sha256(self.values.data)
        digest.update(np.concatenate([self.steps.ravel(), self.first, self.values.shape]).tobytes())
        self._set(digest=digest.hexdigest())

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.steps)))

    @property
    def longest_step(self) -> float:
        return float(geometry.lengths(self.steps).max())

    @property
    def largest_q(self) -> float:
        """The largest |q| for `transform`."""
        return FURTHEST_FREQUENCY / self.longest_step

    @property
    def middle(self) -> np.ndarray:
        return self.first + (np.array(self.values.shape) - 1) / 2 @ self.steps

    def distances(self, section: int) -> np.ndarray:
        """Return the distance from the origin to each voxel of values[section]."""
        rows, columns = (np.arange(count) for count in self.values.shape[1:])
        row_starts = self.first + section * self.steps[0] + np.outer(rows, self.steps[1])
        along = self.steps[2]
        squares = (row_starts**2).sum(axis=1)[:, None] + 2 * np.outer(row_starts @ along, columns)
        return np.sqrt(abs(squares + columns**2 * (along @ along)))

    @cached_property
    def radius(self) -> float:
        """The distance from the origin to the furthest voxel that is not 0."""
        return max(self.distances(k).max(where=section != 0, initial=0) for k, section in enumerate(self.values))

    def white_noise(self) -> float:
        """Estimate the variance of F if the voxels' roughness is white noise, as it is after a hard threshold."""
        total = 0.0
        for one, other in itertools.pairwise(self.values):
            roughness = np.diff(np.diff(other - one, axis=0), axis=1)  # of eight voxels, so eight times their variance
            total += float(np.square(roughness).sum(dtype=float)) / 8
        return total * self.voxel_volume**2

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate the map linearly at points of shape (n, 3). It is 0 outside."""
        indices = np.linalg.solve(self.steps.T, (points - self.first).T).clip(-2, max(self.values.shape) + 1)
        return ndimage.map_coordinates(self.values, indices, float, order=1, mode="grid-constant")

    @cached_property
    def _width(self) -> float:
        return float((geometry.lengths(self.steps) * self.values.shape).max())

    @cached_property
    def _tables(self) -> dict[int, _Table]:
        return {}

    def transform(self, q: np.ndarray) -> np.ndarray:
        """Compute Σ value·volume·exp(-2πi q·r) over the voxels, for q of shape (n, 3) within `largest_q`."""
        frequencies = q @ self.steps.T
        tiers = np.searchsorted([cycles for cycles, _ in _TIERS], geometry.lengths(q) * self._width)
        sums = np.empty(len(q), complex)
        for tier in np.flatnonzero(np.bincount(tiers)).tolist():
            if tier not in self._tables:
                cycles, gridding = _TIERS[tier]
                furthest = min(cycles / self._width, self.largest_q) * geometry.lengths(self.steps)
                self._tables[tier] = _tabulated(self.values, furthest, gridding)
            is_member = tiers == tier
            sums[is_member] = _interpolated(self._tables[tier], frequencies[is_member])
        if self.binning > 1:  # taking means has damped each wave by this much
            sums /= (np.sinc(frequencies) / np.sinc(frequencies / self.binning)).prod(axis=1)
        return self.voxel_volume * np.exp(-2j * np.pi * (q @ self.middle)) * sums


def block_means(values: np.ndarray, factor: int | np.ndarray) -> np.ndarray:
    """Average blocks of this many voxels a side, or along each axis. An incomplete block is padded with zeros."""
    factors = np.broadcast_to(factor, 3).tolist()
    for axis, length in enumerate(factors):
        if length > 1:
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], length), axis=axis) / length
    return values


def _waves(count: int, frequencies: np.ndarray, spacing: float, order: int) -> np.ndarray:
    """Return the Fourier matrix of one axis, by frequency and voxel, divided by the spline's transform."""
    offsets = np.arange(count) - (count - 1) / 2
    spline_transform = np.sinc(offsets * spacing) ** (order + 1)
    return (np.exp(-2j * np.pi * np.outer(frequencies, offsets)) / spline_transform).astype(np.complex64)


def _tabulated(values: np.ndarray, furthest: np.ndarray, gridding: _Gridding) -> _Table:
    """Tabulate the transform one axis at a time. `furthest` is the highest frequency on each axis."""
    spacings = 1 / (gridding.oversampling * np.array(values.shape))
    margin = gridding.order // 2 + 2  # for the spline's width, and a step beyond the range for a derivative
    last = np.ceil(furthest / spacings).astype(int) + margin
    zero = np.array([last[0], last[1], margin])
    by_section, by_row, by_column = (
        _waves(count, spacing * np.arange(-below, above + 1), spacing, gridding.order)
        for count, spacing, below, above in zip(values.shape, spacings, zero, last)
    )
    # One array holds both the sections' transforms and, written over them, the table.
    table = np.empty((max(len(values), len(by_section)), len(by_row), len(by_column)), np.complex64)
    real_columns = np.ascontiguousarray(by_column.T).view(np.float32)
    for start in range(0, len(values), _SLAB):
        slab = values[start : start + _SLAB]
        table[start : start + len(slab)] = by_row @ (slab @ real_columns).view(np.complex64)
    flat = table.reshape(len(table), -1)
    for start in range(0, flat.shape[1], _COLUMNS):
        part = flat[:, start : start + _COLUMNS]
        part[: len(by_section)] = by_section @ part[: len(values)]
    if len(table) > len(by_section):
        table = table[: len(by_section)].copy()
    return _Table(table, spacings, zero, gridding.order)


def _interpolated(table: _Table, frequencies: np.ndarray) -> np.ndarray:
    signs = np.where(frequencies[:, 2] < 0, -1.0, 1.0)
    indices = (signs[:, None] * frequencies / table.spacings + table.zero).T
    real, imaginary = (
        ndimage.map_coordinates(part, indices, float, table.order, mode="mirror", prefilter=False)
        for part in (table.values.real, table.values.imag)
    )
    return real + 1j * signs * imaginary
