"""CrystFEL's geometry files: where each panel is, its gain and its bad pixels.

In them, fs and ss are the fast-scan and slow-scan axes, along which the column and the row grow, and res is the number
of pixels per metre. A panel's distance from the sample is the camera length, clen, plus its own coffset.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ico_common.errors import error_context
from ico_common.warning import InputWarning, warn

from ...core import units
from ..access import read_text
from . import hdf5
from .parts import Gain, Mask, Part
from .stated import Setting, Stated, wavelength_from

MAX_BYTES = 5_000_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_APPLIED = re.compile(
    r"(min|max)_(fs|ss)|corner_[xy]|fs|ss|res|clen|coffset|data|dim\d|photon_energy|wavelength|adu_per_(photon|eV)|"
    r"max_adu|no_index|mask_edge_pixels|flag_(lessthan|morethan|equal\d*)|mask\d?(_(data|file|good|bad)(bits)?)?"
)
_NOT_GEOMETRY = re.compile(r"(rigid_)?group.*|peak_(list.*|sep)|.*bandwidth|badrow_direction|integr_radius")
_FOR_ALL_PANELS = {"clen", "photon_energy", "wavelength"}  # wherever they stand
_FLAGS = {"flag_lessthan": np.less, "flag_morethan": np.greater, "flag_equal": np.equal, "max_adu": np.greater}


@dataclass(frozen=True)
class _Section:
    """A panel, or a bad region."""

    name: str
    entries: dict[str, str] = field(default_factory=dict)

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.entries and default is not None:
            return default
        if not re.fullmatch(_NUMBER, text := self.entries.get(key, "")) or not np.isfinite(float(text)):
            raise ValueError(f"{self.name}/{key} " + (f"must be a number, not {text!r}" if text else "is missing"))
        return float(text)

    def span(self, axis: str) -> slice:
        first, last = (self.number(f"{end}_{axis}") for end in ("min", "max"))
        if first % 1 or last % 1 or not 0 <= first <= last:
            raise ValueError(f"{self.name}: min_{axis} and max_{axis} must be whole numbers in order, from 0")
        return slice(int(first), int(last) + 1)

    def direction(self, key: str) -> np.ndarray:
        """Parse a direction such as "-0.5x +y"."""
        text = self.entries.get(key, "").replace(" ", "")
        terms = re.findall(rf"({_NUMBER}|[-+]?)([xyz])", text)
        if not terms or "".join(factor + axis for factor, axis in terms) != text:
            raise ValueError(f"{self.name}/{key} must be a direction such as +0.6x -0.8y, not {text!r}")
        vector = np.zeros(3)
        for factor, axis in terms:
            vector["xyz".index(axis)] += float(factor + "1" * (factor in ("", "+", "-")))
        return vector

    @property
    def index(self) -> tuple[int | slice, ...]:
        """The panel's pixels in one frame."""
        dims = [self.entries[key] for key in sorted(self.entries) if re.fullmatch(r"dim\d", key)]
        dims = dims[1:] if dims[:1] == ["%"] else dims
        *fixed, slow, fast = dims if len(dims) > 1 else ["ss", "fs"]
        if (slow, fast) != ("ss", "fs") or not all(map(str.isdecimal, fixed)):
            raise ValueError(f"{self.name}: the dims must be %, then any whole numbers, then ss and fs")
        return (*map(int, fixed), self.span("ss"), self.span("fs"))


@dataclass(frozen=True)
class Geometry:
    path: Path
    panels: list[_Section]
    regions: list[_Section]

    def shared(self, key: str) -> str | None:
        """Return a value that all panels must have in common."""
        values = {panel.entries.get(key) for panel in self.panels}
        if len(values) > 1:
            raise ValueError(f"{key} differs between panels, which is not supported")
        return values.pop()

    @property
    def dataset(self) -> str | None:
        with error_context(self.path):
            name = self.shared("data")
            if name and "%" in name:
                raise ValueError(f"data = {name} has a group for each frame; stack the frames, and give --dataset")
        return name


def _set(entries: dict[str, str], key: str, value: str) -> None:
    """Store an entry. Several values may be flagged, so a repeated flag_equal gets a separate key."""
    entries[f"{key}{len(entries)}" if key == "flag_equal" and key in entries else key] = value


