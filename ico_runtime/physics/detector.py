"""Detectors. The beam runs along +z; columns count along +x and rows along +y. One length unit throughout."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, geometry, units
from ..core.values import Value

MAX_PIXELS = 2**26
_BLOCK = 1 << 15  # pixels; their vectors then fit the cache, however large the detector
_LEAST_WAVELENGTH = 1e-8  # of the extent; hard X-rays on a grain of 0.1 mm have ten times that
_LEAST_PIXEL = 0.9e-6  # m; a size that was given in µm comes out below it
POLARISATIONS = ("x", "y", "none")


class Pixels(Value, ABC):
    """The base of detectors. It derives q, solid angles and polarisation from the positions of the pixels."""

    shape: Any
    pixel_size: float
    wavelength: float

    @abstractmethod
    def positions(self) -> np.ndarray:
        """Return the pixels' centres, measured from the particle, with the shape of a frame and a last axis of 3."""

    def blocks(self) -> Iterator[tuple[slice, "SegmentedDetector"]]:
        """Yield the pixels in blocks, each with its slice of a flattened frame."""
        centres = self.positions().reshape(-1, 3)
        for start in range(0, len(centres), _BLOCK):
            span = slice(start, start + _BLOCK)
            yield span, SegmentedDetector(centres[span], self.pixel_size, self.wavelength)

    @property
    def nearest_plane(self) -> float:
        """The least distance of a pixel along the beam."""
        return float(getattr(self, "distance", None) or abs(self.positions()[..., 2]).min())

    def q(self) -> np.ndarray:
        """Return each pixel's point on the Ewald sphere, in cycles per length; shape (..., 3)."""
        x, y, z = np.moveaxis(geometry.normalised(self.positions()), -1, 0)
        # z - 1 would cancel at small angles.
        return np.stack([x, y, np.where(z > 0, -(x * x + y * y) / (1 + abs(z)), z - 1)], axis=-1) / self.wavelength

    def solid_angles(self) -> np.ndarray:
        """Return the solid angle of each pixel in steradians, with the shape of a frame."""
        positions = self.positions()
        return self.pixel_size**2 * abs(positions[..., 2]) / geometry.lengths(positions) ** 3

    def with_responses(self, responses: np.ndarray) -> "SegmentedDetector":
        """Return the same pixels, with each one's count of photons multiplied by its entry in `responses`."""
        normals = getattr(self, "normals", None)
        normals = responses[..., None] * (np.array([0, 0, 1]) if normals is None else normals)
        return SegmentedDetector(self.positions(), self.pixel_size, self.wavelength, normals)

    def polarisation_factors(self, polarisation: str = "x") -> np.ndarray:
        """Return the factor on each pixel's intensity, for a `polarisation` of "x", "y" or "none"."""
        if polarisation not in POLARISATIONS:
            raise ValueError(f"polarisation must be one of {', '.join(POLARISATIONS)}, not {polarisation!r}")
        weights = {"x": [1, 0, 0], "y": [0, 1, 0], "none": [0.5, 0.5, 0]}[polarisation]
        return 1 - geometry.normalised(self.positions()) ** 2 @ weights


