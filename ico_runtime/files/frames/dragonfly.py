"""Dragonfly's detector: a list of pixels in HDF5 or text, or the config.ini from which that list is made."""

import configparser
import io
import re
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from ico_common.errors import error_context

from ...core import checks, geometry, units
from ...physics.detector import MAX_PIXELS, POLARISATIONS, Detector
from ..access import read_text
from . import hdf5
from .parts import Mask, Part
from .stated import Setting, Stated

_MAX_BYTES = 120 * 2**22  # of text: a line for each of four million pixels
_COLUMNS = ("qx", "qy", "qz", "corr", "mask")
_BAD = 2  # in the mask. 1 marks a good pixel that Dragonfly merges but does not orient by.
_ANY_PIXEL_SIZE = 1e-4  # m; a detector file counts in pixels, and only ratios of lengths matter
_ON_THE_SPHERE = 1e-3  # relative to its radius
_ON_THE_GRID = 0.02  # pixels
_MOST_LINKS = 10


@dataclass(frozen=True, eq=False)
class PixelList:
    path: Path
    positions: np.ndarray  # in pixels, shape (pixels, 3)
    responses: np.ndarray  # the solid angle times the polarisation factor
    is_bad: np.ndarray
    pixel_size: float | None = None  # m
    wavelength: float | None = None  # m
    background: np.ndarray | None = None  # in photons, by pixel

    def applied(self, part: Part) -> Part:
        """Return the part with this layout in place of the data file's."""
        with error_context(self.path):
            part = part.laid_out_as((len(self.positions),))
        name, side = self.path.name, self.pixel_size or _ANY_PIXEL_SIZE
        shape = _grid_shape(self.positions)
        stated = Stated(
            wavelength=Setting.fixed("lambda", self.wavelength) if self.wavelength else part.stated.wavelength,
            pixel_width=Setting.fixed("pixsize", side),
            positions=Setting.fixed(name, side * self.positions.reshape(*shape, 3)),
            responses=self.responses.reshape(shape),
            is_in_pixels=self.pixel_size is None,
        )
        masks = (*part.masks, Mask(name, self.is_bad.reshape(part.shape)))
        background = part.background if self.background is None else self.background
        return replace(part, stated=stated, masks=masks, background=background)


def _grid_shape(positions: np.ndarray) -> tuple[int, ...]:
    """Return the rows and columns if the list runs through a grid, since a pixel's neighbours are then known."""
    steps = np.diff(positions, axis=0)
    jumps = np.flatnonzero(abs(steps - steps[:1]).max(axis=1, initial=0) > _ON_THE_GRID)
    if len(jumps) and len(positions) % (columns := int(jumps[0]) + 1) == 0:
        rows = positions.reshape(-1, columns, 3)
        if np.allclose(np.diff(rows, axis=0), rows[1, 0] - rows[0, 0], rtol=0, atol=_ON_THE_GRID):
            return rows.shape[:2]
    return (len(positions),)


def read_detector(path: Path) -> PixelList | None:
    """Read one of Dragonfly's detector files, or return None for a text of another kind."""
    with error_context(path):
        if h5py.is_hdf5(path):
            return _read_hdf5(path)
        text = read_text(path, _MAX_BYTES)
        if re.search(r"^\s*\[\w+\]", text[:100_000], re.MULTILINE):
            return _Config(path, text).pixel_list()
        return _read_table(path, text) if re.match(r"\s*\d+\s", text) else None


def _read_hdf5(path: Path) -> PixelList:
    with h5py.File(path, "r") as file:
        found = {name: hdf5.dataset(file, name) for name in (*_COLUMNS, "detd", "ewald_rad", "background")}
        values = {name: np.ravel(item[()]) for name, item in found.items() if item is not None}
    if missing := [name for name in _COLUMNS if name not in values]:
        raise ValueError(f"is no detector of Dragonfly's: it lacks {', '.join(missing)}")
    if len({len(values[name]) for name in _COLUMNS}) > 1:
        raise ValueError(f"{', '.join(_COLUMNS)} differ in length")
    lengths = [float(values[name][0]) if len(values.get(name, ())) else 0 for name in ("detd", "ewald_rad")]
    pixels = _from_q(path, np.column_stack([values[name] for name in _COLUMNS]).astype(float), *lengths)
    return replace(pixels, background=values.get("background"))


def _read_table(path: Path, text: str) -> PixelList:
    header, _, body = text.strip().partition("\n")
    try:
        count, distance, radius, *_ = [*map(float, header.split()), 0, 0]
        table = np.loadtxt(io.StringIO(body or "0"), ndmin=2)
    except ValueError as error:
        raise ValueError(f"is no detector of Dragonfly's: {str(error).partition(';')[0]}") from None
    if table.shape != (count, len(_COLUMNS)):
        raise ValueError(f"must have {count:g} rows of {', '.join(_COLUMNS)}, but has {len(table)} of {table.shape[1]}")
    return _from_q(path, table, distance, radius)