def read_geometry(path: Path) -> Geometry:
    defaults: dict[str, str] = {}
    unclaimed: set[str] = set()  # the defaults that no panel has taken yet
    sections: dict[str, _Section] = {}
    with error_context(path):
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
            if not (statement := line.partition(";")[0].strip()):
                continue
            name, equals, value = (piece.strip() for piece in statement.partition("="))
            owner, _, key = name.rpartition("/")
            if not equals or not re.fullmatch(r"[\w.-]+", key):
                raise ValueError(f"line {number} is not of the form name = value: {statement[:50]!r}")
            if not owner:
                _set(defaults, key, value)
                unclaimed.add(key)
                continue
            if owner not in sections:  # a default holds for the panels that are first named after it
                sections[owner] = _Section(owner, {} if owner.startswith("bad") else dict(defaults))
                unclaimed = unclaimed if owner.startswith("bad") else set()
            _set(sections[owner].entries, key, value)
        if late := sorted(key for key in unclaimed - _FOR_ALL_PANELS if _APPLIED.fullmatch(key) and sections):
            raise ValueError(f"{', '.join(late)} stands below the panels, where it holds for none; move it above them")
        panels = [section for name, section in sections.items() if not name.startswith("bad")]
        if not panels:
            raise ValueError("describes no panel, as in p0/min_fs = 0")
    for panel in panels:
        for key in defaults.keys() & _FOR_ALL_PANELS:
            panel.entries.setdefault(key, defaults[key])
    keys = {key for panel in panels for key in panel.entries} | defaults.keys()
    if unused := sorted(key for key in keys if not _APPLIED.fullmatch(key) and not _NOT_GEOMETRY.fullmatch(key)):
        warn(InputWarning(f"{path}: not applied: {', '.join(unused)}"))
    return Geometry(path, panels, [section for name, section in sections.items() if name.startswith("bad")])


def applied(geometry: Geometry, part: Part, file: h5py.File | None) -> Part:
    """Return the part with the geometry file's layout in place of the data file's."""
    with error_context(geometry.path):
        return _Application(geometry, part, file).part()


def _frame_shapes(needed: tuple[int, ...], part: Part) -> tuple[tuple[int, ...], int]:
    """Return the shape in which the panels see a frame, and how many of the data's axes hold it.

    Modules may be stacked along the rows on one side, and have an axis of their own on the other.
    """
    full = tuple(part.data.shape)
    if part.frame_axes == 1:
        return (needed if np.prod(needed) == full[-1] else ()), 1
    if len(needed) == 3 and len(full) > 1 and (len(full) < 4 or full[-3] < needed[0]):
        modules, rest = divmod(full[-2], needed[1])
        if not rest and modules >= max(needed[0], 2):
            return (modules, needed[1], full[-1]), 2
    if len(needed) == 2 and len(full) > 2 and full[-2] < needed[0]:
        rows = full[-3] * full[-2]
        if len(full) > 3 or rows == needed[0]:
            return (rows, full[-1]), 3
    return full[-len(needed) :], len(needed)