@dataclass(frozen=True)
class Detector(Pixels):
    """A flat grid of square pixels, across a beam that runs along +z. All lengths are in the model's unit.

    Args:
        shape: The numbers of rows and of columns. Rows count along +y, and columns along +x.
        pixel_size: The side of a pixel.
        distance: From the particle to the detector's plane.
        wavelength: That of the beam.
        centre: The beam's (row, column), with pixel centres at whole numbers. By default it is the middle.
    """

    shape: Sequence[int]
    pixel_size: float
    distance: float
    wavelength: float
    centre: Any = None

    def __post_init__(self) -> None:
        checks.sequence("shape", self.shape, size=2)
        rows, columns = (checks.whole("shape", size, 1) for size in self.shape)
        if rows * columns > MAX_PIXELS:
            raise ValueError(f"shape {rows}×{columns} is above the limit of {MAX_PIXELS:,} pixels")
        middle = ((rows - 1) / 2, (columns - 1) / 2)
        self._set(
            shape=(rows, columns),
            centre=checks.sequence("centre", middle if self.centre is None else self.centre, size=2),
            **{name: checks.positive(name, getattr(self, name)) for name in ("pixel_size", "distance", "wavelength")},
        )

    def positions(self) -> np.ndarray:
        return self._rows(slice(None))

    def _rows(self, rows: slice) -> np.ndarray:
        y, x = ((np.arange(size) - middle) * self.pixel_size for size, middle in zip(self.shape, self.centre))
        return np.stack(np.broadcast_arrays(x, y[rows, None], self.distance), axis=-1)

    def blocks(self) -> Iterator[tuple[slice, "SegmentedDetector"]]:
        rows, columns = self.shape
        step = max(_BLOCK // columns, 1)
        for start in range(0, rows, step):
            centres = self._rows(slice(start, start + step)).reshape(-1, 3)
            span = slice(start * columns, start * columns + len(centres))
            yield span, SegmentedDetector(centres, self.pixel_size, self.wavelength)

    def locate(self, directions: ArrayLike) -> np.ndarray:
        """Return the (row, column) at which rays in these `directions`, of shape (..., 3), land.

        It is NaN where they miss.
        """
        vectors = checks.points("directions", directions).astype(float)
        with np.errstate(all="ignore"):
            pixels = vectors[..., 1::-1] / vectors[..., 2:] * self.distance / self.pixel_size + self.centre
        lands = (vectors[..., 2] > 0) & ((pixels >= -0.5) & (pixels <= np.array(self.shape) - 0.5)).all(axis=-1)
        return np.where(lands[..., None], pixels, np.nan)


@dataclass(frozen=True, eq=False)
class SegmentedDetector(Pixels):
    """Pixels in any layout, for a beam that runs along +z. All lengths are in the model's unit.

    Args:
        centres: The pixels' centres, measured from the particle, of shape (..., 3).
        pixel_size: The side of a pixel.
        wavelength: That of the beam.
        normals: For tilted pixels, in the shape of `centres`. The length of each is its pixel's area over pixel_size².
            By default the pixels are squares that face the beam.
    """

    centres: Any
    pixel_size: float
    wavelength: float
    normals: Any = None

    def __post_init__(self) -> None:
        centres = checks.points("centres", self.centres)
        if centres.ndim < 2 or not 0 < centres.size <= 3 * MAX_PIXELS:
            raise ValueError(f"centres must hold from 1 to {MAX_PIXELS:,} pixels, in shape (..., 3)")
        centres = checks.finite("centres", centres)
        if not centres[..., 2].all():
            raise ValueError("centres must have z ≠ 0: the third coordinate is the distance along the beam")
        centres.flags.writeable = False
        self._set(centres=centres, **{n: checks.positive(n, getattr(self, n)) for n in ("pixel_size", "wavelength")})
        if self.normals is not None:
            normals = checks.finite("normals", checks.points("normals", self.normals))
            if normals.shape != centres.shape:
                raise ValueError(f"normals has shape {normals.shape}, but centres has {centres.shape}")
            self._set(normals=normals)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a frame."""
        return tuple(self.centres.shape[:-1])

    def positions(self) -> np.ndarray:
        return self.centres.copy()

    def only(self, pixels: np.ndarray | slice) -> "SegmentedDetector":
        """Return a detector of only these `pixels`, which are indices or a slice into the flattened frame."""
        normals = None if self.normals is None else self.normals.reshape(-1, 3)[pixels]
        return SegmentedDetector(self.centres.reshape(-1, 3)[pixels], self.pixel_size, self.wavelength, normals)

    def blocks(self) -> Iterator[tuple[slice, "SegmentedDetector"]]:
        spans = (slice(start, start + _BLOCK) for start in range(0, self.centres.size // 3, _BLOCK))
        return ((span, self.only(span)) for span in spans)

    def solid_angles(self) -> np.ndarray:
        if self.normals is None:
            return super().solid_angles()
        facing = abs((self.centres * self.normals).sum(axis=-1))
        return self.pixel_size**2 * facing / geometry.lengths(self.centres) ** 3


def check_lengths(detector: Pixels, extent: float, unit: str | None = None) -> None:
    """Refuse a detector whose lengths cannot be in the unit of a model that has this extent."""
    distance = detector.nearest_plane
    shortest, longest = (length / units.metres(unit) for length in units.PHOTON_WAVELENGTHS) if unit else (0, np.inf)
    if not max(shortest, _LEAST_WAVELENGTH * extent) < detector.wavelength < longest:
        cause = f"no photon that could probe this particle has a wavelength of {detector.wavelength:g}"
    elif distance <= extent:
        cause = f"at a distance of {distance:g} it would lie within the particle"
    elif detector.pixel_size < detector.wavelength:
        cause = f"its pixel size of {detector.pixel_size:g} is below the wavelength"
    elif unit and detector.pixel_size * units.metres(unit) < _LEAST_PIXEL:
        cause = f"no detector has a pixel size of {detector.pixel_size:g}"
    else:
        return
    raise ValueError(f"the detector's lengths must all be in {unit or 'the unit of the model'}, but {cause}")


def is_same_frame(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Return whether two shapes hold the same pixels in the same order: flattened, or with the modules stacked."""
    is_stacked = {len(one), len(other)} == {2, 3} and one[-1] == other[-1]
    is_alike = one in (other, (1, *other)) or 1 in (len(one), len(other)) or is_stacked
    return is_alike and np.prod(one) == np.prod(other)


def ignored_pixels(detector: Pixels, mask: ArrayLike | None, beamstop: float = 0) -> np.ndarray:
    """Return True where the mask is not zero, and within `beamstop` pixels of the beam."""
    shape = tuple(detector.shape)
    ignored = np.zeros(shape, bool) if mask is None else np.asarray(mask) != 0
    if not is_same_frame(ignored.shape, shape):
        raise ValueError(f"mask has shape {ignored.shape}, but the detector has {shape}")
    flat = ignored.ravel()
    for span, block in detector.blocks() if beamstop else ():
        flat[span] |= geometry.lengths(block.centres[:, :2]) < beamstop * detector.pixel_size
    return flat.reshape(shape)
