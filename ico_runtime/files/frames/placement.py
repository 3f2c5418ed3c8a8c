"""Puts each frame's pixels in space: from the options where there are any, and otherwise from the file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ico_common.warning import InputWarning, warn

from ...core import geometry, units
from ...physics.detector import Detector, Pixels, SegmentedDetector
from . import modules
from .modules import Placed
from .parts import Part, Reading
from .stated import CXI_AXES, Setting, Stated

_DEFAULT_AXES = -CXI_AXES
_AGREEMENT = 0.02  # between two statements of one length; bent and tilted modules differ by less
_NEGLIGIBLE = 1e-4  # a change of a pixel's solid angle; text files round its steps by about as much
_WIDEST_PIXEL = 0.01  # m; a binned detector has pixels of a few mm, and a pixel size in mm is at least 0.01
_WIDEST_ANGLE = 0.1  # radians, of one pixel; a wider one would hold the whole pattern of a virus
_OPTIONS = {"wavelength": "--wavelength or --energy", "pixel_width": "--pixel-size", "distance": "--distance"}


class MissingValue(ValueError):
    """One frame lacks a setting that others have."""


@dataclass(frozen=True, eq=False)
class Beamline:
    """What the user says of the experiment. It overrides what the file says. Lengths are in metres."""

    wavelength: float | None = None
    distance: float | None = None
    pixel_size: float | None = None
    centre: Any = None  # the beam's row and column
    positions: Any = None  # of the pixels' centres, shape (..., 3)
    detector: Pixels | None = None  # in place of all the above, and in the particle's unit
    mask: Any = None  # True at the pixels to ignore, beside those that the file excludes
    beamstop: float = 0  # a radius in pixels
    polarisation: str = "x"
    clen: float | None = None  # in place of a CrystFEL file's; its coffset still adds
    has_user_gain: bool = False  # whether the user's gain replaces the file's
    has_read_noise: bool = False
    mask_bits: int | None = None  # those of the file's masks that exclude a pixel


def placed_at(positions: np.ndarray, distance: float | None) -> np.ndarray:
    """Complete a user's pixel positions. Those with z = 0, or with no z, are put at the distance."""
    if positions.ndim < 2 or positions.shape[-1] not in (2, 3):
        raise ValueError(f"positions must have shape (..., 3), not {positions.shape}")
    if positions[..., 2:].any():
        if distance is not None:
            raise ValueError("--distance does not apply with --positions that have a z of their own")
        return positions
    if distance is None:
        raise ValueError("the positions have no z; add --distance")
    return np.concatenate([positions[..., :2], np.full((*positions.shape[:-1], 1), distance)], axis=-1)


def _with_user_options(part: Part, given: Beamline) -> Part:
    """Apply the user's options for the pixels, the masks and the gain."""
    if given.detector is not None:
        part = part.laid_out_as(tuple(given.detector.shape))
    elif given.positions is not None:
        part = part.laid_out_as(np.shape(given.positions)[:-1])
    for cause in part.absent_masks:
        if given.mask is None:
            raise ValueError(f"{cause}; give that mask as --mask")
        warn(InputWarning(f"{cause}; --mask is used in its place"))
    masks = part.masks
    if given.mask_bits is not None:
        if all(mask.bad_bits is None for mask in masks):
            raise ValueError("--mask-bits does not apply: the file has no mask of bits")
        chosen = {"bad_bits": given.mask_bits, "ambiguous_bits": 0}
        masks = tuple(mask if mask.bad_bits is None else mask._replace(**chosen) for mask in masks)  # type: ignore[arg-type]
    gain = None if given.has_user_gain else part.gain
    return replace(part, masks=masks, gain=gain, has_read_noise=given.has_read_noise)


def _with_both_lengths(stated: Stated, given: Beamline) -> Beamline:
    """Derive the distance from the pixel size or the reverse, for a file that knows only their ratio."""
    if not stated.is_in_pixels or (given.distance is None) == (given.pixel_size is None):
        return given
    assert stated.positions is not None and stated.pixel_width is not None
    ratio = stated.positions.values[..., 2].min() / stated.pixel_width.values[0]
    if given.distance is not None:
        return replace(given, pixel_size=given.distance / ratio)
    return replace(given, distance=given.pixel_size * ratio)