class _Application:
    def __init__(self, geometry: Geometry, part: Part, file: h5py.File | None) -> None:
        self.geometry, self.original, self.file = geometry, part, file
        self.indices = [panel.index for panel in geometry.panels]
        if len({len(index) for index in self.indices}) > 1:
            raise ValueError("the panels differ in their number of dims")
        ends = [[item.stop if isinstance(item, slice) else item + 1 for item in index] for index in self.indices]
        needed = tuple(np.max(ends, axis=0).tolist())
        self.shape, self.frame_axes = _frame_shapes(needed, part)
        if len(self.shape) < len(needed) or any(np.less(self.shape, needed)):
            raise ValueError(f"the panels need frames of {needed}, but the data has shape {tuple(part.data.shape)}")

    def _stored(self, values: np.ndarray) -> np.ndarray:
        """Reshape values by pixel to the shape of a stored frame."""
        return values.reshape(*self.original.data.shape[-self.frame_axes :], *values.shape[len(self.shape) :])

    def _by_pixel(self, value_of: Callable[[_Section], Any], elsewhere: Any) -> np.ndarray:
        values = np.full((*self.shape, *np.shape(elsewhere)), elsewhere)
        for panel, index in zip(self.geometry.panels, self.indices):
            values[index] = value_of(panel)
        return values

    def part(self) -> Part:
        of_data_file = self.original.stated
        sides = [1 / self._resolution(panel) for panel in self.geometry.panels]
        if max(sides) > 1.01 * min(sides):
            raise ValueError("res differs between panels; fit each size of pixel on its own")
        positions = self._by_pixel(self._positions, self._positions(self.geometry.panels[0])[0, 0])
        areas = self._by_pixel(self._area, self._area(self.geometry.panels[0]))
        wavelength = wavelength_from(self._quantity("wavelength", units.LENGTHS, "m", "m"), is_energy=False)
        energy = wavelength_from(self._quantity("photon_energy", units.ENERGIES, "eV", "eV"), is_energy=True)
        stated = Stated(
            wavelength=energy or wavelength or of_data_file.wavelength,
            distance=self._quantity("clen", units.LENGTHS, "m", "mm") or of_data_file.distance,
            pixel_width=Setting.fixed("res", float(np.median(sides))),
            positions=Setting.fixed(self.geometry.path.name, self._stored(positions)),
            areas=Setting.fixed(self.geometry.path.name, self._stored(areas)),
            z_is_offset=True,
        )
        named, absent = self._named_masks()
        bad = Mask(self.geometry.path.name, self._stored(self._bad_pixels(positions)))
        # Where the geometry file says how to read a mask, the data file's convention does not hold.
        redefined = list(filter(None, (hdf5.stored_as(mask.values) for mask in named)))
        others = [mask for mask in self.original.masks if hdf5.stored_as(mask.values) not in redefined]
        return replace(
            self.original,
            stated=stated,
            frame_axes=self.frame_axes,
            absent_masks=tuple(absent),
            masks=(*others, *named, bad),
            flags=(*self.original.flags, *self._flags()),
            gain=self._gain() or self.original.gain,
        )

    @staticmethod
    def _resolution(panel: _Section) -> float:
        if (resolution := panel.number("res")) <= 0:
            raise ValueError(f"{panel.name}/res must be positive")
        return resolution

    def _positions(self, panel: _Section) -> np.ndarray:
        """Return the centres of a panel's pixels, with z measured from clen."""
        rows, columns = (np.arange(span.stop - span.start) + 0.5 for span in map(panel.span, ("ss", "fs")))
        corner = np.array([panel.number("corner_x"), panel.number("corner_y"), 0])
        pixels = corner + rows[:, None, None] * panel.direction("ss") + columns[:, None] * panel.direction("fs")
        return pixels / self._resolution(panel) + [0, 0, panel.number("coffset", 0)]

    def _area(self, panel: _Section) -> np.ndarray:
        """Return a pixel's normal times its area."""
        area = np.cross(panel.direction("ss"), panel.direction("fs")) / self._resolution(panel) ** 2
        if not area.any():
            raise ValueError(f"{panel.name}: fs and ss must not be parallel")
        return area

    def _quantity(self, key: str, scales: dict[str, float], of_number: str, of_dataset: str) -> Setting | None:
        """Read a number or a dataset's name, with an optional unit. Each of the two has its default unit."""
        if (text := self.geometry.shared(key)) is None:
            return None
        number = re.fullmatch(rf"({_NUMBER})\s*([^\W\d]*)", text)
        value, spelling = number.groups() if number else (*text.split(maxsplit=1), "", "")[:2]
        unit = units.named(spelling or (of_number if number else of_dataset), scales)
        if unit is None:
            raise ValueError(f"{key} has the unit {spelling!r}; known: {', '.join(scales)}")
        if number:
            return Setting.fixed(key, float(value) * scales[unit])
        stored = hdf5.quantity(self.file, value, scales={}) if value else None
        if stored is None:
            return Setting.refused(f"{self.geometry.path}: {key} = {value!r} is no number, nor in the data file")
        return stored.mapped(lambda values: values * scales[unit])

    def _gain(self) -> Gain | None:
        for key, per_joule in (("adu_per_photon", False), ("adu_per_eV", True)):
            if any(key in panel.entries for panel in self.geometry.panels):
                counts = self._stored(self._by_pixel(lambda panel, key=key: panel.number(key), 1.0))  # type: ignore[misc]
                if counts.min() <= 0:
                    raise ValueError(f"{key} must be positive")
                counts = counts if np.ptp(counts) else counts.flat[0]
                return Gain(Setting.fixed(key, counts / units.ELECTRONVOLT if per_joule else counts), per_joule)
        return None

    def _flags(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        def flag(key: str) -> Callable[[np.ndarray], np.ndarray]:
            limits = self._stored(self._by_pixel(lambda panel: panel.number(key, np.nan), np.nan))
            return lambda values: _FLAGS[key.rstrip("0123456789")](values, limits)

        keys = {key for panel in self.geometry.panels for key in panel.entries}
        return [flag(key) for key in sorted(keys) if key.rstrip("0123456789") in _FLAGS]

    def _bad_pixels(self, positions: np.ndarray) -> np.ndarray:
        """Return True at the bad pixels, and at those on no panel."""
        bad = self._by_pixel(_bad_in_panel, True)
        index_of = {panel.name: index for panel, index in zip(self.geometry.panels, self.indices)}
        for region in self.geometry.regions:
            if "min_fs" in region.entries:
                name = region.entries.get("panel", self.geometry.panels[0].name)
                if name not in index_of:
                    raise ValueError(f"{region.name}/panel names no panel: {name!r}")
                bad[(*index_of[name][:-2], region.span("ss"), region.span("fs"))] = True
            else:
                pixels = positions[..., :2] * self._resolution(self.geometry.panels[0])
                low, high = ([region.number(f"{end}_{axis}") for axis in "xy"] for end in ("min", "max"))
                bad |= ((pixels >= low) & (pixels <= high)).all(axis=-1)
        return bad

    def _named_masks(self) -> tuple[list[Mask], list[str]]:
        """Return the masks that can be read, and the reasons why the others cannot."""
        masks, absent = [], []
        spellings: list[tuple[str, ...]] = [("mask", "mask_file", "mask_good", "mask_bad")]
        spellings += [tuple(f"mask{n}_{end}" for end in ("data", "file", "goodbits", "badbits")) for n in range(8)]
        for keys in spellings:
            name, file_name, good_text, bad_text = map(self.geometry.shared, keys)
            if not name:
                continue
            good, bad = _bits(keys[2], good_text), _bits(keys[3], bad_text)
            try:
                values = self._mask_values(name, file_name)
            except ValueError as error:
                absent.append(f"{self.geometry.path}: {error}")
                continue
            masks.append(Mask(name, values, bad, good) if good or bad else self._as_usual(name, values, keys[3]))
        return masks, absent

    def _as_usual(self, name: str, values: Any, key: str) -> Mask:
        """Apply a mask for which no bits are named. CrystFEL would exclude nothing, but that is never what is meant."""
        same_masks = [
            mask for mask in self.original.masks if isinstance(values, h5py.Dataset) and values == mask.values
        ]
        meaning = "the data file's format says which are bad" if same_masks else "every pixel that is not 0 is excluded"
        warn(InputWarning(f"{self.geometry.path}: {key} names no bits of the mask {name}, so {meaning}"))
        return same_masks[0] if same_masks else Mask(name, values, bad_bits=~0)

    def _mask_values(self, name: str, file_name: str | None) -> Any:
        if file_name is None:
            if (found := hdf5.dataset(self.file, name)) is None:
                raise ValueError(f"the mask {name} is not in the data file")
            return hdf5.readable(found)
        beside = self.geometry.path.parent / file_name
        with error_context(file_name), h5py.File(file_name if Path(file_name).exists() else beside, "r") as file:
            if (found := hdf5.dataset(file, name)) is None:
                raise ValueError(f"has no dataset {name}")
            return hdf5.readable(found)[()]


def _bad_in_panel(panel: _Section) -> np.ndarray:
    rows, columns = (span.stop - span.start for span in map(panel.span, ("ss", "fs")))
    bad, edge = np.ones((rows, columns), bool), int(panel.number("mask_edge_pixels", 0))
    bad[edge : rows - edge, edge : columns - edge] = panel.entries.get("no_index", "0").lower() not in ("0", "false")
    return bad


def _bits(key: str, text: str | None) -> int:
    if not re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}|\d{1,10}", text or "0"):
        raise ValueError(f"{key} must be a whole number such as 0xff, not {text!r}")
    return int(text or "0", 16 if "x" in (text or "").lower() else 10)
