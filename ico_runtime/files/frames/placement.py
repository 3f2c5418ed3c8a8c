"""Puts each frame's pixels in space: from the options where there are any, and otherwise from the file."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import geometry, units
from ...physics.detector import Detector, Pixels, SegmentedDetector
from .parts import Part
from .stated import CXI_AXES, Setting

_OWN_AXES = -CXI_AXES
_AGREEMENT = 0.02  # between two statements of one length; bent and tilted modules differ by less
_OPTIONS = {"wavelength": "--wavelength or --energy", "pixel_width": "--pixel-size", "distance": "--distance"}


class MissingValue(ValueError):
    """One frame lacks a setting that others have."""


@dataclass(frozen=True, eq=False)
class Beamline:
    """What the user says of the experiment. It comes before what the file says. Lengths are in metres."""

    wavelength: float | None = None
    distance: float | None = None
    pixel_size: float | None = None
    centre: Any = None  # the beam's row and column
    positions: Any = None  # of the pixels' centres, shape (..., 3)
    detector: Pixels | None = None  # in place of all the above, and in the particle's unit
    mask: Any = None  # True at the pixels to ignore, beside those that the file excludes
    beamstop: float = 0  # a radius in pixels
    polarisation: str = "x"


def placed_at(positions: np.ndarray, distance: float | None) -> np.ndarray:
    """A user's pixel positions. Those with z = 0, or with no z, lie at the distance."""
    if positions.ndim < 2 or positions.shape[-1] not in (2, 3):
        raise ValueError(f"positions must have shape (..., 3), not {positions.shape}")
    if positions[..., 2:].any():
        if distance is not None:
            raise ValueError("--distance does not apply with --positions that have a z of their own")
        return positions
    if distance is None:
        raise ValueError("the positions have no z; add --distance")
    return np.concatenate([positions[..., :2], np.full((*positions.shape[:-1], 1), distance)], axis=-1)