class Placement:
    """The detector of each frame of a part, in a unit of length that is `metres` metres long."""

    def __init__(self, part: Part, given: Beamline, metres: float) -> None:
        self.given, self.metres, self.stated = _with_both_lengths(part.stated, given), metres, part.stated
        if given.clen is not None:
            if not self.stated.z_is_offset or given.distance is not None:
                raise ValueError("--clen needs a CrystFEL --geometry, and does not go with --distance")
            self.stated = replace(self.stated, distance=Setting.fixed("--clen", given.clen))
        self.part = _with_user_options(part, given)
        self.part.check()
        self._used: dict[int, Setting] = {}
        self._last: tuple[bytes, Pixels] | None = None

    @property
    def uses_file_layout(self) -> bool:
        return self.given.detector is None and self.given.positions is None

    @property
    def assumes_centre(self) -> bool:
        stated = self.stated
        is_stated = (
            stated.positions or stated.corner or stated.centre or (stated.modules and not stated.is_centre_assumed)
        )
        return self.uses_file_layout and self.given.centre is None and not is_stated

    @property
    def counts_in_pixels(self) -> bool:
        """Whether the detector's lengths are known only as multiples of its pixel size."""
        return self.uses_file_layout and self.stated.is_in_pixels and self.given.distance is None

    def read(self, frame: int) -> Reading:
        return self.part.read(frame, lambda: units.PLANCK_TIMES_C / self._wavelength(frame))

    def detector(self, frame: int) -> Pixels:
        """Return a frame's detector. It is the same object as for the frame before, while no setting changes."""
        if self.part.image_keys is not None and self.part.value(self.part.image_keys, frame):
            raise MissingValue("its image_key marks this shot as a dark, a flat field, or invalid")
        if self._last is None or self._last[0] != self._state(frame):
            detector = self.given.detector
            if detector is None:
                self._require_settings()
                detector = self._build(frame)
            if self.part.responses is not None:
                detector = detector.with_responses(self.part.responses.reshape(detector.shape))
            self._last = self._state(frame), detector
        return self._last[1]

    def check_stated_lengths(self, detector: Pixels) -> None:
        """Warn of unusual lengths that come from the file, and refuse a detector that is impossibly near."""
        given, distance = self.given, detector.nearest_plane
        if given.detector is not None or self.counts_in_pixels:
            return
        if given.distance is None:
            units.warn_if_unusual("distance", distance * self.metres, "the file's distance")
        if given.pixel_size is None:
            units.warn_if_unusual("pixel size", detector.pixel_size * self.metres, "the file's pixel size")
        if 0 < _WIDEST_ANGLE * distance < detector.pixel_size:
            ratio = f"the detector is only {distance / detector.pixel_size:.2g} pixel widths away"
            raise ValueError(f"{ratio}; check the units of its distance and its pixel size")

    def _state(self, frame: int) -> bytes:
        varying = (setting for setting in self._used.values() if len(setting.values) > 1)
        return b"".join(self.part.value(setting, frame).tobytes() for setting in varying)

    def _require_settings(self) -> None:
        stated, given = self.stated, self.given
        if self.uses_file_layout and self.part.frame_axes == 1 and stated.positions is None:
            raise ValueError("its frames are lists of pixels; place them with --positions or --geometry")
        is_placed = stated.modules or stated.corner or (stated.positions and not stated.z_is_offset)
        known = {
            "wavelength": given.wavelength or stated.wavelength,
            "pixel_width": given.pixel_size or stated.pixel_width or stated.steps or stated.modules,
            "distance": given.distance or stated.distance or is_placed or given.positions is not None,
        }
        if missing := [_OPTIONS[name] for name, value in known.items() if not value]:
            if stated.positions and given.positions is None:
                self.part.value(stated.positions, 0)  # if they were refused, that is the cause to name
            unused = "".join(f"; not applied: {name}" for name in stated.unsupported)
            raise ValueError(f"the file does not give the geometry; add {', '.join(missing)}{unused}")
        is_overridden = given.positions is not None or (given.distance is not None and given.centre is not None)
        if stated.unsupported and not is_overridden:
            raise ValueError(
                f"{' and '.join(stated.unsupported)} cannot be applied; place the pixels with --geometry or "
                "--positions, or give --distance and --centre if the detector faces the beam"
            )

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
        """Return a pixel's height and width."""
        if self.given.pixel_size is None and self.stated.modules:
            height, width = geometry.lengths(self._value(self.stated.modules[0].vectors, frame)[1:])
            return height, width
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
        if given.pixel_size is None and not stated.is_in_pixels and max(height, width) > _WIDEST_PIXEL:
            raise ValueError(
                f"its pixel size comes to {max(height, width):g} m, which no detector has; "
                "a length without a unit is read in metres, so give --pixel-size"
            )
        side = (width if height == width else np.sqrt(height * width)) / self.metres
        if given.positions is not None:
            has_z = np.asarray(given.positions)[..., 2:].any()
            placed = Placed(placed_at(np.asarray(given.positions), given.distance if has_z else self._distance(frame)))
        elif stated.modules:
            placed = self._modules(frame)
        elif stated.positions:
            placed = self._listed(stated.positions, frame)
        elif stated.corner or stated.steps or stated.axes is not None or height != width:
            placed = self._grid(frame, height, width)
        else:
            return Detector(self.part.shape, side, self._distance(frame) / self.metres, wavelength, self._centre(frame))
        return self._segmented(placed, side, wavelength)

    def _segmented(self, placed: Placed, side: float, wavelength: float) -> SegmentedDetector:
        """Build a segmented detector. Its pixel size is the side of a square with the median pixel's area."""
        centres, normals = placed.positions / self.metres, None
        if placed.areas is not None:
            area = np.median(geometry.lengths(placed.areas))
            if not np.isclose(area, (side * self.metres) ** 2, rtol=_NEGLIGIBLE, atol=0):
                side = np.sqrt(area) / self.metres
            normals = np.broadcast_to(placed.areas / area, centres.shape)
        if self.stated.responses is not None and self.uses_file_layout:
            plain = SegmentedDetector(centres, side, wavelength)
            ratios = self.stated.responses / plain.solid_angles() / plain.polarisation_factors(self.given.polarisation)
            normals = np.maximum(ratios / np.median(ratios[ratios > 0]), 0)[..., None] * [0, 0, 1]
        if normals is not None and np.allclose(abs(normals), [0, 0, 1], rtol=0, atol=_NEGLIGIBLE):
            normals = None
        return SegmentedDetector(centres, side, wavelength, normals)

    def _centre(self, frame: int) -> Any:
        if self.given.centre is not None or self.stated.centre is None:
            return self.given.centre
        return self._value(self.stated.centre, frame)

    def _recentred(self, placed: Placed) -> Placed:
        if self.given.centre is None:
            return placed
        beam = _point_of_grid(placed.positions, self.given.centre)
        return placed._replace(positions=placed.positions - [beam[0], beam[1], 0])

    def _resized(self, placed: Placed, stated_width: float) -> Placed:
        """Rescale the layout to the user's pixel size."""
        if not self.given.pixel_size:
            return placed
        factor = self.given.pixel_size / stated_width
        return Placed(
            placed.positions * [factor, factor, 1], None if placed.areas is None else placed.areas * factor**2
        )

    def _plain(self, setting: Setting | None, frame: int) -> Any:
        """Read a value that is needed only for a comparison. Return None if the file has no usable one."""
        value = np.nan if setting is None else _or_else(lambda: self.part.value(setting, frame), np.nan)
        return value if np.isfinite(value).all() else None

    def _modules(self, frame: int) -> Placed:
        stated, given = self.stated, self.given
        vectors = [self._value(module.vectors, frame) for module in stated.modules]
        placed = modules.assembled(self.part.shape, zip((module.region for module in stated.modules), vectors))
        distance = None if given.distance else self._plain(stated.distance, frame)
        width = None if given.pixel_size else self._plain(stated.pixel_width, frame)
        centre = None if given.centre is not None or len(vectors) > 1 else self._plain(stated.centre, frame)
        for text in modules.disagreements(placed, vectors[0], distance, width, centre):
            warn(InputWarning(f"the detector's transformations are used, and not its plain fields: {text}"))
        placed = self._resized(self._recentred(placed), float(np.linalg.norm(vectors[0][2])))
        if given.distance is not None or not placed.positions[..., 2].any():
            self._move_to_distance(placed.positions, frame)
        return placed

    def _listed(self, listed: Setting, frame: int) -> Placed:
        stated = self.stated
        areas = None if stated.areas is None else stated.areas.values[0]
        placed = self._recentred(Placed(np.array(self._value(listed, frame)), areas))
        if self.given.pixel_size and stated.pixel_width:
            placed = self._resized(placed, self._length("pixel_width", None, frame))
        z = placed.positions[..., 2]
        if stated.z_is_offset and self.given.distance is None:
            assert stated.distance is not None
            z += self._value(stated.distance, frame)
            if not (z > 0).all():
                raise ValueError("clen and coffset put the detector before the sample; give --clen or --distance")
        elif stated.z_is_offset:
            if z.min():
                both = f"clen and coffset ({z.min():g} m) together"
                warn(InputWarning(f"--distance replaces {both}; --clen would replace clen alone"))
            z += self._distance(frame) - z.min()
        else:
            self._move_to_distance(placed.positions, frame)
        return placed

    def _steps(self, frame: int, height: float, width: float) -> np.ndarray:
        """Return the vectors from one row to the next, and from one column to the next."""
        if self.stated.steps is None:
            return (_DEFAULT_AXES if self.stated.axes is None else self.stated.axes) * [[height], [width]]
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

    def _grid(self, frame: int, height: float, width: float) -> Placed:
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
        placed = Placed(modules.centres(corner, steps, shape), modules.area_of(steps)[..., None, None, :])
        placed = self._resized(placed, np.linalg.norm(steps[..., 1, :], axis=-1).mean())
        self._move_to_distance(placed.positions, frame, has_z=bool(corner[..., 2].any()))
        return placed

    def _move_to_distance(self, positions: np.ndarray, frame: int, *, has_z: bool = True) -> None:
        """Shift all pixels along z so that the nearest lies at the distance, unless the layout's z applies."""
        z = positions[..., 2]
        if self.given.distance is not None or not (has_z and z.any()) or self._only_distance_follows_shots():
            positions[..., 2] = z - z.min() + self._distance(frame)
        elif (distance := self.stated.distance) is not None:
            stated = _or_else(lambda: self.part.value(distance, frame), np.nan)
            if stated > 0 and abs(abs(z).min() / stated - 1) > _AGREEMENT:
                unused = f"{distance.name} ({stated:g} m) is not used"
                warn(InputWarning(f"{unused}: the file places the pixels at {abs(z).min():g} m"))

    def _only_distance_follows_shots(self) -> bool:
        distance, layout = self.stated.distance, self.stated.positions or self.stated.corner
        if distance is None or (layout is not None and len(layout.values) > 1):
            return False
        values = _or_else(lambda: distance.values, np.zeros(0))
        return len(np.unique(values[values > 0])) > 1


def _or_else(read: Any, default: Any) -> Any:
    """Read an optional value of the file, and return the default if that fails."""
    try:
        return read()
    except ValueError:
        return default


def _point_of_grid(positions: np.ndarray, pixel: Any) -> np.ndarray:
    """Return the position of a fractional row and column."""
    if positions.ndim == 3 and min(positions.shape[:2]) > 1:
        steps = positions[[1, 0], [0, 1]] - positions[0, 0]
        grid = positions[0, 0] + np.moveaxis(np.indices(positions.shape[:2]), 0, -1) @ steps
        if np.allclose(grid, positions, rtol=0, atol=_AGREEMENT * abs(steps).max()):
            return positions[0, 0] + np.asarray(pixel) @ steps
    raise ValueError("--centre does not apply to a detector in modules; give --positions")