def _from_q(path: Path, table: np.ndarray, distance: float, radius: float) -> PixelList:
    """Position the pixels from their q. `distance` is in pixels, and the Ewald `radius` in q. Either may be 0."""
    if not np.isfinite(table).all() or not np.isin(table[:, 4], (0, 1, _BAD)).all():
        raise ValueError("its numbers must be finite, and its mask 0, 1 or 2")
    across, depth = table[:, :2], abs(table[:, 2])  # some files have the beam along -z
    if not depth.any():
        raise ValueError("its qz is 0 everywhere, so the scattering angles are unknown")
    radius = abs(radius) or float(((across**2).sum(axis=1) + depth**2).sum() / (2 * depth.sum()))
    rays = np.column_stack([across, radius - depth])
    is_bad = (table[:, 4] == _BAD) | (table[:, 3] <= 0)
    if (abs(geometry.lengths(rays) / radius - 1) > _ON_THE_SPHERE)[~is_bad].any() or rays[:, 2].min() <= 0:
        raise ValueError(f"its q do not lie on the front of an Ewald sphere of radius {radius:g}")
    in_plane = rays / rays[:, 2:]
    distance = abs(distance) or 1 / float(np.median(geometry.lengths(np.diff(in_plane, axis=0))))
    return PixelList(path, distance * in_plane, table[:, 3], is_bad)


class _Config:
    """Dragonfly's config.ini. Its lengths are in mm, and its wavelength is in Å."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.sections = configparser.ConfigParser(interpolation=None, strict=False, inline_comment_prefixes=("#", ";"))
        try:
            self.sections.read_string(text)
        except configparser.Error as error:
            raise ValueError(f"is no config.ini: {error.message.splitlines()[-1].strip()}") from None

    def _text(self, section: str, key: str) -> str:
        """Read a value, and follow any link of the form section:::key."""
        for _ in range(_MOST_LINKS):
            text = self.sections.get(section, key, fallback="")
            if ":::" not in text:
                return text
            section, _, key = text.partition(":::")
        raise ValueError(f"{section}:::{key} leads to itself")

    def _numbers(self, key: str, section: str = "parameters") -> list[float]:
        text = self._text(section, key)
        try:
            return [checks.real(key, float(word)) for word in text.split()]
        except ValueError:
            raise ValueError(f"[{section}] {key} must be a number, not {text!r}") from None

    def _positive(self, key: str) -> float:
        if len(numbers := self._numbers(key)) != 1:
            raise ValueError(f"[parameters] needs one number for {key}")
        return checks.positive(key, numbers[0])

    def pixel_list(self) -> PixelList:
        """Return the pixels. A detector file that the configuration names is preferred, as in Dragonfly itself."""
        if self._text("emc", "in_detector_list"):
            raise ValueError("names several detectors; give one of them as --geometry")
        made, used = self._text("make_detector", "out_detector_file"), self._text("emc", "in_detector_file")
        named = self.path.parent / (used or made)
        if named.is_file():
            pixels = None if named.samefile(self.path) else read_detector(named)
            if pixels is None:
                raise ValueError(f"{named} is no detector of Dragonfly's")
        elif used and used != made:
            raise ValueError(f"its in_detector_file {named} is missing")
        else:
            pixels = self._made()
        return replace(
            pixels,
            path=self.path,
            pixel_size=self._positive("pixsize") * units.LENGTHS["mm"] if self._numbers("pixsize") else None,
            wavelength=self._positive("lambda") * units.LENGTHS["A"] if self._numbers("lambda") else None,
        )

    def _made(self) -> PixelList:
        """Build the detector from the configuration's parameters. Its first axis runs along x."""
        size, centre = self._numbers("detsize"), self._numbers("center", "make_detector")
        if len(size) not in (1, 2) or any(side % 1 or side < 1 for side in size) or size[0] * size[-1] > MAX_PIXELS:
            raise ValueError(
                f"[parameters] detsize must be one or two whole numbers, for at most {MAX_PIXELS:,} pixels"
            )
        shape, distance = (int(size[0]), int(size[-1])), self._positive("detd") / self._positive("pixsize")
        grid = Detector(shape, 1, distance, 1, (centre[0], centre[-1]) if centre else None)
        positions = grid.positions().reshape(-1, 3)[:, [1, 0, 2]]
        polarisation = self._text("parameters", "polarization").casefold() or "x"
        if polarisation not in POLARISATIONS:
            raise ValueError(f"[parameters] polarization must be x, y or none, not {polarisation!r}")
        on_grid = {"x": "y", "y": "x", "none": "none"}[polarisation]
        responses = (grid.solid_angles() * grid.polarisation_factors(on_grid)).ravel()
        is_bad = geometry.lengths(positions[:, :2]) < max(self._numbers("stoprad"), default=0)
        if name := self._text("make_detector", "in_mask_file"):
            with error_context(name):
                is_bad = np.fromfile(self.path.parent / name, np.uint8) == _BAD
                if len(is_bad) != len(positions):
                    raise ValueError(f"must hold one byte for each of {len(positions)} pixels")
        return PixelList(self.path, positions, responses, is_bad)