class Placement:
    """The detector of each frame of a part, in a unit of `metres`."""

    def __init__(self, part: Part, given: Beamline, metres: float) -> None:
        self.given, self.metres, self.stated = given, metres, part.stated
        if given.detector is not None:
            part = part.laid_out_as(tuple(given.detector.shape))
        elif given.positions is not None:
            part = part.laid_out_as(np.shape(given.positions)[:-1])
        part.check()
        self.part = part
        self._used: dict[int, Setting] = {}
        self._last: tuple[bytes, Pixels] | None = None

    @property
    def uses_own_layout(self) -> bool:
        return self.given.detector is None and self.given.positions is None

    @property
    def assumes_centre(self) -> bool:
        places = (self.given.centre, self.stated.positions, self.stated.corner, self.stated.centre)
        return self.uses_own_layout and all(place is None for place in places)

    def read(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Photons, and True at the pixels that the file excludes."""
        return self.part.read(frame, lambda: units.PLANCK_TIMES_C / self._wavelength(frame))

    def detector(self, frame: int) -> Pixels:
        """The same object as for the frame before, while no setting changes."""
        if self.given.detector is not None:
            return self.given.detector
        if self._last is None or self._last[0] != self._state(frame):
            self._require_settings()
            detector = self._build(frame)
            self._last = self._state(frame), detector
        return self._last[1]

    def _state(self, frame: int) -> bytes:
        varying = (setting for setting in self._used.values() if len(setting.values) > 1)
        return b"".join(self.part.value(setting, frame).tobytes() for setting in varying)

    def _require_settings(self) -> None:
        stated, given = self.stated, self.given
        if self.uses_own_layout and self.part.frame_axes == 1 and stated.positions is None:
            raise ValueError("its frames are lists of pixels; place them with --positions or --geometry")
        has_own_z = given.positions is not None or stated.corner or (stated.positions and not stated.z_is_offset)
        known = {
            "wavelength": given.wavelength or stated.wavelength,
            "pixel_width": given.pixel_size or stated.pixel_width or stated.steps,
            "distance": given.distance or stated.distance or has_own_z,
        }
        if missing := [_OPTIONS[name] for name, value in known.items() if not value]:
            raise ValueError(f"the file does not give the geometry; add {', '.join(missing)}")

    def _value(self, setting: Setting, frame: int, *, positive: bool = False) -> Any:
        self._used[id(setting)] = setting
        value = self.part.value(setting, frame)
        if not np.isfinite(value).all() or (positive and value <= 0):
            if len(setting.values) == 1:
                raise ValueError(f"{setting.name} is not usable ({value.flat[0]:g}); give it as an option")
            raise MissingValue(f"this shot has no {setting.name.rpartition('/')[2]}")
        return value[()]

    def _length(self, name: str, given: float | None, frame: int) -> float:
        if given is not None:
            return given
        if (setting := getattr(self.stated, name)) is None:
            raise ValueError(f"the file does not give the geometry; add {_OPTIONS[name]}")
        return float(self._value(setting, frame, positive=True))

    def _wavelength(self, frame: int) -> float:
        if self.given.detector is not None:
            return self.given.detector.wavelength * self.metres
        return self._length("wavelength", self.given.wavelength, frame)

    def _distance(self, frame: int) -> float:
        return self._length("distance", self.given.distance, frame)

    def _pixel(self, frame: int) -> tuple[float, float]:
        """Height and width."""
        if self.given.pixel_size is None and self.stated.pixel_width is None and self.stated.steps:
            height, width = geometry.lengths(self._value(self.stated.steps, frame)).reshape(-1, 2).mean(axis=0)
            return height, width
        width = self._length("pixel_width", self.given.pixel_size, frame)
        if self.given.pixel_size or self.stated.pixel_height is None:
            return width, width
        return self._length("pixel_height", None, frame), width

    def _build(self, frame: int) -> Pixels:
        stated, given = self.stated, self.given
        wavelength, (height, width) = self._wavelength(frame) / self.metres, self._pixel(frame)
        side = (width if height == width else np.sqrt(height * width)) / self.metres
        if given.positions is not None:
            has_z = np.asarray(given.positions)[..., 2:].any()
            positions = placed_at(np.asarray(given.positions), given.distance if has_z else self._distance(frame))
        elif stated.positions:
            positions = self._listed(stated.positions, frame)
        elif stated.corner or stated.steps or stated.axes is not None or height != width:
            positions = self._grid(frame, height, width)
        else:
            return Detector(self.part.shape, side, self._distance(frame) / self.metres, wavelength, self._centre(frame))
        return SegmentedDetector(positions / self.metres, side, wavelength)

    def _centre(self, frame: int) -> Any:
        if self.given.centre is not None or self.stated.centre is None:
            return self.given.centre
        return self._value(self.stated.centre, frame)

    def _listed(self, listed: Setting, frame: int) -> np.ndarray:
        positions = np.array(self._value(listed, frame))
        if self.given.centre is not None:
            positions[..., :2] -= _point_of_grid(positions, self.given.centre)[:2]
        if self.given.pixel_size and self.stated.pixel_width:
            positions[..., :2] *= self.given.pixel_size / self._length("pixel_width", None, frame)
        if self.stated.z_is_offset and self.given.distance is None:
            assert self.stated.distance is not None
            positions[..., 2] += self._value(self.stated.distance, frame)
            if not (positions[..., 2] > 0).all():
                raise ValueError("clen and coffset put the detector before the sample; give --distance")
            return positions
        return self._at_distance(positions, frame)

    def _steps(self, frame: int, height: float, width: float) -> np.ndarray:
        """From one row, and from one column, to the next."""
        if self.stated.steps is None:
            return (_OWN_AXES if self.stated.axes is None else self.stated.axes) * [[height], [width]]
        steps = self._value(self.stated.steps, frame)
        if steps.shape[-2:] != (2, 3) or not (sizes := geometry.lengths(steps)).all():
            raise ValueError(f"{self.stated.steps.name} must be two vectors of three numbers, neither of them zero")
        if np.allclose(sizes, 1):  # some programs give only the directions
            return steps * [[height], [width]]
        if not self.given.pixel_size and not np.allclose(sizes, [height, width], rtol=_AGREEMENT, atol=0):
            raise ValueError(
                f"{self.stated.steps.name} has steps of {sizes.mean():.4g} m, but the pixel size is {width:.4g} m; "
                "give --pixel-size"
            )
        return steps

    def _grid(self, frame: int, height: float, width: float) -> np.ndarray:
        stated, shape = self.stated, self.part.shape[-2:]
        if self.given.pixel_size and stated.corner and stated.pixel_width:
            # The corner is in the file's scale, so the grid is laid out in that, and resized as a whole.
            height = width = _or_else(lambda: self._length("pixel_width", None, frame), width)
        steps = self._steps(frame, height, width)
        corner = self._value(stated.corner, frame) if stated.corner else np.zeros(3)
        if corner.shape != (*self.part.shape[:-2], 3) or steps.shape[:-2] not in ((), corner.shape[:-1]):
            raise ValueError(f"corner_position and basis_vectors do not fit frames of shape {self.part.shape}")
        if self.given.centre is not None or stated.corner is None:
            if corner.ndim > 1:
                raise ValueError("--centre does not apply to a detector in modules; give --positions")
            centre = self._centre(frame)
            beam = np.divide(shape, 2) if centre is None else np.add(centre, 0.5)
            corner = np.append(-(beam @ steps)[:2], corner[2])
        places = np.moveaxis(np.indices(shape), 0, -1) + 0.5
        positions = corner[..., None, None, :] + places @ steps[..., None, :, :]
        if self.given.pixel_size:
            positions[..., :2] *= self.given.pixel_size / np.linalg.norm(steps[..., 1, :], axis=-1).mean()
        return self._at_distance(positions, frame, has_z=bool(corner[..., 2].any()))

    def _at_distance(self, positions: np.ndarray, frame: int, *, has_z: bool = True) -> np.ndarray:
        """Moves the nearest pixel to the distance, unless the layout has a z of its own that holds."""
        z = positions[..., 2]
        if self.given.distance is not None or not (has_z and z.any()) or self._only_distance_follows_shots():
            positions[..., 2] = z - z.min() + self._distance(frame)
        elif (distance := self.stated.distance) is not None:
            stated = _or_else(lambda: self.part.value(distance, frame), np.nan)
            if stated > 0 and abs(abs(z).min() / stated - 1) > _AGREEMENT:
                unused = f"{distance.name} ({stated:g} m) is not used"
                warnings.warn(f"{unused}: the file places the pixels at {abs(z).min():g} m", stacklevel=2)
        return positions

    def _only_distance_follows_shots(self) -> bool:
        distance, layout = self.stated.distance, self.stated.positions or self.stated.corner
        if distance is None or (layout is not None and len(layout.values) > 1):
            return False
        values = _or_else(lambda: distance.values, np.zeros(0))
        return len(np.unique(values[values > 0])) > 1


def _or_else(read: Any, default: Any) -> Any:
    """For a value of the file that would help, but is not needed."""
    try:
        return read()
    except ValueError:
        return default


def _point_of_grid(positions: np.ndarray, place: Any) -> np.ndarray:
    """The position of a fractional row and column."""
    if positions.ndim == 3 and min(positions.shape[:2]) > 1:
        steps = positions[[1, 0], [0, 1]] - positions[0, 0]
        grid = positions[0, 0] + np.moveaxis(np.indices(positions.shape[:2]), 0, -1) @ steps
        if np.allclose(grid, positions, rtol=0, atol=_AGREEMENT * abs(steps).max()):
            return positions[0, 0] + np.asarray(place) @ steps
    raise ValueError("--centre does not apply to a detector in modules; give --positions")
